"""From the regions' numbers to p-values, power and gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from experiments.world_precursors.measuring import Observed
from experiments.world_precursors.null import FEATURES, TOLERANCE
from experiments.world_precursors.regions import Case
from experiments.world_precursors.significance import Significance, significance
from quakejax.errors import QuakejaxError
from quakejax.evaluation import Estimate, block_bootstrap
from quakejax.next_event import Precursors
from quakejax.next_event.precursors import PATTERNS
from quakejax.times import to_days

REFERENCES = Precursors._fields
FORECASTS = {**{name: (name,) for name in PATTERNS}, "all three": PATTERNS}
POOLED = "Pooled"
LEVEL = 0.05
_RUNS = 30


@dataclass(frozen=True, eq=False)
class Outcome:
    """A region with its `fit_null`, its own catalog's numbers, and those of `simulate_null`."""

    case: Case
    null: dict[str, Any]
    observed: Observed
    simulated: dict[str, Any]

    @property
    def likeness(self) -> Float[np.ndarray, "2 features"]:
        """The features of the earlier and of the later years, over their medians in the null."""
        return self.observed.features / np.maximum(np.median(self.simulated["features"], axis=0), 1e-9)

    @property
    def unlike(self) -> list[str]:
        """The features in which the null misses the years that it was fitted to."""
        ratios = zip(FEATURES, self.likeness[0], strict=True)
        return [name for name, ratio in ratios if not 1 / TOLERANCE <= ratio <= TOLERANCE]

    @property
    def doubts(self) -> list[str]:
        found = []
        if not self.null["converged"]:
            found.append("the fit of the null has NOT converged.")
        if self.null["branching"] < self.null["fitted_branching"]:
            fitted, used = self.null["fitted_branching"], self.null["branching"]
            found.append(f"the fitted branching ratio of {fitted:.2f} was lowered to {used:.2f}.")
        if self.unlike:
            found.append(
                f"the null does not resemble the region in {', '.join(self.unlike)}, so it is not pooled."
            )
        return [f"{self.case.name}: {text}" for text in found]


class Verdict(NamedTuple):
    """Along each axis `rows` come the regions and then their pool.

    Attributes:
        tests: by reference, with the axes (rows, pattern). Each reference is a family of its own.
        power: the share of trials in which the planted pattern has an adjusted p-value within `LEVEL`.
        false_alarms: by reference, the share of unplanted trials in which any test has.
        gains: by reference, row and forecast. None where large events are too few.
        null_gains, planted_gains: medians over the trials, of the pool.
    """

    rows: list[str]
    tests: dict[str, Significance]
    power: Float[np.ndarray, "shares references rows patterns"]
    false_alarms: dict[str, float]
    gains: dict[str, dict[str, dict[str, Estimate | None]]]
    null_gains: Float[np.ndarray, " references"]
    planted_gains: Float[np.ndarray, "shares patterns"]


def judge(outcomes: Sequence[Outcome], seed: int) -> Verdict:
    pooled = np.array([not outcome.unlike for outcome in outcomes])
    if not pooled.any():
        raise QuakejaxError("No region has a null that resembles it, so there is nothing to test against.")

    def by_row(scores: Sequence[Any]) -> Float[np.ndarray, "*catalogs references rows patterns"]:
        regions = np.stack(scores, axis=-2)
        pool = regions[..., pooled, :].sum(axis=-2, keepdims=True) / np.sqrt(pooled.sum())
        return np.concatenate([regions, pool], axis=-2)

    null, unplanted, planted = (
        by_row([outcome.simulated[name] for outcome in outcomes])
        for name in ("scores", "unplanted_scores", "planted_scores")
    )

    def tested(scores: Float[np.ndarray, "references rows patterns"]) -> list[Significance]:
        return [significance(own, null[:, reference]) for reference, own in enumerate(scores)]

    def alarms(scores: Float[np.ndarray, "references rows patterns"]) -> np.ndarray:
        return np.array([test.adjusted <= LEVEL for test in tested(scores)])

    power = np.zeros((planted.shape[1], *null.shape[1:]))
    for trial, share, pattern in np.ndindex(planted.shape[:3]):
        power[share, ..., pattern] += alarms(planted[trial, share, pattern])[..., pattern]
    false_alarms = np.mean([alarms(scores).any(axis=(1, 2)) for scores in unplanted], axis=0)
    observed = by_row([[each.scores() for each in outcome.observed.precursors] for outcome in outcomes])
    pool = [outcome for outcome in outcomes if not outcome.unlike]
    rows = {**{outcome.case.name: [outcome] for outcome in outcomes}, POOLED: pool}
    return Verdict(
        rows=list(rows),
        tests=dict(zip(REFERENCES, tested(observed), strict=True)),
        power=power / len(planted),
        false_alarms=dict(zip(REFERENCES, false_alarms, strict=True)),
        gains={
            reference: {
                row: {name: _gain(members, reference, patterns, seed) for name, patterns in FORECASTS.items()}
                for row, members in rows.items()
            }
            for reference in REFERENCES
        },
        null_gains=_typical_gain(pool, "gains"),
        planted_gains=_typical_gain(pool, "planted_gains"),
    )


def _gain(
    outcomes: Sequence[Outcome], reference: str, patterns: tuple[str, ...], seed: int
) -> Estimate | None:
    """Per later large event of the regions together. Each has its own fit, and its own blocks of time."""
    parts = []
    for number, outcome in enumerate(outcomes):
        contrast, case = getattr(outcome.observed.precursors, reference), outcome.case
        split, end = to_days(case.split), to_days(case.end)
        try:
            gains = contrast.gains(split, patterns)
        except QuakejaxError:
            continue
        later = contrast.time >= split
        block = number * _RUNS + np.floor(_RUNS * (contrast.time[later] - split) / (end - split))
        parts.append((gains, block, contrast.large[later]))
    if not parts:
        return None
    gains, block, large = map(np.concatenate, zip(*parts, strict=True))
    return block_bootstrap(gains, block, block_days=1.0, counts=large, resamples=1000, seed=seed)


def _typical_gain(outcomes: Sequence[Outcome], name: str) -> np.ndarray:
    """The median over trials, in which each region counts by its own later large events."""
    gains = np.ma.masked_invalid([outcome.simulated[name] for outcome in outcomes])
    weights = []
    for outcome in outcomes:
        events = outcome.observed.precursors.events
        weights.append(events.large[events.time >= to_days(outcome.case.split)].sum())
    return np.ma.median(np.ma.average(gains, axis=0, weights=weights), axis=0).filled(np.nan)
