"""A catalog and a period, arranged for the likelihood. No fitted parameter enters: it serves a whole fit."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from quakejax.arrays import pad, with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.detection import NO_SHADOW
from quakejax.kernels.events import Event, Values
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.coordinates import check_coordinates
from quakejax.point_process.history import detection_state, padded_events
from quakejax.point_process.likelihood.boundary import boundaries
from quakejax.point_process.likelihood.tiles import CHUNK, Tiles, complete_tiles, thinned_tiles
from quakejax.point_process.likelihood.timeline import Timeline, nodes_between
from quakejax.point_process.margin import in_region, source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import Pieces
from quakejax.point_process.places import marks_of_places
from quakejax.times import TimeLike, format_time, to_days

_MOST_ERAS = 12


class Targets(NamedTuple):
    """What the likelihood needs of each event beside the event itself. See `Background.left_out`.

    In a sample of the events, `scored` is the number that each stands for. `marks` are those that the
    magnitude law sees, if it reads any.
    """

    scored: Shaped[np.ndarray, "*events"]
    cell: Int[np.ndarray, "*events"]
    left_out: Float[np.ndarray, "*events"]
    level: Float[np.ndarray, "*events"]
    shadow: Float[np.ndarray, "*events"]
    marks: dict[str, Values] | None = None


class Eras(NamedTuple):
    """Spans of constant completeness that cover the period. A background that varies has `pieces` of them."""

    edges: Float[np.ndarray, " eras+1"]
    levels: Float[np.ndarray, " eras"]
    pieces: Pieces | None = None


class ShadowNodes(NamedTuple):
    """Quadrature nodes over the times when fewer events are detected than their era's level implies.

    Those are the shadows of large events, and any changes of completeness too frequent to be eras.
    `interval` is the row of the next event.
    """

    days: Float[np.ndarray, " nodes"]
    weight: Float[np.ndarray, " nodes"]
    interval: Int[np.ndarray, " nodes"]
    era_level: Float[np.ndarray, " nodes"]
    level: Float[np.ndarray, " nodes"]
    shadow: Float[np.ndarray, " nodes"]


class Dataset(eqx.Module):
    """The sources before the period's end, padded. Those in the period and in the region are scored.

    Attributes:
        real: the rows that are events. At least one row of padding follows them.
        precision: the type in which pairs are evaluated. Sums over events are always in float64.
    """

    events: Event
    real: Bool[np.ndarray, " events"]
    targets: Targets
    boundary: Boundary | None
    eras: Eras
    tiles: Tiles
    shadows: ShadowNodes | None
    shadow_times: Timeline | None
    precision: str = eqx.field(static=True)

    @property
    def scored_rows(self) -> Int[np.ndarray, " scored"]:
        return np.flatnonzero(self.targets.scored)

    @property
    def thinned(self) -> bool:
        """Whether a sample stands for some of the pairs."""
        return bool(np.any(self.tiles.weight > 1))

    @property
    def event_days(self) -> Float[np.ndarray, " real"]:
        return np.asarray(self.events.time.days)[np.asarray(self.real)]


@with_float64
def prepare(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike,
    end: TimeLike,
    *,
    precision: str = "float32",
    budget: int | None = None,
    pairs: bool = True,
    lapses: bool = True,
) -> Dataset:
    """Arrange a catalog for `log_likelihood` over [start, end). Earlier events are history.

    Args:
        precision: "float32" or "float64", for pairs of events.
        budget: None visits all pairs. A number, such as 8192, visits about that many sources for each event
            and weights them to stand for all.
        pairs: False leaves out the pairs of events, for work that needs only the regional rate.
        lapses: False leaves out the nodes in the shadows of large events, likewise.
    """
    start, end = to_days(start), to_days(end)
    if not start < end:
        raise QuakejaxError(f"The start ({format_time(start)}) must be before the end ({format_time(end)}).")
    if precision not in ("float32", "float64"):
        raise QuakejaxError(f"The precision must be float32 or float64, not {precision!r}.")
    if budget is not None and budget < CHUNK:
        raise QuakejaxError(f"The budget must be None or at least {CHUNK} sources, not {budget}.")
    check_coordinates(model)
    kept = source_events(model, catalog, end)
    inside = in_region(model, kept)
    if pairs and not np.any(inside & (kept.time >= start)):
        raise QuakejaxError(
            f"No event of M >= {model.magnitudes.mc:g} lies in the region ({model.region}) between "
            f"{format_time(start)} and {format_time(end)}."
        )
    if lapses and np.any(kept.magnitude[inside] > model.magnitudes.highest):
        largest = np.argmax(np.where(inside, kept.magnitude, -np.inf))
        raise QuakejaxError(
            f"The M{kept.magnitude[largest]:g} of {format_time(kept.time[largest])} is above the model's "
            "largest magnitude. Fit with a higher upper limit (--max-magnitude)."
        )
    events, real = padded_events(model, kept)
    level, shadow = (pad(values, len(real)) for values in detection_state(model, kept, kept.time))
    cell = np.asarray(model.background.cell_of(events.longitude, events.latitude))
    scored = pad(inside & (kept.time >= start), len(real), False)
    left_out, marks = model.background.left_out(events), marks_of_places(model, events)
    targets = Targets(scored, cell, left_out, level, shadow, marks)
    eras = _eras(model, start, end)
    if model.modulations:
        eras = eras._replace(pieces=Pieces.through(model, eras.edges))
    nodes, node_times = _shadow_nodes(model, kept, eras) if lapses else (None, None)
    tiles = event_tiles(model, events, targets.scored if pairs else np.arange(len(real)) == 0, budget)
    return Dataset(
        events, real, targets, boundaries(model, events), eras, tiles, nodes, node_times, precision
    )


def event_tiles(
    model: PointProcess, events: Event, scored: Bool[np.ndarray, " events"], budget: int | None, seed: int = 0
) -> Tiles:
    """Pair each scored event with the earlier ones. Events at the same time do not trigger each other."""
    rows, days = np.flatnonzero(scored), events.time.days
    last = np.searchsorted(days, days[rows])
    if budget is None or last.mean() <= 1.5 * budget:
        return complete_tiles(rows, 0 * rows, last)
    place = np.column_stack(events.position) * model.distance.km_per_unit
    return thinned_tiles(rows, last, place, np.asarray(events.magnitude) - model.magnitudes.mc, budget, seed)


def interval_edges(
    model: PointProcess, kept: Catalog, start: float, end: float
) -> Float[np.ndarray, " edges"]:
    """The times in [start, end] at which the rate of detected events jumps."""
    jumps: list[Values] = [kept.time, np.array([start, end])]
    if model.detection is not None and model.detection.completeness is not None:
        jumps.append(model.detection.completeness.changes)
    if model.detection is not None and model.detection.shadow is not None:
        jumps.append(kept.time + model.detection.shadow.duration(kept.magnitude))
    edges = np.unique(np.concatenate(jumps))
    return edges[(edges >= start) & (edges <= end)]


def _eras(model: PointProcess, start: float, end: float) -> Eras:
    """Each era costs an integral for every parent, so a level that changes often is treated as a shadow."""
    whole = Eras(np.array([start, end]), np.array([model.magnitudes.mc]))
    if model.detection is None or (completeness := model.detection.completeness) is None:
        return whole
    changes = np.asarray(completeness.changes)
    edges = np.concatenate([[start], changes[(changes > start) & (changes < end)], [end]])
    levels = np.asarray(completeness.levels)[np.searchsorted(changes, edges[:-1], side="right")]
    return Eras(edges, levels) if len(levels) <= _MOST_ERAS else whole


def _shadow_nodes(
    model: PointProcess, kept: Catalog, eras: Eras
) -> tuple[ShadowNodes | None, Timeline | None]:
    if model.detection is None:
        return None, None
    days, weight = map(np.ravel, nodes_between(interval_edges(model, kept, eras.edges[0], eras.edges[-1])))
    level, shadow = detection_state(model, kept, days)
    era_level = eras.levels[np.searchsorted(eras.edges[1:-1], days, side="right")]
    hides = (shadow > NO_SHADOW) | (level != era_level)
    if not hides.any():
        return None, None
    timeline = Timeline.at(days[hides], kept.time)
    size = int(np.prod(timeline.interpolation.shape[:2]))
    columns = (days, weight, np.searchsorted(kept.time, days), era_level, level, shadow)
    nodes = ShadowNodes(*(pad(values[hides], size) for values in columns))
    return nodes._replace(weight=pad(weight[hides], size, 0.0)), timeline
