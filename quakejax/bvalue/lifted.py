"""Covariances of points with further coordinates after east and north: a time, or a mix of two fields."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.component import Scalar
from quakejax.kernels.covariance import AbstractCovariance, Spread

Place = Float[Array, " coordinates"]
COUPLING_SCALE = 0.05
"""Parameters are positive, so a coupling of either sign is this times the logarithm of one."""


class _AbstractLifted(AbstractCovariance):
    def between(self, x: Place, y: Place, local_x: Any, local_y: Any) -> Scalar:
        return self.averaged(x, y, local_x, local_y, None, None)


class LevelCovariance(_AbstractLifted):
    """One value for the whole region. An amplitude in an array of one element is not fitted."""

    amplitude: Scalar | Float[np.ndarray, "1"]

    def averaged(
        self, x: Place, y: Place, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        return jnp.sum(self.amplitude**2)

    def _longest(self) -> float:
        return np.inf


class FadingCovariance(_AbstractLifted):
    """A field that forgets itself along one coordinate: its covariance times exp(-|difference| / memory)."""

    base: AbstractCovariance
    memory: Scalar
    axis: int = eqx.field(static=True, default=2)

    def local(self, x: Place) -> Any:
        return self.base.local(x)

    def averaged(
        self, x: Place, y: Place, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        kept = jnp.exp(-jnp.abs(x[self.axis] - y[self.axis]) / self.memory)
        return kept * self.base.averaged(x, y, local_x, local_y, spread_x, spread_y)

    def _longest(self) -> float | None:
        return self.base._longest()


class LoadedCovariance(_AbstractLifted):
    """A part of one of two fields. The point (east, north, u, v) stands for u first + v second.

    With a `coupling`, the other field holds COUPLING_SCALE ln(coupling) times this part too.
    """

    base: AbstractCovariance
    field: int = eqx.field(static=True)
    coupling: Scalar | None = None

    def local(self, x: Place) -> Any:
        loading = x[2 + self.field]
        if self.coupling is not None:
            loading += COUPLING_SCALE * jnp.log(self.coupling) * x[3 - self.field]
        return self.base.local(x), loading

    def averaged(
        self, x: Place, y: Place, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        return local_x[1] * local_y[1] * self.base.averaged(x, y, local_x[0], local_y[0], spread_x, spread_y)

    def _longest(self) -> float | None:
        return self.base._longest()
