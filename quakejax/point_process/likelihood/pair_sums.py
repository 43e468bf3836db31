"""Sums of a rate over the pairs in a list of tiles."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float, PyTree

from quakejax.kernels.component import has_many_parameters
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Time, Values, cast
from quakejax.kernels.lag_table import with_lag_tables
from quakejax.kernels.sums import Columns, add_up, summed
from quakejax.kernels.tracing import in_one_piece
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.likelihood.intensity import Pair, rate_at_magnitude, rate_of_any_magnitude
from quakejax.point_process.likelihood.tile_loop import Tile, Tiled, fold_tiles
from quakejax.point_process.likelihood.tiles import BLOCK, Tiles
from quakejax.point_process.model import PointProcess

SHORTEST_LAG_DAYS = 1e-9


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
    if has_many_parameters(pairs.rate):
        rate = with_lag_tables(pairs.rate) if pairs.precision == "float32" else pairs.rate
        return _sum_in_reverse_mode(cast(rate, pairs.precision), pairs.sources, pairs.points, tiles)
    return _sum_pairs(pairs, tiles)


def _sum_pairs(pairs: PairSum, tiles: Tiles) -> Float[Array, " points"]:
    term = Partial(_weighted_rate, pairs.rate)
    by_block, _ = summed(_over_tiles, pairs.precision, term, Tiled.of(tiles, pairs.sources, pairs.points))
    # Near and far sums get cells of their own, and so does padding, so that no two additions collide.
    size = len(jax.tree.leaves(pairs.points)[0])
    unused = 2 * size + jnp.arange(by_block.size).reshape(by_block.shape)
    cells = jnp.where(tiles.last > tiles.first, tiles.rows + size * tiles.far[:, None], unused)
    sums = jnp.zeros(2 * size).at[cells].add(by_block, mode="drop", unique_indices=True)
    return sums[:size] + sums[size:]


@eqx.filter_custom_vjp
def _sum_in_reverse_mode(
    rate: Partial, sources: PyTree, points: PyTree, tiles: Tiles
) -> Float[Array, " points"]:
    """The loop over tiles has no fixed length, so JAX cannot reverse it. A second loop gives the gradient."""
    return _sum_pairs(PairSum(rate, sources, points), tiles)


@_sum_in_reverse_mode.def_fwd
def _forward(varied: Any, rate: Partial, sources: PyTree, points: PyTree, tiles: Tiles) -> tuple[Array, None]:
    return _sum_pairs(PairSum(rate, sources, points), tiles), None


@_sum_in_reverse_mode.def_bwd
def _backward(
    _: None, pull: Array, varied: Any, rate: Partial, sources: PyTree, points: PyTree, tiles: Tiles
) -> Partial:
    chosen, rest = eqx.partition(rate, varied)
    tiled = Tiled.of(tiles, sources, (points, pull.astype(jax.tree.leaves(points)[0].dtype)))
    by_block = fold_tiles(_add_gradient, jax.tree.map(jnp.zeros_like, chosen), (chosen, rest), tiled)
    return jax.tree.map(lambda slopes: slopes.astype(float).sum(axis=0).astype(slopes.dtype), by_block)


def _add_gradient(gradient: Partial, tile: Tile, parts: tuple[Partial, Partial]) -> Partial:
    (chosen, rest), (points, pull) = parts, tile.points

    def pulled_sum(chosen: Partial) -> Float[Array, ""]:
        rates = jax.vmap(jax.vmap(eqx.combine(chosen, rest), (0, None)), (None, 0))(tile.sources, points)
        return jnp.sum(jnp.where(tile.weight > 0, pull[:, None] * tile.weight * rates, 0.0))

    return jax.tree.map(jnp.add, gradient, jax.grad(pulled_sum)(chosen))


def _weighted_rate(rate: Partial, source: PyTree, point: PyTree, weight: Array) -> Float[Array, ""]:
    return weight * rate(source, point)


@in_one_piece
def _over_tiles(columns: Columns, tiled: Tiled) -> tuple[Float[Array, "blocks columns block"], None]:
    return fold_tiles(_add_tile, jnp.zeros((columns.count, BLOCK)), columns, tiled), None


def _add_tile(sums: Float[Array, "columns block"], tile: Tile, columns: Columns) -> Array:
    values, _ = jax.vmap(jax.vmap(columns, (0, None, 0)), (None, 0, 0))(
        tile.sources, tile.points, tile.weight
    )
    return sums + jnp.stack(add_up([jnp.where(tile.weight > 0, column, 0.0) for column in values]))
