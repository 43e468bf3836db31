"""Tanaka and Umeno's closing question: do quiescence, gaps or foreshocks change the chance of a large event?

Each pattern is a number z that is known at any time and place from the events before it. As in their equation
9, it updates the prior by a ratio of densities, which here is taken to be log-linear:

    odds(large | z) = odds(large) p(z | large) / p(z | reference) = exp(a + beta z)

With *ordinary moments* as the reference, this updates a steady rate of large events. ETAS has such an update
too, since small events trigger large ones. With *smaller events* as the reference, it updates the chance that
an event is large. That is zero in any model whose magnitudes do not depend on the past, as in ETAS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import minimize
from scipy.special import expit

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate, block_bootstrap
from quakejax.geometry import Coordinates, Grid, Region
from quakejax.next_event.events import FEWEST_TO_SCORE, check_thresholds
from quakejax.times import TimeLike, format_time, to_days

PATTERNS = ("quiescence", "gap", "foreshocks")
FORESHOCK_DAYS = 7.0
AFTERMATH_DAYS = 90.0
"""After a large event nearby, no moment counts for so long. Anywhere else, none counts for a day."""
_BLIND_DAYS = 1.0
_RUNS = 30


@dataclass(frozen=True, eq=False)
class Contrast:
    """The patterns before large events, beside those before the moments of a reference.

    Attributes:
        time: of each moment, in days.
        large: whether it is a large event's.
        patterns: quiescence, gap and foreshocks. Each is a log ratio of counts, and higher when stronger.
    """

    time: Float[np.ndarray, " moments"]
    large: Bool[np.ndarray, " moments"]
    patterns: Float[np.ndarray, "moments 3"]

    def excess(self) -> Float[np.ndarray, " 3"]:
        """Each pattern's mean before large events, less its mean in the reference. Zero if one is empty."""
        if self.large.all() or not self.large.any():
            return np.zeros(len(PATTERNS))
        return self.patterns[self.large].mean(axis=0) - self.patterns[~self.large].mean(axis=0)

    def scores(self) -> Float[np.ndarray, " 3"]:
        """`excess` in standard errors: the score test of beta = 0. Judge it by simulated catalogs."""
        excess = self.excess()
        if not excess.any():
            return excess
        error = self.patterns.std(axis=0) * np.sqrt(1 / self.large.sum() + 1 / (~self.large).sum())
        return np.divide(excess, error, out=np.zeros(len(PATTERNS)), where=error > 0)

    def gains(
        self, split: TimeLike, patterns: tuple[str, ...] = PATTERNS
    ) -> Float[np.ndarray, " later_moments"]:
        """At each moment from `split` on, the update's log score less the prior's. Both are fitted before it.

        Each beta has a standard normal prior.
        """
        if not patterns or not set(patterns) <= set(PATTERNS):
            raise QuakejaxError(f"The patterns are {', '.join(PATTERNS)}, not {patterns!r}.")
        past = self.time < to_days(split)
        if min(self.large[past].sum(), (~self.large[past]).sum(), self.large[~past].sum()) < FEWEST_TO_SCORE:
            raise QuakejaxError(
                f"A gain needs {FEWEST_TO_SCORE} large events on each side of {format_time(to_days(split))}, "
                f"and as many other moments before it. Outside aftermaths there are "
                f"{self.large[past].sum()}, {self.large[~past].sum()} and {(~self.large[past]).sum()}."
            )
        values = self.patterns[:, [PATTERNS.index(name) for name in patterns]]
        design = np.column_stack([np.ones(len(values)), values - values[past].mean(axis=0)])
        share = self.large[past].mean()
        prior = np.log(share / (1 - share))
        updated = design[~past] @ _fit_odds(design[past], self.large[past], prior)
        return _log_score(updated, self.large[~past]) - _log_score(prior, self.large[~past])

    def gain(self, split: TimeLike, patterns: tuple[str, ...] = PATTERNS, *, seed: int = 0) -> Estimate:
        """`gains` in nats per large event, with a 95% interval from resampling 30 blocks of time."""
        gains, later = self.gains(split, patterns), self.time >= to_days(split)
        run = np.ptp(self.time[later]) / _RUNS
        return block_bootstrap(
            gains, self.time[later], block_days=run, counts=self.large[later], resamples=1000, seed=seed
        )


class Precursors(NamedTuple):
    """The same large events against two references.

    Attributes:
        moments: against ordinary moments, which are even in time and lie at the places of earlier events.
        events: against smaller events.
    """

    moments: Contrast
    events: Contrast


def measure_precursors(
    catalog: Catalog,
    *,
    small: float,
    large: float,
    region: Region,
    start: TimeLike,
    end: TimeLike,
    cell_km: float = 10.0,
    days: float = 365.0,
    margin: float = 0.5,
    n_moments: int = 4000,
    seed: int = 0,
) -> Precursors:
    """Quiescence, gaps and foreshocks among the events of M >= `small`, before those of M >= `large`.

    *Near* a place is the square of 3 by 3 cells about it, and *around* it one of 9 by 9. An event is
    *isolated* if none came near it in the week before. *Lately* is the last `days` but for the last week, and
    *earlier* is from `start` until then. The first two patterns count isolated events:

        quiescence = ln (1 + the count around lately at the earlier rate) / (1 + the count around lately)
        gap = ln (1 + the count around lately times the earlier share near) / (1 + the count near lately)
        foreshocks = ln (1 + all events near in the last week)

    Moments count from twice `days` after `start`. Those within a day of any large event before, or within 90
    days of one around them, do not: there the catalog is incomplete, and large events are aftershocks.

    Args:
        start: from which the catalog is complete.
        margin: the smaller events of the reference are of M >= `small` + `margin`. Where the smallest events
            are missed, the share of large ones rises, which would pass for a precursor.
        n_moments: ordinary moments, before those in aftermaths are left out.
        seed: for the places of the ordinary moments.

    Example:
        >>> from quakejax.example import example_catalog, example_model
        >>> from quakejax.next_event import measure_precursors
        >>> found = measure_precursors(
        ...     example_catalog(), small=3, large=4.5, region=example_model().region, start="1932", end="2020"
        ... )
        >>> print(found.moments.scores()[2] > 5, abs(found.events.scores()[2]) < 3)  # Foreshocks, in ETAS.
        True True
    """
    start, end = to_days(start), to_days(end)
    check_thresholds(small, large)
    if not 0 <= margin < large - small:
        raise QuakejaxError(f"The margin must be from 0 to under {large - small:g}, not {margin:g}.")
    if not (0 < cell_km < np.inf and n_moments >= 1 and seed >= 0):
        raise QuakejaxError("cell_km and n_moments must be positive, and the seed not negative.")
    if not FORESHOCK_DAYS < days < (end - start) / 2 < np.inf:
        raise QuakejaxError(f"days must be over {FORESHOCK_DAYS:g} and under half the period, not {days:g}.")
    events = catalog.select(mc=small, region=region, start=start, end=end)
    opens = start + 2 * days
    if not len(events.select(end=opens)):
        raise QuakejaxError(f"No event of M >= {small:g} lies in the region before {format_time(opens)}.")
    record = Record(events, Grid.in_km(region, cell_km), start, large, days)

    time = opens + (np.arange(n_moments) + 0.5) * (end - opens) / n_moments
    places = np.flatnonzero(record.isolated)
    known = np.searchsorted(events.time[places], time)
    cell = record.cell[places[(np.random.default_rng(seed).random(n_moments) * known).astype(int)]]
    counted = ~record.in_aftermath(time, cell)
    time, at_moments = time[counted], record.patterns(time[counted], cell[counted])

    rows = np.flatnonzero((events.magnitude >= small + margin - MAGNITUDE_TOLERANCE) & (events.time >= opens))
    rows = rows[~record.in_aftermath(events.time[rows], record.cell[rows])]
    by_size = Contrast(
        events.time[rows], record.large[rows], record.patterns(events.time[rows], record.cell[rows])
    )
    by_time = Contrast(
        np.append(by_size.time[by_size.large], time),
        np.repeat([True, False], [by_size.large.sum(), len(time)]),
        np.concatenate([by_size.patterns[by_size.large], at_moments]),
    )
    return Precursors(by_time, by_size)


class Record:
    """A catalog on a grid, which tells the patterns at any time and cell from the events before that time."""

    def __init__(self, events: Catalog, grid: Grid, start: float, large: float, days: float) -> None:
        self._start, self._days = start, days
        self.cell = _rows_and_columns(grid, events.longitude, events.latitude)
        self.large = events.magnitude >= large - MAGNITUDE_TOLERANCE
        self._all_near = _Counter(events.time, self.cell, 1)
        self.isolated = self._all_near.within(FORESHOCK_DAYS, events.time, self.cell) == 0
        self._near, self._around = (
            _Counter(events.time[self.isolated], self.cell[self.isolated], coarse) for coarse in (1, 3)
        )
        self._large_times = events.time[self.large]
        self._large_around = _Counter(self._large_times, self.cell[self.large], 3)

    def in_aftermath(
        self, time: Float[np.ndarray, " moments"], cell: Int[np.ndarray, "moments 2"]
    ) -> Bool[np.ndarray, " moments"]:
        before, well_before = np.searchsorted(self._large_times, [time, time - _BLIND_DAYS])
        return (before > well_before) | (self._large_around.within(AFTERMATH_DAYS, time, cell) > 0)

    def patterns(
        self, time: Float[np.ndarray, " moments"], cell: Int[np.ndarray, "moments 2"]
    ) -> Float[np.ndarray, "moments 3"]:
        edges = np.stack([np.full(len(time), self._start), time - self._days, time - FORESHOCK_DAYS])
        near_earlier, near = self._near.between(edges, cell)
        around_earlier, around = self._around.between(edges, cell)
        earlier_days, days = np.diff(edges, axis=0)
        quiescence = np.log1p(around_earlier * days / earlier_days) - np.log1p(around)
        gap = np.log1p(around * near_earlier / np.maximum(around_earlier, 1)) - np.log1p(near)
        return np.column_stack([quiescence, gap, np.log1p(self._all_near.within(FORESHOCK_DAYS, time, cell))])


class _Counter:
    """Counts of events in the 3 by 3 squares about a cell's, where a square is `coarse` cells wide.

    Each event is listed under nine squares, in one sorted array, so that a count is a search and no sum.
    """

    _ROW = 2**20

    def __init__(
        self, time: Float[np.ndarray, " events"], cell: Int[np.ndarray, "events 2"], coarse: int
    ) -> None:
        self._time, self._coarse, self._stride = time, coarse, len(time) + 1
        shifts = np.add.outer(np.arange(-1, 2) * self._ROW, np.arange(-1, 2)).reshape(9, 1)
        self._keys = np.sort((self._square(cell) + shifts) * self._stride + np.arange(len(time)), axis=None)

    def between(
        self, edges: Float[np.ndarray, "edges moments"], cell: Int[np.ndarray, "moments 2"]
    ) -> Int[np.ndarray, "edges-1 moments"]:
        """From each edge up to the next, which is left out."""
        wanted = self._square(cell) * self._stride + np.searchsorted(self._time, edges)
        return np.diff(np.searchsorted(self._keys, wanted), axis=0)

    def within(
        self, days: float, time: Float[np.ndarray, " moments"], cell: Int[np.ndarray, "moments 2"]
    ) -> Int[np.ndarray, " moments"]:
        return self.between(np.stack([time - days, time]), cell)[0]

    def _square(self, cell: Int[np.ndarray, "points 2"]) -> Int[np.ndarray, " points"]:
        return cell[:, 0] // self._coarse * self._ROW + cell[:, 1] // self._coarse


def _rows_and_columns(
    grid: Grid, longitude: Coordinates, latitude: Coordinates
) -> Int[np.ndarray, "points 2"]:
    assert grid.projection is not None
    x, y = grid.projection.to_km(longitude, latitude)
    return (np.column_stack([y - grid.south, x - grid.west]) // grid.step).astype(np.int64)


def _log_score(log_odds: np.ndarray | float, large: Bool[np.ndarray, " moments"]) -> np.ndarray:
    return large * log_odds - np.logaddexp(0.0, log_odds)


def _fit_odds(
    design: Float[np.ndarray, "moments terms"], large: Bool[np.ndarray, " moments"], prior: float
) -> Float[np.ndarray, " terms"]:
    """The posterior mode of a and the betas. The first column is a's, whose prior is flat."""
    penalised = np.arange(design.shape[1]) > 0

    def loss(terms: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds, betas = design @ terms, terms * penalised
        return betas @ betas / 2 - _log_score(log_odds, large).sum(), betas + (
            expit(log_odds) - large
        ) @ design

    return minimize(loss, prior * ~penalised, jac=True, method="BFGS").x
