"""Long-term rates by cell and magnitude, of all events and of mainshocks, with their uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import pdtr

from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate
from quakejax.forecast import magnitude_bin, magnitude_edges
from quakejax.geometry import Grid
from quakejax.hazard.clusters import Clusters
from quakejax.hazard.recurrence import complete_years, is_complete, mainshock_share, weichert
from quakejax.hazard.smoothing import LongTermSmoother
from quakejax.magnitudes import Eras
from quakejax.progress import progress
from quakejax.selection import Selection

KINDS = ("all", "mainshocks")
_ENDS = (0.025, 0.975)
_FEWEST_MAINSHOCKS = 20
_LEAST_FACTOR = 1e-6  # A gamma number of small shape can round to 0.
_RARE, _FAR = 2e-4, 0.25  # A misfit must be both unlikely by chance and large enough to matter.


@dataclass(frozen=True, eq=False)
class Rates:
    """Events a year in a cell and a magnitude bin: a sum over parts of the cell's share times the bin's rate.

    The mainshocks are one part. All events have the other events as a second, so they are never the fewer.
    Row 0 of `in_space` and `by_magnitude` is the estimate, and the other rows are draws.

    Attributes:
        counts: the complete events behind each bin, weighted by their probability if these are mainshocks.
    """

    in_space: Float[np.ndarray, "parts 1+draws cells"]
    by_magnitude: Float[np.ndarray, "parts 1+draws bins"]
    counts: Float[np.ndarray, " bins"]

    @property
    def estimate(self) -> Float[np.ndarray, "cells bins"]:
        return self.in_space[:, 0].T @ self.by_magnitude[:, 0]

    def total(self, first_bin: int = 0) -> Estimate:
        """In the whole region, from a bin up, with the 95% interval."""
        return estimate_of(self.by_magnitude[..., first_bin:].sum(axis=(0, 2)))

    def by_cell(self, bins: slice) -> Float[np.ndarray, "3 cells"]:
        """The rate of these bins together, and the ends of its 95% interval."""
        rates = np.einsum("prc,pr->cr", self.in_space, self.by_magnitude[..., bins].sum(axis=2))
        return np.vstack([rates[:, 0], np.quantile(np.sort(rates[:, 1:]), _ENDS, axis=1)])


class RateModel(NamedTuple):
    """Both kinds of rate, on their cells and bins.

    Attributes:
        area: km^2 of each cell that lie in the region.
        years: for which each bin was complete.
        used: which events of the catalog were counted: those of the period that are complete.
        b: of all events; the estimate, then the draws.
        scatter: of the cells' true rates about the smooth map, as a coefficient of variation.
    """

    grid: Grid
    area: Float[np.ndarray, " cells"]
    edges: Float[np.ndarray, " bins+1"]
    years: Float[np.ndarray, " bins"]
    used: Bool[np.ndarray, " events"]
    b: Float[np.ndarray, " 1+draws"]
    kinds: dict[str, Rates]
    scatter: float

    def first_bin(self, magnitude: float | None) -> int:
        """The bin that holds a magnitude, or the lowest."""
        if magnitude is None:
            return 0
        if not self.edges[0] - MAGNITUDE_TOLERANCE <= magnitude < self.edges[-1] - MAGNITUDE_TOLERANCE:
            raise QuakejaxError(
                f"The rates are for M {self.edges[0]:g} to {self.edges[-1]:g}, not {magnitude:g}."
            )
        return int(magnitude_bin(np.array([magnitude]), self.edges)[0])

    def misfit(self) -> tuple[float, float, float] | None:
        """The lowest magnitude, if any, above which the law is far from the count: it, seen and expected."""
        rates = self.kinds["all"]
        by_bin = (rates.counts, rates.by_magnitude[:, 0].sum(axis=0) * self.years)
        seen, expected = (np.cumsum(values[::-1])[::-1] for values in by_bin)
        rare = np.minimum(pdtr(seen.round(), expected), 1 - pdtr(np.maximum(seen.round() - 1, 0), expected))
        far = (rare < _RARE) & (np.abs(seen - expected) > _FAR * expected) & ((seen > 0) | (expected > 10))
        first = int(far.argmax())
        return (float(self.edges[first]), float(seen[first]), float(expected[first])) if far.any() else None


def estimate_of(values: Float[np.ndarray, " 1+draws"]) -> Estimate:
    return Estimate(float(values[0]), *np.quantile(values[1:], _ENDS).tolist())


def estimate_rates(
    events: Selection,
    clusters: Clusters,
    eras: Eras,
    grid: Grid,
    *,
    max_magnitude: float,
    n_draws: int,
    seed: int,
) -> RateModel:
    """Estimate the rates, and again for each draw of a Bayesian bootstrap over whole clusters.

    A draw takes one division into clusters and gives each cluster an exponential weight. So a sequence of a
    thousand events counts as one chance happening, and the doubt about the mainshocks is carried too. Each
    cell's share is then given a random factor, for what smoothing has blurred.
    """
    catalog = events.catalog
    edges = magnitude_edges(events.mc, events.bin_width, max_magnitude)
    if edges[-2:].mean() > max_magnitude + MAGNITUDE_TOLERANCE and len(edges) > 2:
        edges = edges[:-1]
    size, years = (
        magnitude_bin(catalog.magnitude, edges),
        complete_years(edges, eras, events.end, events.bin_width),
    )
    used = (catalog.time >= events.start) & is_complete(edges[size], eras.at(catalog.time), events.bin_width)
    chance = clusters.mainshock_probability[used]
    if chance.sum() < _FEWEST_MAINSHOCKS:
        raise QuakejaxError(
            f"Long-term rates need at least {_FEWEST_MAINSHOCKS} mainshocks above the completeness of their "
            f"eras, and there are {chance.sum():.0f}. Widen the region or the period."
        )
    smoother = LongTermSmoother(catalog[used], events.region, grid, chance)
    random = np.random.default_rng([seed, 1])
    in_space = np.empty((2, 1 + n_draws, grid.size), np.float32)
    counts = np.empty((2, 1 + n_draws, len(years)))
    with progress("Long-term rates", 1 + n_draws) as advance:
        for row in range(1 + n_draws):
            weights = chance, 1 - chance
            if row:
                draw = row % len(clusters.draws)
                every = random.exponential(size=len(catalog))[clusters.draws[draw, used]]
                weights = (
                    every * clusters.is_mainshock[draw, used],
                    every * ~clusters.is_mainshock[draw, used],
                )
            in_space[:, row] = smoother.shares(*weights, random if row else None)
            counts[:, row] = [np.bincount(size[used], each, len(years)) for each in weights]
            advance(1)
    scatter = smoother.scatter(clusters.is_mainshock[0, used], random)
    in_space[:, 1:] *= random.standard_gamma(scatter**-2, (n_draws, grid.size), np.float32) + _LEAST_FACTOR
    in_space[:, 1:] /= in_space[:, 1:].sum(axis=2, keepdims=True)
    of_all = counts.sum(axis=0)
    law, share = weichert(of_all, years, edges), mainshock_share(counts[0], of_all, edges)
    by_magnitude = law.rate * np.stack([share, 1 - share])
    kinds = {
        "all": Rates(in_space, by_magnitude, of_all[0]),
        "mainshocks": Rates(in_space[:1], by_magnitude[:1], counts[0, 0]),
    }
    area = grid.areas_km2() * grid.share_inside(events.region)
    return RateModel(grid, area, edges, years, used, law.b, kinds, scatter)
