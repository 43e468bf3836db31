"""CSEP's consistency tests: could the real events have come from the forecast?

For simulated catalogs they follow Savran et al. (2020). For gridded rates they follow Zechar et al. (2010),
which takes counts to be Poisson, and so rejects a true forecast of clustered events too often.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, pdtr, pdtrc

from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import default_grid
from quakejax.forecast import CatalogForecast, GriddedForecast, magnitude_bin, magnitude_edges
from quakejax.geometry import Grid

SIGNIFICANCE = 0.05
_TIE = 1e-10

Forecast = CatalogForecast | GriddedForecast
Tail = Literal["low", "high", "both"]


@dataclass(frozen=True, eq=False, repr=False)
class ConsistencyTest(Displayed):
    """Where the observed statistic falls among those that the forecast produces.

    Attributes:
        observed: NaN, as are the two chances, if there was nothing to test.
        simulated: the statistic of each simulated catalog; empty where the chances are exact.
        at_least: the chance of a statistic at least as large as the observed one, pyCSEP's delta 1.
        at_most: the chance of one at most as large, pyCSEP's delta 2.
        tail: which extreme counts against the forecast.
        unreached: observed events where the forecast has no rate at all.
    """

    observed: float
    simulated: Float[np.ndarray, " catalogs"]
    at_least: float
    at_most: float
    tail: Tail
    unreached: int = 0

    @property
    def p_value(self) -> float:
        both = float(np.minimum(2 * min(self.at_least, self.at_most), 1.0))
        return {"low": self.at_most, "high": self.at_least, "both": both}[self.tail]

    @property
    def passed(self) -> bool | None:
        """At the 5% level, or None if there was nothing to test."""
        return None if np.isnan(self.p_value) else self.p_value >= SIGNIFICANCE

    def summary(self) -> dict[str, float | bool | None]:
        names = ("observed", "at_least", "at_most", "p_value", "passed", "unreached")
        return {name: getattr(self, name) for name in names}

    def _display(self) -> Display:
        facts: dict[str, float] = {
            "Observed statistic": self.observed,
            "Chance of one as high": self.at_least,
            "Chance of one as low": self.at_most,
            "p-value": self.p_value,
        }
        if self.unreached:
            facts["Events where none was forecast"] = self.unreached
        outcome = {None: "nothing to test", True: "passed at the 5% level", False: "failed at the 5% level"}
        return Display(f"ConsistencyTest: {outcome[self.passed]}", facts)


def consistency_tests(
    forecast: Forecast, catalog: Catalog, *, grid: Grid | None = None, seed: int = 0
) -> dict[str, ConsistencyTest]:
    """The three tests that suit both kinds of forecast, named `number`, `spatial` and `magnitude`.

    Example:
        >>> from quakejax import evaluation, point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> catalog = example_catalog()
        >>> month = pp.forecast(example_model(), catalog, "2019-06-01", 30, n_catalogs=1000)
        >>> tests = evaluation.consistency_tests(month, catalog)
        >>> list(tests)
        ['number', 'spatial', 'magnitude']
        >>> tests["number"].observed == len(month.observed(catalog))
        True
    """
    return {
        "number": number_test(forecast, catalog),
        "spatial": spatial_test(forecast, catalog, grid=grid, seed=seed),
        "magnitude": magnitude_test(forecast, catalog, seed=seed),
    }


def number_test(forecast: Forecast, catalog: Catalog) -> ConsistencyTest:
    """The number of events, which may be too low or too high."""
    if isinstance(forecast, CatalogForecast):
        return _rank(len(forecast.observed(catalog)), forecast.counts(), "both")
    count, expected = int(forecast.observed(catalog).sum()), forecast.expected_count()
    at_least = float(pdtrc(count - 1, expected)) if count else 1.0
    return ConsistencyTest(count, np.empty(0), at_least, float(pdtr(count, expected)), "both")


def spatial_test(
    forecast: Forecast, catalog: Catalog, *, grid: Grid | None = None, simulations: int = 1000, seed: int = 0
) -> ConsistencyTest:
    """The likelihood of the events' cells, whatever their number.

    For simulated catalogs it is the mean log share of the forecast in each event's cell of `grid`. As in
    pyCSEP, events in cells that no simulation reached are left out; they are counted in `unreached`.
    `simulations` and `seed` serve a gridded forecast, which is tested on its own cells.
    """
    if isinstance(forecast, GriddedForecast):
        return _poisson_test(
            forecast.rate.sum(axis=1), forecast.observed(catalog).sum(axis=1), simulations, seed
        )
    if not forecast.region.frame.has_places:
        return _rank(np.nan, np.empty(0), "low")
    grid = default_grid(forecast.region) if grid is None else grid
    cell = grid.cell_of(forecast.longitude, forecast.latitude)
    cell, ids = cell[cell >= 0], forecast.catalog_id[cell >= 0]
    pooled = np.bincount(cell, minlength=grid.size)
    log_share = np.log(np.maximum(pooled, 1) / max(len(cell), 1))
    sizes = np.bincount(ids)
    simulated = np.bincount(ids, log_share[cell])[sizes > 0] / sizes[sizes > 0]
    events = forecast.observed(catalog)
    counts = grid.count(events.longitude, events.latitude)
    reached = counts * (pooled > 0)
    observed = reached @ log_share / reached.sum() if reached.any() else np.nan
    return _rank(observed, simulated, "low", unreached=int(counts.sum() - reached.sum()))


def pseudo_likelihood_test(
    forecast: CatalogForecast, catalog: Catalog, *, grid: Grid | None = None
) -> ConsistencyTest:
    """Number and place together: the sum over events of ln(mean count in their cell), less the mean total.

    As in pyCSEP, events in cells that no simulation reached are left out and counted in `unreached`, and a
    period with no other event has nothing to test.
    """
    if not isinstance(forecast, CatalogForecast):
        raise QuakejaxError("The pseudo-likelihood test needs a forecast of simulated catalogs.")
    if not forecast.region.frame.has_places:
        return _rank(np.nan, np.empty(0), "low")
    grid = default_grid(forecast.region) if grid is None else grid
    cell = grid.cell_of(forecast.longitude, forecast.latitude)
    cell, ids = cell[cell >= 0], forecast.catalog_id[cell >= 0]
    pooled = np.bincount(cell, minlength=grid.size)
    log_rate, expected = np.log(np.maximum(pooled, 1) / forecast.n_catalogs), len(cell) / forecast.n_catalogs
    simulated = np.bincount(ids, log_rate[cell], forecast.n_catalogs) - expected
    events = forecast.observed(catalog)
    counts = grid.count(events.longitude, events.latitude)
    reached = counts * (pooled > 0)
    observed = reached @ log_rate - expected if reached.any() else np.nan
    return _rank(observed, simulated, "low", unreached=int(counts.sum() - reached.sum()))


def magnitude_test(
    forecast: Forecast, catalog: Catalog, *, simulations: int = 1000, seed: int = 0
) -> ConsistencyTest:
    """The distribution of magnitudes, whatever their number.

    For simulated catalogs it is the squared distance between log10(1 + count) by bin and that of all catalogs
    pooled, each scaled to the observed number. It is reliable only where the number test passes.
    """
    if isinstance(forecast, GriddedForecast):
        return _poisson_test(
            forecast.rate.sum(axis=0), forecast.observed(catalog).sum(axis=0), simulations, seed
        )
    events = forecast.observed(catalog)
    if not len(events) or not len(forecast.time):
        return _rank(np.nan, np.empty(0), "high")
    largest = max(forecast.magnitude.max(), events.magnitude.max())
    edges = magnitude_edges(forecast.mc, forecast.bin_width, largest)
    bins = len(edges) - 1
    size = np.maximum(magnitude_bin(forecast.magnitude, edges), 0)

    def scaled(counts: Int[np.ndarray, " bins"], total: Int[np.ndarray, " bins"] | int) -> np.ndarray:
        return np.log10(1 + counts * len(events) / total)

    pooled = scaled(np.bincount(size, minlength=bins), len(size))
    real = scaled(np.bincount(magnitude_bin(events.magnitude, edges), minlength=bins), len(events))
    # Most bins of most catalogs are empty. So the distance is that of an empty one, mended in the other bins.
    filled, counts = np.unique(forecast.catalog_id * bins + size, return_counts=True)
    (owner, size), totals = np.divmod(filled, bins), forecast.counts()
    own = scaled(counts, totals[owner])
    simulated = pooled @ pooled + np.bincount(owner, own * (own - 2 * pooled[size]), len(totals))
    return _rank(float(np.sum((real - pooled) ** 2)), simulated[totals > 0], "high")


def _poisson_test(
    rate: Float[np.ndarray, " bins"], counts: Int[np.ndarray, " bins"], simulations: int, seed: int
) -> ConsistencyTest:
    """The Poisson log-likelihood, with the rates scaled to the observed number of events."""
    total, possible = int(counts.sum()), rate > 0
    if not total or not possible.any():
        return _rank(np.nan, np.empty(0), "low", unreached=total)
    share = rate[possible] / rate.sum()
    log_rate = np.log(total * share)

    def log_likelihood(found: Int[np.ndarray, " possible"]) -> float:
        return float(found @ log_rate - gammaln(found[found > 1] + 1).sum() - total)

    generator = np.random.default_rng(seed)
    simulated = np.array([log_likelihood(generator.multinomial(total, share)) for _ in range(simulations)])
    unreached = int(counts[~possible].sum())
    return _rank(-np.inf if unreached else log_likelihood(counts[possible]), simulated, "low", unreached)


def _rank(observed: float, simulated: np.ndarray, tail: Tail, unreached: int = 0) -> ConsistencyTest:
    if np.isnan(observed):
        return ConsistencyTest(np.nan, simulated, np.nan, np.nan, tail, unreached)
    at_least, at_most = np.mean(simulated >= observed - _TIE), np.mean(simulated <= observed + _TIE)
    return ConsistencyTest(observed, simulated, float(at_least), float(at_most), tail, unreached)
