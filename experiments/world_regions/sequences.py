"""The aftershock test: a regional fit's simulated week after each mainshock, beside the USGS's formula."""

from itertools import product

import numpy as np

from experiments.world_aftershocks.cases import Followed, follow
from experiments.world_aftershocks.scoring import WEEK, Columns, formula_counts, judge, observed_counts
from experiments.world_aftershocks.sets import ISSUE_DAYS, CatalogSet
from experiments.world_regions.sets import RegionalSet
from quakejax import point_process as pp
from quakejax.aftershocks.reasenberg_jones import RegimeGrid
from quakejax.aftershocks.scores import central_range
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.progress import progress


def mainshocks(dataset: RegionalSet, catalog: Catalog, start: str, end: str) -> list[Followed]:
    """Those of the aftershock study, as far as they lie in the set's region."""
    assert dataset.smallest_mainshock is not None
    smallest = dataset.smallest_mainshock
    asked = CatalogSet(dataset.name, dataset.file, dataset.mc, start, smallest, smallest, end=end)
    inside = catalog.select(region=dataset.region)
    return [followed for followed in follow(asked, inside) if followed.tested]


def score_sequences(
    fit: pp.Fit | pp.PointProcess,
    catalog: Catalog,
    sequences: list[Followed],
    regimes: RegimeGrid | None,
    n_catalogs: int,
    seed: int,
) -> Columns:
    """A row for each mainshock and time of issue."""
    generator, cases, rows = np.random.default_rng(seed), list(product(sequences, ISSUE_DAYS)), []
    with progress("Aftershock forecasts", len(cases)) as advance:
        for number, (followed, elapsed) in enumerate(cases):
            so_far = followed.whole.until(elapsed)
            mainshock = so_far.mainshock
            week = pp.forecast(
                fit, catalog, mainshock.time + elapsed, WEEK, n_catalogs=n_catalogs, seed=(seed, number)
            )
            inside = np.hypot(*mainshock.to_km(week.longitude, week.latitude)) <= so_far.radius_km
            larger = inside & (week.magnitude >= mainshock.magnitude - MAGNITUDE_TOLERANCE)
            came, larger_came = observed_counts(followed, elapsed)
            row = {
                "time": mainshock.time,
                "magnitude": mainshock.magnitude,
                "elapsed": elapsed,
                "observed": came[1],
                "ours": np.bincount(week.catalog_id[inside], minlength=n_catalogs),
                "usgs": formula_counts(so_far, regimes, n_catalogs, generator)[0][:, 1],
                "larger": larger_came,
                "larger_chance": len(np.unique(week.catalog_id[larger])) / n_catalogs,
                "stopped": int(np.sum(week.stopped)),
            }
            rows.append(row)
            advance(1)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for model in ("ours", "usgs"):
        draws = columns.pop(model)
        low, high = central_range(draws)
        judged = judge(draws, columns["observed"], generator)
        judged |= {"low": low, "median": np.median(draws, axis=1), "high": high}
        columns |= {f"{name}_{model}": values for name, values in judged.items()}
    return columns
