"""b through time, as a Gaussian process over groups of successive events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp, ndtr

from quakejax.arrays import with_float64
from quakejax.bvalue.comparison import log_density
from quakejax.bvalue.evidence import as_traceable, parameters_of, tune_covariance
from quakejax.bvalue.exact import exact_posterior, tally
from quakejax.bvalue.lifted import FadingCovariance, LevelCovariance
from quakejax.bvalue.maps import LocalB, b_from_nu, convergence_warnings, with_error
from quakejax.bvalue.posterior import LEVEL_VARIANCE
from quakejax.bvalue.samples import MagnitudeSample, select_magnitudes
from quakejax.bvalue.scoring import MagnitudeScore, score_sample
from quakejax.bvalue.sites import Sites, covariance_on_host, point_sites
from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed, dataframe
from quakejax.errors import QuakejaxError
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.times import DAYS_PER_YEAR, TimeLike, format_period, format_time, to_days

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROUPS = 500
_LEAST_GROUP_SIZE = 10
_LARGE_EVENTS = 10


@dataclass(frozen=True)
class BChange:
    """b over the days before a time and over those after it, and the probability that it fell."""

    before: float
    after: float
    p_decrease: float


@dataclass(frozen=True, eq=False, repr=False)
class BValueSeries(Displayed):
    """b through time, with intervals. `fit_b_series` makes one.

    Attributes:
        group: of each event of the sample.
        edges: the groups lie between these times, in days since 1970.
        values: the posterior of each group, given earlier and later events alike.
        warnings: reasons for doubt, in sentences for the user.
    """

    sample: MagnitudeSample
    group: Int[np.ndarray, " events"]
    edges: Float[np.ndarray, " groups+1"]
    values: LocalB
    warnings: tuple[str, ...]
    _prior: AbstractCovariance
    _covariance: Float[np.ndarray, "groups groups"]
    _mc: float | None

    @property
    def seen_until(self) -> float:
        return self.sample.seen_until

    @property
    def parameters(self) -> Mapping[str, float]:
        """The sds of ln b, and how long they last, on the clock of events and on the calendar."""
        names = ("sd_by_events", "memory_events", "sd_by_time", "memory_years")
        return dict(zip(names, parameters_of(self._prior).values(), strict=True))

    def at(self, time: TimeLike) -> LocalB:
        """The posterior at a time between the first event and the last."""
        days = to_days(time)
        if not self.edges[0] <= days <= self.edges[-1]:
            period = format_period(self.edges[0], self.edges[-1])
            raise QuakejaxError(f"The series runs from {period}, which does not hold {format_time(days)}.")
        group = np.searchsorted(self.edges[1:-1], days)
        return LocalB(*(values[group] for values in vars(self.values).values()))

    def change_at(self, time: TimeLike, *, days: float = 365.0) -> BChange:
        """Compare the mean of ln b over the events of so many days before a time, and of as many after."""
        lag = self.sample.time - to_days(time)
        sides = (lag > -days) & (lag <= 0), (lag > 0) & (lag <= days)
        if not all(side.any() for side in sides):
            when = format_time(to_days(time))
            raise QuakejaxError(f"The series lacks events in the {days:g} days before or after {when}.")
        before, after = (np.bincount(self.group, side) / side.sum() for side in sides)
        contrast, nu = after - before, self.values.nu
        sd = np.sqrt(max(contrast @ self._covariance @ contrast, 1e-24))
        return BChange(
            float(b_from_nu(before @ nu)), float(b_from_nu(after @ nu)), float(ndtr(contrast @ nu / sd))
        )

    @with_float64
    def score(self, later: Catalog | MagnitudeSample) -> MagnitudeScore:
        """Follow later events, and foretell the b of each group of them from the events before it alone.

        The amplitudes and memories stay as fitted. Events up to the end of the series are passed over.
        """
        if isinstance(later, Catalog):
            later = rising_magnitudes(
                later, region=self.sample.region, mc=self._mc, bin_width=self.sample.bin_width
            )
        later = later[later.time > self.edges[-1]]
        if not len(later):
            raise QuakejaxError(f"There is nothing to score after {format_time(self.edges[-1])}.")
        size = max(int(np.bincount(self.group).max()), -(-len(later) // (2 * _MOST_GROUPS)))
        group = np.append(self.group, self.group[-1] + 1 + np.arange(len(later)) // size)
        whole = self.sample._followed_by(later)
        nu = _foretell(self._prior, whole, group, -np.log(self.sample.regional.beta))
        return score_sample(b_from_nu(nu[group[len(self.sample) :]]), self.sample, later, "series")

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each group: its times, its events, b and the 90% interval."""
        return dataframe(self._columns(), times=("start", "end"))

    def plot(self, ax: Any = None, *, by_event: bool = False) -> Any:
        """b and its 90% interval against time, or the count of events, which spreads sequences out."""
        from quakejax.reports.bvalue.in_time import plot_series

        return plot_series(self, ax, by_event=by_event)

    def _columns(self) -> dict[str, np.ndarray]:
        low, high = self.values.interval(0.9)
        return {
            "start": self.edges[:-1],
            "end": self.edges[1:],
            "n_events": np.bincount(self.group),
            "b": self.values.b,
            "b_low": low,
            "b_high": high,
            "p_below_regional": self.values.probability_below(self.sample.regional.b),
        }

    def _display(self) -> Display:
        facts = {
            "events": f"{len(self.sample):,}, {format_period(self.edges[0], self.edges[-1])}",
            "Mc": self.sample.mc_source,
            "b of all events": with_error(self.sample.regional),
            "b through time": f"{self.values.b.min():.2f} to {self.values.b.max():.2f}",
        }
        return Display("b-value through time", facts, warnings=self.warnings)


def rising_magnitudes(catalog: Catalog, **options: Any) -> MagnitudeSample:
    return select_magnitudes(catalog, positive=True, strict=True, **options)


@with_float64
def fit_b_series(events: Catalog | MagnitudeSample, *, mc: float | None = None) -> BValueSeries:
    """Follow b through time, with no window to choose.

    nu = -ln(b ln 10) is the sum of two processes that forget exponentially, one as events pass and one as
    time does. Their sizes and memories are fitted by marginal likelihood, so a constant b gives a flat line.

    Args:
        events: of a catalog, only those that exceed the one before by 0.2 count, and are measured from it
            (van der Elst's b-positive), and Mc rises after large events. That guards against missed
            aftershocks. A sample from `select_magnitudes` is taken as it is.
        mc: for a catalog, one Mc for all places and times. By default it is estimated by place and era.

    Example:
        >>> from quakejax.bvalue import fit_b_series
        >>> from quakejax.example import example_catalog
        >>> series = fit_b_series(example_catalog().select(start="2015"), mc=3.0)
        >>> low, high = series.at("2018").interval(0.99)
        >>> bool(low < 1 < high)
        True
    """
    if isinstance(events, MagnitudeSample) and mc is not None:
        raise QuakejaxError("A sample has its thresholds already. Give mc to select_magnitudes.")
    if not isinstance(events, Catalog | MagnitudeSample):
        raise QuakejaxError(f"b through time takes a catalog or a sample, not a {type(events).__name__}.")
    sample = events if isinstance(events, MagnitudeSample) else rising_magnitudes(events, mc=mc)
    mean, years = -float(np.log(sample.regional.beta)), np.ptp(sample.time) / DAYS_PER_YEAR
    if not years > 0:
        raise QuakejaxError("b through time needs events at different times.")
    group = _groups(sample)
    sites, tallies = _clocks(sample, group), tally(sample, group)
    by_events = FadingCovariance(LevelCovariance(0.08), len(sample) / 20, axis=0)
    by_time = FadingCovariance(LevelCovariance(0.05), years / 5, axis=1)
    covariance, settled = tune_covariance(as_traceable(by_events + by_time), sites, mean, tallies)
    posterior, converged = exact_posterior(covariance, sites, mean, tallies)
    prior = covariance_on_host(covariance, sites, sites) + LEVEL_VARIANCE
    joint = prior - prior @ posterior.solve(prior)
    gain = 1 - np.diag(joint) / np.diag(prior)
    values = LocalB(mean + prior @ posterior.alpha, np.diag(joint), gain)
    last = np.flatnonzero(np.diff(group, append=-1))
    edges = np.append(sample.time[0], sample.time[last])
    warnings = convergence_warnings(settled, converged)
    return BValueSeries(sample, group, edges, values, warnings, covariance, joint, mc)


def largest_events(sample: MagnitudeSample, count: int) -> Int[np.ndarray, " count"]:
    """Their indices, the largest first."""
    return np.argsort(-(sample.threshold + sample.excess), kind="stable")[:count]


def _groups(sample: MagnitudeSample) -> Int[np.ndarray, " events"]:
    """Runs of equal length, but each of the largest events ends one, so that b can jump there."""
    size = max(-(-len(sample) // _MOST_GROUPS), _LEAST_GROUP_SIZE)
    ends = np.union1d(np.arange(size - 1, len(sample), size), largest_events(sample, _LARGE_EVENTS))
    return np.searchsorted(ends, np.arange(len(sample)))


def _clocks(sample: MagnitudeSample, group: Int[np.ndarray, " events"]) -> Sites:
    """The count of events and the years at each group's first event, which later ones do not change."""
    first = np.flatnonzero(np.diff(group, prepend=-1))
    return point_sites(np.column_stack([first, (sample.time[first] - sample.time[0]) / DAYS_PER_YEAR]))


def _foretell(
    covariance: AbstractCovariance, sample: MagnitudeSample, group: Int[np.ndarray, " events"], mean: float
) -> Float[np.ndarray, " groups"]:
    """The mean of each group's nu given the earlier groups, by a filter that keeps the posterior Gaussian."""
    sites, tallies = _clocks(sample, group), tally(sample, group)
    joint = covariance_on_host(covariance, sites, sites) + LEVEL_VARIANCE
    nu, average = np.full(sites.size, mean), np.asarray(tallies.excess / tallies.n_events)
    scores = np.linspace(-7, 7, 2001)
    for now in range(sites.size - 1):
        sd, ahead = np.sqrt(joint[now, now]), slice(now + 1, None)
        # The log-likelihood is linear in the excess, so the group's average stands for its events.
        typical = replace(sample, excess=average[now])
        weights = (
            tallies.n_events[now] * log_density(b_from_nu(nu[now] + sd * scores), typical) - scores**2 / 2
        )
        weights = np.exp(weights - logsumexp(weights))
        shift, link = weights @ scores, joint[ahead, now] / sd
        nu[ahead] += shift * link
        joint[ahead, ahead] -= (1 - weights @ (scores - shift) ** 2) * np.outer(link, link)
    return nu
