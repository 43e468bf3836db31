"""Build the fast likelihood: choose the pairs, parents and nodes that matter at reference parameters."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad, padded_size, with_float64
from quakejax.inference.devices import replicate
from quakejax.kernels.events import Event, Time, cast, take
from quakejax.point_process.dataset import Dataset, event_tiles
from quakejax.point_process.fast import (
    FastLikelihood,
    LapseSample,
    PairBlocks,
    ParentSample,
    corrected,
    no_correction,
)
from quakejax.point_process.intensity import Pair, rate_at_magnitude
from quakejax.point_process.likelihood import Terms, amplitudes_of, era_lags, exact_value_and_gradient
from quakejax.point_process.model import PointProcess
from quakejax.point_process.pair_sums import (
    SHORTEST_LAG_DAYS,
    Chosen,
    PairSum,
    choose_pairs,
    event_rate,
    later_pair,
    regional_rate,
    sample_weights,
)
from quakejax.point_process.parameters import Layout, as_arrays
from quakejax.point_process.strain_path import CoarseStrain
from quakejax.point_process.tiles import BLOCK, CHUNK, Tiles, complete_tiles, systematic_sample

SEARCH_BUDGET = 1024
"""Sources searched for each event, beside its recent ones."""

_PARENTS_PER_EVENT = 24
_EVENTS_PER_BLOCK = 256
_SAMPLED_PARENTS = 1024
_SAMPLED_NODES = 1024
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
    random, scored = np.random.default_rng(seed), data.scored_rows
    size = -(-padded_size(len(scored)) // _EVENTS_PER_BLOCK) * _EVENTS_PER_BLOCK
    rows, wanted = pad(scored, size), np.arange(size) < len(scored)
    events, targets = cast(take((data.events, data.targets), rows), data.precision)
    blocks = parents = None
    if model.triggers:
        source, weight = sample_weights(search_parents(model, data, tiles, resolution, seed), rows, seed)
        columns = (rows, source, (weight * wanted[:, None]).astype(data.precision), wanted)
        grouped = [values.reshape(-1, _EVENTS_PER_BLOCK, *values.shape[1:]) for values in columns]
        blocks = _gather_pairs(*cast((model, data.events), data.precision), *grouped)
        parents = _sample_parents(data, terms, round(_SAMPLED_PARENTS * resolution), random)
    lapses = None if data.lapses is None else _sample_lapses(model, data, terms, resolution, random)
    strain = (
        None if model.strain is None else CoarseStrain.of(model, data, round(_STRAIN_ORDER * resolution**0.5))
    )
    targets = targets._replace(scored=wanted)
    parts = (rows, events, targets, data.eras, blocks, parents, lapses, strain, no_correction(layout))
    return replicate(FastLikelihood(model, layout, *parts))


def search_parents(
    model: PointProcess, data: Dataset, tiles: Tiles, resolution: float, seed: int, noise: float = 1.0
) -> Chosen:
    """A priority sample of each event's parents or, with `noise` 0, its strongest ones."""
    low_model, events = cast((model, data.events), data.precision)
    count = round(_PARENTS_PER_EVENT * resolution) + 1
    return jax.device_get(
        _choose(event_rate, low_model, events, events, tiles, count, seed, np.float32(noise))
    )


@functools.partial(jax.jit, static_argnums=(0, 5))
def _choose(
    rate: Any, model: PointProcess, sources: Any, at: Any, tiles: Tiles, count: int, seed: Array, noise: Array
) -> Chosen:
    return choose_pairs(PairSum(rate, model, sources, at), tiles, count, seed, noise)


@jax.jit
def _gather_pairs(
    model: PointProcess,
    events: Event,
    rows: Int[Array, "blocks events"],
    source: Int[Array, "blocks events parents"],
    weight: Float[Array, "blocks events parents"],
    scored: Array,
) -> PairBlocks:
    source, weight = source.swapaxes(1, 2), weight.swapaxes(1, 2)
    pairs = later_pair(
        model, take(events, source), take(events, jnp.broadcast_to(rows[:, None], source.shape))
    )
    return PairBlocks(_only_what_is_read(model, pairs), weight, scored)


def _only_what_is_read(model: PointProcess, pairs: Pair) -> Pair:
    """Drop the fields on which no trigger depends, which would cost memory and bandwidth."""
    leaves, structure = jax.tree.flatten(pairs)
    scalars = [jax.ShapeDtypeStruct((), leaf.dtype) for leaf in leaves]
    program = jax.make_jaxpr(lambda *pair: rate_at_magnitude(model.triggers, structure.unflatten(pair)))(
        *scalars
    )
    needed = {id(variable) for variable in program.jaxpr.outvars}
    for equation in reversed(program.jaxpr.eqns):
        if any(id(variable) in needed for variable in equation.outvars):
            needed.update(map(id, equation.invars))
    read = [id(variable) in needed for variable in program.jaxpr.invars]
    return structure.unflatten(
        [leaf if is_read else None for leaf, is_read in zip(leaves, read, strict=True)]
    )


def _sample_parents(data: Dataset, terms: Terms, count: int, random: np.random.Generator) -> ParentSample:
    # In order of magnitude, a systematic sample has the right number of every size.
    order = np.argsort(data.events.magnitude, kind="stable")
    kept, chance = systematic_sample(np.asarray(terms.offspring)[order], count, random)
    rows = pad(order[kept], count)
    parents, boundary = take((data.events, data.boundary), rows)
    sample = ParentSample(
        parents, boundary, *era_lags(data.eras, parents.time.days), pad(1 / chance, count, 0.0)
    )  # type: ignore[arg-type]
    return cast(sample, data.precision)


def _sample_lapses(
    model: PointProcess, data: Dataset, terms: Terms, resolution: float, random: np.random.Generator
) -> LapseSample:
    assert data.lapses is not None
    count, seed = round(_SAMPLED_NODES * resolution), int(random.integers(2**16))
    missed = np.abs(terms.missed)
    # Nodes that lose next to nothing now may lose more at other parameters, so each keeps a chance.
    kept, chance = systematic_sample(missed + 0.1 * missed.mean() * (data.lapses.weight > 0), count, random)
    nodes = take(data.lapses, pad(kept, count))
    nodes = nodes._replace(weight=nodes.weight * pad(1 / chance, count, 0.0))
    rows, per_node = np.arange(count), round(_PARENTS_PER_EVENT * resolution / 2)
    source, weight = np.zeros((count, 1), int), np.zeros((count, 1))
    if model.triggers:
        tiles = complete_tiles(rows, 0 * rows, nodes.interval)
        most = -(-count // BLOCK) * -(-len(data.real) // CHUNK)
        tiles = tiles.grown(most, 0, len(data.real) // CHUNK + 1)
        low = cast((model, (data.events, terms.amplitudes), Time.from_days(nodes.days)), data.precision)
        chosen = jax.device_get(_choose(regional_rate, *low, tiles, per_node + 1, seed, np.float32(1.0)))
        source, weight = sample_weights(chosen, rows, seed)
    parents = take(data.events, source.T)
    inside = terms.amplitudes[source.T] / np.maximum(_whole_amplitudes(model, parents), 1e-300)
    lag = np.maximum(nodes.days - parents.time.days, SHORTEST_LAG_DAYS)
    return cast(LapseSample(nodes, parents, lag, weight.T[..., None] * inside), data.precision)


@jax.jit
def _whole_amplitudes(model: PointProcess, parents: Event) -> Float[Array, "parents nodes triggers"]:
    return jax.vmap(jax.vmap(lambda parent: amplitudes_of(model, parent, None)))(parents)
