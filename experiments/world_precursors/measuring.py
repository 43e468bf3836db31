"""One region's numbers: its own, its null's, and those of null catalogs with a planted precursor."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from experiments.world_precursors.null import features
from experiments.world_precursors.planting import plant
from experiments.world_precursors.regions import Case
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.next_event import Contrast, Precursors, measure_precursors
from quakejax.next_event.precursors import PATTERNS
from quakejax.progress import progress
from quakejax.times import to_days

SHARES = (0.25, 1.0)
"""Of the large events, before which a pattern is planted."""
_MOMENTS = 2000


class Observed(NamedTuple):
    """A real catalog's precursors, and the features by which its null is checked."""

    precursors: Precursors
    features: Float[np.ndarray, "2 features"]


def observe(case: Case, catalog: Catalog, seed: int) -> Observed:
    return Observed(precursors(case, catalog, seed), features(case, catalog))


def precursors(case: Case, catalog: Catalog, seed: int) -> Precursors:
    return measure_precursors(
        catalog,
        small=case.mc,
        large=case.large,
        region=case.region,
        start=case.start,
        end=case.end,
        cell_km=case.cell_km,
        days=case.days,
        n_moments=_MOMENTS,
        seed=seed,
    )


def simulate_null(
    case: Case, model: pp.PointProcess, *, n_catalogs: int, n_trials: int, seed: tuple[int, int]
) -> dict[str, Any]:
    """The scores of `n_catalogs`, which make the null, and of `n_trials` more, with and without planting.

    Scores end in the axes (reference, pattern). Gains are of all patterns together, by reference.
    """
    total = n_catalogs + n_trials
    simulated = pp.simulate(model, case.start, case.end, n_catalogs=total, seed=seed)
    found: dict[str, list[Any]] = defaultdict(list)
    with progress(f"Measuring catalogs like {case.name}", total) as advance:
        for number in range(total):
            catalog = simulated.catalog(number)
            own = precursors(case, catalog, number)
            if number < n_catalogs:
                found["scores"].append([each.scores() for each in own])
                found["excess"].append([each.excess() for each in own])
            else:
                found["unplanted_scores"].append([each.scores() for each in own])
                found["features"].append(features(case, catalog))
                found["gains"].append([_gain(case, each) for each in own])
                scores, gains = _planted(case, catalog, number)
                found["planted_scores"].append(scores)
                found["planted_gains"].append(gains)
            advance(1)
    return {name: np.array(values) for name, values in found.items()}


def _planted(
    case: Case, catalog: Catalog, seed: int
) -> tuple[Float[np.ndarray, "shares planted 2 3"], Float[np.ndarray, "shares planted"]]:
    """Scores, and the gain of the planted pattern against smaller events."""
    scores, gains = (
        np.zeros((len(SHARES), len(PATTERNS), 2, len(PATTERNS))),
        np.zeros((len(SHARES), len(PATTERNS))),
    )
    sizes = {"large": case.large, "cell_km": case.cell_km, "days": case.days}
    for row, column in np.ndindex(gains.shape):
        planted = plant(catalog, PATTERNS[column], share=SHARES[row], seed=seed, **sizes)
        own = precursors(case, planted, seed)
        scores[row, column] = [each.scores() for each in own]
        gains[row, column] = _gain(case, own.events, (PATTERNS[column],))
    return scores, gains


def _gain(case: Case, contrast: Contrast, patterns: tuple[str, ...] = PATTERNS) -> float:
    """Per large event; NaN for a catalog with too few."""
    try:
        gains = contrast.gains(case.split, patterns)
    except QuakejaxError:
        return np.nan
    return float(gains.sum() / contrast.large[contrast.time >= to_days(case.split)].sum())
