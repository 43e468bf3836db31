"""The chance of a large event within a horizon, from what followed like moments of the past.

After a quiet time w, with G_i and V_i the waits from past event i to the next event and the next large one,

    P = (sum om_i 1(G_i > w, V_i <= w + h) + kappa) / (sum om_i 1(G_i > w) + kappa / P_renewal)

where om_i is a Gaussian kernel in log age and log pace. The small events still to come are thereby averaged
over, which the integral of the present hazard would not do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad, padded_size
from quakejax.next_event.bins import SHORTEST
from quakejax.next_event.events import MOST_BLOCKS, Events, Moment
from quakejax.next_event.hazard import Hazard
from quakejax.next_event.smoothing import folds_of

_MOST_ANALOGUES = 50_000
_ROW = 64
_BATCH = 32
_TUNING_TIMES = 512
_BANDWIDTHS = ((0.25, 0.25), (0.5, 0.25), (1.0, 0.25), (0.5, 0.5), (2.0, 0.5))
_SHRINKAGES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0)


class Past(NamedTuple):
    """Past events with their whole gaps, in rows that each lie in one block. Padding has a negative gap.

    Attributes:
        wait: days to the next large event; infinite in the open interval.
        watched: days to the end of the record.
    """

    moments: Moment
    wait: Float[np.ndarray, "rows width"]
    watched: Float[np.ndarray, "rows width"]
    block: Int[np.ndarray, " rows"]


@jax.jit
def count_analogues(
    past: Past, now: Moment, horizons: Float[Array, " horizons"], bandwidths: Float[Array, " 2"]
) -> tuple[Float[Array, "blocks horizons"], Float[Array, " blocks"]]:
    """By block, the weight of analogues with a large event within each rising horizon, and of all."""

    def log_age_and_pace(moment: Moment) -> tuple[Array, Array]:
        pace = (moment.duration + now.quiet) / (moment.intervals + 1)
        return jnp.log10(moment.age + now.quiet + SHORTEST), jnp.log10(pace + SHORTEST)

    (ages, paces), (age, pace) = log_age_and_pace(past.moments), log_age_and_pace(now)
    distance = ((ages - age) / bandwidths[0]) ** 2 + ((paces - pace) / bandwidths[1]) ** 2
    # Whether an analogue counts must not depend on its outcome, so early hits near the end go too.
    usable = (past.moments.quiet > now.quiet) & (past.watched >= now.quiet + horizons[-1])
    weight = jnp.where(usable, jnp.exp(-distance / 2), 0)
    limits = jnp.append(now.quiet + horizons, jnp.inf)
    by_row = jnp.sum(jnp.where(past.wait <= limits[:, None, None], weight, 0), axis=-1)
    sums = jax.ops.segment_sum(by_row.T, past.block, MOST_BLOCKS)
    return sums[:, :-1], sums[:, -1]


_count_batch = jax.jit(jax.vmap(count_analogues, (None, 0, 0, None)))


@dataclass(frozen=True, eq=False)
class Analogues:
    """The past, and how it is pooled.

    Attributes:
        bandwidths: in decades of age and of pace.
        shrinkage: kappa. Infinity gives the renewal forecast.
    """

    past: Past
    blocks: int
    bandwidths: tuple[float, float]
    shrinkage: float

    def count(
        self, now: Moment, horizons: Float[np.ndarray, "times horizons"]
    ) -> tuple[Float[np.ndarray, "times blocks horizons"], Float[np.ndarray, "times blocks"]]:
        """`count_analogues` at many moments, in float32 and in batches of one size."""
        past, bandwidths = jax.device_put(self.past), np.array(self.bandwidths, np.float32)
        columns = [np.asarray(column, np.float32) for column in (*now, horizons)]
        sums = []
        for first in range(0, len(horizons), _BATCH):
            *moment, limits = (pad(column[first : first + _BATCH], _BATCH) for column in columns)
            sums.append(_count_batch(past, Moment(*moment), limits, bandwidths))
        hits, total = (np.concatenate(part, dtype=float) for part in zip(*sums, strict=True))
        return hits[: len(horizons), : self.blocks], total[: len(horizons), : self.blocks]

    def probability(
        self,
        hits: Float[np.ndarray, "*times horizons"],
        total: Float[np.ndarray, "*times"],
        renewal: Float[np.ndarray, "*times horizons"],
    ) -> Float[np.ndarray, "*times horizons"]:
        """Summed counts, shrunk to the renewal forecast with the weight that the last horizon gives."""
        if np.isinf(self.shrinkage):
            return renewal
        prior = self.shrinkage / np.maximum(renewal[..., -1:], 1e-300)
        return (hits + prior * renewal) / (total[..., None] + prior)


def fit_analogues(events: Events, hazard: Hazard, horizon: float) -> Analogues:
    """Choose bandwidths and shrinkage by the log score, at this horizon, of held-out upper intervals.

    Half the weight is on ordinary times and half on times just after an event. Swarms take up so little of
    the calendar that it alone would tune them away, yet they are when a forecast is wanted.

    Whether small events matter at all is left to the hazard, whose likelihood is the far stronger test.
    """
    window, renewal = hazard.window, hazard.renewal
    unchanged = Analogues(collect_past(events, window), events.blocks, _BANDWIDTHS[0], np.inf)
    if not hazard.uses_small_events:
        return unchanged
    times, weight = _calendar_times(events, horizon)
    prompt = events.soon_after(events.time[0], horizon, most=2 * _TUNING_TIMES)
    times, weight = np.append(times, prompt), np.append(weight, np.ones(len(prompt)) / max(len(prompt), 1))
    happened = events.large_within(times, horizon)
    now, block = events.moments_at(times, window), events.block[events.latest_before(times)]
    base = renewal.probability(now.age + now.quiet, horizon)[:, None]
    fold = folds_of(events.blocks)
    other_folds = fold[block, None] != fold

    def score(probability: Float[np.ndarray, "times 1"]) -> float:
        right = np.where(happened, probability[:, 0], 1 - probability[:, 0])
        return float(weight @ np.log(np.maximum(right, 1e-12)))

    best, best_gain = unchanged, 0.0
    for bandwidths in _BANDWIDTHS:
        pooled = replace(unchanged, bandwidths=bandwidths)
        hits, total = pooled.count(now, np.full((len(times), 1), horizon))
        hits, total = np.sum(hits * other_folds[..., None], axis=1), np.sum(total * other_folds, axis=1)
        for shrinkage in _SHRINKAGES:
            candidate = replace(pooled, shrinkage=shrinkage)
            gain = score(candidate.probability(hits, total, base)) - score(base)
            if gain > best_gain:
                best, best_gain = candidate, gain
    return best


def collect_past(events: Events, window: int) -> Past:
    """Every event as an analogue or, from a long catalog, an even sample of them."""
    chosen = np.arange(0, len(events), -(-len(events) // _MOST_ANALOGUES))
    runs = np.split(chosen, np.searchsorted(events.block[chosen], np.arange(1, events.blocks)))
    rows = np.concatenate([pad(run, -(-len(run) // _ROW) * _ROW, -1) for run in runs]).reshape(-1, _ROW)
    rows = pad(rows, padded_size(len(rows), smallest=128), -1)
    wait = np.append(events.time[events.large][1:], np.inf)[events.interval] - events.time
    columns = (events.age, *events.window(window), events.gap, wait, events.end - events.time)
    age, duration, intervals, gap, wait, watched = (column[rows].astype(np.float32) for column in columns)
    gap[rows < 0] = -1
    return Past(
        Moment(age, duration, intervals, gap), wait, watched, events.block[rows[:, 0]].astype(np.int32)
    )


def _calendar_times(
    events: Events, horizon: float
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """Times, and the share of the record that each stands for.

    Half are spread over the time that a large event followed, which an even calendar would seldom meet.
    """
    opens = events.time[events.large]
    closes = np.append(opens[1:], events.end)
    warnings = np.maximum(opens, closes - horizon)
    times, weights = [], []
    for starts, stops in ((opens, warnings), (warnings[:-1], closes[:-1])):
        elapsed = np.cumsum(stops - starts)
        if elapsed[-1] > 0:
            marks = (np.arange(_TUNING_TIMES) + 0.5) * elapsed[-1] / _TUNING_TIMES
            span = np.searchsorted(elapsed, marks)
            times.append(stops[span] - (elapsed[span] - marks))
            weights.append(np.full(_TUNING_TIMES, elapsed[-1] / _TUNING_TIMES))
    return np.concatenate(times), np.concatenate(weights) / (events.end - opens[0])
