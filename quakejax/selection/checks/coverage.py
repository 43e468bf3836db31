"""Whether the catalog covers the period: its ends, its gaps, and strays before it begins."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from quakejax.notices import option
from quakejax.selection.checks.faults import Fault, Kind
from quakejax.selection.defaults import record_start
from quakejax.selection.periods import Silence, find_silences, periods_text, shortest_silence, within
from quakejax.times import DAYS_PER_YEAR, format_time

if TYPE_CHECKING:
    from quakejax.selection.events import Selection

_MOST_NAMED = 5
_LARGE_ABOVE_MC = 2.5


def faults(events: "Selection") -> Iterator[Fault]:
    times = events.catalog.time
    if not len(times):
        return
    beginning = record_start(times)
    if (strays := int(np.sum(events.targets.time < beginning))) > 0:
        yield Fault(
            Kind.STRAY_EVENTS,
            f"Only {strays:,} of the events, from {_day(events.targets.time[0])} on, come before "
            f"{_day(beginning)}, when the record seems to begin. The time between counts as quiet, so rates "
            f"come out far too low. Keep them as history with {option('start')} {_day(beginning)}.",
        )
    start = beginning if strays else events.start
    edges = np.concatenate([[min(start, times[0])], times, [events.end]])
    shortest, gaps = shortest_silence(start, events.end), []
    for silence in find_silences(edges, shortest, events.exclude):
        if silence.end - start < max(shortest, 3 * silence.usual):
            continue
        if silence.end == events.end:
            yield _ends_early(silence)
        elif silence.start <= start:
            yield _begins_late(silence._replace(start=start))
        else:
            gaps.append(silence)
    if gaps:
        yield _gaps(gaps)
    yield from _large_event_excluded(events)


def _ends_early(silence: Silence) -> Fault:
    return Fault(
        Kind.SILENCE,
        f"The catalog's selected events end on {_day(silence.start)}, {_length(silence)} before the period "
        f"does. That time counts as quiet, so rates come out too low. Unless it truly was, give "
        f"{option('end')} {_day(silence.start + 1)}.",
    )


def _begins_late(silence: Silence) -> Fault:
    return Fault(
        Kind.SILENCE,
        f"The period's first event is on {_day(silence.end)}, {_length(silence)} after its start. That time "
        f"counts as quiet, so rates come out too low. Unless it truly was, give {option('start')} "
        f"{_day(silence.end)} or later.",
    )


def _gaps(gaps: list[Silence]) -> Fault:
    named = sorted(sorted(gaps, key=lambda gap: gap.start - gap.end)[:_MOST_NAMED])
    periods = tuple(_inner_period(gap) for gap in named)
    listed = ", nor ".join(
        f"from {format_time(first)} to {format_time(last)} ({_length(gap)})"
        for gap, (first, last) in zip(named, periods, strict=True)
    )
    more = f", nor in {len(gaps) - len(named)} shorter gaps" if len(gaps) > len(named) else ""
    return Fault(
        Kind.SILENCE,
        f"The catalog has a gap: no event {listed}{more}, which is far longer than the waits around it. A "
        "gap counts as quiet, which lowers the background and distorts the other estimates. If events "
        f"are missing, give {option('exclude')} {periods_text(periods)}.",
    )


def _large_event_excluded(events: "Selection") -> Iterator[Fault]:
    if not events.exclude:
        return
    near = events.source.catalog.select(end=events.end, mc=events.mc + _LARGE_ABOVE_MC, region=events.region)
    if len(lost := near[within(near.time, events.exclude)]):
        largest = np.argmax(lost.magnitude)
        yield Fault(
            Kind.LARGE_EVENT_EXCLUDED,
            f"The M {lost.magnitude[largest]:g} of {format_time(lost.time[largest])} is in a period that is "
            "left out, so it triggers nothing and its later aftershocks lack their parent. To keep it, split "
            f"the period of {option('exclude')} around it.",
        )


def _inner_period(gap: Silence) -> tuple[float, float]:
    """Whole days, or whole minutes of a short gap, that hold neither of the events at its ends."""
    per_day = 1 if gap.end - gap.start > 10 else 1440
    return (math.floor(gap.start * per_day) + 1) / per_day, math.floor(gap.end * per_day) / per_day


def _day(time: float) -> str:
    return format_time(math.floor(time))


def _length(silence: Silence) -> str:
    days = silence.end - silence.start
    if days >= 2 * DAYS_PER_YEAR:
        return f"{days / DAYS_PER_YEAR:,.0f} years"
    return f"{days:.0f} days" if days >= 2 else f"{days * 24:.2g} hours"
