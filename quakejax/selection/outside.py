"""The events that a selection leaves out only for their place. A point process takes sources from them."""

from quakejax.catalog import Catalog, joined
from quakejax.magnitudes import bin_magnitudes
from quakejax.selection.events import Selection
from quakejax.selection.steps import within_depths


def outside_region(events: Selection) -> Catalog:
    """Those before the end, at the selected depths and at or above `mc`, with binned magnitudes."""
    whole = events.source.catalog
    others = within_depths(whole[~events.region.contains(whole.longitude, whole.latitude)], events.depth)
    binned = others.with_magnitudes(bin_magnitudes(others.magnitude, events.bin_width))
    return binned.select(end=events.end, mc=events.mc)


def with_outside(events: Selection) -> Catalog:
    """The selection's catalog and those events, from which a model keeps what is in its margin."""
    return joined(events.catalog, outside_region(events))
