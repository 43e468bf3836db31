"""Covariances of Gaussian random fields on a map, with positions in km east and north.

A covariance is one small class with a method for one pair of points. Its scalar fields are its parameters,
which must be positive; arrays and static fields are data.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Scalar

__all__ = ["AbstractCovariance", "DirectionField", "FaultCovariance", "IsotropicCovariance", "SumCovariance"]

Point = Float[Array, "2"]
Spread = tuple[Any, Any, Any] | None
"""The variances east and north and their covariance, in km^2, of a cloud about a point. None is no cloud."""
_Ellipse = tuple[Any, Any, Any, Any]
"""A 2 x 2 matrix S as (S_xx, S_yy, S_xy, det(S)^(1/4))."""

_MOST_POINTS_IN_A_DENSE_DRAW = 12_000
_LARGEST_LATTICE = 2**26


class Clouds(NamedTuple):
    """Where a field is drawn: averaged over a cloud about each point, with `local` read at its anchor."""

    points: Float[Array, "points 2"]
    anchors: Float[Array, "points 2"]
    spread: tuple[Float[Array, " points"], Float[Array, " points"], Float[Array, " points"]]


class AbstractCovariance(eqx.Module):
    """Subclass this and write `between`. Covariances add with `+`."""

    @abstractmethod
    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        """The covariance of the field at two points, given what `local` says of each."""

    def local(self, x: Point) -> Any:
        """What the covariance needs to know about one place. It is computed once a place, not once a pair."""
        return ()

    def averaged(
        self, x: Point, y: Point, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        """The covariance of the field's averages over two clouds, each stood in for by three points."""
        pairs = [(a, b) for a in _triangle(x, spread_x) for b in _triangle(y, spread_y)]
        return sum(self.between(a, b, local_x, local_y) for a, b in pairs) / len(pairs)

    def __call__(self, x: Point, y: Point) -> Scalar:
        return self.between(x, y, self.local(x), self.local(y))

    def __add__(self, other: "AbstractCovariance") -> "SumCovariance":
        return SumCovariance(self, other)

    def _terms(self) -> tuple["AbstractCovariance", ...]:
        """The independent fields whose sum this is."""
        return (self,)

    def _longest(self) -> float | None:
        """A length L in km such that the correlation falls at least as fast as exp(-d^2 / 4 L^2).

        It is infinite for a field of few degrees of freedom, and None if nothing is known of the tails.
        """
        return None

    def draw(self, key: PRNGKeyArray, clouds: Clouds, count: int) -> Float[Array, "points count"]:
        """Joint draws of the zero-mean field. Not for `jit`."""
        if len(clouds.points) > _MOST_POINTS_IN_A_DENSE_DRAW:
            raise QuakejaxError(
                f"A joint draw from {type(self).__name__} can take {_MOST_POINTS_IN_A_DENSE_DRAW:,} points, "
                f"the cells' included, not {len(clouds.points):,}. Ask for fewer."
            )
        return _draw_densely(self, key, clouds, count)


class SumCovariance(AbstractCovariance):
    """The covariance of the sum of two independent fields."""

    first: AbstractCovariance
    second: AbstractCovariance

    def local(self, x: Point) -> Any:
        return self.first.local(x), self.second.local(x)

    def _terms(self) -> tuple[AbstractCovariance, ...]:
        return (*self.first._terms(), *self.second._terms())

    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        return self.averaged(x, y, local_x, local_y, None, None)

    def averaged(
        self, x: Point, y: Point, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        first = self.first.averaged(x, y, local_x[0], local_y[0], spread_x, spread_y)
        return first + self.second.averaged(x, y, local_x[1], local_y[1], spread_x, spread_y)

    def draw(self, key: PRNGKeyArray, clouds: Clouds, count: int) -> Float[Array, "points count"]:
        one, other = jax.random.split(key)
        return self.first.draw(one, clouds, count) + self.second.draw(other, clouds, count)


class _AbstractSmoothedNoise(AbstractCovariance):
    """White noise smoothed by the ellipse that `local` gives. A Gaussian cloud only widens the ellipse."""

    amplitude: eqx.AbstractVar[Scalar]

    @abstractmethod
    def _shortest(self) -> Scalar:
        """The least sd of any ellipse."""

    def between(self, x: Point, y: Point, local_x: _Ellipse, local_y: _Ellipse) -> Scalar:
        return self.averaged(x, y, local_x, local_y, None, None)

    def averaged(
        self, x: Point, y: Point, local_x: _Ellipse, local_y: _Ellipse, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        xx, yy, xy = (
            a + b for a, b in zip(_widen(local_x, spread_x), _widen(local_y, spread_y), strict=True)
        )
        inverse_root = 1 / jnp.sqrt(xx * yy - xy**2)
        height = 2 * self.amplitude**2 * local_x[3] * local_y[3] * inverse_root
        east, north = x[0] - y[0], x[1] - y[1]
        exponent = (xy * east * north - (yy * east**2 + xx * north**2) / 2) * inverse_root**2
        return height * jnp.exp(exponent)

    def draw(self, key: PRNGKeyArray, clouds: Clouds, count: int) -> Float[Array, "points count"]:
        """The paper's construction of the field, whose cost is linear in the points.

        A lattice as fine as the shortest sd, cut at 3.5 of the longest, errs by under 1e-3 in the covariance.
        """
        local = _local_at(self, clouds.anchors)
        spacing = float(self._shortest())
        xx, yy, xy = (entry / spacing**2 for entry in _widen(local, clouds.spread))
        reach = int(np.ceil(3.5 * np.sqrt(float(jnp.maximum(xx, yy).max()))))
        position = (clouds.points - clouds.points.min(axis=0)) / spacing + reach
        columns, rows = (int(last) + reach + 2 for last in position.max(axis=0))
        if rows * columns > _LARGEST_LATTICE:
            return super().draw(key, clouds, count)
        at_once = int(np.clip(2**24 // (rows * columns), 1, min(count, 256)))
        draws = [
            _convolve(jax.random.normal(part, (columns, rows, at_once)), position, (xx, yy, xy), reach)
            for part in jax.random.split(key, -(-count // at_once))
        ]
        return self.amplitude * local[3][:, None] / spacing * jnp.concatenate(draws, axis=1)[:, :count]


class IsotropicCovariance(_AbstractSmoothedNoise):
    """amplitude^2 exp(-d^2 / (4 length^2)): white noise smoothed by a Gaussian whose sd is `length` km."""

    amplitude: Scalar = 0.2
    length: Scalar = 10.0

    def local(self, x: Point) -> _Ellipse:
        length = jnp.asarray(self.length, float)
        return length**2, length**2, 0 * length, length

    def _shortest(self) -> Scalar:
        return self.length

    def _longest(self) -> float:
        return float(self.length)


class DirectionField(eqx.Module):
    """The dominant strike of faults in square patches.

    Attributes:
        angle: radians anticlockwise from east, NaN where no fault is near. Rows run south to north.
        layout: the west edge, the south edge and the side of a patch, in km.
        blend: interpolate between the patches' centres, so that their edges do not show in a map.
    """

    angle: Float[np.ndarray | Array, "rows columns"]
    layout: Float[np.ndarray | Array, "3"]
    blend: bool = eqx.field(static=True, default=False)

    def at(self, x: Point) -> tuple[Scalar, Scalar, Scalar]:
        """(1, cos 2 angle, sin 2 angle) near a fault and zeros far from one, or a blend of those."""
        near = jnp.isfinite(self.angle)
        doubled = 2 * jnp.where(near, self.angle, 0.0)
        index = [(x[axis] - self.layout[axis]) / self.layout[2] - 0.5 for axis in (1, 0)]
        share, cosine, sine = (
            map_coordinates(near * layer, index, order=int(self.blend), mode="nearest")
            for layer in (jnp.ones_like(doubled), jnp.cos(doubled), jnp.sin(doubled))
        )
        return share, cosine, sine


class FaultCovariance(_AbstractSmoothedNoise):
    """White noise smoothed by ellipses that follow the faults (Holschneider et al., appendix 5.3).

        2 amplitude^2 |Sx|^(1/4) |Sy|^(1/4) |Sx + Sy|^(-1/2) exp(-d' (Sx + Sy)^-1 d / 2),   d = x - y

    S has sds `along` and `across` the local strike, or `length` both ways where no fault is near, in km.
    The paper's section 3 prints this without the factor 2.
    """

    amplitude: Scalar = 0.2
    along: Scalar = 20.0
    across: Scalar = 5.0
    length: Scalar = 10.0
    directions: DirectionField = eqx.field(kw_only=True)

    def local(self, x: Point) -> _Ellipse:
        share, cosine, sine = self.directions.at(x)
        round_part = share * (self.along**2 + self.across**2) / 2 + (1 - share) * self.length**2
        stretch = (self.along**2 - self.across**2) / 2
        xx, yy, xy = round_part + stretch * cosine, round_part - stretch * cosine, stretch * sine
        return xx, yy, xy, (xx * yy - xy**2) ** 0.25

    def _shortest(self) -> Scalar:
        return min(self.along, self.across, self.length)

    def _longest(self) -> float:
        return float(max(self.along, self.across, self.length))


def _widen(ellipse: _Ellipse, spread: Spread) -> tuple[Any, ...]:
    return ellipse[:3] if spread is None else tuple(a + b for a, b in zip(ellipse[:3], spread, strict=True))


def _triangle(x: Point, spread: Spread) -> list[Point]:
    """Three points with the cloud's mean and covariance."""
    if spread is None:
        return [x]
    east = jnp.sqrt(spread[0] + 1e-12)
    shear = spread[2] / east
    north = jnp.sqrt(jnp.maximum(spread[1] - shear**2, 0.0))
    corners = [(2**0.5, 0.0), (-(0.5**0.5), 1.5**0.5), (-(0.5**0.5), -(1.5**0.5))]
    return [x + jnp.stack([east * a, shear * a + north * b]) for a, b in corners]


@eqx.filter_jit
def _local_at(covariance: AbstractCovariance, points: Float[Array, "points 2"]) -> Any:
    return jax.vmap(covariance.local)(points)


@eqx.filter_jit
def _draw_densely(
    covariance: AbstractCovariance, key: PRNGKeyArray, clouds: Clouds, count: int
) -> Float[Array, "points count"]:
    (points, anchors, spread), local = clouds, _local_at(covariance, clouds.anchors)
    row = jax.vmap(covariance.averaged, (None, 0, None, 0, None, 0))
    pairs = jax.vmap(row, (0, None, 0, None, 0, None))
    matrix = jnp.asarray(pairs(points, points, local, local, spread, spread))
    jitter = 10 * jnp.finfo(matrix.dtype).eps * jnp.trace(matrix) + 1e-8 * jnp.diag(matrix)
    return jnp.linalg.cholesky(matrix + jnp.diag(jitter)) @ jax.random.normal(key, (len(anchors), count))


@eqx.filter_jit
def _convolve(
    noise: Float[Array, "columns rows count"], position: Float[Array, "points 2"], ellipses: Any, reach: int
) -> Float[Array, "points count"]:
    side, count = 2 * reach + 1, noise.shape[2]

    def at_point(arguments: Any) -> Float[Array, " count"]:
        point, (xx, yy, xy) = arguments
        corner = jnp.round(point).astype(int) - reach
        east, north = (corner[axis] + jnp.arange(side) - point[axis] for axis in (0, 1))
        east, determinant = east[:, None], xx * yy - xy**2
        bell = jnp.exp((xy * east * north - (yy * east**2 + xx * north**2) / 2) / determinant)
        window = jax.lax.dynamic_slice(noise, (corner[0], corner[1], 0), (side, side, count))
        return jnp.tensordot(bell, window) / jnp.sqrt(jnp.pi * determinant)

    return jax.lax.map(at_point, (position, ellipses), batch_size=max(1, 2**18 // (side**2 * count)))
