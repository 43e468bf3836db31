"""The steps of selecting events, each with the errors that name what to change."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.magnitudes import check_bin_width, choose_bin_width
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.notices import option
from quakejax.selection.periods import Periods, within
from quakejax.selection.regions import box_around
from quakejax.times import SECONDS_PER_DAY, TimeLike, format_time, to_days

Depths = tuple[float, float]


class Window(NamedTuple):
    """The events that are left after each cut in place and time. Each is a part of the one before."""

    in_region: Catalog
    at_depth: Catalog
    before_end: Catalog
    known: Catalog  # Not in an excluded period.
    period: Catalog  # From the start on.


def read_period(start: TimeLike | None, end: TimeLike | None) -> tuple[float | None, float | None]:
    first, last = (None if time is None else to_days(time) for time in (start, end))
    for name, days in (("start", first), ("end", last)):
        if days is not None and math.isnan(days):
            raise QuakejaxError(f"{option(name)} must be a time, such as 2019-07-06.")
    if first is not None and last is not None and first >= last:
        raise QuakejaxError(f"The start ({format_time(first)}) must be before the end ({format_time(last)}).")
    return first, last


def read_numbers(values: Any, count: int, rule: str) -> list[float]:
    try:
        numbers = [] if isinstance(values, str) else [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count or any(map(math.isnan, numbers)):
        raise QuakejaxError(f"Cannot use {values!r}: {rule}.")
    return numbers


def read_depths(depth: Sequence[float] | None) -> Depths | None:
    if depth is None:
        return None
    least, greatest = sorted(read_numbers(depth, 2, "depth is (least, greatest) in km"))
    return least, greatest


def cut_window(
    catalog: Catalog,
    region: Region | None,
    depth: Depths | None,
    start: float | None,
    end: float | None,
    *,
    exclude: Periods = (),
    may_be_empty: bool = False,
) -> Window:
    """Cut by region, depth and period. A cut that leaves nothing is an error, unless `may_be_empty`."""
    in_region = catalog.select(region=region)
    at_depth = within_depths(in_region, depth)
    before_end = at_depth.select(end=end)
    known = before_end[~within(before_end.time, exclude)] if exclude else before_end
    window = Window(in_region, at_depth, before_end, known, known.select(start=start))
    if len(window.period) or may_be_empty:
        return window
    if not len(catalog):
        raise QuakejaxError("The catalog holds no earthquake.")
    if region is not None and not len(in_region):
        raise _no_event_in_region(catalog, region)
    if depth is not None and not len(at_depth):
        raise QuakejaxError(f"No event in the region has a known depth from {depth[0]:g} to {depth[1]:g} km.")
    if len(before_end.select(start=start)):
        raise QuakejaxError(f"{option('exclude')} leaves out every event of the period.")
    raise QuakejaxError(
        f"No event lies between {option('start')} and {option('end')}. Those in the region run from "
        f"{format_time(at_depth.time[0])} to {format_time(at_depth.time[-1])}."
    )


def within_depths(catalog: Catalog, depth: Depths | None) -> Catalog:
    return catalog if depth is None else catalog[(catalog.depth >= depth[0]) & (catalog.depth <= depth[1])]


def settle_bin_width(events: Catalog, given: float | None) -> float:
    """The finest width that fills evenly, or the user's, if it does."""
    if given is None:
        return choose_bin_width(events.magnitude)
    if not 0 <= given < math.inf:
        raise QuakejaxError(f"{option('bin_width')} must be 0 (continuous) or positive, not {given:g}.")
    check_bin_width(events.magnitude, given)
    return given


def settle_mc(given: float, bin_width: float) -> float:
    """The user's Mc, as the centre of a bin."""
    if not math.isfinite(given):
        raise QuakejaxError(f"{option('mc')} must be a magnitude, not {given}.")
    return float(lowest_complete_bin(given, bin_width))


def mc_too_high(mc: float, largest: float) -> QuakejaxError:
    return QuakejaxError(
        f"Mc {mc:g} is above every magnitude in the selection: the largest is {largest:g}. "
        f"Lower {option('mc')}."
    )


def whole_second(days: float, later: int) -> float:
    """The second that holds `days`, or a later one. Printed and read again, it selects the same events."""
    seconds = math.floor(round(days * SECONDS_PER_DAY, 4)) + later
    whole_days, rest = divmod(seconds, int(SECONDS_PER_DAY))
    moment = whole_days + rest / SECONDS_PER_DAY
    return moment if later else min(moment, float(days))


def _no_event_in_region(catalog: Catalog, region: Region) -> QuakejaxError:
    around = (
        box_around(catalog)[0]
        if catalog.frame.is_local
        else Region.around(catalog.longitude, catalog.latitude)
    )
    message = f"No event lies in the region {region}. They lie within {around} (west,east,south,north)."
    if region.contains(catalog.latitude, catalog.longitude).any():
        message += " Are latitude and longitude swapped, in the region or in the file?"
    return QuakejaxError(message)
