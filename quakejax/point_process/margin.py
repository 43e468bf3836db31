"""Events outside a model's region that trigger inside it."""

import numpy as np
from jaxtyping import Bool, Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.magnitudes import bin_magnitudes
from quakejax.point_process.gaps import outside_gaps
from quakejax.point_process.model import PointProcess
from quakejax.times import TimeLike, format_time

USUAL_MARGIN_KM = 10.0


def margin_km(model: PointProcess, magnitude: Float[np.ndarray, " events"]) -> Float[np.ndarray, " events"]:
    """`model.margin` at M4, and tenfold for every two units. The usual is 6 rupture lengths at M7."""
    return model.margin * 10.0 ** ((magnitude - 4) / 2)


def source_events(model: PointProcess, catalog: Catalog, end: TimeLike | None = None) -> Catalog:
    """All that triggers, casts shadows and sets marks: the modelled events, and those in the margin."""
    law = model.magnitudes
    binned = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, law.bin_width))
    known = outside_gaps(model, binned.select(end=end, mc=law.mc)).in_frame(model.region.frame)
    kept = in_region(model, known)
    if model.margin > 0 and not kept.all():
        kept[~kept] = _in_margin(model, known[~kept])
    check_depths(model, sources := known[kept])
    return sources


def outside_sources(model: PointProcess, catalog: Catalog, end: TimeLike | None = None) -> Catalog:
    """Those of `source_events` that are in the margin."""
    sources = source_events(model, catalog, end)
    return sources[~in_region(model, sources)]


def describe_margin(model: PointProcess, catalog: Catalog, end: TimeLike | None = None) -> list[str]:
    """A line on the events outside the region that trigger inside it, if there are any."""
    if not len(outside := outside_sources(model, catalog, end)):
        return []
    largest = np.argmax(outside.magnitude)
    return [
        f"Sources just outside the region, which trigger inside it: {len(outside):,}. The largest is the "
        f"M{outside.magnitude[largest]:g} of {format_time(outside.time[largest])[:10]}."
    ]


def in_region(model: PointProcess, events: Catalog) -> Bool[np.ndarray, " events"]:
    return model.region.contains(events.longitude, events.latitude)


def check_depths(model: PointProcess, kept: Catalog) -> None:
    if model.depths is not None and not (within := _at_depth(model, kept)).all():
        raise QuakejaxError(
            f"The model uses depths from {model.depths.top:g} to {model.depths.bottom:g} km, but the "
            f"event of {format_time(kept.time[~within][0])} has depth {kept.depth[~within][0]:g}."
        )


def _in_margin(model: PointProcess, outside: Catalog) -> Bool[np.ndarray, " events"]:
    near = model.region.is_near(outside.longitude, outside.latitude, margin_km(model, outside.magnitude))
    return near & _at_depth(model, outside)


def _at_depth(model: PointProcess, events: Catalog) -> Bool[np.ndarray, " events"]:
    if model.depths is None:
        return np.ones(len(events), bool)
    return (events.depth >= model.depths.top) & (events.depth <= model.depths.bottom)
