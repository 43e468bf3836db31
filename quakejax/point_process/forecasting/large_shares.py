"""The share of expected events that are large, under a magnitude law that is no fixed map."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad
from quakejax.kernels.events import Event
from quakejax.point_process.blocks import Blocks
from quakejax.point_process.depths import background_depth
from quakejax.point_process.history import points
from quakejax.point_process.likelihood.tiles import systematic_sample
from quakejax.point_process.model import PointProcess
from quakejax.point_process.places import after
from quakejax.point_process.simulation.ensemble import Ensemble

_SITES = 512
_GOLDEN = (5**0.5 - 1) / 2


class Sites(NamedTuple):
    """Where events are expected, and how many in each piece of time."""

    longitude: Float[np.ndarray, " sites"]
    latitude: Float[np.ndarray, " sites"]
    depth: Float[np.ndarray, " sites"]
    counts: Float[np.ndarray, "sites pieces"]

    @classmethod
    def of_background(cls, model: PointProcess, pieces: int) -> "Sites":
        rates = np.asarray(model.background.cell_rates())
        depth = np.zeros(len(rates)) + np.asarray(
            background_depth(model, np.arange(len(rates)) * _GOLDEN % 1)
        )
        return cls(*model.background.grid.centres(), depth, np.outer(rates, np.ones(pieces)))


def piece_ends(spans: Float[np.ndarray, " spans"]) -> Float[np.ndarray, " pieces"]:
    """Days from the start, among them the spans. Marks change fastest at first, and a drift evenly."""
    early = np.geomspace(spans.min() / 256, spans.max(), 16, endpoint=False)
    return np.sort(np.concatenate([spans, early, spans.max() * np.arange(1, 8) / 8]))


def large_shares(
    ensemble: Ensemble,
    n_draws: int,
    earlier: Event,
    sites: Sites,
    times: Float[np.ndarray, " pieces"],
    sizes: Float[np.ndarray, " sizes"],
) -> Float[np.ndarray, "draws pieces sizes"]:
    """The mean of P(M >= size) over a sample of the sites, given the latest events of the history."""
    model, counts = ensemble.model, np.maximum(sites.counts, 0.0) + 1e-300
    weights, size = counts / counts.sum(axis=0), _SITES if model.law_reads.place else 1
    rows, chance = systematic_sample(weights.mean(axis=1), size, np.random.default_rng(0))
    weights = pad(weights[rows] / chance[:, None], size, 0.0)
    where = (np.repeat(values[pad(rows, size)], len(times)) for values in sites[:3])
    places = after(model, earlier, points(model, np.tile(times, size), *where))
    blocks = Blocks((ensemble, places, weights / weights.sum(axis=0), sizes))
    return blocks.map(_mean_kernel, np.arange(n_draws), group=1, groups=1)


def _mean_kernel(draw: Array, shared: tuple[Ensemble, Event, Array, Array]) -> Float[Array, "pieces sizes"]:
    ensemble, places, weights, sizes = shared
    shares = jax.vmap(jax.vmap(ensemble.member(draw).magnitudes.at_least, (0, None)), (None, 0))(
        sizes, places
    )
    return (weights[..., None] * shares.reshape(*weights.shape, -1)).sum(axis=0)
