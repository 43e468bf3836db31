"""From files and options to the events that a command works on, with every choice printed."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from quakejax.catalog import Catalog
from quakejax.cli.console import say, warn
from quakejax.cli.options import Reading, Selection
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.io import inspect_catalog
from quakejax.io.traces import read_region
from quakejax.magnitudes import bin_magnitudes, check_bin_width, choose_bin_width, estimate_mc
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.times import SECONDS_PER_DAY, format_time, to_days


@dataclass(frozen=True)
class Selected:
    """The events that the options select, with binned magnitudes.

    Attributes:
        catalog: those in the region, before `end` and at or above `mc`. Those before `start` are history.
        all_magnitudes: the same without the cut at `mc`.
        start: days since 1970, as `end` is.
        located: false for a file of times and magnitudes alone.
        warnings: sentences that were printed, and belong in the report too.
        account: the files, and the number of records left out by reason.
    """

    catalog: Catalog
    all_magnitudes: Catalog
    mc: float
    bin_width: float
    region: Region
    start: float
    end: float
    located: bool
    simulated: bool
    warnings: tuple[str, ...]
    account: dict[str, Any]

    @property
    def targets(self) -> Catalog:
        """The catalog without its history."""
        return self.catalog.select(start=self.start)

    @property
    def settings(self) -> dict[str, Any]:
        is_box = self.region.polygon.equals(self.region.polygon.envelope)
        return {
            "mc": self.mc,
            "bin_width": self.bin_width,
            "region": self.region.bounds if is_box else self.region.vertices,
            "start": format_time(self.start),
            "end": format_time(self.end),
        }


def load_catalog(
    files: Sequence[Path],
    selection: Selection,
    reading: Reading,
    *,
    region: Region | None = None,
    at_least: int = 2,
    need_locations: bool = True,
    cut_at_mc: bool = True,
) -> Selected:
    """Read, bin and select, and say what was chosen and what was left out.

    Args:
        region: used if `selection` names none, as when a stored fit decides it.
        at_least: the fewest events between start and end that the command can work with. With 0, an
            empty selection is allowed, provided that Mc and the region are given.
        cut_at_mc: False for a command that finds completeness itself. Then, without --mc, every magnitude
            is kept and `mc` is the smallest.
    """
    region = region if selection.region is None else parse_region(selection.region)
    start, end = _parse_period(selection)
    found = inspect_catalog(list(files), need_locations=need_locations, **asdict(reading))
    say(*found.describe())
    warn(*found.warnings)
    if not len(found.catalog):
        raise QuakejaxError(f"{', '.join(map(str, files))} holds no earthquake with a magnitude.")
    if selection.region is not None and not found.located:
        raise QuakejaxError("--region needs epicentres, and the catalog has none.")
    may_be_empty = at_least == 0 and selection.mc is not None and region is not None

    inside = found.catalog.select(region=region)
    if region is not None and not len(inside) and not may_be_empty:
        raise _no_event_in_region(found.catalog, region)
    known = inside.select(end=end)
    period = known.select(start=start)
    if not len(period) and not may_be_empty:
        raise QuakejaxError(
            f"No event lies between --start and --end. Those in the region run from "
            f"{format_time(inside.time[0])} to {format_time(inside.time[-1])}."
        )

    span = known if len(known) else found.catalog
    bin_width = _choose_bin_width(span, selection.bin_width)
    known = known.with_magnitudes(bin_magnitudes(known.magnitude, bin_width))
    is_cut = cut_at_mc or selection.mc is not None
    mc = _choose_mc(period, selection.mc, bin_width) if is_cut else float(known.magnitude.min())
    catalog = known.select(mc=mc)
    count = len(catalog.select(start=start))
    if count < at_least or not (count or may_be_empty):
        raise _too_few_events(count, at_least, mc, period)

    # The period is open at its end, so the default is the whole second after the last event.
    chosen = {"start": start is None, "end": end is None, "region": region is None}
    start = _whole_second(span.time[0], 0) if start is None else start
    end = max(_whole_second(span.time[-1], 1), start) if end is None else end
    region = region or Region.around(catalog.longitude, catalog.latitude)
    left_out = {
        "outside the region": len(found.catalog) - len(inside),
        "after the end": len(inside) - len(known),
        "below Mc": len(known) - len(catalog),
    }
    left_out = {reason: number for reason, number in left_out.items() if number}

    lines = [
        _choice("--bin-width", f"{bin_width:g}", selection.bin_width is None),
        *([_choice("--mc", f"{mc:g}", selection.mc is None)] if is_cut else []),
        *([_choice("--region", str(region), chosen["region"])] if found.located else []),
        _choice("--start", format_time(start), chosen["start"]),
        _choice("--end", format_time(end), chosen["end"]),
    ]
    history = f", and {len(catalog) - count:,} earlier ones as history" if count < len(catalog) else ""
    say(f"Using {count:,} events{history}:", *lines)
    if left_out:
        say("Not selected: " + ", ".join(f"{number:,} {reason}" for reason, number in left_out.items()) + ".")
    return Selected(
        catalog=catalog,
        all_magnitudes=known,
        mc=mc,
        bin_width=bin_width,
        region=region,
        start=start,
        end=end,
        located=found.located,
        simulated="simulated" in catalog.extra,
        warnings=tuple(found.warnings),
        account={
            "files": found.sources,
            "left_out": found.left_out | left_out,
            "history": len(catalog) - count,
        },
    )


def parse_region(text: str) -> Region:
    """A box written west,east,south,north, or the polygon in a file."""
    try:
        west, east, south, north = (float(edge) for edge in text.split(","))
    except ValueError:
        if Path(text).expanduser().exists():
            return read_region(Path(text).expanduser())
        raise QuakejaxError(
            f"--region {text} is neither a file nor four numbers. Write west,east,south,north in degrees, "
            "as in -117,-116,33,34, or name a GeoJSON polygon."
        ) from None
    return Region.box(west, east, south, north)


def _parse_period(selection: Selection) -> tuple[float | None, float | None]:
    start, end = (None if text is None else to_days(text) for text in (selection.start, selection.end))
    if start is not None and end is not None and start >= end:
        raise QuakejaxError(f"The start ({format_time(start)}) must be before the end ({format_time(end)}).")
    return start, end


def _choose_bin_width(events: Catalog, given: float | None) -> float:
    if given is None:
        return choose_bin_width(events.magnitude)
    if not 0 <= given < math.inf:
        raise QuakejaxError(f"--bin-width must be 0 (continuous) or positive, not {given:g}.")
    check_bin_width(events.magnitude, given)
    return given


def _choose_mc(events: Catalog, given: float | None, bin_width: float) -> float:
    """Mc as the centre of a bin."""
    if given is None:
        given = events.stated_mc
    if given is None:
        return estimate_mc(events.magnitude, bin_width)
    if not math.isfinite(given):
        raise QuakejaxError(f"--mc must be a magnitude, not {given}.")
    return float(lowest_complete_bin(given, bin_width))


def _whole_second(days: float, later: int) -> float:
    """Computed as `to_days` does, so that the printed value selects the same events as an option."""
    seconds = math.floor(round(days * SECONDS_PER_DAY, 4)) + later
    whole_days, rest = divmod(seconds, int(SECONDS_PER_DAY))
    moment = whole_days + rest / SECONDS_PER_DAY
    return moment if later else min(moment, float(days))


def _choice(option: str, value: str, is_default: bool) -> str:
    return f"  {option} {value}" + "  (from the data)" * is_default


def _no_event_in_region(catalog: Catalog, region: Region) -> QuakejaxError:
    around = Region.around(catalog.longitude, catalog.latitude)
    message = f"No event lies in the region {region}. They lie within {around} (west,east,south,north)."
    if region.contains(catalog.latitude, catalog.longitude).any():
        message += " Are latitude and longitude swapped, in the region or in the file?"
    return QuakejaxError(message)


def _too_few_events(count: int, at_least: int, mc: float, period: Catalog) -> QuakejaxError:
    if count == 0:
        return QuakejaxError(
            f"Mc {mc:g} is above every magnitude in the selection: "
            f"the largest is {period.magnitude.max():g}. Lower --mc."
        )
    return QuakejaxError(
        f"Only {'one event is' if count == 1 else f'{count} events are'} selected at M >= {mc:g}, "
        f"and at least {at_least} are needed. Lower --mc, or widen the region or the period."
    )
