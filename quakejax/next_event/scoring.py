"""Forward scores of the next-event forecast: the point-process likelihood of large events, and calibration.

    log L = sum_j [log hazard(t_j-) + log density(X_j)] - integral of the hazard

The likelihood of tau_M given a window is not used, since it finds skill in a Poisson process.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import kolmogorov

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate, block_bootstrap, brier_score, log_score
from quakejax.next_event.bins import bin_of
from quakejax.next_event.coupling import fit_coupling
from quakejax.next_event.events import Events, require_large_events
from quakejax.next_event.location import score_locations
from quakejax.next_event.model import NextEventModel, Timeline
from quakejax.times import TimeLike, to_days

Part = Literal["time", "space", "both"]

_RUNS = 30
_MOST_ISSUES = 2000


class Spans(NamedTuple):
    """The scored part of each upper interval, and whether it ends in a large event, and where."""

    start: Float[np.ndarray, " spans"]
    stop: Float[np.ndarray, " spans"]
    hit: Bool[np.ndarray, " spans"]
    longitude: Float[np.ndarray, " hits"]
    latitude: Float[np.ndarray, " hits"]


class SpanScores(NamedTuple):
    """A model's expected large events in each span, and at each one its log rate per day and per km^2."""

    expected: Float[np.ndarray, " spans"]
    log_rate: Float[np.ndarray, " hits"]
    log_density: Float[np.ndarray, " hits"]


Rival = Callable[[Spans], SpanScores]
"""Another model, to be scored on the same spans."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Gains in nats per large event, with 95% intervals from resampling runs of upper intervals.

    Attributes:
        gains: by part, then by reference. Poisson and renewal take the static map as their location.
        positions: what the positions of earlier events add to the forecast of time; see `coupling`.
        integrated: the hazard's integral over each closed span; Exp(1) if the forecast is calibrated.
        expected: the hazard's whole integral, to set beside `events`.
        expected_by: the same for each reference.
    """

    events: int
    expected: float
    expected_by: dict[str, float]
    gains: dict[Part, dict[str, Estimate]]
    positions: Estimate | None
    integrated: Float[np.ndarray, " hits"]

    @property
    def ks_distance(self) -> float:
        """Kolmogorov and Smirnov's distance of `integrated` from Exp(1)."""
        excess = np.arange(1, self.events + 1) / self.events + np.expm1(-np.sort(self.integrated))
        return float(max(excess.max(), 1 / self.events - excess.min()))

    @property
    def ks_p_value(self) -> float:
        return float(
            kolmogorov((np.sqrt(self.events) + 0.12 + 0.11 / np.sqrt(self.events)) * self.ks_distance)
        )


@dataclass(frozen=True, eq=False)
class Issued:
    """Forecasts for the horizon, and whether a large event came within it.

    Attributes:
        log_gains, brier_gains: the mean gain per forecast, by reference. Above zero is better.
    """

    timeline: Timeline
    happened: Bool[np.ndarray, " times"]
    log_gains: dict[str, Estimate]
    brier_gains: dict[str, Estimate]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a model did from its end until `end`.

    Attributes:
        late: without the first `early` days after each large event, in events and in exposure alike.
            None if no large event is left.
        calendar: forecasts issued at even times.
        prompt: forecasts issued soon after events of any size. None if all came too near the end.
    """

    end: float
    early: float
    all: Comparison
    late: Comparison | None
    calendar: Issued
    prompt: Issued | None


def evaluate(
    model: NextEventModel,
    catalog: Catalog,
    *,
    end: TimeLike,
    early: float = 7.0,
    rivals: Mapping[str, Rival] | None = None,
) -> Evaluation:
    """Move forward from the model's end to `end`, scoring each moment by what was known before it."""
    end = to_days(end)
    require_large_events(
        catalog.select(end=end, region=model.region), model.small, model.large, model.end, before=1
    )
    if not 0 <= early < np.inf:
        raise QuakejaxError(f"Early aftershocks last zero or more days, not {early:g}.")
    if not model.horizon < end - model.end < np.inf:
        raise QuakejaxError(
            f"The horizon ({model.horizon:g} days) must be shorter than the test ({end - model.end:g} days)."
        )
    events = model.events(catalog, end)
    densities, coupled = {}, None
    if model.location is not None:
        densities = score_locations(model.location, events, model.end)
        coupled = fit_coupling(model.training, model.hazard, model.location.zones).log_factor(events)
    everything, late = (
        _compare(model, events, days, densities, coupled, rivals or {}) for days in (0.0, early)
    )
    if everything is None:
        raise QuakejaxError("No large event is left to score after the model's end.")

    spacing = max(model.horizon, (end - model.end) / _MOST_ISSUES)
    calendar = _issue(model, catalog, events, np.arange(model.end, end - model.horizon, spacing))
    soon = events.soon_after(model.end, model.horizon, most=_MOST_ISSUES)
    return Evaluation(
        end, early, everything, late, calendar, _issue(model, catalog, events, soon) if len(soon) else None
    )


def _issue(
    model: NextEventModel, catalog: Catalog, events: Events, times: Float[np.ndarray, " times"]
) -> Issued:
    timeline, happened = model.timeline(catalog, times), events.large_within(times, model.horizon)

    def gains(score: Callable[..., np.ndarray], sign: int) -> dict[str, Estimate]:
        own = score(timeline.probability, happened)
        return {
            name: _bootstrap(model, events.end, sign * (own - score(other, happened)), times, None)
            for name, other in (("poisson", timeline.poisson), ("renewal", timeline.renewal))
        }

    return Issued(timeline, happened, gains(log_score, 1), gains(brier_score, -1))


def _compare(
    model: NextEventModel,
    events: Events,
    early: float,
    densities: Mapping[str, Float[np.ndarray, " large"]],
    coupled: Float[np.ndarray, " events"] | None,
    rivals: Mapping[str, Rival],
) -> Comparison | None:
    openers = np.flatnonzero(events.large)
    opens, closes = events.time[openers], np.append(events.time[openers[1:]], events.end)
    starts = np.maximum(opens + early, model.end)
    scored = closes >= starts
    hit, targets = (np.arange(len(opens)) < len(opens) - 1)[scored], openers[1:][scored[:-1]]
    if not len(targets):
        return None
    spans = Spans(starts[scored], closes[scored], hit, events.longitude[targets], events.latitude[targets])
    places = {name: values[scored[:-1][closes[:-1] >= model.end]] for name, values in densities.items()}
    on_map = places.get("map", np.zeros(len(targets)))

    hazard, renewal = model.hazard, model.hazard.renewal
    by_gap = hazard.integrals(events, np.maximum(starts[events.interval] - events.time, 0.0))
    own = SpanScores(
        np.bincount(events.interval, by_gap)[scored],
        hazard.log_rates(events.moments(targets - 1, events.gap[targets - 1], hazard.window)),
        places.get("forecast", on_map),
    )
    # Poisson's rate is refitted to the time that is scored, or it would lose merely for its level.
    rate = _poisson_rate(model.training, early)
    ages = spans.stop - opens[scored]
    references = {
        "poisson": SpanScores(rate * (spans.stop - spans.start), np.full(len(targets), np.log(rate)), on_map),
        "renewal": SpanScores(
            renewal.cumulative(ages) - renewal.cumulative(spans.start - opens[scored]),
            np.log(renewal.rates[bin_of(ages[hit])]),
            on_map,
        ),
    } | {name: rival(spans) for name, rival in rivals.items()}

    def gain(at_hits: Float[np.ndarray, " hits"], over_spans: np.ndarray | float = 0.0) -> Estimate:
        values = np.zeros(len(hit))
        values[hit] = at_hits
        return _bootstrap(model, events.end, values + over_spans, spans.start, hit)

    gains: dict[Part, dict[str, Estimate]] = {
        "time": {
            name: gain(own.log_rate - other.log_rate, other.expected - own.expected)
            for name, other in references.items()
        }
    }
    if places:
        elsewhere = {name: places[name] for name in ("uniform", "map", "last large")}
        elsewhere |= {name: references[name].log_density for name in rivals}
        gains["space"] = {name: gain(own.log_density - other) for name, other in elsewhere.items()}
        gains["both"] = {
            name: gain(
                own.log_rate + own.log_density - other.log_rate - other.log_density,
                other.expected - own.expected,
            )
            for name, other in references.items()
        }
    positions = None
    if coupled is not None:
        positions = gain(
            coupled[targets - 1], -np.bincount(events.interval, by_gap * np.expm1(coupled))[scored]
        )
    expected_by = {name: float(other.expected.sum()) for name, other in references.items()}
    return Comparison(
        len(targets), float(own.expected.sum()), expected_by, gains, positions, own.expected[hit]
    )


def _poisson_rate(training: Events, early: float) -> float:
    """Large events per day beyond `early` days after the one before, or overall if there were none."""
    lengths = np.diff(training.time[training.large], append=training.end)
    count, days = np.sum(lengths[:-1] >= early), np.sum(np.maximum(lengths - early, 0.0))
    return float(count / days) if count and days else (len(lengths) - 1) / float(lengths.sum())


def _bootstrap(
    model: NextEventModel, end: float, values: np.ndarray, times: np.ndarray, counts: np.ndarray | None
) -> Estimate:
    found = block_bootstrap(
        values, times, block_days=(end - model.end) / _RUNS, counts=counts, resamples=1000, seed=model.seed
    )
    # Between two equal forecasts, rounding error must not pass for a gain.
    return Estimate(*(round(each, 10) + 0.0 for each in found))
