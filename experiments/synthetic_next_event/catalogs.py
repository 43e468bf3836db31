"""The simulated catalogs, each with its thresholds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.study import Study
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.example import example_model
from quakejax.geometry import Region
from quakejax.next_event import ofc_catalog

AVALANCHES, QUICK_AVALANCHES = 600_000, 30_000
DAYS, QUICK_DAYS = 300_000.0, 20_000.0
SIDE, QUICK_SIDE = 64, 24
ALPHAS = (0.2, 0.22)


class Trial(NamedTuple):
    """A catalog, whose first half is fitted and whose second is scored."""

    name: str
    catalog: Catalog
    region: Region
    small: float
    large: float

    @property
    def end(self) -> float:
        return float(self.catalog.time[-1])

    @property
    def split(self) -> float:
        return self.end / 2


def trials(study: Study) -> Iterator[Trial]:
    count, side = (QUICK_AVALANCHES, QUICK_SIDE) if study.quick else (AVALANCHES, SIDE)
    for alpha in ALPHAS[: 1 if study.quick else None]:
        catalog = ofc_catalog(
            count, side=side, alpha=alpha, warmup=100 if study.quick else 1000, seed=study.seed
        )
        region = Region.around(catalog.longitude, catalog.latitude)
        # From 2 slips, and large from 100.
        springs = Trial(
            f"OFC, alpha {alpha:g}", catalog.select(mc=2.3), region, 2.3, 3.5 if study.quick else 4.0
        )
        yield springs
    yield _hierarchical(study)
    if not study.quick:
        yield springs._replace(name="Poisson control", catalog=_shuffled(springs.catalog, study.seed))


def _hierarchical(study: Study) -> Trial:
    model = pp.hierarchical_etas(example_model(), seed=study.seed)
    catalog = pp.simulate(model, 0.0, QUICK_DAYS if study.quick else DAYS, seed=study.seed).catalog(0)
    return Trial("Hierarchical ETAS", catalog, model.region, 3.0, 4.5 if study.quick else 5.0)


def _shuffled(catalog: Catalog, seed: int) -> Catalog:
    """The same places and magnitudes at random times, so that no event tells anything of another."""
    time = np.random.default_rng(seed).uniform(0.0, catalog.time[-1], len(catalog))
    return Catalog(time, catalog.longitude, catalog.latitude, catalog.magnitude)
