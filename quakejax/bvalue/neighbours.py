"""The usual b-value maps, as baselines: a fixed radius, and the nearest events (Wiemer and Wyss)."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from quakejax.bvalue.samples import MagnitudeSample
from quakejax.bvalue.sites import compact_groups
from quakejax.magnitudes.estimators import LN10, beta_from_mean

LEAST_EVENTS_IN_A_RADIUS = 50
_TILE = 128


def nearest_neighbour_b(
    sample: MagnitudeSample, points: Float[np.ndarray, "points 2"], counts: Sequence[int]
) -> Float[np.ndarray, "counts points"]:
    """The maximum-likelihood b of the nearest events to each point (in km), for each number of them."""
    used = np.minimum(counts, len(sample))
    tree, means = KDTree(sample.points), np.empty((len(used), len(points)))
    for members in compact_groups(points, _TILE):
        nearest = tree.query(points[members], k=int(used.max()))[1].reshape(len(members), -1)
        means[:, members] = (np.cumsum(sample.excess[nearest], axis=1)[:, used - 1] / used).T
    return _b_or_regional(sample, means)


def fixed_radius_b(
    sample: MagnitudeSample, points: Float[np.ndarray, "points 2"], radius: float
) -> Float[np.ndarray, " points"]:
    """The maximum-likelihood b within `radius` km, or the regional b where fewer than 50 events are."""
    tree, sums = KDTree(sample.points), np.empty((len(points), 2))
    weights = np.column_stack([np.ones(len(sample)), sample.excess])
    for members in compact_groups(points, _TILE):
        centre = points[members].mean(axis=0)
        reach = radius + np.hypot(*(points[members] - centre).T).max()
        near = np.array(tree.query_ball_point(centre, reach), dtype=int)
        sums[members] = (cdist(points[members], sample.points[near], "sqeuclidean") <= radius**2) @ weights[
            near
        ]
    count, total = sums.T
    return _b_or_regional(
        sample, np.where(count >= LEAST_EVENTS_IN_A_RADIUS, total / np.maximum(count, 1), 0)
    )


def _b_or_regional(
    sample: MagnitudeSample, mean: Float[np.ndarray, "*points"]
) -> Float[np.ndarray, "*points"]:
    return beta_from_mean(np.where(mean > 0, mean, sample.excess.mean()), sample.bin_width) / LN10
