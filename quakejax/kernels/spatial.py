"""Where aftershocks fall around their parent. Lengths are in the model's unit of distance."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.geometry import KM_PER_DEGREE
from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event, Separation
from quakejax.kernels.special import integrate_in_log

Offset = tuple[Scalar, Scalar, Scalar]
"""East, north and down."""


class SpatialKernel(Component):
    """f(x), for one parent and one point. `log_density` and `sample` are required."""

    @abstractmethod
    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        """log f, per unit area."""

    @abstractmethod
    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        """A draw from f, on the whole plane."""

    def total(self, parent: Event) -> Scalar:
        """The integral of f over the whole plane. Override it if f is not normalised."""
        return 1.0

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        """2 pi times the integral of f r dr, from a point outward along the ray from the parent.

        For an isotropic kernel this is the mass beyond that distance. Summed around a region's outline,
        it gives the mass that falls outside. The default is a quadrature.
        """
        one, along_ray = jnp.ones_like(separation.squared), Partial(_along_ray, self, separation, parent)
        return 2 * jnp.pi * separation.squared * integrate_in_log(along_ray, one, 1e7 * one, 0.0, 64)


def _along_ray(kernel: SpatialKernel, separation: Separation, parent: Event, stretch: Scalar) -> Array:
    point = Separation.of(stretch * separation.east, stretch * separation.north)
    return kernel.log_density(point, parent) + jnp.log(stretch)


class Gaussian(SpatialKernel):
    """f = exp(-sharpness r^2), not normalised (Holden et al., g3, with beta5 = sharpness).

    With a `layer` (top and bottom, in km), r includes depth and f is per unit area and km of depth.
    """

    sharpness: Scalar = parameter(
        1000.0, prior=("LogNormal", 7.0, 3.0), unit="1/length^2", lower=1e-6, upper=1e8
    )
    layer: tuple[float, float] | None = eqx.field(static=True, default=None)
    km_per_unit: float = eqx.field(static=True, default=KM_PER_DEGREE)

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        vertical = 0.0 if self.layer is None else separation.down**2
        return -self.sharpness * (separation.squared + vertical)

    def total(self, parent: Event) -> Scalar:
        plane = jnp.pi / self.sharpness
        if self.layer is None:
            return plane
        above_top, above_bottom = self._layer_quantiles(parent)
        return plane * jnp.sqrt(plane) * self.km_per_unit * (above_bottom - above_top)

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        return self.total(parent) * jnp.exp(-self.sharpness * separation.squared)

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        shares = jax.random.uniform(key, (3,), minval=1e-12)
        if self.layer is not None:
            above_top, above_bottom = self._layer_quantiles(parent)
            shares = shares.at[2].set(above_top + shares[2] * (above_bottom - above_top))
        east, north, down = ndtri(shares) / jnp.sqrt(2 * self.sharpness)
        return east, north, 0.0 if self.layer is None else down

    def _layer_quantiles(self, parent: Event) -> tuple[Array, Array]:
        assert self.layer is not None
        per_km = jnp.sqrt(2 * self.sharpness) / self.km_per_unit
        return ndtr((self.layer[0] - parent.depth) * per_km), ndtr((self.layer[1] - parent.depth) * per_km)


class PowerLaw(SpatialKernel):
    """f = rho D^rho / (pi (r^2 + D)^(1 + rho)), with D = d e^(gamma (m - reference)) + least.

    The magnitude-scaled kernel of Ogata (1998), normalised. `floor` is the location error, and
    least = floor^2 sqrt(1 + rho^2). That keeps f below 1 / (pi floor^2) whatever d and rho are, so the
    kernel cannot collapse onto repeated epicentres.
    """

    d: Scalar = parameter(0.3, prior=("LogNormal", -1.0, 3.0), unit="length^2", lower=1e-6, upper=1e5)
    gamma: Scalar = parameter(1.0, prior=("Normal", 1.0, 1.0), unit="1/magnitude", lower=-1.0, upper=4.0)
    rho: Scalar = parameter(0.6, prior=("LogNormal", -0.5, 1.0), lower=0.02, upper=20.0)
    reference: Scalar = 0.0
    floor: Scalar = 0.0

    def squared_width(self, parent: Event) -> Float[Array, ""]:
        """D."""
        least = self.floor**2 * jnp.sqrt(1 + self.rho**2)
        return least + self.d * jnp.exp(self.gamma * (parent.magnitude - self.reference))

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        width = self.squared_width(parent)
        at_parent = jnp.log(self.rho / jnp.pi) + self.rho * jnp.log(width)
        return at_parent - (1 + self.rho) * jnp.log(separation.squared + width)

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        return jnp.exp(-self.rho * jnp.log(1 + separation.squared / self.squared_width(parent)))

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        beyond, turn = jax.random.uniform(key, (2,), minval=1e-12)
        radius = jnp.sqrt(
            self.squared_width(parent) * jnp.expm1(jnp.minimum(-jnp.log(beyond) / self.rho, 60))
        )
        return radius * jnp.cos(2 * jnp.pi * turn), radius * jnp.sin(2 * jnp.pi * turn), 0.0
