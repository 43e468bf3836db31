"""The dominant direction of faults, for the prior of Holschneider et al., section 3."""

from collections.abc import Sequence

import numpy as np
import shapely
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Trace
from quakejax.kernels.covariance import DirectionField


def axial_median(angles: Float[np.ndarray, " segments"], weights: Float[np.ndarray, " segments"]) -> float:
    """The angle in [0, pi) with the least weighted distance to lines that have no forward end.

    The plain median of 172, 176, 178, 2, 4 and 8 degrees is 90, square to them all. Ties go to the lowest
    angle.
    """
    order = np.argsort(angles % np.pi)
    angles, weights = angles[order] % np.pi, weights[order]
    # With a copy of the circle on each side, the distances from an angle are two runs of cumulative sums.
    unrolled, repeated = np.concatenate([angles - np.pi, angles, angles + np.pi]), np.tile(weights, 3)
    mass, moment = (np.append(0.0, np.cumsum(values)) for values in (repeated, repeated * unrolled))
    here = np.arange(len(angles)) + len(angles)
    low = np.searchsorted(unrolled, angles - np.pi / 2)
    high = low + len(angles)
    below = angles * (mass[here] - mass[low]) - (moment[here] - moment[low])
    above = moment[high] - moment[here] - angles * (mass[high] - mass[here])
    return float(angles[np.argmin(np.round((below + above) / weights.sum(), 9))])


def fault_directions(
    traces: Sequence[Trace], cells: Grid, *, patch_km: float = 40.0, blend: bool = False
) -> DirectionField:
    """The axial median of the traces, weighted by length, in square patches laid from the corner of `cells`.

    A patch that holds no fault takes those within `patch_km` of its centre, and has no direction if there are
    none. `cells` is a grid in km.
    """
    if cells.projection is None or not patch_km > 0:
        raise QuakejaxError("Fault directions need a grid in km and a positive patch size.")
    rows, columns = (int(np.ceil(count * cells.step / patch_km - 1e-9)) for count in cells.shape)
    corner = np.array([cells.west, cells.south])
    reach = (*(corner - patch_km), *(corner + patch_km * np.array([columns + 1, rows + 1])))
    projected = (np.column_stack(cells.projection.to_km(*trace.points.T)) for trace in traces)
    lines = [shapely.LineString(points) for points in projected if np.isfinite(points).all()]
    # Short pieces share a long, straight segment among the patches that it crosses.
    pieces = shapely.segmentize(shapely.get_parts(shapely.clip_by_rect(lines, *reach)), patch_km / 40)
    points, line = shapely.get_coordinates(pieces, return_index=True)
    steps = np.diff(points, axis=0)
    real = (np.diff(line) == 0) & steps.any(axis=1)
    steps, middle = steps[real], (points[:-1][real] + steps[real] / 2 - corner) / patch_km
    angles, lengths = np.arctan2(steps[:, 1], steps[:, 0]), np.hypot(*steps.T)

    from scipy.spatial import KDTree

    angle, tree = np.full((rows, columns), np.nan), KDTree(middle)
    for row, column in np.ndindex(rows, columns):
        near = np.array(tree.query_ball_point([column + 0.5, row + 0.5], 1.0), dtype=int)
        inside = near[(np.floor(middle[near]) == [column, row]).all(axis=1)]
        if len(chosen := inside if len(inside) else near):
            angle[row, column] = axial_median(angles[chosen], lengths[chosen])
    if np.isnan(angle).all():
        raise QuakejaxError(
            f"None of the {len(traces):,} fault traces comes within {patch_km:g} km of the map. "
            "Are they for another region, or are their longitude and latitude swapped?"
        )
    return DirectionField(angle, np.array([*corner, patch_km]), blend)
