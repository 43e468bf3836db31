"""One catalog, reduced to what stochastic gradients of its likelihood need."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.kernels.background import MapBackground
from quakejax.kernels.detection import Shadow
from quakejax.kernels.events import Event, Values, cast, take
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.kernels.neighbours import OWN_MAGNITUDE_MARKS, NeighbourMarker
from quakejax.kernels.productivity import ExponentialProductivity
from quakejax.kernels.spatial import PowerLaw
from quakejax.kernels.temporal import Omori
from quakejax.kernels.trigger import Boundary, Trigger
from quakejax.mainshocks import SEQUENCE_DAYS, zone_radius
from quakejax.point_process.history import detection_state, modelled_events
from quakejax.point_process.likelihood.dataset import Dataset, interval_edges, prepare
from quakejax.point_process.likelihood.pair_sums import PairSum, event_rate
from quakejax.point_process.likelihood.timeline import nodes_between
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.surrogate.pair_choice import sample_sources
from quakejax.point_process.surrogate.sparsify import SEARCH_BUDGET
from quakejax.point_process.world.form import INPUTS, context
from quakejax.point_process.world.magnitudes import detected_shares, magnitude_law

LAG_EDGES = np.append(0.0, 10.0 ** np.arange(-3.5, 4.6, 0.5))
"""In days. A parent's aftershocks are detected at one rate between two of these."""

MARKS = (*INPUTS, *OWN_MAGNITUDE_MARKS)

SEQUEL_EDGES = np.array([0, 5, 7, 8, 9, 10])
"""Indices of the `LAG_EDGES` of 0, 46 minutes, 8 hours, and 1, 3 and 10 days."""

_SMALLEST_MAINSHOCK = 2.0  # Above mc.
_NEARLY_COMPLETE = 0.25
"""An era that is complete only further above mc has lost too many aftershocks to teach their number."""
_SOURCES = 24
_RAYS = 32
_MOST_TARGETS = 30_000


class Sources(NamedTuple):
    """Every event, as a parent.

    Attributes:
        size: the magnitude above mc.
        marks: the `MARKS`.
        seen: the share of its aftershocks that are detected and in the period, between the `LAG_EDGES`.
    """

    size: Float[Any, " events"]
    marks: Float[Any, "events marks"]
    seen: Float[Any, "events lags"]
    boundary: Boundary


class Targets(NamedTuple):
    """An even sample of the period's events, each with a weighted sample of its parents.

    Attributes:
        background: the density of the background's map there.
    """

    background: Float[Any, " targets"]
    source: Int[Any, "targets sources"]
    weight: Float[Any, "targets sources"]
    lag: Float[Any, "targets sources"]
    east: Float[Any, "targets sources"]
    north: Float[Any, "targets sources"]


class Mainshocks(NamedTuple):
    """Events well above mc that are the largest in their zone, from a month before to ten days after.

    Attributes:
        radius: of the zone in km: 10, and one and a half rupture lengths.
        sequel: the events in the zone between the `SEQUEL_EDGES`.
    """

    source: Int[Any, " mainshocks"]
    radius: Float[Any, " mainshocks"]
    sequel: Float[Any, "mainshocks windows"]


class Facts(NamedTuple):
    """What is taken as known of a catalog, or in arrays of several.

    Attributes:
        events: in the period.
        days: the period's length, less the share in which events are missed.
        span: of its magnitude law.
        offset: with `b` and `blur`, estimated from the magnitudes alone.
    """

    events: Values
    days: Values
    context: Float[Any, " context"]
    length: Values
    floor: Values
    span: Values
    b: Values
    offset: Values
    blur: Values


class Lesson(NamedTuple):
    sources: Sources
    targets: Targets
    mainshocks: Mainshocks
    facts: Facts


@with_float64
def lesson(model: PointProcess, catalog: Catalog, start: float, end: float, seed: int = 0) -> Lesson:
    """The events of [start, end), seen through an etas-plus model's region, background map and marks."""
    marker, law = model.markers[0], model.magnitudes
    assert isinstance(marker, NeighbourMarker) and isinstance(law, GutenbergRichter)
    model = as_arrays(model.replace(markers=(marker,)))
    data = prepare(model, catalog, start, end, budget=SEARCH_BUDGET, lapses=False)
    assert data.boundary is not None
    events, length = take(data.events, data.real), float(marker.length)
    size, rows = np.asarray(events.magnitude) - law.mc, data.scored_rows
    b, offset, blur = magnitude_law(size[rows], data.targets.shadow[rows] - law.mc, law.bin_width)
    times, detected = _detected_days(model, catalog, start, end, b, Shadow(law.mc, offset, blur))
    seen = np.diff(np.interp(events.time.days[:, None] + LAG_EDGES, times, detected)) / np.diff(LAG_EDGES)
    marks = np.column_stack([events.marks[name] for name in MARKS])
    sources = Sources(size, marks, seen, _with_few_rays(take(data.boundary, data.real)))
    is_recorded = data.targets.level[rows] < law.mc + _NEARLY_COMPLETE
    mainshocks = _mainshocks(model, events, rows[is_recorded], end)
    rows = np.sort(np.random.default_rng(seed).permutation(rows)[:_MOST_TARGETS])
    floor, span = float(model.triggers[0].spatial.floor), law.highest - law.lowest  # type: ignore[attr-defined]
    known = (context(law.mc, length, float(law.b)), length, floor, span, b, offset, blur)
    facts = Facts(len(data.scored_rows), detected[-1], *known)
    return Lesson(
        cast(sources, "float32"),
        cast(_targets(model, data, rows, length, seed), "float32"),
        mainshocks,
        facts,
    )


def _targets(model: PointProcess, data: Dataset, rows: np.ndarray, length: float, seed: int) -> Targets:
    """Parents are sampled under broad kernels, so that the sample serves whatever training arrives at."""
    lowest = model.magnitudes.lowest
    broad = Trigger(
        ExponentialProductivity(0.01, 1.2, lowest),
        Omori(0.001, 0.95),
        PowerLaw(0.5 * length**2, 0.8, 0.5, lowest),
    )
    plain: Event = data.events._replace(marks={})
    rate = Partial(event_rate, model.distance, (jax.tree.map(np.asarray, broad),))
    rate, narrow = cast((rate, plain), "float32")
    source, weight = sample_sources(PairSum(rate, narrow, narrow), data.tiles, rows, _SOURCES, seed)
    parents, children = take(plain, source), take(plain, rows[:, None])
    seen, lag = model.distance.separation(parents, children), children.time.since(parents.time)
    assert isinstance(model.background, MapBackground)
    background = np.asarray(model.background.shape)[data.targets.cell[rows]] * data.targets.left_out[rows]
    return Targets(background, source.astype(np.int32), weight, np.maximum(lag, 1e-9), seen.east, seen.north)


def _mainshocks(model: PointProcess, events: Event, scored: np.ndarray, end: float) -> Mainshocks:
    days, edges, found = events.time.days, LAG_EDGES[SEQUEL_EDGES], []
    places, large = np.column_stack(events.position), model.magnitudes.mc + _SMALLEST_MAINSHOCK - 1e-6
    for row in scored[(events.magnitude[scored] >= large) & (days[scored] + edges[-1] < end)]:
        radius = zone_radius(events.magnitude[row])
        around = np.arange(*np.searchsorted(days, [days[row] - SEQUENCE_DAYS, days[row] + edges[-1]]))
        around = around[(np.linalg.norm(places[around] - places[row], axis=1) < radius) & (around != row)]
        if np.all(events.magnitude[around] < events.magnitude[row]):
            found.append([row, radius, *np.histogram(days[around] - days[row], edges)[0]])
    table = np.array(found, np.float32).reshape(-1, len(edges) + 1)
    return Mainshocks(table[:, 0].astype(np.int32), table[:, 1], table[:, 2:])


def _with_few_rays(boundary: Boundary) -> Boundary:
    """Each stands for its neighbours. The whole Earth has fewer, and gets idle ones."""
    stride, idle = -(-boundary.turn.shape[1] // _RAYS), [(0, 0), (0, -boundary.turn.shape[1] % _RAYS)]
    east, north = (np.pad(values, idle, "edge")[:, stride // 2 :: stride] for values in boundary[:2])
    return Boundary(east, north, np.pad(boundary.turn, idle).reshape(-1, _RAYS, stride).sum(axis=2))


def _detected_days(
    model: PointProcess, catalog: Catalog, start: float, end: float, b: float, shadow: Shadow
) -> tuple[np.ndarray, np.ndarray]:
    """Times from `start` to `end`, and the integral up to each of the share that is detected."""
    kept, law = modelled_events(model, catalog, end), model.magnitudes
    days, weight = map(np.ravel, nodes_between(interval_edges(model, kept, start, end)))
    depth = detection_state(model, kept, days)[1] - law.mc
    shares = detected_shares(b, float(shadow.offset), float(shadow.blur), depth, law.bin_width)
    return start + np.append(0.0, np.cumsum(weight)), np.append(0.0, np.cumsum(weight * shares))
