"""The loop over a list of tiles, which the devices share: a tile a step on a CPU, hundreds on a GPU."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from quakejax.arrays import namespace
from quakejax.compiling import on_gpu_schedule
from quakejax.inference.devices import device_count, map_over_devices
from quakejax.kernels.events import Stored
from quakejax.point_process.likelihood.tiles import Tiles

_TILES_AT_ONCE_ON_GPU = 256  # 17 million pairs.
_MOST_TILES_OF_A_BLOCK_AT_ONCE = 32


class Tile(NamedTuple):
    """One block's points against the sources of one chunk, or of several.

    Attributes:
        place: of each source in the flattened table `Tiles.sources`.
        weight: of each pair. It is 0 for those that do not count.
    """

    sources: PyTree
    points: PyTree
    source_rows: Int[Array, " sources"]
    point_rows: Int[Array, " points"]
    place: Int[Array, " sources"]
    weight: Float[Array, "points sources"]


class Packed(eqx.Module):
    """A batch whose plain columns lie in one table. Fetching rows is then one operation to compile."""

    table: Float[Stored, "columns rows"]
    others: list[Stored | None]
    structure: Any = eqx.field(static=True)

    @classmethod
    def of(cls, batch: PyTree) -> "Packed":
        leaves, structure = jax.tree.flatten(batch)
        others = [None if x.ndim == 1 and x.dtype == leaves[0].dtype else x for x in leaves]
        plain = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
        return cls(namespace(*plain).stack(plain), others, structure)

    def take(self, rows: Int[Array, " rows"]) -> PyTree:
        # Without the barrier XLA would move each gather into the loop over pairs.
        table, others = jax.lax.optimization_barrier(
            (_at(self.table, np.s_[:, rows]), jax.tree.map(lambda values: _at(values, rows), self.others))
        )
        columns = iter(table)
        return self.structure.unflatten([next(columns) if other is None else other for other in others])


class Tiled(NamedTuple):
    """A list of tiles, and the batches that its rows refer to."""

    tiles: Tiles
    sources: Packed
    points: Packed

    @classmethod
    def of(cls, tiles: Tiles, sources: PyTree, points: PyTree) -> "Tiled":
        packed = Packed.of(sources)
        return cls(tiles, packed, packed if points is sources else Packed.of(points))

    def tile(self, block: Int[Array, ""], turns: Int[Array, " turns"]) -> Tile:
        """Some of a block's tiles, side by side. No pair counts in a turn after its last."""
        tiles, width = self.tiles, self.tiles.sources.shape[1]
        rows, first, last, begin, count = (
            _at(values, block) for values in (tiles.rows, tiles.first, tiles.last, tiles.begin, tiles.length)
        )
        chunks = _at(tiles.chunk, begin + turns)
        weight = _at(tiles.weight, chunks) * (turns < count)[:, None]
        source_rows, weight = jax.lax.optimization_barrier(
            (_at(tiles.sources, chunks).ravel(), weight.ravel())
        )
        in_range = (source_rows >= first[:, None]) & (source_rows < last[:, None])
        return Tile(
            sources=self.sources.take(source_rows),
            points=self.points.take(rows),
            source_rows=source_rows,
            point_rows=rows,
            place=(chunks[:, None] * width + np.arange(width, dtype=np.int32)).ravel(),
            weight=jnp.where(in_range, weight, 0.0),
        )


Visit = Callable[[PyTree, Tile, Any], PyTree]
"""From a block's state so far, a tile and a context to its next state."""


class _Loop(NamedTuple):
    visit: Visit
    start: PyTree
    context: Any
    tiled: Tiled
    tiles_at_once: int


def fold_tiles(visit: Visit, start: PyTree, context: Any, tiled: Tiled) -> PyTree:
    """The state that each block reaches from `start` by visiting its tiles in order, stacked by block."""
    blocks, devices = len(tiled.tiles.rows), device_count()
    blocks_at_once, tiles_at_once = _step_shape(tiled.tiles, devices)
    steps = -(-blocks // (devices * blocks_at_once))
    # The devices take turns along the list, so that each has as much to do.
    turns = np.arange(steps * devices * blocks_at_once, dtype=np.int32).reshape(steps, devices, -1)
    batches = turns.swapaxes(0, 1).reshape(-1, blocks_at_once)
    loop = _Loop(visit, start, context, tiled, tiles_at_once)
    states = map_over_devices(_fold_batch, batches, loop, vectorise=False)

    def in_order(values: Array) -> Array:
        by_turn = values.reshape(devices, steps, *values.shape[1:]).swapaxes(0, 1)
        return by_turn.reshape(-1, *values.shape[2:])[:blocks]

    return jax.tree.map(in_order, states)


def _step_shape(tiles: Tiles, devices: int) -> tuple[int, int]:
    """How many blocks a device takes in one step, and how many tiles of each."""
    if not on_gpu_schedule():
        return 1, 1
    # A block's last step is partly empty, so it should take several.
    each = int(np.clip(len(tiles.chunk) // (4 * len(tiles.rows)), 1, _MOST_TILES_OF_A_BLOCK_AT_ONCE))
    return min(_TILES_AT_ONCE_ON_GPU // each, -(-len(tiles.rows) // devices)), each


def _fold_batch(blocks: Int[Array, " blocks"], loop: _Loop) -> PyTree:
    if len(blocks) == 1:
        return jax.tree.map(lambda values: values[None], _fold_block(blocks[0], loop))
    return jax.vmap(lambda block: _fold_block(block, loop))(blocks)


def _fold_block(block: Int[Array, ""], loop: _Loop) -> PyTree:
    counts, at_once = loop.tiled.tiles.length, loop.tiles_at_once
    count = jnp.where(block < len(counts), _at(counts, block), 0)

    def visit(step: Array, state: PyTree) -> PyTree:
        turns = step * at_once + np.arange(at_once, dtype=np.int32)
        return loop.visit(state, loop.tiled.tile(block, turns), loop.context)

    return jax.lax.fori_loop(0, jax.lax.div(count + (at_once - 1), np.int32(at_once)), visit, loop.start)


def _at(values: Stored, index: Any) -> Array:
    """`values[index]`, without the code for negative indices."""
    return jnp.asarray(values).at[index].get(mode="clip", wrap_negative_indices=False)
