"""Build the fast likelihood: decide how much each term keeps, and sample it at reference parameters."""

from typing import NamedTuple

import jax
import numpy as np

from quakejax.arrays import padded_size, with_float64
from quakejax.inference.devices import replicate
from quakejax.kernels.sums import VECTOR_LENGTH
from quakejax.point_process.likelihood.dataset import Dataset, event_tiles
from quakejax.point_process.likelihood.exact import Terms, exact_value_and_gradient
from quakejax.point_process.likelihood.tiles import Tiles
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, as_arrays
from quakejax.point_process.strain.path import CoarseStrain
from quakejax.point_process.surrogate.correction import Correction
from quakejax.point_process.surrogate.event_sample import sample_events
from quakejax.point_process.surrogate.fast import FastLikelihood, corrected
from quakejax.point_process.surrogate.pair_sample import sample_pairs
from quakejax.point_process.surrogate.parent_sample import sample_parents
from quakejax.point_process.surrogate.shadow_sample import sample_shadows

SEARCH_BUDGET = 1024
"""Sources searched for each event, beside its recent ones."""

_LEAST_SAMPLE = 1024
_MOST_EVENTS = 2**17
_MOST_RAYS = 2**17
_STRAIN_ORDER = 8


@with_float64
def approximate(
    model: PointProcess, data: Dataset, *, resolution: float = 1.0, seed: int = 0
) -> FastLikelihood:
    """The fast likelihood about a model's present parameters, which should be near the optimum.

    `resolution` scales the numbers of pairs, parents and strain points, and with them the cost.
    """
    model, layout = as_arrays(model), Layout.of(model)
    values = layout.of_model(model)
    (value, terms), gradient = jax.device_get(exact_value_and_gradient(model, values, data))
    tiles = event_tiles(model, data.events, data.targets.scored, SEARCH_BUDGET, seed)
    return corrected(sparsify(model, layout, data, tiles, terms, resolution, seed), values, value, gradient)


def sparsify(
    model: PointProcess,
    layout: Layout,
    data: Dataset,
    tiles: Tiles,
    terms: Terms,
    resolution: float,
    seed: int,
) -> FastLikelihood:
    """The fast likelihood without its correction. `terms` are the exact ones at the model's parameters."""
    random, sizes = np.random.default_rng(seed), _Sizes.of(layout, data, resolution)
    scored = sample_events(data, terms, sizes.events, random)
    pairs = parents = shadows = strain = None
    if model.triggers:
        if len(data.scored_rows) > sizes.events:
            # Only the sampled events need parents.
            tiles = event_tiles(model, data.events, np.bincount(scored.rows) > 0, SEARCH_BUDGET, seed)
        pairs = sample_pairs(model, data, tiles, np.asarray(scored.rows), sizes.sources, seed)
        parents = sample_parents(data, terms, sizes.parents, sizes.rays, random)
    if data.shadows is not None:
        nodes = min(sizes.shadow_nodes, len(data.shadows.days))
        shadows = sample_shadows(model, data, terms, nodes, sizes.sources, random)
    if model.strain is not None:
        strain = CoarseStrain.of(model, data, sizes.strain_order)
    none = Correction.none(layout)
    return replicate(FastLikelihood(model, layout, data.eras, scored, pairs, parents, shadows, strain, none))


class _Sizes(NamedTuple):
    """How much is kept. `sources` are those of each event or node, and `rays` those of all `parents`."""

    events: int
    sources: int
    parents: int
    rays: int
    shadow_nodes: int
    strain_order: int

    @classmethod
    def of(cls, layout: Layout, data: Dataset, resolution: float) -> "_Sizes":
        # The more parameters there are, the better an optimiser can exploit the gaps in a sample.
        parents = max(_LEAST_SAMPLE, 8 * layout.freedom**2, min(len(data.real), _MOST_EVENTS) / 16)
        return cls(
            events=round(resolution * _MOST_EVENTS),
            sources=round(resolution * VECTOR_LENGTH),
            parents=min(padded_size(round(resolution * parents)), len(data.real)),
            rays=round(resolution * _MOST_RAYS),
            shadow_nodes=round(resolution * max(2 * _LEAST_SAMPLE, 64 * layout.freedom)),
            strain_order=round(resolution**0.5 * _STRAIN_ORDER),
        )
