"""The exact posterior in non-centred form, with the fictitious magnitudes and the potential integrated out.

The noise of the slow states (strain, growth and the cycle) is split, orthogonally, into three parts:

- its lowest cosine modes, which the data can pin down and which get a dense mass matrix in each cell;
- the rest of its means over blocks of steps;
- what varies within a block. The data say almost nothing about that, so it sits out the Hamiltonian
  trajectories and has a cheap Metropolis move of its own.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.spacetime import variates
from quakejax.spacetime.layout import Observations
from quakejax.spacetime.model import Model, Parameters
from quakejax.spacetime.origins import Origin
from quakejax.spacetime.paths import Drivers, Setting, moving_potential, state_paths

Path = Float[Array, "steps cells"]
Detail = dict[str, Float[Array, "padded_steps cells"]]
_BLOCKS = 96
_STIFF_MODES = 6


class Position(NamedTuple):
    """The coordinates that move along a trajectory.

    Attributes:
        vector: the scalar parameters.
        rows: in each cell, the origin's coordinates and then the lowest modes of the slow noise.
        white: the short-term noise and the slow noise's block means, all standard normal a priori. The
            lowest modes of the latter are idle, since `rows` replaces them.
    """

    vector: Float[Array, " scalars"]
    rows: Float[Array, "rows cells"]
    white: tuple[Path, Float[Array, "slow blocks cells"]]


class Posterior(eqx.Module):
    """Log densities and paths as functions of a `Position` and the `Detail` within blocks."""

    model: Model
    observations: Observations
    origin: Origin

    def draw_white(self, key: PRNGKeyArray, vector: Float[Array, " scalars"]) -> tuple[Position, Detail]:
        """A position with standard normal rows and noise."""
        keys, (steps, cells) = jax.random.split(key, 4), self.observations.bound.shape
        slow, blocks, _ = self._detail_shape
        rows = jax.random.normal(keys[0], (self._origin_rows + slow * self._stiff_modes, cells))
        modes = jnp.zeros((slow, blocks, cells), self._dtype)
        white = variates.normal(keys[1], jnp.zeros((steps, cells), self._dtype)), variates.normal(keys[2], modes)
        return Position(vector, rows, white), self.draw_detail(keys[3])

    def draw_detail(self, key: PRNGKeyArray) -> Detail:
        cells = self.model.lattice.size
        noise = variates.normal(key, jnp.zeros((*self._detail_shape, cells), self._dtype))
        block_steps = noise.shape[2]
        means = sum(noise[:, :, step] for step in range(block_steps)) / block_steps  # Faster than a reduction.
        centred = (noise - means[:, :, None]).reshape(len(noise), -1, cells)  # type: ignore[index]
        return dict(zip(self.model.states[1:], centred, strict=True))

    def unpack(self, position: Position, detail: Detail) -> tuple[Parameters, dict[str, Path]]:
        """The parameters, and each state at steps 1 to T."""
        parameters, drivers = self.drivers(position)
        return parameters, state_paths(self.model.lattice, drivers, self.setting(detail))

    def drivers(self, position: Position) -> tuple[Parameters, Drivers]:
        model, (slow, blocks, block_steps) = self.model, self._detail_shape
        parameters, start = self.origin.unpack(model, position.vector, position.rows[: self._origin_rows])
        basis, means = self._narrow(_cosine_basis(blocks)[:, : self._stiff_modes]), position.white[1]
        lowest = self._narrow(position.rows[self._origin_rows :]).reshape(slow, self._stiff_modes, -1)
        change = lowest - jnp.matmul(basis.T, means, precision="highest")
        means = (means + jnp.matmul(basis, change, precision="highest")) * block_steps**-0.5
        drivers = Drivers(
            diagonals=model.diagonals(parameters),
            base_growth=parameters.base_growth,
            start=start,
            sds={name: parameters.scalars[f"{name}_sd"] for name in model.states},
            white=position.white[0],
            block_means=dict(zip(model.states[1:], means, strict=True)),
        )
        return parameters, jax.tree.map(self._narrow, drivers)

    def setting(self, detail: Detail) -> Setting:
        length = self.observations.schedule.length
        rotation = None if self.model.period is None else self.model.rotation(length[:, None])
        return Setting(length, self.observations.keeps, detail, rotation)

    def standardise(self, position: Position, detail: Detail) -> tuple[Path, Float[Array, ""]]:
        """Each magnitude or limit in the link's units, and the log of the link's scale."""
        parameters, drivers = self.drivers(position)
        scale = self.model.noise_sd(parameters.scalars)
        offsets = self.model.offsets(parameters.scalars, self.observations.schedule)
        moving = moving_potential(self.model.lattice, drivers, self.setting(detail))
        excess = self.observations.bound - offsets[:, None] - self._narrow(parameters.mean) - moving
        return excess * self._narrow(1 / scale), jnp.log(scale)

    def log_likelihoods(self, position: Position, detail: Detail) -> Float[Array, " cells"]:
        """Each cell's log-likelihood, in the precision of the scalars."""
        z, log_scale = self.standardise(position, detail)
        terms = self.model.link.log_likelihood(z, self.observations.detected)
        return terms.sum(axis=0).astype(log_scale.dtype) - self.observations.detected.sum(axis=0) * log_scale

    def log_prior(self, vector: Float[Array, " scalars"], rows: Float[Array, "rows cells"]) -> Float[Array, ""]:
        """The prior of all but the white noise."""
        of_origin = self.origin.log_density(self.model, vector, rows[: self._origin_rows])
        return of_origin - 0.5 * jnp.sum(rows[self._origin_rows :] ** 2)

    def force(self, position: Position, detail: Detail) -> Position:
        """The gradient of the log-likelihood plus `log_prior`, as near as the link's `rough_slope`."""
        detected = self.observations.detected

        def surrogate(position: Position) -> tuple[Path, Float[Array, ""]]:
            z, log_scale = self.standardise(position, detail)
            return z, self.log_prior(position.vector, position.rows) - detected.sum() * log_scale

        (z, rest), pull_back = jax.vjp(surrogate, position)
        return pull_back((self.model.link.rough_slope(z, detected), jnp.ones_like(rest)))[0]

    def _narrow(self, values: Array | np.ndarray) -> Array:
        return jnp.asarray(values, self._dtype)

    @property
    def _dtype(self) -> np.dtype:
        """Paths have the precision of the observations, float32 as a rule; the scalars have the default one."""
        return self.observations.bound.dtype

    @property
    def _detail_shape(self) -> tuple[int, int, int]:
        steps = len(self.observations.bound)
        block_steps = max(2, -(-steps // _BLOCKS))
        return len(self.model.states) - 1, -(-steps // block_steps), block_steps

    @property
    def _stiff_modes(self) -> int:
        return min(_STIFF_MODES, self._detail_shape[1])

    @property
    def _origin_rows(self) -> int:
        return 3 + len(self.model.states)


def _cosine_basis(size: int) -> Float[np.ndarray, "size size"]:
    """The orthonormal DCT-II, one mode a column."""
    basis = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(size)) / size)
    return basis / np.linalg.norm(basis, axis=0)
