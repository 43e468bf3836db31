"""Strain that builds up steadily and is released by earthquakes (Holden et al., equations 4-7)."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event, Separation, Stored, Time, Values
from quakejax.times import DAYS_PER_YEAR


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


class LoadingMap(Component):
    """A share of the loading follows a map: phi = (1 - share) phi_5 + share mean(phi_5) values.

    phi_5 is the loading of equation 5, and its mean is taken where the events are. A negative share means
    that strain builds more slowly where the map is high.

    Attributes:
        values: the map at each node. Weighted by the background, its mean is 1.
    """

    values: Float[Stored, " nodes"]
    loading_share: Scalar = parameter(0.0, prior=("Normal", 0.0, 0.5), penalised=True)


class AseismicSlip(Component):
    """Episodes that each release strain evenly over a known time, in a known pattern.

    The loading is raised by their mean rate, so that build-up and release still balance.

    Attributes:
        begins: in days since the strain's origin.
        ends: likewise.
        patterns: the release of each, scaled so that the largest value is 1.
        loaded: the share of each pattern that is loaded in a day.
        aseismic_size: the largest release, in years of what the catalog's events release at their own
            places. It is negative if slip raises the rate.
    """

    begins: Float[Stored, " episodes"]
    ends: Float[Stored, " episodes"]
    patterns: Float[Stored, "episodes nodes"]
    loaded: Float[Stored, " episodes"]
    aseismic_size: Scalar = parameter(0.0, prior=("Normal", 0.0, 10.0), unit="years", penalised=True)

    def done(self, elapsed: Values) -> Float[Array, "*times episodes"]:
        """The share of each episode that has slipped, so many days after the origin."""
        return jnp.clip((jnp.asarray(elapsed)[..., None] - self.begins) / (self.ends - self.begins), 0.0, 1.0)

    def corners(self) -> Float[Array, " 2*episodes"]:
        """The days after the origin on which the rate of slip changes, in order."""
        return jnp.sort(jnp.append(self.begins, self.ends))


class EarlierEvents(Component):
    """Large earthquakes before the catalog, each with the smaller ones that nobody recorded.

    Attributes:
        sources: points that share out each earthquake and its aftershocks, over the rupture and the error of
            its place.
        counts: how many events each point stands for, at the listed magnitude.
        belongs: 1 where a point is a part of an earthquake.
        is_main: 1 for a part of the earthquake itself, and 0 for its aftershocks.
        magnitude_sd: the standard error of each listed magnitude.
        growth: the change in ln(number of aftershocks) with the magnitude.
        magnitude_errors: true less listed magnitude, in standard errors.
    """

    sources: Event
    counts: Float[Stored, " points"]
    belongs: Float[Stored, "points earthquakes"]
    is_main: Float[Stored, " points"]
    magnitude_sd: Float[Stored, " earthquakes"]
    growth: Scalar
    magnitude_errors: Float[Stored, " earthquakes"] = parameter(
        None, prior=("Normal", 0.0, 1.0), penalised=True
    )

    def sources_and_counts(self) -> tuple[Event, Float[Array, " points"]]:
        """With the errors applied."""
        error = jnp.dot(self.belongs, self.magnitude_sd * self.magnitude_errors, precision="highest")
        sources = self.sources._replace(magnitude=self.sources.magnitude + self.is_main * error)
        return sources, jnp.exp((1 - self.is_main) * self.growth * error) * self.counts


class Strain(Component):
    """The factor s = exp(coupling S) on the background (equation 7; beta6 = coupling).

    S is taken at one node for each group of background cells, and does not depend on depth.

    Attributes:
        release: h.
        origin: T0. Earlier events release nothing.
        nodes: the points at which S is taken.
        node_of_cell: the node of each background cell.
        typical: the earthquakes that stand for lambda(E) in equation 5: every node at a few magnitudes.
        typical_rate: how often each of those occurs, per day.
        loading_map: a map that a share of the loading follows.
        aseismic: known slip without earthquakes.
        earlier: the events that set S at the origin, where it is otherwise 0.
    """

    release: Release
    origin: Time
    nodes: Event
    node_of_cell: Int[Array, " cells"]
    typical: Event
    typical_rate: Float[Array, " typical"]
    coupling: Scalar = parameter(1e-4, prior=("HalfNormal", 1e-3), may_vanish=True)
    loading_map: LoadingMap | None = None
    aseismic: AseismicSlip | None = None
    earlier: EarlierEvents | None = None

    @property
    def is_extended(self) -> bool:
        """Whether S has more to it than equations 4 and 5."""
        return any(part is not None for part in (self.loading_map, self.aseismic, self.earlier))

    def slipped(self, elapsed: Values, node: Values = slice(None)) -> Values:
        """The aseismic release so many days after the origin, at every node or at `node`."""
        if (slip := self.aseismic) is None:
            return 0.0
        return jnp.dot(slip.done(elapsed), self._slips(slip, node), precision="highest")

    def mean_slip_rate(self, node: Values = slice(None)) -> Values:
        """The aseismic release per day, over the period that set the loading."""
        if (slip := self.aseismic) is None:
            return 0.0
        return jnp.dot(slip.loaded, self._slips(slip, node), precision="highest")

    def _slips(self, slip: AseismicSlip, node: Values) -> Values:
        # In units of the events' own release, the size keeps its meaning whatever the release's parameters.
        zero = jnp.zeros((), self.typical_rate.dtype)
        at_source = jax.vmap(lambda source: self.release.amount(Separation.of(zero, zero), source))
        in_a_year = DAYS_PER_YEAR * jnp.sum(self.typical_rate * at_source(self.typical))
        return slip.aseismic_size * in_a_year * jnp.asarray(slip.patterns)[:, node]
