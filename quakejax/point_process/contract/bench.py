"""The model, the parents and the parameters with which a component is tried."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.background import Background, MapBackground
from quakejax.kernels.component import Component
from quakejax.kernels.distance import Kilometres
from quakejax.kernels.events import Event, take
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.marks import Marker
from quakejax.kernels.modulation import Modulation
from quakejax.kernels.productivity import ExponentialProductivity, Productivity
from quakejax.kernels.spatial import PowerLaw, SpatialKernel
from quakejax.kernels.temporal import Omori, TemporalKernel
from quakejax.kernels.trigger import Modifier, Trigger
from quakejax.point_process.history import make_event, with_marks
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Entry, Layout, Path, as_arrays, follow, list_parameters

_PLAIN_REGION = Region.box(-117.0, -115.0, 33.0, 35.0)
_PLAIN_END = 14610.0  # 2010.
_BACKGROUND_EVENTS = 600
_SAMPLE_EVENTS = 256
_NUDGE, _NUDGE_OF_A_WEIGHT = 0.3, 0.03
_IN_A_TRIGGER = {Productivity: "productivity", TemporalKernel: "temporal", SpatialKernel: "spatial"}


class Bench(NamedTuple):
    """A model that holds the component at `path`. If `is_plain`, the rest of it is not the user's."""

    model: PointProcess
    path: Path
    is_plain: bool

    @classmethod
    def of(cls, component: Component, model: PointProcess | None) -> "Bench":
        if isinstance(component, PointProcess):
            return cls(as_arrays(component), (), False)
        host = _plain_model(component) if model is None else model
        if model is None or not any(part is component for _, part in parts_of(host)):
            host = _holding(host, component, is_plain=model is None)
        path = next(path for path, part in parts_of(host) if part is component)
        return cls(as_arrays(host), path, model is None)

    @property
    def entries(self) -> tuple[Entry, ...]:
        """The component's parameters that a fit would vary."""
        own = (entry for entry in list_parameters(self.model) if entry.path[: len(self.path)] == self.path)
        return tuple(entry for entry in own if entry.name not in self.model.fixed)

    @property
    def period(self) -> tuple[float, float]:
        """Long enough for a small catalog, and ending where the model's own data ended."""
        end = self.model.seen_until or _PLAIN_END
        return end - _BACKGROUND_EVENTS / float(self.model.background.total()), end

    def nudged(self, random: np.random.Generator) -> PointProcess:
        """The model with the component's parameters moved at random, by about 30%."""
        if not self.entries:
            return self.model
        layout = Layout(self.entries)
        size = layout.join(
            {entry.name: np.broadcast_to(_nudge(entry), entry.shape) for entry in self.entries}
        )
        moved = layout.free(self.model) + size * random.standard_normal(layout.size)
        return as_arrays(layout.model(self.model, moved))

    def events(self, random: np.random.Generator) -> Event:
        """A sequence along a line, with its marks. The first event is the largest, and the last is small."""
        model, law, (start, end) = self.model, self.model.magnitudes, self.period
        west, east, south, north = model.region.bounds
        along, across = random.standard_normal((2, _SAMPLE_EVENTS))
        longitude = (west + east) / 2 + (east - west) * (0.02 * along + 0.003 * across)
        latitude = (south + north) / 2 + (north - south) * 0.01 * along
        top, bottom = (0.0, 15.0) if model.depths is None else (model.depths.top, model.depths.bottom)
        size = np.minimum(random.exponential(0.45, _SAMPLE_EVENTS), 2.0)
        size[[0, _SAMPLE_EVENTS // 2, -1]] = 3.0, 1.5, 0.0
        days = (start + end) / 2 + (end - start) * np.geomspace(1e-7, 0.4, _SAMPLE_EVENTS)
        depth = random.uniform(top, bottom, _SAMPLE_EVENTS)
        magnitude = np.minimum(law.mc + size, law.highest)
        return with_marks(model, make_event(model, days, longitude, latitude, depth, magnitude))

    def cases(self, events: Event, random: np.random.Generator) -> list[tuple[PointProcess, Event]]:
        """Three parents at the component's own parameters, and two at others, which a fit may reach."""
        large, middle, small = (take(events, row) for row in (0, _SAMPLE_EVENTS // 2, -1))
        own = [(self.model, parent) for parent in (middle, large, small)]
        return own + [(self.nudged(random), parent) for parent in (middle, small)]

    def component(self) -> Component:
        return follow(self.model, self.path)


def parts_of(node: Any, path: Path = ()) -> Iterator[tuple[Path, Component]]:
    """A component and all those within it, with their paths."""
    if isinstance(node, Component):
        yield path, node
        for field in dataclasses.fields(node):
            yield from parts_of(getattr(node, field.name), (*path, field.name))
    elif type(node) is tuple:
        for index, item in enumerate(node):
            yield from parts_of(item, (*path, index))


def _nudge(entry: Entry) -> Any:
    family, *arguments = entry.spec.prior
    is_linear = family == "Normal" and entry.spec.lower < 0 and len(arguments) == 2
    width = np.minimum(arguments[1], 1.0) if is_linear else 1.0
    return width * (_NUDGE_OF_A_WEIGHT if entry.is_network else _NUDGE)


def _plain_model(component: Component) -> PointProcess:
    """ETAS in a box. For a productivity, the Omori law has the integral 1/c, by which it can be scaled."""
    mc = component.mc if isinstance(component, MagnitudeLaw) else 3.0
    distance = Kilometres(_PLAIN_REGION.centre)
    temporal = Omori(c=0.01, p=2.0 if isinstance(component, Productivity) else 1.2)
    trigger = Trigger(ExponentialProductivity(0.02, 1.0, mc), temporal, PowerLaw(1.0, 1.0, 1.0, mc))
    background = MapBackground.uniform(_PLAIN_REGION, distance, 0.2)
    return PointProcess(
        _PLAIN_REGION, distance, GutenbergRichter(mc, 0.1, 1.0, mc + 4), background, (trigger,)
    )


def _holding(model: PointProcess, component: Component, is_plain: bool) -> PointProcess:
    """The model with the component in its usual place."""
    if isinstance(component, MagnitudeLaw):
        return model.replace(magnitudes=component)
    if isinstance(component, Marker):
        return model.replace(markers=(*model.markers, component))
    if isinstance(component, Modulation):
        return model.replace(modulations=(*model.modulations, component))
    if isinstance(component, Trigger):
        return model.replace(triggers=(component,))
    if isinstance(component, Background) and not is_plain:
        return model.replace(background=component)
    if isinstance(component, (Modifier, *_IN_A_TRIGGER)) and model.triggers:
        return model.replace(triggers=(_trigger_holding(model.triggers[0], component), *model.triggers[1:]))
    raise QuakejaxError(
        f"Cannot tell where in a model the {type(component).__name__} goes. Give a model that holds it."
    )


def _trigger_holding(trigger: Trigger, component: Component) -> Trigger:
    if isinstance(component, Modifier):
        return dataclasses.replace(trigger, modifiers=(*trigger.modifiers, component))
    place = next(name for kind, name in _IN_A_TRIGGER.items() if isinstance(component, kind))
    kept = tuple(each for each in trigger.modifiers if each.target.partition(".")[0] != place)
    return dataclasses.replace(trigger, modifiers=kept, **{place: component})  # type: ignore[arg-type]
