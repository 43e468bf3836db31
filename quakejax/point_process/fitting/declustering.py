"""A background map by stochastic declustering (Zhuang, Ogata and Vere-Jones, 2002)."""

import numpy as np

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.kernels.background import MapBackground
from quakejax.kernels.component import learnt_until
from quakejax.kernels.smoothed import SmoothedBackground, Smoother
from quakejax.point_process.assessment.scoring import rate_at_events
from quakejax.point_process.history import modelled_events
from quakejax.point_process.likelihood.dataset import prepare
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.surrogate.sparsify import SEARCH_BUDGET

_ROUNDS = 2


@with_float64
def declustered_background(
    model: PointProcess, catalog: Catalog, end: float, floor_km: float
) -> SmoothedBackground:
    """Smooth the events before `end`, each weighted by its probability of being background under `model`.

    The weights and the map are refined in turn. The model's triggers stay as they are.
    """
    events = modelled_events(model, catalog, end)
    smoother, days = Smoother(events, model.region, model.distance, floor_km), end - events.time[0]
    quiet = model.replace(
        background=MapBackground.uniform(model.region, model.distance, 0.0), whole_plane=True
    )
    data = prepare(quiet, catalog, events.time[0], end, budget=SEARCH_BUDGET, lapses=False)
    triggered = np.asarray(rate_at_events(as_arrays(quiet), data))[data.scored_rows]
    density, mu = np.full(len(events), np.max(smoother.uniform.shape)), len(events) / days
    for _ in range(_ROUNDS):
        for _ in range(20):
            weights = mu * density / (mu * density + triggered)
            mu = max(weights.sum(), 0.05 * len(events)) / days
        background = smoother(weights, mu)
        density = smoother.density_at_events(background)
    return learnt_until(background, end)
