"""The parts that take space out of a model, for a catalog without places."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.kernels.distance import Kilometres
from quakejax.kernels.events import Event, Separation, Values
from quakejax.kernels.spatial import Offset, SpatialKernel


class NoDistance(Kilometres):
    """Every event is at the same place, so a marker counts all earlier ones as neighbours."""

    def position(self, longitude: Values, latitude: Values) -> tuple[Values, ...]:
        return (0.0 * longitude,) * 3


class Anywhere(SpatialKernel):
    """f = 1 on a region of unit area, which makes a rate per unit area the rate in all."""

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        return jnp.zeros_like(separation.squared)

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        return jnp.zeros_like(separation.squared)

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        return 0.0, 0.0, 0.0
