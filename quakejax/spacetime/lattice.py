"""The box of cells: who neighbours whom, and the sine transform that diagonalises its random fields."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.errors import QuakejaxError

# For layers, rows and columns: the axis, the direction of a rising index, that of a falling one.
_AXES = (("above_below", "below", "above"), ("north_south", "north", "south"), ("east_west", "east", "west"))


@dataclass(frozen=True)
class Lattice:
    """A box of (rows, columns) or (layers, rows, columns) cells with free edges, numbered row by row.

    Layers run downwards, rows northwards and columns eastwards. An axis one cell long has no neighbours,
    and so no coefficients.
    """

    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if len(self.shape) not in (2, 3) or min(self.shape) < 1:
            raise QuakejaxError(f"A lattice is (rows, columns) or (layers, rows, columns), not {self.shape}.")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(_AXES[axis - len(self.shape)][0] for axis in self._long_axes)

    @property
    def directions(self) -> tuple[str, ...]:
        """Two for each axis, so that direction i is the opposite of direction i ^ 1."""
        return tuple(name for axis in self._long_axes for name in _AXES[axis - len(self.shape)][1:])

    @property
    def moves(self) -> Int[np.ndarray, "directions dimensions"]:
        """The change of index along every dimension, for each direction."""
        unit = np.eye(len(self.shape), dtype=int)
        moves = [sign * unit[axis] for axis in self._long_axes for sign in (1, -1)]
        return np.array(moves, dtype=int).reshape(-1, len(self.shape))

    @property
    def offsets(self) -> tuple[int, ...]:
        """The change of cell number for each direction."""
        return tuple(self.offset_of(move) for move in self.moves)

    @property
    def halo(self) -> int:
        """The furthest that a neighbour's number lies from a cell's own."""
        return max(self.offsets, default=0)

    @property
    def has_neighbour(self) -> Bool[np.ndarray, "directions cells"]:
        return np.array([self.stays_inside(move) for move in self.moves], dtype=bool).reshape(-1, self.size)

    def offset_of(self, move: Int[np.ndarray, " dimensions"]) -> int:
        return sum(int(step) * math.prod(self.shape[axis + 1 :]) for axis, step in enumerate(move))

    def stays_inside(self, move: Int[np.ndarray, " dimensions"]) -> Bool[np.ndarray, " cells"]:
        target = self._indices + move
        return np.all((target >= 0) & (target < self.shape), axis=1)

    @property
    def checkerboard(self) -> Int[np.ndarray, " cells"]:
        """Two colours such that neighbours differ."""
        return self._indices.sum(axis=1) % 2

    @property
    def colour_count(self) -> int:
        return len(self.directions) + 1

    @property
    def colours(self) -> Int[np.ndarray, " cells"]:
        """Five colours in a plane and seven in a volume, such that cells within two moves differ."""
        axes = list(self._long_axes)
        return self._indices[:, axes] @ np.arange(1, len(axes) + 1) % self.colour_count

    @property
    def axis_spectra(self) -> Float[np.ndarray, "axes cells"]:
        """Eigenvalues 2 cos(j pi / (n + 1)) of each axis's adjacency matrix, for every sine mode."""
        angles = np.pi * (self._indices + 1) / (np.array(self.shape) + 1)
        return 2 * np.cos(angles).T[list(self._long_axes)]

    def spectrum(self, dependence: Float[Array, " axes"]) -> Float[Array, " cells"]:
        """Eigenvalues of I - C, the precision of (15) and (16). The field exists if all are positive."""
        return 1 - dependence @ jnp.asarray(self.axis_spectra, dependence.dtype)

    def sine_transform(self, values: Float[Array, " cells"]) -> Float[Array, " cells"]:
        """The orthonormal DST-I along every axis. It is its own inverse."""
        box = values.reshape(self.shape)
        for length in self.shape:
            index = np.arange(1, length + 1)
            basis = np.sqrt(2 / (length + 1)) * np.sin(np.pi * np.outer(index, index) / (length + 1))
            box = jnp.tensordot(box, jnp.asarray(basis, values.dtype), (0, 0), precision="highest")
        return box.ravel()

    @property
    def _long_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, length in enumerate(self.shape) if length > 1)

    @property
    def _indices(self) -> Int[np.ndarray, "cells dimensions"]:
        return np.indices(self.shape).reshape(len(self.shape), -1).T


def shift(values: Float[Array, "*shape"], offset: int, axis: int = -1) -> Float[Array, "*shape"]:
    """Element i of the result is element i + offset of `values`, and 0 beyond the ends."""
    widths = [(0, 0, 0)] * values.ndim
    widths[axis] = (-offset, offset, 0)
    return jax.lax.pad(values, jnp.zeros((), values.dtype), widths)
