"""The null: ETAS fitted to a region's earlier years, and whether its catalogs resemble the region."""

from typing import Any

import numpy as np
from jaxtyping import Float

from experiments.study import Study
from experiments.world_precursors.regions import Case
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.geometry import Grid
from quakejax.next_event.precursors import Record
from quakejax.point_process.fitting.declustering import declustered_background
from quakejax.times import to_days

BIN_WIDTH = 0.1
MOST_BRANCHING = 0.9
FEATURES = ("events", "large events", "share isolated", "cells struck")
TOLERANCE = 1.5
"""A null resembles its region if each feature of the fitted years is within this factor of its median."""
_ABOVE_LARGEST = 0.5


def fit_null(study: Study, case: Case, catalog: Catalog) -> dict[str, Any]:
    """`etas` with a map as its background, made subcritical if it is not.

    A uniform background would put events where the region has none, and makes the fit explain the faults by
    triggering, which drives the branching ratio over 1.
    """
    start, split = to_days(case.start), to_days(case.split)
    past = catalog.select(end=split)
    limit = float(past.magnitude.max()) + _ABOVE_LARGEST
    model = pp.etas(
        past, start, split, mc=case.mc, region=case.region, bin_width=BIN_WIDTH, max_magnitude=limit
    )
    model = model.replace(background=declustered_background(model, past, split, case.cell_km / 3))
    # The years cannot show a longer taper than they last, and with p < 1 an endless one is supercritical.
    bounded = model.replace(bounds=(*model.bounds, ("tau", 1.0, split - start)))
    model = pp.with_parameters(bounded, {"tau": (split - start) / 2})
    fitted = pp.fit(model, past, start + case.days, split, seed=study.seed, precision=study.precision)
    # The ratio is proportional to k.
    scale = min(1.0, MOST_BRANCHING / fitted.branching_ratio)
    return {
        "model": pp.with_parameters(fitted.model, {"k": scale * fitted.parameters["k"]}),
        "fitted_branching": float(fitted.branching_ratio),
        "branching": float(scale * fitted.branching_ratio),
        "converged": bool(fitted.converged),
    }


def features(case: Case, catalog: Catalog) -> Float[np.ndarray, "2 features"]:
    """`FEATURES` of the earlier and of the later years."""
    record = Record(
        catalog, Grid.in_km(case.region, case.cell_km), to_days(case.start), case.large, case.days
    )
    later = catalog.time >= to_days(case.split)
    cell = record.cell[:, 0] + 1j * record.cell[:, 1]
    return np.array(
        [
            [
                own.sum(),
                record.large[own].sum(),
                record.isolated[own].sum() / max(own.sum(), 1),
                len(np.unique(cell[own])),
            ]
            for own in (~later, later)
        ]
    )
