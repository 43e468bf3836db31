"""A fitted map on a grid: the layers that are stored and drawn."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial import KDTree

from quakejax.bvalue.maps import BValueMap, LocalB, fit_bvalue_map
from quakejax.bvalue.samples import to_points
from quakejax.bvalue.surfaces import offset_as_prior_b
from quakejax.geometry import Grid

Layers = Mapping[str, Float[np.ndarray, " cells"]]
"""Values by name for each cell of a grid, NaN outside the region."""


def map_layers(fit: BValueMap, grid: Grid) -> Layers:
    """b with its 90% interval, the information gain, P(b < regional b) and the nearest event's threshold."""
    inside, local = _on_grid(fit, grid)
    low, high = local.interval(0.9)
    points = to_points(fit.sample.region, *(axis[inside] for axis in grid.centres()))
    distance, nearest = KDTree(fit.sample.points).query(points)
    return _spread_out(
        inside,
        b=local.b,
        b_low=low,
        b_high=high,
        information_gain=local.information_gain,
        p_below_regional=local.probability_below(fit.regional.b),
        threshold=np.where(distance <= 2 * fit.cell_km, fit.sample.threshold[nearest], np.nan),
    )


def change_layers(
    fit: BValueMap, grid: Grid, split: float, memory_gb: float | None = None
) -> tuple[Layers, list[str]]:
    """b before and after a time and the probability that it fell, from two maps with the fit's covariance.

    Also returns the warnings of those maps.
    """
    periods = []
    warnings: list[str] = []
    for sample in (fit.sample.select(end=split), fit.sample.select(start=split)):
        part = fit_bvalue_map(
            sample,
            method=fit.method,
            covariance=fit.covariance,
            tune=False,
            cell_km=fit.cell_km,
            memory_gb=memory_gb,
            prior_b=offset_as_prior_b(fit._offset, sample.region),
        )
        inside, local = _on_grid(part, grid)
        periods.append(local)
        warnings += [warning for warning in part.warnings if warning not in (*fit.warnings, *warnings)]
        del part
    before, after = periods
    layers = _spread_out(
        inside,
        b_before=before.b,
        b_after=after.b,
        p_decrease=after.probability_below(before),
        change_information_gain=np.minimum(before.information_gain, after.information_gain),
    )
    return layers, warnings


def _on_grid(fit: BValueMap, grid: Grid) -> tuple[Bool[np.ndarray, " cells"], LocalB]:
    """The exact method averages over each grid cell, or its finest scale would speckle a coarse grid."""
    longitude, latitude = grid.centres()
    inside = fit.sample.region.contains(longitude, latitude)
    side = float(np.sqrt(np.median(grid.areas_km2()))) if fit.method == "exact" else 0.0
    return inside, fit.at(longitude[inside], latitude[inside], over_km=side)


def _spread_out(inside: Bool[np.ndarray, " cells"], **values: Float[np.ndarray, " inside"]) -> Layers:
    layers = {name: np.full(len(inside), np.nan) for name in values}
    for name, layer in layers.items():
        layer[inside] = values[name]
    return layers
