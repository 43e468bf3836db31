"""Sums of a rate over the pairs in a list of tiles, and the search for the few pairs that carry them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int, PyTree

from quakejax.inference.devices import map_over_devices
from quakejax.kernels.component import Scalar
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Time, Values, take
from quakejax.kernels.sums import Columns, add_up, summed
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.intensity import Pair, rate_at_magnitude, rate_of_any_magnitude
from quakejax.point_process.model import PointProcess
from quakejax.point_process.tiles import BLOCK, Tiles

SHORTEST_LAG_DAYS = 1e-9
_GOLDEN = np.uint32(2654435769)  # 2^32 over the golden ratio: its multiples spread evenly.
_ROWS_AT_ONCE = 8192
_TILES_AT_ONCE_OFF_CPU = 64  # Divides every padded number of tiles. One tile would leave a GPU idle.


class PairSum(NamedTuple):
    """`rate(source, point)` for one pair, with the batches that rows of tiles refer to."""

    rate: Partial
    sources: PyTree
    points: PyTree

    @property
    def precision(self) -> str:
        return str(jax.tree.leaves(self.points)[0].dtype)


def event_rate(distance: Distance, triggers: tuple[Trigger, ...], parent: Event, event: Event) -> Array:
    """One parent's rate at a later event."""
    return rate_at_magnitude(triggers, later_pair(distance, parent, event))


def event_rate_of_any_magnitude(model: PointProcess, parent: Event, event: Event) -> Float[Array, ""]:
    """The same, whatever the later event's magnitude."""
    return rate_of_any_magnitude(model, later_pair(model.distance, parent, event))


def later_pair(distance: Distance, parent: Event, event: Event) -> Pair:
    return Pair(lag_to(event.time, parent), distance.separation(parent, event), parent, event.magnitude)


def lag_to(time: Time, parent: Event) -> Values:
    """Days since the parent, kept positive so that pairs which do not count stay finite."""
    return jnp.maximum(time.since(parent.time), SHORTEST_LAG_DAYS)


def regional_rate(
    triggers: tuple[Trigger, ...], source: tuple[Event, Float[Array, " triggers"]], time: Time
) -> Float[Array, ""]:
    """Events per day at a later time from one parent, given its amplitude in each trigger."""
    parent, amplitudes = source
    lag = lag_to(time, parent)
    rates = [amplitudes[k] * trigger.decay(lag, parent) for k, trigger in enumerate(triggers)]
    return sum(rates[1:], rates[0])


def sum_pairs(pairs: PairSum, tiles: Tiles) -> Float[Array, " points"]:
    """The sum at each point, with derivatives in the rate's own arguments. Tiles shard over devices."""
    by_block, _ = summed(_over_tiles, pairs.precision, pairs.rate, (pairs.sources, pairs.points, tiles))
    return jnp.zeros(_length(pairs.points)).at[tiles.rows].add(by_block)


def _over_tiles(columns: Columns, data: Any) -> tuple[Float[Array, "blocks columns block"], None]:
    at_once = 1 if jax.default_backend() == "cpu" else _TILES_AT_ONCE_OFF_CPU
    shared = (columns, *data, at_once, jax.device_count())
    parts = map_over_devices(_sum_own_tiles, np.arange(jax.device_count()), shared, vectorise=False)
    return parts.sum(axis=0), None


def _sum_own_tiles(device: Array, shared: Any) -> Float[Array, "blocks columns block"]:
    """The devices take turns along the list, so that each has as much to do."""
    columns, sources, points, tiles, at_once, devices = shared
    count = jnp.sum(tiles.block >= 0)

    def tile_sums(index: Array) -> Array:
        source, point, weight = _tile(sources, points, tiles, index)
        values, _ = jax.vmap(jax.vmap(columns, (0, None)), (None, 0))(source, point)
        return jnp.stack(add_up([jnp.where(weight > 0, weight * column, 0.0) for column in values]))

    def add(step: Array, sums: Array) -> Array:
        first = (step * devices + device) * at_once
        if at_once == 1:
            block = tiles.block[first]
            return jax.lax.dynamic_update_index_in_dim(sums, sums[block] + tile_sums(first), block, 0)
        indices = first + jnp.arange(at_once)
        blocks = jnp.where(indices < count, tiles.block[indices], len(sums))
        return sums.at[blocks].add(jax.vmap(tile_sums)(indices).astype(float), mode="drop")

    steps = -((device * at_once - count) // (devices * at_once))
    return jax.lax.fori_loop(0, steps, add, jnp.zeros((len(tiles.rows), columns.count, BLOCK)))


def _tile(sources: PyTree, points: PyTree, tiles: Tiles, index: Array) -> tuple[PyTree, PyTree, Array]:
    """A tile's sources, its points, and the weight of each pair, which is 0 for those that do not count."""
    block, chunk = tiles.block[index], tiles.chunk[index]
    rows, first, last = tiles.sources[chunk], tiles.first[block], tiles.last[block]
    # Without the barrier XLA would move each gather into the loop over pairs.
    source, point, rows, first, last, weight = jax.lax.optimization_barrier(
        (take(sources, rows), take(points, tiles.rows[block]), rows, first, last, tiles.weight[chunk])
    )
    return source, point, jnp.where((rows >= first[:, None]) & (rows < last[:, None]), weight, 0.0)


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
        sources, points, weight = _tile(pairs.sources, pairs.points, tiles, index)
        rates = jax.vmap(jax.vmap(pairs.rate, (0, None)), (None, 0))(sources, points)
        rates = jnp.where(weight > 0, weight * rates, 0.0).astype(jnp.float32)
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
    parts = [_weights(chosen, part, seed) for part in np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _weights(chosen: Chosen, rows: Int[np.ndarray, " rows"], seed: int) -> tuple[np.ndarray, np.ndarray]:
    priority, source, weight, total = (np.asarray(values)[rows] for values in chosen)
    threshold, source = priority[:, -1:].astype(float), source[:, :-1]
    rate = priority[:, :-1].astype(float) * evenly_spread(rows[:, None], source, np.array([seed]))
    sampled = rate < threshold
    rest = np.maximum(total - np.sum(rate * ~sampled, axis=1), 0.0) / np.maximum(sampled.sum(axis=1), 1)
    scale = np.where(sampled, rest[:, None] / np.maximum(rate, 1e-30), 1.0)
    return source, np.where(rate > 1e-30, weight[:, :-1] * scale, 0.0)


def _length(batch: PyTree) -> int:
    return len(jax.tree.leaves(batch)[0])
