"""Depth as a third coordinate of the aftershock kernel."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.kernels.component import Scalar, parameter
from quakejax.kernels.events import Event, Separation
from quakejax.kernels.spatial import Offset, SpatialKernel


class Hypocentral(SpatialKernel):
    """f(x) g(z | x), per unit area and km of depth: any kernel for the epicentre, and a law for the depth.

        g ~ (1 + z^2 / s^2)^-1.5,    s^2 = floor^2 + height^2 e^(thickening (m - reference)) + slope^2 r^2

    z is the depth below the parent and r the distance from it, in km. So the cloud thickens with distance, as
    a power law in three dimensions does: a `slope` of 1 is about round, and 0 is a flat sheet. g integrates
    to 1 over the layer, so depth changes neither the number of aftershocks nor their epicentres.

    Attributes:
        layer: the top and bottom in km, which must be those of the model's `depths`.
        floor: the error of a depth, in km. It keeps g from collapsing onto repeated depths.
        km_per_unit: of the model's distance.

    Example:
        >>> from quakejax.kernels import Hypocentral, PowerLaw
        >>> kernel = Hypocentral(PowerLaw(reference=3.0), layer=(0.0, 25.0), height=0.8, reference=3.0)
    """

    point: SpatialKernel
    layer: tuple[float, float] = eqx.field(static=True)
    height: Scalar = parameter(1.0, prior=("LogNormal", -1.0, 3.0), unit="km", lower=1e-5, upper=1e3)
    thickening: Scalar = parameter(0.5, prior=("Normal", 0.5, 1.0), unit="1/magnitude", lower=-2.0, upper=4.0)
    slope: Scalar = parameter(0.5, prior=("LogNormal", -0.7, 1.5), lower=1e-3, upper=100.0)
    reference: Scalar = 0.0
    floor: Scalar = 0.0
    km_per_unit: float = eqx.field(static=True, default=1.0)

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        squared_scale = self._squared_scale(separation.squared, parent)
        top, bottom = self._ends(squared_scale, parent)
        steepness = jax.lax.rsqrt(squared_scale + (separation.down * self.km_per_unit) ** 2)
        in_depth = squared_scale * steepness**3 / (bottom - top)
        return self.point.log_density(separation, parent) + jnp.log(in_depth)

    def total(self, parent: Event) -> Scalar:
        return self.point.total(parent)

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        return self.point.tail(separation, parent)

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        across, along = jax.random.split(key)
        east, north, _ = self.point.sample(across, parent)
        squared_scale = self._squared_scale(east**2 + north**2, parent)
        top, bottom = self._ends(squared_scale, parent)
        sine = top + jax.random.uniform(along) * (bottom - top)
        return east, north, sine * jnp.sqrt(squared_scale / (1 - sine**2)) / self.km_per_unit

    def _squared_scale(self, squared: Scalar, parent: Event) -> Float[Array, ""]:
        at_parent = self.height**2 * jnp.exp(self.thickening * (parent.magnitude - self.reference))
        return self.floor**2 + at_parent + (self.slope * self.km_per_unit) ** 2 * squared

    def _ends(self, squared_scale: Scalar, parent: Event) -> tuple[Array, Array]:
        """z / sqrt(s^2 + z^2), which g makes uniform, at the top and the bottom of the layer."""
        top, bottom = (edge - parent.depth for edge in self.layer)
        return top * jax.lax.rsqrt(squared_scale + top**2), bottom * jax.lax.rsqrt(squared_scale + bottom**2)
