"""The few sources that carry each point's sum: a weighted sample of them, or the strongest."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad
from quakejax.compiling import on_gpu_schedule, one_thread_jit, tuned_jit
from quakejax.kernels.component import has_many_parameters
from quakejax.kernels.events import Stored, take
from quakejax.kernels.lag_table import with_lag_tables
from quakejax.point_process.likelihood.pair_sums import PairSum
from quakejax.point_process.likelihood.tile_loop import Tile, Tiled, fold_tiles
from quakejax.point_process.likelihood.tiles import BLOCK, Rows, Tiles

_GOLDEN = np.uint32(2654435769)  # 2^32 over the golden ratio: its multiples spread evenly.
_ROWS_AT_ONCE = 8192
_TILES_A_CALL = 4
_MANY_TILES = 2000
_NEGLIGIBLE_RATE = 1e-30


class Sample(NamedTuple):
    """Sources whose weighted rates add up to each row's whole sum."""

    source: Int[np.ndarray, "rows count"]
    weight: Float[np.ndarray, "rows count"]


class _Best(NamedTuple):
    """The sources of highest priority, by their `Tile.place`; and the sum over all sources."""

    priority: Float[Stored, "*points count"]
    place: Int[Stored, "*points count"]
    total: Float[Stored, "*points"]


class _Ranking(NamedTuple):
    """A source's priority: its weighted rate over a number that is uniform `at_random`, or else its rate."""

    rate: Partial
    seed: int
    at_random: bool

    def __call__(self, tile: Tile) -> tuple[Float[Array, "points sources"], Float[Array, " points"]]:
        """The priorities, and the sum of the weighted rates."""
        rates = jax.vmap(jax.vmap(self.rate, (0, None)), (None, 0))(tile.sources, tile.points)
        rates = jnp.where(tile.weight > 0, tile.weight * rates, 0.0).astype(jnp.float32)
        spread = evenly_spread(tile.point_rows[:, None], tile.source_rows, self.seed)
        return rates / jnp.where(self.at_random, spread, jnp.maximum(tile.weight, 1.0)), rates.sum(axis=1)


def sample_sources(pairs: PairSum, tiles: Tiles, rows: Rows, count: int, seed: int) -> Sample:
    """Priority sampling (Duffield et al., 2007): keep the `count` sources with the highest rate / u.

    u is uniform and evenly spread along each point's sources. A source whose rate is above the next
    priority counts once. The others share the rest of the sum equally.
    """
    by_block = _best_by_block(pairs, tiles, count + 1, _Ranking(_quick_rate(pairs), seed, at_random=True))
    slots, parts = tiles.slots(rows), []
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = np.s_[first : first + _ROWS_AT_ONCE]
        parts.append(_weighted(_by_point(by_block, slots[part]), tiles, rows[part], seed))
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


def strongest_source(pairs: PairSum, tiles: Tiles, rows: Rows) -> tuple[Rows, Float[np.ndarray, " rows"]]:
    """Each row's strongest source, or -1, and its rate."""
    by_block = _best_by_block(pairs, tiles, 1, _Ranking(_quick_rate(pairs), 0, at_random=False))
    best = _by_point(by_block, tiles.slots(rows))
    rate = np.asarray(best.priority[:, 0])
    return np.where(rate > 0, tiles.sources.ravel()[best.place[:, 0]], -1), rate


def evenly_spread(point: Any, source: Any, seed: Any) -> Any:
    """A number in (0, 1) for a pair of rows, the same in NumPy and JAX."""
    mixed = (point.astype(np.uint32) + seed.astype(np.uint32) * np.uint32(40503)) * np.uint32(2246822519)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(3266489917)
    bits = ((mixed ^ (mixed >> 13)) + source.astype(np.uint32) * _GOLDEN) >> 9
    return (bits.astype(np.int32).astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-23)


def _quick_rate(pairs: PairSum) -> Partial:
    return _tabulated(pairs.rate) if has_many_parameters(pairs.rate) else pairs.rate


_tabulated = tuned_jit(with_lag_tables)


def _best_by_block(pairs: PairSum, tiles: Tiles, count: int, ranking: _Ranking) -> _Best:
    tiled = Tiled.of(tiles, pairs.sources, pairs.points)
    # For the one best source `top_k` is quick on a CPU too, and a long list repays compiling it.
    if on_gpu_schedule() or (count == 1 and tiles.length.sum() > _MANY_TILES):
        return jax.device_get(_rank_on_devices(ranking, tiled, count))
    return _rank_on_host(ranking, tiled, count)


@functools.partial(one_thread_jit, static_argnums=2)
def _rank_on_devices(ranking: _Ranking, tiled: Tiled, count: int) -> _Best:
    empty = np.zeros((BLOCK, count), np.float32)
    return fold_tiles(_keep_best, _Best(empty, empty.astype(np.int32), empty[:, 0]), ranking, tiled)


def _keep_best(best: _Best, tile: Tile, ranking: _Ranking) -> _Best:
    offered, total = ranking(tile)
    priority, column = jax.lax.top_k(jnp.hstack([best.priority, offered]), best.priority.shape[1])
    places = jnp.hstack([best.place, jnp.broadcast_to(tile.place, offered.shape)])
    return _Best(priority, jnp.take_along_axis(places, column, axis=1), best.total + total)


def _rank_on_host(ranking: _Ranking, tiled: Tiled, count: int) -> _Best:
    """On a CPU, NumPy's vectorised partition is several times faster than XLA's `top_k`.

    It moves keys that hold a priority's bits and then its place's, and sort as the priorities do.
    """
    blocks, width = len(tiled.tiles.rows), tiled.tiles.sources.shape[1]
    best, totals = np.zeros((blocks, BLOCK, count), np.int64), np.zeros((blocks, BLOCK))
    keys = np.zeros((BLOCK, width + count), np.int64)
    for block, priority, place, total in _ranked_tiles(ranking, tiled):
        keys[:, :width], keys[:, width:] = priority.view(np.int32), best[block]
        keys[:, :width] <<= 32
        keys[:, :width] |= place.astype(np.int64)
        keys.partition(width)
        best[block], totals[block] = keys[:, width:], totals[block] + total
    return _Best((best >> 32).astype(np.int32).view(np.float32), best.astype(np.int32), totals)


def _ranked_tiles(ranking: _Ranking, tiled: Tiled) -> Iterator[tuple[Any, ...]]:
    """Each tile's block, priorities, places and sums of rates."""
    tiles, placed = tiled.tiles, jax.device_put((ranking, tiled))
    blocks = np.repeat(np.arange(len(tiles.length), dtype=np.int32), tiles.length)
    turns = np.arange(len(blocks), dtype=np.int32) - tiles.begin[blocks]
    for first in range(0, len(blocks), _TILES_A_CALL):
        part = np.s_[first : first + _TILES_A_CALL]
        ranked = _rank(*placed, pad(blocks[part], _TILES_A_CALL), pad(turns[part], _TILES_A_CALL))
        yield from zip(blocks[part], *map(np.asarray, ranked), strict=False)


@one_thread_jit
def _rank(
    ranking: _Ranking, tiled: Tiled, blocks: Int[Array, " tiles"], turns: Int[Array, " tiles"]
) -> tuple[Array, Array, Array]:
    def rank(block_and_turn: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        tile = tiled.tile(*block_and_turn)
        priority, total = ranking(tile)
        return priority, tile.place, total

    return jax.vmap(rank)((blocks, turns[:, None]))


def _by_point(by_block: _Best, slots: Int[np.ndarray, "rows 2"]) -> _Best:
    """Each row's best of what its near and its far block found, in falling order."""
    count, found = by_block.priority.shape[-1], slots >= 0
    priority, place, total = take(by_block, np.divmod(np.maximum(slots, 0), BLOCK))
    priority, place = (values.reshape(len(slots), -1) for values in (priority * found[..., None], place))
    order = np.argsort(-priority, axis=1, kind="stable")[:, :count]
    priority, place = (np.take_along_axis(values, order, axis=1) for values in (priority, place))
    return _Best(priority, place, np.sum(total * found, axis=1))


def _weighted(best: _Best, tiles: Tiles, rows: Rows, seed: int) -> Sample:
    source, weight = (table.ravel()[best.place[:, :-1]] for table in (tiles.sources, tiles.weight))
    rate = best.priority[:, :-1].astype(float) * evenly_spread(rows[:, None], source, np.array([seed]))
    sampled = rate < best.priority[:, -1:]
    rest = np.maximum(best.total - np.sum(rate * ~sampled, axis=1), 0.0) / np.maximum(sampled.sum(axis=1), 1)
    scale = np.where(sampled, rest[:, None] / np.maximum(rate, _NEGLIGIBLE_RATE), 1.0)
    counts = rate > _NEGLIGIBLE_RATE
    return Sample(np.where(counts, source, 0), np.where(counts, weight * scale, 0.0))
