"""The expected number of detected aftershocks, from a weighted sample of the parents."""

import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad
from quakejax.kernels.events import cast, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.likelihood.boundary import RAYS_IF_CONVEX
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import Parents, Terms, era_lags, expected_offspring
from quakejax.point_process.likelihood.tiles import systematic_sample
from quakejax.point_process.model import PointProcess


def expected_aftershocks(
    model: PointProcess, parents: Parents, era_shares: Float[Array, " eras"]
) -> Float[Array, ""]:
    return expected_offspring(model, parents, era_shares)[0]


def sample_parents(
    data: Dataset, terms: Terms, count: int, most_rays: int, random: np.random.Generator
) -> Parents:
    """The more aftershocks a parent has at the reference, the likelier it is to be one of the `count`."""
    offspring = np.asarray(terms.offspring, float)
    importance = offspring + 0.2 * offspring.mean() * data.real
    # In order of magnitude, a systematic sample has the right number of every size.
    order = np.argsort(data.events.magnitude, kind="stable")
    kept, chance = systematic_sample(importance[order], count, random)
    events, boundary = take((data.events, data.boundary), pad(order[kept], count))
    lag, duration = era_lags(data.eras, events.time.days)
    parents = cast(Parents(events, boundary, lag, duration, pad(1 / chance, count, 0.0)), data.precision)
    return parents._replace(boundary=_fewer_rays(parents.boundary, most_rays, random))


def _fewer_rays(boundary: Boundary | None, most: int, random: np.random.Generator) -> Boundary | None:
    """Among many parents each takes every second or fourth ray to the outline, and their errors cancel."""
    # An outline that doubles back has more rays, and a part of them would not add up to one turn.
    if boundary is None or boundary.turn.shape[1] > RAYS_IF_CONVEX:
        return boundary
    count, rays = boundary.turn.shape
    stride = 1
    while stride < 4 and count * rays > stride * most:
        stride *= 2
    kept = random.integers(stride, size=(count, 1)) + np.arange(0, rays, stride)
    east, north, _ = take(boundary, (np.arange(count)[:, None], kept))
    # The turns of a parent outside the region differ in sign, and must still add up to 0.
    return Boundary(east, north, boundary.turn.reshape(count, -1, stride).sum(axis=2))
