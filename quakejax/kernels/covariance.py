"""Covariances of Gaussian random fields on a map, with positions in km east and north.

A covariance is one small class with a method for one pair of points. Its scalar fields are its parameters,
which must be positive; arrays and static fields are data.
"""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.errors import QuakejaxError

Point = Float[Array, "2"]
Scalar = Float[Array, ""] | float
_Ellipse = tuple[Scalar, Scalar, Scalar, Scalar]
"""A 2 x 2 matrix S as (S_xx, S_yy, S_xy, det(S)^(1/4))."""

_MOST_POINTS_IN_A_DENSE_DRAW = 12_000


class AbstractCovariance(eqx.Module):
    """Subclass this and write `between`. Covariances add with `+`."""

    @abstractmethod
    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        """The covariance of the field at two points, given what `local` says of each."""

    def local(self, x: Point) -> Any:
        """What the covariance needs to know about one place. It is computed once a place, not once a pair."""
        return ()

    def __call__(self, x: Point, y: Point) -> Scalar:
        return self.between(x, y, self.local(x), self.local(y))

    def __add__(self, other: "AbstractCovariance") -> "SumCovariance":
        return SumCovariance(self, other)

    def draw(
        self, key: PRNGKeyArray, points: Float[Array, "points 2"], anchors: Float[Array, "points 2"], count: int
    ) -> Float[Array, "points count"]:
        """Joint draws of the zero-mean field. Each point takes `local` from its anchor. Not for `jit`."""
        if len(points) > _MOST_POINTS_IN_A_DENSE_DRAW:
            raise QuakejaxError(
                f"A joint draw from {type(self).__name__} can take {_MOST_POINTS_IN_A_DENSE_DRAW:,} points, "
                f"quadrature nodes included, not {len(points):,}. Give the class its own `draw`."
            )
        return _draw_densely(self, key, points, anchors, count)


class SumCovariance(AbstractCovariance):
    """The covariance of the sum of two independent fields."""

    first: AbstractCovariance
    second: AbstractCovariance

    def local(self, x: Point) -> Any:
        return self.first.local(x), self.second.local(x)

    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        first = self.first.between(x, y, local_x[0], local_y[0])
        return first + self.second.between(x, y, local_x[1], local_y[1])

    def draw(
        self, key: PRNGKeyArray, points: Float[Array, "points 2"], anchors: Float[Array, "points 2"], count: int
    ) -> Float[Array, "points count"]:
        one, other = jax.random.split(key)
        return self.first.draw(one, points, anchors, count) + self.second.draw(other, points, anchors, count)


class IsotropicCovariance(AbstractCovariance):
    """amplitude^2 exp(-d^2 / (4 length^2)): white noise smoothed by a Gaussian whose sd is `length` km."""

    amplitude: Scalar = 0.2
    length: Scalar = 10.0

    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        squared_distance = (x[0] - y[0]) ** 2 + (x[1] - y[1]) ** 2
        return self.amplitude**2 * jnp.exp(squared_distance * (-0.25 / self.length**2))

    def draw(
        self, key: PRNGKeyArray, points: Float[Array, "points 2"], anchors: Float[Array, "points 2"], count: int
    ) -> Float[Array, "points count"]:
        length = jnp.full(len(points), self.length)
        ellipses = (length**2, length**2, 0 * length, length)
        return self.amplitude * _smooth_white_noise(key, points, ellipses, [self.length], count)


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


class FaultCovariance(AbstractCovariance):
    """White noise smoothed by ellipses that follow the faults (Holschneider et al., appendix 5.3).

        2 amplitude^2 |Sx|^(1/4) |Sy|^(1/4) |Sx + Sy|^(-1/2) exp(-d' (Sx + Sy)^-1 d / 2),   d = x - y

    S has sds `along` and `across` the local strike, or `length` both ways where no fault is near, in km.
    The paper's section 3 prints this without the factor 2.
    """

    directions: DirectionField
    amplitude: Scalar = 0.2
    along: Scalar = 20.0
    across: Scalar = 5.0
    length: Scalar = 10.0

    def local(self, x: Point) -> _Ellipse:
        share, cosine, sine = self.directions.at(x)
        round_part = share * (self.along**2 + self.across**2) / 2 + (1 - share) * self.length**2
        stretch = (self.along**2 - self.across**2) / 2
        xx, yy, xy = round_part + stretch * cosine, round_part - stretch * cosine, stretch * sine
        return xx, yy, xy, (xx * yy - xy**2) ** 0.25

    def between(self, x: Point, y: Point, local_x: _Ellipse, local_y: _Ellipse) -> Scalar:
        xx, yy, xy = (local_x[entry] + local_y[entry] for entry in range(3))
        inverse_root = jax.lax.rsqrt(xx * yy - xy**2)
        height = 2 * self.amplitude**2 * local_x[3] * local_y[3] * inverse_root
        east, north = x[0] - y[0], x[1] - y[1]
        return height * jnp.exp((xy * east * north - (yy * east**2 + xx * north**2) / 2) * inverse_root**2)

    def draw(
        self, key: PRNGKeyArray, points: Float[Array, "points 2"], anchors: Float[Array, "points 2"], count: int
    ) -> Float[Array, "points count"]:
        ellipses = eqx.filter_jit(jax.vmap(self.local))(anchors)
        lengths = [self.along, self.across, self.length]
        return self.amplitude * _smooth_white_noise(key, points, ellipses, lengths, count)


@eqx.filter_jit
def _draw_densely(
    covariance: AbstractCovariance,
    key: PRNGKeyArray,
    points: Float[Array, "points 2"],
    anchors: Float[Array, "points 2"],
    count: int,
) -> Float[Array, "points count"]:
    local = jax.vmap(covariance.local)(anchors)
    row = jax.vmap(covariance.between, (None, 0, None, 0))
    matrix = jnp.asarray(jax.vmap(row, (0, None, 0, None))(points, points, local, local))
    jitter = 10 * jnp.finfo(matrix.dtype).eps * jnp.trace(matrix) + 1e-8 * jnp.diag(matrix)
    return jnp.linalg.cholesky(matrix + jnp.diag(jitter)) @ jax.random.normal(key, (len(points), count))


def _smooth_white_noise(
    key: PRNGKeyArray, points: Float[Array, "points 2"], ellipses: _Ellipse, lengths: list[Scalar], count: int
) -> Float[Array, "points count"]:
    """The paper's construction of the field, with unit variance. Its cost is linear in the points.

    A lattice as fine as the shortest sd, cut at 3.5 of the longest, errs by under 1e-3 in the covariance.
    """
    spacing = float(min(lengths))
    reach = int(np.ceil(3.5 * float(max(lengths)) / spacing))
    position = (points - points.min(axis=0)) / spacing + reach
    columns, rows = (int(last) + reach + 2 for last in position.max(axis=0))
    scaled = (ellipses[0] / spacing**2, ellipses[1] / spacing**2, ellipses[2] / spacing**2)
    at_once = int(np.clip(2**24 // (rows * columns), 1, min(count, 256)))
    draws = [
        _convolve(jax.random.normal(part, (columns, rows, at_once)), position, scaled, reach)
        for part in jax.random.split(key, -(-count // at_once))
    ]
    return jnp.concatenate(draws, axis=1)[:, :count]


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
        return jnp.tensordot(bell, window) / jnp.sqrt(jnp.pi * jnp.sqrt(determinant))

    return jax.lax.map(at_point, (position, ellipses), batch_size=max(1, 2**18 // (side**2 * count)))
