"""Sums of a rate over the pairs in a list of tiles, and the search for the few pairs that carry them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from quakejax.inference.devices import map_over_devices
from quakejax.kernels.component import Scalar
from quakejax.kernels.events import Event, Time, take
from quakejax.point_process.intensity import Pair, rate_at_magnitude, rate_of_any_magnitude
from quakejax.point_process.model import PointProcess
from quakejax.point_process.tiles import BLOCK, Tiles

SHORTEST_LAG_DAYS = 1e-9
_GOLDEN = np.uint32(2654435769)  # 2^32 over the golden ratio: its multiples spread evenly.


class PairSum(NamedTuple):
    """`rate(model, source, point)` for one pair, with the batches that rows of tiles refer to."""

    rate: Callable[[PointProcess, Any, Any], Float[Array, ""]]
    model: PointProcess
    sources: PyTree
    points: PyTree


def event_rate(model: PointProcess, parent: Event, event: Event) -> Float[Array, ""]:
    """One parent's rate at a later event."""
    return rate_at_magnitude(model.triggers, later_pair(model, parent, event))


def event_rate_of_any_magnitude(model: PointProcess, parent: Event, event: Event) -> Float[Array, ""]:
    """The same, whatever the later event's magnitude."""
    return rate_of_any_magnitude(model, later_pair(model, parent, event))


def later_pair(model: PointProcess, parent: Event, event: Event) -> Pair:
    lag = jnp.maximum(event.time.since(parent.time), SHORTEST_LAG_DAYS)
    return Pair(lag, model.distance.separation(parent, event), parent, event.magnitude)


def regional_rate(
    model: PointProcess, source: tuple[Event, Float[Array, " triggers"]], time: Time
) -> Float[Array, ""]:
    """Events per day at a later time from one parent, given its amplitude in each trigger."""
    parent, amplitude = source
    lag = jnp.maximum(time.since(parent.time), SHORTEST_LAG_DAYS)
    return jnp.asarray(
        sum(amplitude[k] * trigger.decay(lag, parent) for k, trigger in enumerate(model.triggers))
    )


def sum_pairs(pairs: PairSum, tiles: Tiles) -> Float[Array, " points"]:
    """The sum at each point. Memory stays at one tile, in the gradient too, and tiles shard over devices."""
    sums = map_over_devices(_sum_tile, (tiles.block, tiles.chunk), (pairs, tiles), vectorise=False)
    by_block = jnp.zeros(tiles.rows.shape).at[tiles.block].add(sums.astype(float))
    return jnp.zeros(_length(pairs.points)).at[tiles.rows].add(by_block)


def _sum_tile(tile: tuple[Array, Array], shared: tuple[PairSum, Tiles]) -> Float[Array, " block"]:
    pairs, tiles = shared
    dtype = jax.tree.leaves(pairs.points)[0].dtype

    @jax.checkpoint
    def tile_sum(block: Array, chunk: Array) -> Array:
        return jax.lax.cond(
            block >= 0,
            lambda: _tile_rates(pairs, tiles, block, chunk).sum(axis=1),
            lambda: jnp.zeros(BLOCK, dtype),
        )

    return tile_sum(*tile)


def _tile_rates(pairs: PairSum, tiles: Tiles, block: Array, chunk: Array) -> Float[Array, "block chunk"]:
    rows = tiles.sources[chunk]
    sources, points = take(pairs.sources, rows), take(pairs.points, tiles.rows[block])
    rates = jax.vmap(jax.vmap(pairs.rate, (None, 0, None)), (None, None, 0))(pairs.model, sources, points)
    counted = (rows >= tiles.first[block][:, None]) & (rows < tiles.last[block][:, None])
    return jnp.where(counted, rates * tiles.weight[chunk], 0.0).astype(jax.tree.leaves(points)[0].dtype)


class Chosen(NamedTuple):
    """For each point, the sources of highest priority, best first, and the sum over all its sources."""

    priority: Float[Array, "points count"]
    source: Int[Array, "points count"]
    weight: Float[Array, "points count"]
    total: Float[Array, " points"]


def choose_pairs(pairs: PairSum, tiles: Tiles, count: int, seed: Array, noise: Scalar) -> Chosen:
    """Priority sampling (Duffield et al., 2007): keep the `count` sources with the highest rate / u^noise.

    u is uniform and evenly spread along each point's sources. With `noise` 0 the strongest are kept.
    """
    size = _length(pairs.points)

    def visit(index: Array, best: Chosen) -> Chosen:
        block, chunk = tiles.block[index], tiles.chunk[index]
        rows = jnp.where(tiles.last[block] > tiles.first[block], tiles.rows[block], size)
        rates = _tile_rates(pairs, tiles, block, chunk).astype(jnp.float32)
        priority = rates / (1 - noise + noise * evenly_spread(rows[:, None], tiles.sources[chunk], seed))
        old = take(best, rows)
        priority, column = jax.lax.top_k(jnp.hstack([old.priority, priority.astype(jnp.float32)]), count)

        def merged(kept: Array, offered: Array) -> Array:
            stays = jnp.take_along_axis(kept, jnp.minimum(column, count - 1), axis=1)
            return jnp.where(column < count, stays, offered[jnp.maximum(column - count, 0)])

        source, weight = merged(old.source, tiles.sources[chunk]), merged(old.weight, tiles.weight[chunk])
        new = Chosen(priority, source, weight, old.total + rates.sum(axis=1))
        return jax.tree.map(lambda whole, part: whole.at[rows].set(part, mode="drop"), best, new)

    empty = jnp.zeros((size, count), jnp.float32)
    start = Chosen(empty, empty.astype(jnp.int32), empty, empty[:, 0])
    return jax.lax.fori_loop(0, jnp.sum(tiles.block >= 0), visit, start)


def evenly_spread(point: Any, source: Any, seed: Any) -> Any:
    """A number in (0, 1) for a pair of rows, the same in NumPy and JAX."""
    mixed = (point.astype(np.uint32) + seed.astype(np.uint32) * np.uint32(40503)) * np.uint32(2246822519)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(3266489917)
    bits = ((mixed ^ (mixed >> 13)) + source.astype(np.uint32) * _GOLDEN) >> 9
    return (bits.astype(np.int32).astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-23)


def sample_weights(
    chosen: Chosen, rows: Int[np.ndarray, " rows"], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sources and weights, of shape (rows, count - 1), that stand for each row's whole sum.

    A source above the threshold counts once. The others share the rest of the sum equally.
    """
    priority, source, weight, total = (np.asarray(values)[rows] for values in chosen)
    threshold, source = priority[:, -1:].astype(float), source[:, :-1]
    rate = priority[:, :-1].astype(float) * evenly_spread(rows[:, None], source, np.array([seed]))
    sampled = rate < threshold
    rest = np.maximum(total - np.sum(rate * ~sampled, axis=1), 0.0) / np.maximum(sampled.sum(axis=1), 1)
    scale = np.where(sampled, rest[:, None] / np.maximum(rate, 1e-30), 1.0)
    return source, np.where(rate > 1e-30, weight[:, :-1] * scale, 0.0)


def _length(batch: PyTree) -> int:
    return len(jax.tree.leaves(batch)[0])
