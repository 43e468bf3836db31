"""The marked point process, as a tree of components."""

import dataclasses
import operator
from abc import abstractmethod
from typing import Any

import equinox as eqx
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.background import Background, DepthProfile
from quakejax.kernels.component import Component, Prior
from quakejax.kernels.detection import Detection
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Stored
from quakejax.kernels.footprint import Footprint
from quakejax.kernels.latent import LatentProductivity
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.marks import Marker
from quakejax.kernels.modulation import Modulation
from quakejax.kernels.productivity import BoundedProductivity
from quakejax.kernels.reading import Reading, reading_of
from quakejax.kernels.strain import Strain
from quakejax.kernels.trigger import Trigger


class Tie(Component):
    """Sets the background from the other parameters so that the expected count is the observed one.

    The likelihood then drops its compensator, which is constant.
    """

    @abstractmethod
    def __call__(self, model: "PointProcess") -> "PointProcess":
        """The model with its background set."""


class PointProcess(Component):
    """lambda(t, x, m) = [background(x) u(t) s(x, t) + sum over triggers and earlier events] p(m) q(m, t).

    This is equation 1 of Holden et al., with a detection probability q. The same object is fitted, scored
    and simulated. Swap a part with `replace` or `equinox.tree_at`.

    Attributes:
        region: only events inside it are fitted, scored and simulated.
        distance: the unit of length and area.
        magnitudes: p, which also sets the threshold and the bin width.
        background: the rate without strain.
        triggers: the terms of the aftershock rate; none turns aftershocks off.
        strain: the factor s; None turns it off.
        detection: q; None means that the catalog is complete.
        markers: what derives each parent's marks.
        depths: the background's density over depth, which makes depth a third coordinate.
        usual_depths: without `depths`, equally likely depths in km for simulated background events. An
            aftershock then takes its parent's. Presets and fits set them from the catalog.
        tie: an estimator's constraint on the background; None leaves it free.
        whole_plane: count aftershocks that fall outside the region in its rate, as some published fits do.
        margin: an M4 within so many km of the region triggers inside it, and the reach grows tenfold with
            every two units of magnitude. At 0, events outside trigger nothing.
        name: shown in reports.
        aliases: (path, name) pairs that rename parameters.
        bounds: (name, lower, upper) triples that replace a parameter's own bounds.
        priors: (name, prior) pairs that replace a parameter's default prior. Each is "Normal" or "LogNormal",
            and maximum likelihood applies it too.
        fixed: the names of parameters that a fit leaves as they are.
        modulations: the factors of u, by which the background changes with time.
        latent: makes large events differ in productivity, so that the model adapts to each sequence.
        footprint: draws a large event's aftershocks to its earlier ones. Like `latent`, it is idle in a model
            without epicentres, or with aftershocks limited to M < Mi.
    """

    region: Region = eqx.field(static=True)
    distance: Distance
    magnitudes: MagnitudeLaw
    background: Background
    triggers: tuple[Trigger, ...] = ()
    strain: Strain | None = None
    detection: Detection | None = None
    markers: tuple[Marker, ...] = ()
    depths: DepthProfile | None = None
    tie: Tie | None = None
    whole_plane: bool = eqx.field(static=True, default=False)
    name: str = eqx.field(static=True, default="custom")
    aliases: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    bounds: tuple[tuple[str, float, float], ...] = eqx.field(static=True, default=())
    fixed: tuple[str, ...] = eqx.field(static=True, default=())
    margin: float = eqx.field(static=True, default=0.0)
    modulations: tuple[Modulation, ...] = eqx.field(default=(), kw_only=True)
    usual_depths: Float[Stored, " quantiles"] | None = None
    priors: tuple[tuple[str, Prior], ...] = eqx.field(static=True, default=())
    latent: LatentProductivity | None = eqx.field(default=None, kw_only=True)
    footprint: Footprint | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.modulations and (self.strain is not None or self.tie is not None):
            raise QuakejaxError("A background that varies in time cannot be combined with strain.")
        # Either pair would need an integral over magnitude for every parent and place.
        if self._has_smaller_only and (self.detection is not None or self.law_reads.anything):
            raise QuakejaxError("Aftershocks limited to M < Mi need a complete catalog and one b-value.")
        if not self.region.frame.has_places and (self.strain is not None or self.depths is not None):
            raise QuakejaxError("Strain and depth need epicentres, and the catalog has none.")

    def replace(self, **parts: Any) -> "PointProcess":
        """A copy with some attributes changed."""
        return dataclasses.replace(self, **parts)

    def linked(self) -> "PointProcess":
        """This model with each productivity told of the present magnitude law."""
        old = [trigger.productivity for trigger in self.triggers]
        new = [productivity.given(self.magnitudes) for productivity in old]
        if all(map(operator.is_, old, new)):
            return self
        return eqx.tree_at(lambda model: [trigger.productivity for trigger in model.triggers], self, new)

    def tied(self) -> "PointProcess":
        """This model with its tie, if it has one, applied."""
        return self if self.tie is None else self.tie(self)

    @property
    def law_reads(self) -> Reading:
        """Whether the magnitude law depends on the `time`, the `place`, the `marks`, or `anything`."""
        return reading_of(self.magnitudes, self.distance)

    @property
    def is_bounded(self) -> bool:
        """Whether its branching ratio has a ceiling, whatever its parameters and marks."""
        return bool(self.triggers) and all(
            isinstance(trigger.productivity, BoundedProductivity) for trigger in self.triggers
        )

    @property
    def latent_in_force(self) -> LatentProductivity | None:
        return self.latent if self._can_adapt else None

    @property
    def footprint_in_force(self) -> Footprint | None:
        return self.footprint if self._can_adapt and self.depths is None else None

    @property
    def _can_adapt(self) -> bool:
        return bool(self.triggers) and self.region.frame.has_places and not self._has_smaller_only

    @property
    def _has_smaller_only(self) -> bool:
        return any(trigger.smaller_only for trigger in self.triggers)

    @property
    def memory(self) -> int:
        """How many earlier events the markers and the footprint need."""
        footprint = self.footprint_in_force
        return max([0 if footprint is None else footprint.events, *(each.memory for each in self.markers)])
