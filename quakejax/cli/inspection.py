"""What `quakejax catalog` selects from a catalog, and says of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.cli.loading import selection_options
from quakejax.cli.options import Selecting
from quakejax.errors import QuakejaxError
from quakejax.io import CatalogReading
from quakejax.magnitudes import (
    BValue,
    bin_magnitudes,
    estimate_b,
    estimate_b_positive,
)
from quakejax.magnitudes.binning import USUAL_STEPS
from quakejax.selection import Selection, account, steps
from quakejax.selection.events import choose
from quakejax.selection.regions import box_around, region_text
from quakejax.times import format_time

_FEW_EVENTS = 50


@dataclass(frozen=True)
class Kept:
    """The events to write, with their magnitudes as read, and the selection behind Mc, b and the warnings."""

    catalog: Catalog
    not_selected: dict[str, int]
    events: Selection


def select(found: CatalogReading, selecting: Selecting) -> Kept:
    """As a fit selects, but with no history, and with a cut at Mc or to a region only if it is given."""
    options = selection_options(selecting, found.catalog.frame)
    first, last = steps.read_period(selecting.start, selecting.end)
    window = steps.cut_window(
        found.catalog, options["region"], options["depth"], first, last, exclude=options["exclude"]
    )
    options["bin_width"] = steps.settle_bin_width(window.period, selecting.bin_width)
    events = account.from_completion(choose(found, **options, chooses_start=selecting.mc is None))
    kept = window.period
    if selecting.mc is not None:
        kept = kept[bin_magnitudes(kept.magnitude, events.bin_width) >= events.mc - MAGNITUDE_TOLERANCE]
    counts = {
        "outside the region": len(found.catalog) - len(window.in_region),
        "outside the depths": len(window.in_region) - len(window.at_depth),
        "outside the period": len(window.at_depth) - len(window.period),
        "below Mc": len(window.period) - len(kept),
    }
    return Kept(kept, {reason: count for reason, count in counts.items() if count}, events)


def describe(kept: Kept, found: CatalogReading) -> list[str]:
    catalog, events = kept.catalog, kept.events
    magnitude, depth = catalog.magnitude, catalog.depth[~np.isnan(catalog.depth)]
    complete, mc, width = events.targets, events.mc, events.bin_width
    origin = "estimated" if "mc" in events.from_data else "given"
    is_late = events.complete_from is not None and len(events.history) > 0
    unknown = f", unknown for {len(catalog) - len(depth):,}" * (len(depth) < len(catalog))
    types = ", ".join(f"{name[:12]} ({count:,})" for name, count in list(found.magnitude_types.items())[:8])
    rows = {
        "Not selected": ", ".join(f"{count:,} {reason}" for reason, count in kept.not_selected.items()),
        "Events": f"{len(catalog):,}" + " (simulated)" * ("simulated" in catalog.extra),
        "Time": f"{_span(catalog)} UTC",
        "Region": f"{region_text(box_around(catalog)[0])} (west,east,south,north)"
        if catalog.frame.has_places
        else "no epicentres",
        "Depth": f"{depth.min():g} to {depth.max():g} km{unknown}" if len(depth) else "unknown",
        "Magnitude": f"{magnitude.min():g} to {magnitude.max():g}",
        "Types read": types + ", ..." * (len(found.magnitude_types) > 8),
        "Bin width": _bins(width),
        "Mc": f"{mc:g} ({origin}), reached by {len(complete):,}",
        "Complete from": f"{format_time(events.start)}. Mc and b are from then on." if is_late else "",
        "b": _b_value(lambda: estimate_b(complete.magnitude, mc, width), "events"),
        "b-positive": _b_value(
            lambda: estimate_b_positive(complete.time, complete.magnitude, mc, width), "rises"
        ),
    }
    if (own := catalog.extra.get("completeness")) is not None:
        above = _b_value(lambda: estimate_b(magnitude, own, width), "events")
        rows["File's own Mc"] = f"{own.min():g} to {own.max():g}, above which b is {above}"
    return [f"{name:<14}{value}" for name, value in rows.items() if value]


def _bins(width: float) -> str:
    if width == 0:
        return "0 (continuous)"
    return f"{width:g}" if width in USUAL_STEPS else f"{width:g} (the magnitudes seem to have been converted)"


def _span(catalog: Catalog) -> str:
    return f"{format_time(catalog.time[0])} to {format_time(catalog.time[-1])}"


def _b_value(estimate: Callable[[], BValue], noun: str) -> str:
    try:
        fit = estimate()
    except QuakejaxError:
        return "not known: too few events above Mc"
    return f"{fit.b:.3f} +/- {fit.sd:.3f} from {fit.n_events:,} {noun}" + ", too few to rely on" * (
        fit.n_events < _FEW_EVENTS
    )
