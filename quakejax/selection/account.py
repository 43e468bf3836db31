"""A selection in words and in summary.json, and the forms of it that only some models need."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from quakejax.errors import QuakejaxError
from quakejax.magnitudes.binning import USUAL_STEPS
from quakejax.notices import choice, option
from quakejax.selection.checks import Kind
from quakejax.selection.checks.faults import OF_THE_B_VALUE
from quakejax.selection.defaults import record_start
from quakejax.selection.events import Selection, choose, count_by_reason
from quakejax.selection.periods import overlapping, periods_text
from quakejax.selection.regions import region_text
from quakejax.selection.steps import whole_second
from quakejax.times import format_time


def describe(events: Selection, *, with_mc: bool = True) -> list[str]:
    """Lines that state every choice as an option, and what was left out."""
    values: dict[str, Any] = {"bin_width": float(events.bin_width)}
    if with_mc:
        values["mc"] = events.mc
    if events.region.frame.has_places:
        values["region"] = region_text(events.region)
    values |= {"start": format_time(events.start), "end": format_time(events.end)}
    if events.depth is not None:
        values["depth_range"] = "{:g},{:g}".format(*events.depth)
    if events.exclude:
        values["exclude"] = periods_text(events.exclude)
    history = f", and {len(events.history):,} earlier ones as history" if len(events.history) else ""
    lines = [f"Using {len(events):,} events{history}:"]
    lines += [choice(name, value, from_data=name in events.from_data) for name, value in values.items()]
    if events.left_out:
        lines.append(f"Not selected: {count_by_reason(events.left_out)}.")
    return [*lines, *notes(events)]


def notes(events: Selection) -> list[str]:
    """Why a default is what it is, where that is not plain."""
    lines, times = [], events.catalog.time
    if events.complete_from is not None and len(times) and times[0] < events.complete_from:
        since = format_time(events.complete_from)[:19]
        lines.append(f"It seems that the catalog is incomplete at M {events.mc:g} before {since}.")
    if "bin_width" in events.from_data and events.bin_width not in (0, *USUAL_STEPS):
        lines.append(f"The magnitudes seem converted from another scale, so bins are {events.bin_width:g}.")
    return lines


def settings(events: Selection) -> dict[str, Any]:
    """The selection's part of `settings` in summary.json."""
    region = events.region
    stated: dict[str, Any] = {
        "mc": events.mc,
        "bin_width": events.bin_width,
        "region": region.as_given(),
        "start": format_time(events.start),
        "end": format_time(events.end),
    }
    if events.depth is not None:
        stated["depth_range"] = events.depth
    if events.exclude:
        stated["exclude"] = periods_text(events.exclude)
    return stated


def account(events: Selection) -> dict[str, Any]:
    """`input` in summary.json: the files, and the number of records left out by reason."""
    left_out = {**events.source.left_out, **events.left_out}
    return {"files": events.source.sources, "left_out": left_out, "history": len(events.history)}


def file_names(events: Selection) -> str:
    """The catalog's files, for a report's subtitle. Empty for a catalog that was handed over in Python."""
    names = (re.split(r"[/\\]", read.name)[-1] for read in events.source.sources)
    return ", ".join(dict.fromkeys(names))


def is_simulated(events: Selection) -> bool:
    return "simulated" in events.catalog.extra


def require(events: Selection, at_least: int) -> None:
    """Refuse a selection with too few events in its period."""
    if (count := len(events)) < at_least:
        found = "one event is" if count == 1 else f"{count} events are"
        raise QuakejaxError(
            f"Only {found} selected at M >= {events.mc:g}, and at least {at_least} are needed. "
            f"Lower {option('mc')}, or widen the region or the period."
        )


def uncut(events: Selection) -> Selection:
    """For a model that finds completeness itself: every magnitude, unless the user gave `mc`."""
    if "mc" not in events.from_data:
        return events
    if "region" in events.from_data and events.estimated_until >= events.end:
        rules: dict[str, Any] = {name: getattr(events, name) for name in ("bin_width", "depth", "exclude")}
        lowest = float(events.source.catalog.magnitude.min()) - 1
        wide = choose(events.source, **rules, mc=lowest, region=None, start=events.start, end=events.end)
        events = replace(events, all_magnitudes=wide.catalog, region=wide.region, left_out=wide.left_out)
    every = events.all_magnitudes
    left_out = {reason: count for reason, count in events.left_out.items() if reason != "below Mc"}
    return replace(events, catalog=every, mc=float(every.magnitude.min()), left_out=left_out)


def from_completion(events: Selection) -> Selection:
    """For a model that has no use for history: a default start sets none aside."""
    return events if events.complete_from is None else replace(events, start=events.complete_from)


def from_beginning(events: Selection, *, keep_strays: bool = False) -> Selection:
    """For work that allows for eras of completeness: a default start is where the record begins."""
    if events.complete_from is None:
        return events
    first = whole_second(events.all_magnitudes.time[0], 0)
    start = first if keep_strays else max(first, record_start(events.catalog.time))
    return replace(events, start=start, complete_from=start)


def as_known_at(events: Selection, time: float) -> Selection:
    """The whole period, under the choices that the events before `time` alone lead to."""
    if events.estimated_until <= time or events.from_data <= {"end"}:
        return events
    past, _ = events.split(time)
    whole = past.during(past.start, events.end)
    return replace(whole, from_data=events.from_data, complete_from=past.complete_from)


def allowing_for(events: Selection, kinds: Iterable[Kind]) -> Selection:
    """The same events, with no warning of faults that do a model no harm."""
    allowed = frozenset(map(str, kinds))
    return events if allowed == events.allowed_for else replace(events, allowed_for=allowed)


def warnings_for_scores(events: Selection) -> tuple[str, ...]:
    """Those that bear on scoring a frozen model on these events."""
    return allowing_for(events, OF_THE_B_VALUE.union(map(Kind, events.allowed_for))).warnings


def refuse_gaps(events: Selection, work: str) -> None:
    """For work that would take an excluded period for a quiet one."""
    if gaps := overlapping(events.exclude, events.start, events.end):
        raise QuakejaxError(
            f"{work} cannot leave out a period, and would take {periods_text(gaps)} for a quiet time. In "
            f"place of {option('exclude')}, keep to one side of it with {option('start')} or {option('end')}."
        )


def without_history(events: Selection) -> Selection:
    """For a model that has no use for earlier events. They count as left out."""
    if not len(events.history):
        return events
    left_out = {**events.left_out, "before the start": len(events.history)}
    return replace(events, catalog=events.targets, left_out=left_out)
