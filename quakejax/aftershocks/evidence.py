"""What a sequence tells the model of its rate, as arrays whose shapes are the same for every sequence.

So a new sequence compiles nothing, and any number of them stack into one batch.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from quakejax.aftershocks.precedents import USUAL_DEPTH_KM
from quakejax.aftershocks.sequence import Sequence
from quakejax.mainshocks import BIN_WIDTH, SEQUENCE_DAYS

WINDOWS = np.array([1.0, 7.0, 30.0, 365.0])
"""Days from the start of a forecast: a day, a week, a month and a year."""
TIME_EDGES = np.array(
    [0, 1e-4, 5e-4, 0.002, 0.006, 0.015, 0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 0.93, 1]
)
"""Of the bins in which aftershocks are counted, as shares of the time since the mainshock."""
BAND_EDGES = np.array([0.0, 0.3, 0.7, 1.2, 2.0])
"""The lowest magnitude of each band, above mc. The last band has no upper limit."""

# Every event but the mainshock triggers in proportion to 10^(ALPHA (M - mc)) (lag + TRIGGER_C)^-TRIGGER_P.
ALPHA, TRIGGER_C, TRIGGER_P = 0.9, 0.01, 1.05
LONG_RUN_RATE = 7
"""The entry of `Evidence.setting` that is about ln of the zone's events a day, plus 5."""
_SHORTEST_DAYS = 1e-5
_FEW = 6

Record = TypeVar("Record", bound=tuple)


class Evidence(NamedTuple):
    """One sequence or, with a leading axis, many.

    Attributes:
        elapsed: days since the mainshock.
        excess: the mainshock's magnitude above mc.
        largest: that of the largest event since, the mainshock included.
        counts: of aftershocks in the zone.
        triggered: the triggering by all events but the mainshock, integrated over each bin.
        at_events: that triggering, per day, just before a few events of each bin. Each stands for an equal
            share of the bin's events.
        to_come: its integral over each of the `WINDOWS`.
        setting: what was known at the mainshock: its size and depth, and the region's history.
        signs: what the counts leave out: small events, those around the zone, and the largest aftershocks.
    """

    elapsed: Float[np.ndarray, "*cases"]
    excess: Float[np.ndarray, "*cases"]
    largest: Float[np.ndarray, "*cases"]
    counts: Float[np.ndarray, "*cases bins bands"]
    triggered: Float[np.ndarray, "*cases bins"]
    at_events: Float[np.ndarray, "*cases bins few"]
    to_come: Float[np.ndarray, "*cases windows"]
    setting: Float[np.ndarray, "*cases setting"]
    signs: Float[np.ndarray, "*cases signs"]

    @classmethod
    def of(cls, sequence: Sequence) -> "Evidence":
        elapsed = max(sequence.elapsed, _SHORTEST_DAYS)
        lag, size = sequence.lag[sequence.counted], sequence.magnitude[sequence.counted] - sequence.mc
        after, edges = lag >= 0, elapsed * TIME_EDGES
        time_bin = np.searchsorted(edges[1:-1], lag[after], side="right")
        band = np.searchsorted(BAND_EDGES[1:], size[after] + BIN_WIDTH / 2)
        counts = np.zeros((len(edges) - 1, len(BAND_EDGES)))
        np.add.at(counts, (time_bin, band), 1)
        source_lag, strength = sources(sequence)
        total = strength @ trigger_integral(np.append(edges, elapsed + WINDOWS) - source_lag[:, None])
        in_bin = counts.sum(axis=1, keepdims=True)
        few = (np.cumsum(in_bin, axis=0) - in_bin * (np.arange(_FEW) + 0.5) / _FEW).astype(int)
        age = np.append(lag[after], 0.0)[few, None] - source_lag
        excess = sequence.mainshock.magnitude - sequence.mc
        return cls(
            np.array(elapsed),
            np.array(excess),
            np.array(size[after].max(initial=excess)),
            counts,
            np.diff(total[: len(edges)]),
            np.where(age > 0, (np.abs(age) + TRIGGER_C) ** -TRIGGER_P, 0.0) @ strength,
            total[len(edges) :] - total[len(edges) - 1],
            _setting(sequence),
            _signs(sequence, elapsed),
        )


def stack(records: Iterable[Record]) -> Record:
    """Named tuples of arrays as one, in float32, with a new leading axis."""
    rows = list(records)
    return type(rows[0])(*(np.array(column, dtype=np.float32) for column in zip(*rows, strict=True)))


def sources(sequence: Sequence) -> tuple[Float[np.ndarray, " sources"], Float[np.ndarray, " sources"]]:
    """The lag and strength of the events that still trigger. Old, small ones belong to the background."""
    size = sequence.magnitude - sequence.mc
    chosen = sequence.counted & ((sequence.lag > -3 * SEQUENCE_DAYS) | (size > 1.45))
    return sequence.lag[chosen], 10 ** (ALPHA * size[chosen])


def trigger_integral(age: Float[np.ndarray, "*shape"] | float) -> Float[np.ndarray, "*shape"]:
    """The integral of (lag + TRIGGER_C)^-TRIGGER_P from 0 to `age`, on the host, for arrays of any size."""
    power = 1 - TRIGGER_P
    return ((np.maximum(age, 0.0) + TRIGGER_C) ** power - TRIGGER_C**power) / power


def _setting(sequence: Sequence) -> Float[np.ndarray, " setting"]:
    """The first entry says how far the history can be trusted, from 0 for none to 1 for years of it."""
    mainshock, span = sequence.mainshock, sequence.history_days
    before = sequence.lag < 0
    earlier = before & sequence.counted
    lag, size = sequence.lag[earlier], sequence.magnitude[earlier] - sequence.mc
    excess = mainshock.magnitude - sequence.mc
    depth = np.clip(np.nan_to_num(mainshock.depth, nan=USUAL_DEPTH_KM), 0.0, 70.0)
    old, old_days = lag < -SEQUENCE_DAYS, max(span - SEQUENCE_DAYS, 0.0)
    trust = old_days / (old_days + 120)
    above, small = np.sum(before & sequence.complete), np.sum(before & ~sequence.complete)

    def log_rate(count: float) -> float:
        return trust * (np.log((count + 0.3) / (old_days + 30)) + 5)

    def active_weeks(chosen: np.ndarray) -> int:
        """A count that one rich sequence cannot swell."""
        return len(np.unique(sequence.lag[chosen & (sequence.lag < -SEQUENCE_DAYS)] // 7))

    return np.array(
        [
            trust,
            excess,
            mainshock.magnitude - 6,
            trust * np.log(sequence.radius_km / 30),
            depth / 30,
            max(depth - 35, 0.0) / 30,
            log_rate(old.sum()),
            log_rate(active_weeks(sequence.counted)),
            log_rate(active_weeks(sequence.complete)),
            log_rate(active_weeks(sequence.inside)),
            min(span, SEQUENCE_DAYS) / SEQUENCE_DAYS,
            *(np.log1p(np.sum(lag > -days)) for days in (1.0, SEQUENCE_DAYS, 365.0)),
            np.log1p(np.sum(before & (sequence.lag > -7))),
            max(size[~old].max(initial=-9.0) - excess, -3.0),
            max(size[lag > -730].max(initial=-9.0) - excess, -3.0),
            np.log((np.minimum(size, 1.5).sum() + 20 * 0.37) / (len(size) + 20) / 0.37),
            np.log1p(small / (above + 3)),
            *sequence.precedents,
        ]
    )


def _signs(sequence: Sequence, elapsed: float) -> Float[np.ndarray, " signs"]:
    after, late = sequence.lag >= 0, sequence.lag >= elapsed / 3
    kinds = (sequence.counted, sequence.inside, ~sequence.inside)
    periods = (after, late, sequence.lag >= 0.75 * elapsed)
    aftershocks = after & sequence.counted
    gap = np.sort(np.append(sequence.magnitude[aftershocks], [sequence.mc - 0.5] * 2))[-2:]
    known = after & sequence.inside
    distance = np.hypot(sequence.east[known], sequence.north[known]) / sequence.radius_km
    distance = distance if sequence.mainshock.located else distance[:0]
    quiet = elapsed - sequence.lag[known].max(initial=0.0)
    return np.array(
        [
            np.log(elapsed),
            *(np.log1p(np.sum(kind & period)) for kind in kinds for period in periods),
            *(gap - sequence.mainshock.magnitude),
            (distance.sum() + 0.8) / (len(distance) + 2),
            np.log(max(quiet, 0.0) / elapsed + 0.003),
            float(not sequence.complete.all()),
        ]
    )
