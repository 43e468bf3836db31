"""A catalog seen at two thresholds: small and large events, cut into upper intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.times import SECONDS_PER_DAY, format_time

FEWEST_TO_FIT = 20
FEWEST_TO_SCORE = 5
MOST_BLOCKS = 50


class Moment(NamedTuple):
    """The age, the window's duration and its number of intervals at an event, and the quiet days since."""

    age: Float[np.ndarray, "*times"]
    duration: Float[np.ndarray, "*times"]
    intervals: Int[np.ndarray, "*times"]
    quiet: Float[np.ndarray, "*times"]


@dataclass(frozen=True, eq=False)
class Events:
    """The events from the first large one until `end`. Upper interval j opens at large event j.

    The last upper interval is open: it is censored at `end`.
    """

    time: Float[np.ndarray, " events"]
    longitude: Float[np.ndarray, " events"]
    latitude: Float[np.ndarray, " events"]
    large: Bool[np.ndarray, " events"]
    end: float

    @classmethod
    def from_catalog(cls, catalog: Catalog, small: float, large: float, end: float) -> "Events":
        check_thresholds(small, large)
        keep = (catalog.magnitude >= small - MAGNITUDE_TOLERANCE) & (catalog.time < end)
        is_large = keep & (catalog.magnitude >= large - MAGNITUDE_TOLERANCE)
        if not is_large.any():
            raise QuakejaxError(f"There is no event of M >= {large:g} to open an upper interval.")
        keep[: np.argmax(is_large)] = False
        return cls(catalog.time[keep], catalog.longitude[keep], catalog.latitude[keep], is_large[keep], end)

    def __len__(self) -> int:
        return len(self.time)

    def before(self, end: float) -> "Events":
        stop = np.searchsorted(self.time, end)
        return Events(self.time[:stop], self.longitude[:stop], self.latitude[:stop], self.large[:stop], end)

    def latest_before(self, times: Float[np.ndarray, " times"]) -> Int[np.ndarray, " times"]:
        """The last event strictly before each time."""
        latest = np.searchsorted(self.time, times) - 1
        if (latest < 0).any():
            raise QuakejaxError(
                f"A forecast needs an earlier large event, and the first is at {format_time(self.time[0])}."
            )
        return latest

    def large_within(self, times: Float[np.ndarray, " times"], horizon: float) -> Bool[np.ndarray, " times"]:
        large = self.time[self.large]
        return np.searchsorted(large, times + horizon) > np.searchsorted(large, times)

    def soon_after(self, start: float, horizon: float, *, most: int) -> Float[np.ndarray, " times"]:
        """Times from a ten-thousandth to a tenth of the horizon after an even sample of the events."""
        times = self.time[self.time >= start]
        times = times[:: 1 + len(times) // most]
        times = times + horizon * np.resize(np.geomspace(1e-4, 0.1, 7), len(times))
        return np.sort(times[times + horizon <= self.end])

    @cached_property
    def interval(self) -> Int[np.ndarray, " events"]:
        """The upper interval that is running just after each event."""
        return np.cumsum(self.large) - 1

    @cached_property
    def opener(self) -> Int[np.ndarray, " events"]:
        """The large event that opened that interval."""
        return np.flatnonzero(self.large)[self.interval]

    @cached_property
    def age(self) -> Float[np.ndarray, " events"]:
        """Days since the last large event; zero at a large event."""
        return self.time - self.time[self.opener]

    @cached_property
    def gap(self) -> Float[np.ndarray, " events"]:
        """Days to the next event of any size, or to the end."""
        return np.diff(self.time, append=self.end)

    @cached_property
    def precedes_large(self) -> Bool[np.ndarray, " events"]:
        return np.append(self.large[1:], False)

    @property
    def blocks(self) -> int:
        return min(MOST_BLOCKS, int(self.interval[-1]) + 1)

    @cached_property
    def block(self) -> Int[np.ndarray, " events"]:
        """Runs of whole upper intervals: the units that are held out and resampled."""
        return self.interval * self.blocks // (self.interval[-1] + 1)

    def window(self, length: int) -> tuple[Float[np.ndarray, " events"], Int[np.ndarray, " events"]]:
        """Duration and number of the last `length` lower intervals, or of all since the large event."""
        index = np.arange(len(self))
        first = np.maximum(index - length, self.opener)
        return self.time - self.time[first], index - first

    def moments(
        self, which: Int[np.ndarray, " times"], quiet: Float[np.ndarray, " times"], window: int
    ) -> Moment:
        """The moments that come a quiet time after each chosen event."""
        duration, intervals = self.window(window)
        return Moment(self.age[which], duration[which], intervals[which], quiet)

    def moments_at(self, times: Float[np.ndarray, " times"], window: int) -> Moment:
        latest = self.latest_before(times)
        return self.moments(latest, times - self.time[latest], window)


def check_thresholds(small: float, large: float) -> None:
    if not (np.isfinite(small) and np.isfinite(large) and small < large):
        raise QuakejaxError(f"The large threshold ({large:g}) must be above the small one ({small:g}).")


def workable_threshold(
    catalog: Catalog, small: float, split: float, *, before: int = FEWEST_TO_FIT, after: int = FEWEST_TO_SCORE
) -> float | None:
    """The highest multiple of 0.1 above `small` that leaves so many large events on each side of `split`."""
    highest = np.inf
    for side, needed in ((catalog.time < split, before), (catalog.time >= split, after)):
        if side.sum() < needed:
            return None
        if needed:
            highest = min(highest, np.sort(catalog.magnitude[side])[-needed])
    threshold = float(np.floor(10 * (highest + MAGNITUDE_TOLERANCE)) / 10)
    return threshold if threshold > small + MAGNITUDE_TOLERANCE else None


def require_large_events(
    catalog: Catalog,
    small: float,
    large: float,
    split: float,
    *,
    before: int = FEWEST_TO_FIT,
    after: int = FEWEST_TO_SCORE,
) -> None:
    """Refuse too few large events to fit before `split` or to score after it, and say what would work."""
    check_thresholds(small, large)
    times = catalog.time[catalog.magnitude >= large - MAGNITUDE_TOLERANCE]
    earlier, later = int(np.sum(times < split)), int(np.sum(times >= split))
    if earlier >= before and later >= after:
        return
    found = f"{earlier} before {format_time(split)}, where {before} are needed"
    if after:
        found += f", and {later} after, where {after} are needed"
    if (threshold := workable_threshold(catalog, small, split, before=before, after=after)) is not None:
        advice = f"A large threshold of {threshold:.1f} would work."
    elif (
        threshold := workable_threshold(catalog, -np.inf, split, before=before, after=after)
    ) is not None and (catalog.magnitude.min() < threshold - MAGNITUDE_TOLERANCE):
        advice = f"A large threshold of {threshold:.1f} would work, with a small threshold below it."
    else:
        advice = "No threshold would work: move the split, or use a longer catalog or a wider region."
    raise QuakejaxError(f"Too few events of M >= {large:g}: {found}. {advice}")


def time_resolution(time: Float[np.ndarray, " events"]) -> float:
    """A day, an hour or a minute if every time is a whole number of them, else zero. In days."""
    for seconds in (SECONDS_PER_DAY, 3600.0, 60.0):
        ticks = time * (SECONDS_PER_DAY / seconds)
        if np.abs(ticks - np.round(ticks)).max() * seconds < 1e-3:
            return seconds / SECONDS_PER_DAY
    return 0.0


def break_ties(catalog: Catalog, resolution: float, seed: int) -> Catalog:
    """Spread rounded times evenly over their tick, or the rounding itself would pass for clustering.

    Times only move later, so no forecast sees an event early.
    """
    if not resolution:
        return catalog
    time = catalog.time + resolution * np.random.default_rng(seed).random(len(catalog))
    return Catalog(time, catalog.longitude, catalog.latitude, catalog.magnitude, catalog.depth, catalog.extra)
