"""From a catalog to the events that a model's kernels read."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from quakejax.arrays import map_in_batches, pad, padded_size, with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import tuned_jit
from quakejax.kernels.detection import NO_SHADOW
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Time, Values, take
from quakejax.kernels.marks import Marker
from quakejax.magnitudes import bin_magnitudes
from quakejax.point_process.depths import depths_read
from quakejax.point_process.gaps import outside_gaps
from quakejax.point_process.margin import check_depths, source_events
from quakejax.point_process.model import PointProcess
from quakejax.times import TimeLike


def modelled_events(model: PointProcess, catalog: Catalog, end: TimeLike | None = None) -> Catalog:
    """The part of a catalog that a model describes: binned, above its threshold and in its region."""
    law = model.magnitudes
    binned = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, law.bin_width))
    kept = outside_gaps(model, binned.select(end=end, mc=law.mc, region=model.region))
    check_depths(model, kept)
    return kept


def make_event(
    model: PointProcess, days: Values, longitude: Values, latitude: Values, depth: Values, magnitude: Values
) -> Event:
    """An event without marks. The longitude must be written as the region writes it."""
    position = model.distance.position(longitude, latitude)
    return Event(Time.from_days(days), longitude, latitude, depth, magnitude, position, {})


def points(
    model: PointProcess,
    days: Float[np.ndarray, "*points"] | float,
    longitude: Float[np.ndarray, "*points"] | float,
    latitude: Float[np.ndarray, "*points"] | float,
    depth: Float[np.ndarray, "*points"] | float = 0.0,
) -> Event:
    """Points at which to take the intensity or the strain. Call it outside `jit`, with float64 days."""
    columns = (days, model.region.wrap(np.asarray(longitude)), latitude, depth, model.magnitudes.mc)
    return make_event(model, *(np.array(column, dtype=float) for column in np.broadcast_arrays(*columns)))


@with_float64
def history(model: PointProcess, catalog: Catalog) -> Event:
    """A catalog as the kernels read it: the model's sources with their marks, as NumPy arrays.

    It is padded to one of a few lengths with rows of magnitude -inf, so that compiled code is reused.
    """
    events, real = padded_events(model, source_events(model, catalog))
    return events._replace(magnitude=np.where(real, events.magnitude, -np.inf))


def padded_events(model: PointProcess, kept: Catalog) -> tuple[Event, Bool[np.ndarray, " padded"]]:
    """Modelled events with their marks, padded with harmless rows, and which rows are real."""
    size = padded_size(len(kept) + 1)
    depth = depths_read(model, kept)
    columns = (kept.time, model.region.wrap(kept.longitude), kept.latitude, depth, kept.magnitude)
    fills = (0.0, *model.region.centre, 0.0, model.magnitudes.mc)
    padded = [
        pad(column, size, None if len(kept) else fill) for column, fill in zip(columns, fills, strict=True)
    ]
    return with_marks(model, make_event(model, *padded)), np.arange(size) < len(kept)


def with_marks(model: PointProcess, events: Event) -> Event:
    """A batch of events in time order, each with the marks that the earlier ones give it."""
    if not model.markers:
        return events
    # Only what marks depend on is passed, so that all models with these markers share compiled code.
    markers = jax.tree.map(np.asarray, model.markers)
    return events._replace(marks=jax.device_get(_all_marks(markers, model.distance, model.memory, events)))


def latest(events: Event, count: Values, memory: int) -> Event:
    """The `memory` events before row `count`, without marks. Missing ones have magnitude -inf."""
    rows = count + np.arange(-memory, 0)
    xp = np if isinstance(rows, np.ndarray) else jnp
    earlier = take(events._replace(marks={}), xp.maximum(rows, 0))
    return earlier._replace(magnitude=xp.where(rows >= 0, earlier.magnitude, -np.inf))


def mark(model: PointProcess, event: Event, earlier: Event | None) -> Event:
    """One event with its marks, given the `model.memory` events before it (None if that is 0)."""
    if earlier is None:
        earlier = jax.tree.map(
            lambda value: jnp.zeros((0,), jnp.result_type(value)), event._replace(marks={})
        )
    return _marked(model.markers, model.distance, event, earlier)


def _marked(markers: tuple[Marker, ...], distance: Distance, event: Event, earlier: Event) -> Event:
    for marker in markers:
        seen = take(earlier, slice(len(earlier.magnitude) - marker.memory, None))
        event = event._replace(marks=event.marks | marker.marks(event, seen, distance))
    return event


@functools.partial(tuned_jit, static_argnums=2)
def _all_marks(
    markers: tuple[Marker, ...], distance: Distance, memory: int, events: Event
) -> dict[str, Values]:
    def marks_of(row: Values) -> dict[str, Values]:
        return _marked(markers, distance, take(events, row), latest(events, row, memory)).marks

    return map_in_batches(marks_of, jnp.arange(len(events.magnitude)), on_cpu=64, on_gpu=32_768)


def detection_state(
    model: PointProcess, kept: Catalog, days: Float[np.ndarray, " times"]
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """The completeness level and the shadow of earlier large events, at times in rising order."""
    level, shadow = np.full(len(days), model.magnitudes.mc), np.full(len(days), NO_SHADOW)
    if model.detection is not None and (completeness := model.detection.completeness) is not None:
        level = np.asarray(completeness.levels)[np.searchsorted(completeness.changes, days, side="right")]
    if model.detection is not None and (caster := model.detection.shadow) is not None:
        durations = caster.duration(kept.magnitude)
        for row in np.flatnonzero(durations):
            span = slice(*np.searchsorted(days, [kept.time[row], kept.time[row] + durations[row]]))
            cast = caster.cast_by(np.asarray(kept.magnitude[row]), days[span] - kept.time[row])
            shadow[span] = np.maximum(shadow[span], cast)
    return level, shadow
