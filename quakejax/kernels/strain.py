"""Strain that builds up steadily and is released by earthquakes (Holden et al., equations 4-7)."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event, Separation, Time


class Release(Component):
    """h(x, E): the strain that one earthquake releases at one point."""

    @abstractmethod
    def amount(self, separation: Separation, source: Event) -> Float[Array, ""]:
        """h, which has no unit."""


class ExponentialRelease(Release):
    """h = exp(growth M) exp(-falloff r^2) (equation 6, with beta7 = growth and beta8 = falloff).

    Attributes:
        scale: `falloff` is in units of 1/scale^2. In kilometres, 111.2 keeps it per square degree.
    """

    growth: Scalar = parameter(0.05, prior=("HalfNormal", 0.3), unit="1/magnitude", may_vanish=True)
    falloff: Scalar = parameter(0.05, prior=("HalfNormal", 0.3), unit="1/deg^2", may_vanish=True)
    scale: Scalar = 1.0

    def amount(self, separation: Separation, source: Event) -> Float[Array, ""]:
        return jnp.exp(self.growth * source.magnitude - self.falloff / self.scale**2 * separation.squared)


class ScaledRelease(Release):
    """h = exp(-falloff r^2 / 10^M): the reach grows as rupture length does (section 2.4, its new beta7).

    `scale` is as in `ExponentialRelease`.
    """

    falloff: Scalar = parameter(100.0, prior=("HalfNormal", 500.0), unit="1/deg^2", may_vanish=True)
    scale: Scalar = 1.0

    def amount(self, separation: Separation, source: Event) -> Float[Array, ""]:
        per_area = self.falloff / self.scale**2 * jnp.exp(-float(np.log(10)) * source.magnitude)
        return jnp.exp(-per_area * separation.squared)


class Strain(Component):
    """The factor s = exp(coupling S) on the background, with S(origin) = 0 (equation 7; beta6 = coupling).

    S is taken at one node for each group of background cells, and does not depend on depth.

    Attributes:
        release: h.
        origin: T0. Earlier events release nothing.
        nodes: the points at which S is taken.
        node_of_cell: the node of each background cell.
        typical: the earthquakes that stand for lambda(E) in equation 5: every node at a few magnitudes.
        typical_rate: how often each of those occurs, per day.
    """

    release: Release
    origin: Time
    nodes: Event
    node_of_cell: Int[Array, " cells"]
    typical: Event
    typical_rate: Float[Array, " typical"]
    coupling: Scalar = parameter(1e-4, prior=("HalfNormal", 1e-3), may_vanish=True)
