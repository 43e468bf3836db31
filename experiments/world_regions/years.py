"""An ordinary year: simulated ones against the real ones."""

import numpy as np

from experiments.world_regions.sets import RegionalSet
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.times import DAYS_PER_YEAR

FEWEST_YEARS = 2

_RECENT_YEARS = 30
_STARTS = 4
_RESAMPLES = 4000


def compare_years(
    fit: pp.Fit, dataset: RegionalSet, catalog: Catalog, n_catalogs: int, seed: int
) -> dict[str, dict[str, float]]:
    """The counts of the fit's last 30 years, and of years simulated from the starts of four of them.

    This is a check of the model against the years that it was fitted to, and no forecast.
    """
    count = min(int((fit.end - fit.start) / DAYS_PER_YEAR), _RECENT_YEARS)
    edges = fit.end - DAYS_PER_YEAR * np.arange(count, -1, -1)
    real = np.histogram(catalog.select(region=dataset.region).time, edges)[0]
    starts = edges[((np.arange(_STARTS) + 0.5) * count / _STARTS).astype(int)]
    years = [
        pp.simulate(
            fit.model,
            start,
            start + DAYS_PER_YEAR,
            history=catalog,
            n_catalogs=n_catalogs // _STARTS,
            draws=fit.draws,
            seed=(seed, index),
        ).counts()
        for index, start in enumerate(starts)
    ]
    simulated = np.concatenate(years)
    # One great sequence moves the mean of thirty years, so the real mean is set beside those of as many.
    means = np.random.default_rng(seed).choice(simulated, (_RESAMPLES, count)).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975]).tolist()
    return {"real": _describe(real), "simulated": _describe(simulated) | {"mean_low": low, "mean_high": high}}


def _describe(counts: np.ndarray) -> dict[str, float]:
    return {
        "years": len(counts),
        "mean": float(counts.mean()),
        "median": float(np.median(counts)),
        "log_sd": float(np.log(np.maximum(counts, 1)).std(ddof=1)),
    }
