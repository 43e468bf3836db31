"""The table that agencies publish: by window and magnitude, the chance of an event and the likely counts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.aftershocks.evidence import WINDOWS
from quakejax.aftershocks.simulation import Events, Futures
from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.display import Display, Displayed, dataframe
from quakejax.forecast import format_chance
from quakejax.mainshocks import BIN_WIDTH
from quakejax.times import format_time

if TYPE_CHECKING:
    import pandas as pd

WINDOW_NAMES = ("day", "week", "month", "year")
MAGNITUDES = (3.0, 4.0, 5.0, 6.0, 7.0)
FRACTILES = (np.arange(2, 199) / 200).round(3)
BAR_EDGES = np.array([0, 1, 2, 5, 10, 20, 50, 100, 200, 500])


@dataclass(frozen=True, eq=False, repr=False)
class Table(Displayed):
    """Aftershocks in the next day, week, month and year.

    Attributes:
        start: days since 1970.
        magnitudes: M3 to M7, and last the mainshock's. Each stands for that magnitude or more.
        probability: of at least one such event.
        fractiles: the counts at the cumulative chances 0.01 to 0.99, in steps of 0.005.
        bars: the chances of 0, 1, 2 to 4, 5 to 9 and so on, to 500 or more.
        n_catalogs: from which all this was counted, or None if it is exact.
    """

    start: float
    mc: float
    magnitudes: Float[np.ndarray, " magnitudes"]
    probability: Float[np.ndarray, "windows magnitudes"]
    fractiles: Int[np.ndarray, "windows magnitudes fractiles"]
    bars: Float[np.ndarray, "windows magnitudes bars"]
    n_catalogs: int | None

    @classmethod
    def of_counts(
        cls, start: float, mc: float, magnitudes: np.ndarray, counts: Int[np.ndarray, "windows magnitudes n"]
    ) -> "Table":
        fractiles = np.moveaxis(np.quantile(counts, FRACTILES, axis=-1, method="inverted_cdf"), 0, -1)
        at_least = np.mean(counts[..., None] >= BAR_EDGES, axis=-2)
        return cls(
            start,
            mc,
            magnitudes,
            at_least[..., 1],
            fractiles,
            -np.diff(at_least, append=0.0),
            counts.shape[-1],
        )

    @property
    def extrapolated(self) -> Bool[np.ndarray, " magnitudes"]:
        """Which magnitudes lie below mc. Their counts follow from those above it, with b = 1."""
        return self.magnitudes < self.mc - MAGNITUDE_TOLERANCE

    @property
    def extrapolation(self) -> str:
        """A sentence on those, if there are any."""
        if not self.extrapolated.any():
            return ""
        return f"The catalog is complete only from M{self.mc:g}, so smaller events are extrapolated."

    def count(self, share: float) -> Int[np.ndarray, "windows magnitudes"]:
        """The fractile nearest to a cumulative chance: 0.5 gives the median."""
        return self.fractiles[..., np.abs(FRACTILES - share).argmin()]

    def chance_text(self, window: int, magnitude: int) -> str:
        """A chance that few catalogs stand for is only given a limit."""
        chance = float(self.probability[window, magnitude])
        if self.n_catalogs is not None and chance * self.n_catalogs < 10:
            return "<" + format_chance(min(10 / self.n_catalogs, 0.99))
        return format_chance(chance)

    def range_text(self, window: int, magnitude: int) -> str:
        low, high = (int(self.count(share)[window, magnitude]) for share in (0.025, 0.975))
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    def label(self, magnitude: int) -> str:
        if magnitude in (-1, len(self.magnitudes) - 1):
            return f"M{self.magnitudes[-1]:.1f}+ (the mainshock's)"
        return f"M{self.magnitudes[magnitude]:g}+" + (
            " (extrapolated)" if self.extrapolated[magnitude] else ""
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each window and magnitude. `low` and `high` are the ends of the 95% range."""
        window, magnitude = np.indices(self.probability.shape).reshape(2, -1)
        columns = {"days": WINDOWS[window], "magnitude": self.magnitudes[magnitude]}
        columns["probability"] = self.probability.ravel()
        columns |= {
            name: self.count(at).ravel() for name, at in (("low", 0.025), ("median", 0.5), ("high", 0.975))
        }
        return dataframe(columns | {"extrapolated": self.extrapolated[magnitude]})

    def _display(self) -> Display:
        rows = [
            [
                self.label(at),
                *(f"{self.chance_text(w, at)} ({self.range_text(w, at)})" for w in range(len(WINDOWS))),
            ]
            for at in range(len(self.magnitudes))
        ]
        title = f"The chance of at least one (and the 95% range), from {format_time(self.start)[:19]} UTC"
        return Display(title, header=["", *(f"In a {name}" for name in WINDOW_NAMES)], rows=rows)


def tally(
    runs: Iterable[tuple[slice, Events, Bool[np.ndarray, " events"]]],
    futures: Futures,
    excess: Float[np.ndarray, " magnitudes"],
    generator: np.random.Generator,
) -> Int[np.ndarray, "windows magnitudes catalogs"]:
    """Count a year's catalogs by window and by magnitude above mc. Each run says which of its events count.

    Below mc there are no events to count. Their number is Poisson, about the rate that the catalog had at mc
    times the Gutenberg-Richter law's factor for b = 1.
    """
    levels, level_of = np.unique(
        np.append(np.maximum(np.round(excess / BIN_WIDTH), 0), 0), return_inverse=True
    )
    level_by_steps = np.searchsorted(levels, np.arange(levels[-1] + 1), side="right") - 1
    counts = np.zeros((len(futures), len(WINDOWS), len(levels)), int)
    triggered, simulated = np.zeros((len(futures), len(WINDOWS)), int), 0
    for run, events, counted in runs:
        window = sum((events.wait >= days).astype(np.int8) for days in WINDOWS[:-1])
        cell = (events.catalog - run.start) * len(WINDOWS) + window
        level = level_by_steps.take(events.steps, mode="clip")
        for totals, cells in (
            (counts, (cell * len(levels) + level)[counted]),
            (triggered, cell[events.parent >= 0]),
        ):
            totals[run] = np.bincount(cells, minlength=totals[run].size).reshape(totals[run].shape)
        simulated += len(cell)
    share_counted = (counts.sum() + 1) / (simulated + 1)
    at_least = counts[..., ::-1].cumsum(axis=2)[..., ::-1][..., level_of[:-1]]
    direct = np.diff([futures.direct(days).sum(axis=0) for days in WINDOWS], axis=0, prepend=0.0).T
    rate, smaller, above = share_counted * (np.maximum(direct, 0.0) + triggered), 0, 1.0
    for at in sorted(np.flatnonzero(excess < -MAGNITUDE_TOLERANCE), key=lambda at: -excess[at]):
        smaller, above = smaller + generator.poisson(rate * (10 ** -excess[at] - above)), 10 ** -excess[at]
        at_least[..., at] += smaller
    return at_least.cumsum(axis=1).transpose(1, 2, 0)
