"""Completeness through time: eras between changes of the network."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from quakejax.errors import QuakejaxError
from quakejax.magnitudes.binning import bin_magnitudes
from quakejax.magnitudes.completeness import estimate_mc
from quakejax.times import format_time, from_datetime64, to_datetime64

_COST_OF_A_CHANGE = 0.45
"""In magnitude units times blocks: a step of 0.1 must last five blocks, and one of 0.5 a single block."""


@dataclass(frozen=True)
class Eras:
    """Mc as a step function of time. The first era reaches back, and the last forward, without end.

    Attributes:
        starts: when each era begins, in days since 1970.
        mc: the centre of each era's lowest complete bin.
    """

    starts: tuple[float, ...]
    mc: tuple[float, ...]

    def index(self, times: ArrayLike) -> np.ndarray:
        """The era of each time."""
        return np.searchsorted(self.starts[1:], np.asarray(times, dtype=float), side="right")

    def at(self, times: ArrayLike) -> Float[np.ndarray, "*times"]:
        """Mc at each time."""
        return np.asarray(self.mc)[self.index(times)]

    def __str__(self) -> str:
        eras = zip(self.starts, self.mc, strict=True)
        return ", ".join(f"{mc:g} from {format_time(start)[:10]}" for start, mc in eras)


def estimate_mc_by_era(
    times: ArrayLike, magnitudes: ArrayLike, bin_width: float, *, min_events: int = 300
) -> Eras:
    """Split a catalog into eras of steady Mc.

    Calendar years are joined into blocks of at least `min_events`, and each block gets `estimate_mc`. The
    eras are the runs of blocks that minimise the absolute deviation of Mc from its median in the era, plus a
    cost for each change, so that one aftershock sequence seldom makes an era.
    """
    times, binned = np.asarray(times, dtype=float), bin_magnitudes(magnitudes, bin_width)
    if times.shape != binned.shape or not len(times) or not np.isfinite(times).all():
        raise QuakejaxError("Mc by era needs at least one event, and one time for each magnitude.")
    order = np.argsort(times, kind="stable")
    times, binned = times[order], binned[order]
    years, firsts = np.unique(to_datetime64(times).astype("datetime64[Y]"), return_index=True)
    blocks = [0]
    for year, first in enumerate(firsts):
        if min(first - firsts[blocks[-1]], len(times) - first) >= max(min_events, 1):
            blocks.append(year)
    block_mc = np.array([estimate_mc(part, bin_width) for part in np.split(binned, firsts[blocks[1:]])])
    starts, levels = [], []
    for first, last in _steady_runs(block_mc):
        starts.append(float(from_datetime64(years[blocks[first]])))
        levels.append(float(np.quantile(block_mc[first:last], 0.5, method="higher")))
    return Eras(tuple(starts), tuple(levels))


def _steady_runs(values: Float[np.ndarray, " blocks"]) -> list[tuple[int, int]]:
    """Optimal partitioning by dynamic programming."""
    best: list[tuple[float, list[tuple[int, int]]]] = [(0.0, [])]
    for last in range(1, len(values) + 1):
        costs = [
            best[first][0] + np.abs(values[first:last] - np.median(values[first:last])).sum()
            for first in range(last)
        ]
        first = int(np.argmin(np.round(costs, 9)))
        best.append((costs[first] + _COST_OF_A_CHANGE, [*best[first][1], (first, last)]))
    return best[-1][1]
