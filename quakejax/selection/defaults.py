"""The default threshold and start, which are chosen together."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.magnitudes import estimate_mc
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.magnitudes.completeness import histogram_step
from quakejax.magnitudes.stability import (
    Change,
    Rise,
    find_change,
    find_rise,
    find_spikes,
    shadow_levels,
)
from quakejax.times import DAYS_PER_YEAR, from_datetime64, to_datetime64

SATURATED_B = 1.25
"""Missing events lower b. If it rises from this high, the large magnitudes are the likelier fault."""

_FEWEST_TO_MODEL = 50
_LEAST_SHARE_KEPT = 1 / 3
_MOST_SHARE_AS_HISTORY = 1 / 4


class Completion(NamedTuple):
    """A threshold, and the time from which the catalog is complete at it: -inf for its beginning."""

    mc: float
    start: float


class Record:
    """Events with binned magnitudes, as they bear on completeness.

    Placeholders are set aside, and so are the hours after large events, when every network misses some.
    """

    def __init__(self, events: Catalog, bin_width: float) -> None:
        placeholders = [spike.magnitude for spike in find_spikes(events.magnitude, bin_width)]
        if 0 < (is_placeholder := np.isin(events.magnitude, placeholders)).sum() < len(events):
            events = events[~is_placeholder]
        self.events, self.bin_width = events, bin_width
        self._shadow = shadow_levels(events.time, events.magnitude)

    def is_clear(self, mc: float, start: float = -math.inf) -> np.ndarray:
        """Which events are at or above `mc`, from `start` on, and in no shadow."""
        is_above = self.events.magnitude >= mc - MAGNITUDE_TOLERANCE
        return is_above & (self._shadow <= mc) & (self.events.time >= start)

    def rise(self, mc: float, start: float = -math.inf) -> Rise | None:
        return find_rise(self.events.magnitude[self.is_clear(mc, start)], mc, self.bin_width)

    def change(self, mc: float, start: float = -math.inf) -> Change | None:
        clear = self.is_clear(mc, start)
        return find_change(self.events.time[clear], self.events.magnitude[clear], mc, self.bin_width)

    def lacks_small_events(self, mc: float, start: float = -math.inf) -> bool:
        """Whether b rises with the threshold, with the shadows or without them."""
        later = self.events.magnitude[self.events.time >= start]
        every = find_rise(later[later >= mc - MAGNITUDE_TOLERANCE], mc, self.bin_width)
        return any(rise is not None and rise.b < SATURATED_B for rise in (every, self.rise(mc, start)))

    def steady_from(self, mc: float, start: float = -math.inf) -> float:
        """The first round time after which b no longer changes."""
        while (change := self.change(mc, start)) is not None:
            start = _start_after(change.time, self.events.time)
        return start

    def lowest_mc(self, start: float = -math.inf) -> float:
        """From the peak of the histogram, or the catalog's own cut. Completeness is no lower."""
        magnitudes = self.events.magnitude[self.events.time >= start]
        return min(estimate_mc(magnitudes, self.bin_width), float(magnitudes.max()))

    def thresholds(self, lowest: float) -> Iterator[float]:
        """`lowest`, and the round magnitudes above it."""
        yield lowest
        step = histogram_step(self.bin_width)
        first = math.floor(lowest / step + 1e-6) + 1
        for index in range(first, math.floor(self.events.magnitude.max() / step + 1e-6) + 1):
            yield round(index * step, 9)

    def steady_mc(self, above: float = -math.inf) -> float:
        """The lowest threshold at which b is stable through the whole record."""
        candidates = list(self.thresholds(max(self.lowest_mc(), above)))
        steady = (mc for mc in candidates if not self.lacks_small_events(mc) and self.change(mc) is None)
        return next(steady, candidates[0])

    def best_completion(self) -> Completion:
        """Of the thresholds and starts that give a stable b, those with the most events times years."""
        times, magnitudes = self.events.time, self.events.magnitude
        lowest_mc, beginning = cache(self.lowest_mc), record_start(times)
        span = times[-1] - max(times[0], beginning)
        best, most = Completion(lowest_mc(beginning), beginning), 0.0
        for mc in self.thresholds(min(best.mc, lowest_mc(float(times[2 * len(times) // 3])))):
            counted = times[magnitudes >= mc - MAGNITUDE_TOLERANCE]
            if len(counted) * span <= most:
                break
            start = self.steady_from(mc, beginning)
            worth = np.sum(counted >= start) * (times[-1] - max(start, times[0]))
            is_complete = worth > most and mc >= lowest_mc(start) - MAGNITUDE_TOLERANCE
            if is_complete and not self.lacks_small_events(mc, start):
                best, most = Completion(mc, start), worth
        return best


def default_mc(period: Catalog, bin_width: float) -> float:
    """For a period that is settled: the catalog's own completeness, or else an estimate."""
    if (stated := period.stated_mc) is not None:
        return float(lowest_complete_bin(stated, bin_width))
    return Record(period, bin_width).steady_mc()


def default_completion(known: Catalog, mc: float | None, bin_width: float) -> Completion:
    """The start, and the threshold too if that is None. The magnitudes are binned."""
    if mc is None and known.stated_mc is None:
        return Record(known, bin_width).best_completion()
    mc = default_mc(known, bin_width) if mc is None else mc
    events = known.select(mc=mc)
    if not len(events):
        return Completion(mc, -math.inf)
    beginning = record_start(events.time)
    if known.stated_mc is None:
        start = _after_incomplete_years(Record(events, bin_width), mc, beginning)
    else:
        start = max(stated_start(events, mc), beginning)
    # A threshold that only the last few events meet is the thing to change, and a check says so.
    keeps_enough = np.mean(events.time >= start) >= _LEAST_SHARE_KEPT
    return Completion(mc, start if keeps_enough else beginning)


def record_start(times: Float[np.ndarray, " events"]) -> float:
    """When the record begins, if a few stray events come long before it. Otherwise -inf."""
    few = max(len(times) // 100, min(5, len(times) // 10))
    waits = np.diff(times)
    longest_later = np.maximum.accumulate(waits[::-1])[::-1]
    for first in range(few, 0, -1):
        length = times[-1] - times[first]
        if length >= DAYS_PER_YEAR and waits[first - 1] > max(5 * longest_later[first], 0.1 * length):
            return float(math.floor(times[first]))
    return -math.inf


def after_history(times: Float[np.ndarray, " events"], complete_from: float) -> float:
    """The start that leaves a year of earlier events to trigger the first ones, if the catalog can spare it.

    A catalog of under five years gives a fifth of its length, and one of under a year gives nothing.
    """
    span = times[-1] - complete_from
    length = min(DAYS_PER_YEAR, span / 5)
    if span < DAYS_PER_YEAR or np.sum((times >= complete_from - length) & (times < complete_from)) >= 5:
        return complete_from
    start = round_up(complete_from + length - 20, span)
    before, after = np.sum(times >= complete_from), np.sum(times >= start)
    can_spare = after >= max(_FEWEST_TO_MODEL, (1 - _MOST_SHARE_AS_HISTORY) * before)
    return start if can_spare else complete_from


def round_up(time: float, span: float) -> float:
    """The next first of a month or, where `span` is too few days for that, the next day or second."""
    unit = "M" if span >= DAYS_PER_YEAR else "D" if span >= 30 else "s"
    return float(from_datetime64(to_datetime64(time).astype(f"datetime64[{unit}]") + 1))


def _after_incomplete_years(record: Record, mc: float, start: float) -> float:
    while (change := record.change(mc, start)) is not None and change.before < change.after:
        start = _start_after(change.time, record.events.time)
    return start


def stated_start(events: Catalog, mc: float) -> float:
    """The split with the most events on their right side: incomplete ones before, and complete ones after."""
    is_incomplete = np.asarray(events.extra["completeness"], float) > mc + MAGNITUDE_TOLERANCE
    lead = np.cumsum(np.where(is_incomplete, 1, -1))
    if lead.max() <= 0:
        return -math.inf
    return _start_after(events.time[np.argmax(lead)], events.time)


def _start_after(last: float, times: Float[np.ndarray, " events"]) -> float:
    """A round time after the `last` event of an era, and past any long quiet that follows it."""
    start = round_up(last, times[-1] - last)
    if not len(later := times[times >= start]):
        return float(times[-1])
    is_quiet = later[0] - start > DAYS_PER_YEAR
    return max(math.floor(later[0]) if is_quiet else start, record_start(later))
