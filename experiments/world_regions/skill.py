"""Gains on later years: of the default over ETAS with a smoothed map, and of the prior in small fits."""

from typing import Any

import numpy as np
from jaxtyping import Float

from experiments.world_regions.sets import RegionalSet
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.evaluation.scores import block_bootstrap
from quakejax.mainshocks import BIN_WIDTH

PARTS = ("temporal", "spatial", "magnitude")
SIZES = (30, 300)
_BLOCK_DAYS = 30.0


def rules(dataset: RegionalSet) -> dict[str, Any]:
    """The options of a preset."""
    return {"mc": dataset.mc, "region": dataset.region, "bin_width": BIN_WIDTH}


def terms(
    model: pp.PointProcess, catalog: Catalog, start: float, end: float
) -> Float[np.ndarray, "3 events"]:
    """Each event's score in the three `PARTS`."""
    scores = pp.score(model, catalog, start, end)
    return np.stack([scores.temporal_terms, scores.spatial_terms, scores.magnitude_terms])


def gains(ours: np.ndarray, theirs: np.ndarray, times: np.ndarray) -> dict[str, float]:
    """In nats an event: by part, and in all with its 95% interval."""
    by_part = ours - theirs
    total = block_bootstrap(by_part.sum(axis=0), times, block_days=_BLOCK_DAYS)
    return dict(zip(PARTS, by_part.mean(axis=1).tolist(), strict=True)) | {
        "total": total.value,
        "low": total.low,
        "high": total.high,
    }


def smoothed_etas(
    default: pp.PointProcess, catalog: Catalog, start: float, end: float, options: dict[str, Any]
) -> pp.Fit:
    """Plain ETAS, with the default model's map as its background."""
    model = pp.etas(catalog, start, end, **options).replace(
        background=default.background, name="smoothed etas"
    )
    return pp.fit(model, catalog, start, end)


def small_fits(
    catalog: Catalog, size: int, end: float, options: dict[str, Any]
) -> dict[str, pp.PointProcess]:
    """From the last `size` events before `end`. The prior alone has only its background fitted."""
    few = catalog.select(end=end, region=options["region"])[-size:]
    start = float(few.time[0])
    default = pp.etas_plus(few, start, end, **options)
    free = {"mu", "dropoff"}
    held = tuple(name for name in pp.parameters(default) if name not in free)
    models = {
        "default": default,
        "without the prior": pp.etas_plus(few, start, end, without=["prior"], **options),
        "the prior alone": default.replace(fixed=held),
    }
    return {name: pp.fit(model, few, start, end).model for name, model in models.items()}
