"""The background under strain, sampled by thinning as a catalog unfolds.

Loading raises S steadily, so a node's rate at the end of a short window bounds it within the window, until
some event raises S.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import pad
from quakejax.kernels.events import Event, Values, cast
from quakejax.point_process.intensity import loading
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters
from quakejax.point_process.simulation.births import Birth, Chance, background_event
from quakejax.point_process.simulation.blocks import Blocks
from quakejax.point_process.simulation.ensemble import TIME, Ensemble, Rows
from quakejax.point_process.simulation.sources import Sources

_RISE_IN_WINDOW = 0.1
"""How much log s may grow within a window: about twice the share of candidates that are wasted."""

_RUN = 1024
_AT_ONCE = 32


class StrainTables(NamedTuple):
    """What each parameter draw fixes.

    Attributes:
        gain: phi at each node.
        rate: candidates per day in each node's cells, at S = 0.
        running: the running sum of those rates over `cells`.
        cells: the background's cells, in the order of their nodes.
        first: where each node's cells begin in that order, and where the last one's end.
    """

    gain: Float[Array, "draws nodes"] | np.ndarray
    rate: Float[Array, "draws nodes"] | np.ndarray
    running: Float[Array, "draws cells+1"] | np.ndarray
    cells: Int[Array, " cells"] | np.ndarray
    first: Int[Array, " nodes+1"] | np.ndarray


class Bound(NamedTuple):
    """What no rate exceeds `until` a time: log s at each node, and the running sum of the rates."""

    until: Values
    log_factor: Float[Array, " nodes"]
    running: Float[Array, " nodes"]


def prepare_strain(sources: Sources) -> tuple[StrainTables, Float[np.ndarray, "draws nodes"]]:
    """The tables, and the strain that the history has released at each node."""
    ensemble, strain = sources.ensemble, sources.ensemble.model.strain
    assert strain is not None
    nodes = len(strain.nodes.longitude)
    cells = np.argsort(strain.node_of_cell, kind="stable")
    first = np.searchsorted(np.asarray(strain.node_of_cell)[cells], np.arange(nodes + 1))
    running = np.pad(np.cumsum(sources.cell_rates[:, cells], axis=1), [(0, 0), (1, 0)])
    gain, released = gain_and_release(ensemble, sources.blocks, sources.past, sources.n_draws)
    size = max([1, *map(len, ensemble.draws.values())])
    tables = (pad(table, size) for table in (gain, np.diff(running[:, first], axis=1), running))
    return StrainTables(*tables, cells, first), released  # type: ignore[call-arg]


def gain_and_release(
    ensemble: Ensemble, blocks: Blocks, past: Rows, n_draws: int
) -> tuple[Float[np.ndarray, "draws nodes"], Float[np.ndarray, "draws nodes"]]:
    """phi at each node, and the sum of h over the history. Draws with the same release law share them."""
    assert ensemble.model.strain is not None
    names = [
        entry.name for entry in list_parameters(ensemble.model) if entry.path[:2] == ("strain", "release")
    ]
    laws = [
        np.reshape(ensemble.draws[name][:n_draws], (n_draws, -1)) for name in names if name in ensemble.draws
    ]
    _, distinct, law = np.unique(np.hstack([np.zeros((n_draws, 1)), *laws]), True, True, axis=0)
    gain = blocks.map(_gain_kernel, distinct, group=1, groups=1)
    released = np.zeros_like(gain)
    if len(past := past[past[:, TIME] >= ensemble.model.strain.origin.days]):
        size = len(past) + -len(past) % _RUN
        runs = pad(past, size).reshape(-1, _RUN, past.shape[1])
        real = (np.arange(size) < len(past)).reshape(-1, _RUN)
        for index, draw in enumerate(distinct):
            released[index] = blocks.map(
                _released_kernel, (runs, real, np.full(len(runs), draw)), group=1, groups=1
            ).sum(axis=0)
    return gain[law], released[law]


def log_factor(model: PointProcess, gain: Values, released: Values, time: Values) -> Values:
    """coupling S."""
    assert model.strain is not None
    return model.strain.coupling * (gain * (time - model.strain.origin.days) - released)


def renewed(
    model: PointProcess,
    tables: StrainTables,
    draw: Values,
    bound: Bound,
    released: Array,
    now: Array,
    end: Values,
) -> Bound:
    """The bound, or if it has run out, one for a new window."""

    def new() -> Bound:
        assert model.strain is not None
        gain, rate = tables.gain[draw], tables.rate[draw]
        until = jnp.minimum(now + _RISE_IN_WINDOW / jnp.max(jnp.abs(model.strain.coupling * gain)), end)
        highest = jnp.maximum(*(log_factor(model, gain, released, time) for time in (now, until)))
        return Bound(until, highest, jnp.cumsum(jnp.where(rate > 0, rate * jnp.exp(highest), 0.0)))

    return jax.lax.cond(bound.until <= now, new, lambda: bound)


def strained_event(
    model: PointProcess,
    tables: StrainTables,
    draw: Values,
    bound: Bound,
    released: Float[Array, " nodes"],
    now: Array,
    chance: Chance,
    uniform: Float[Array, " 3"],
) -> Birth:
    """A candidate at a node in proportion to its bound, and in one of its cells in proportion to its rate."""
    last = len(bound.running)
    node = _first_to_reach(lambda i: bound.running[i], (1 - uniform[0]) * bound.running[-1], 0, last, last)
    low, high = tables.first[node], tables.first[node + 1]
    wanted = tables.running[draw, low] + (1 - uniform[1]) * tables.rate[draw, node]
    index = _first_to_reach(lambda i: tables.running[draw, i + 1], wanted, low, high, len(tables.cells))
    row, kept = background_event(model, tables.cells[index], now, chance)
    share = jnp.exp(log_factor(model, tables.gain[draw, node], released[node], now) - bound.log_factor[node])
    return row, kept & (now < bound.until) & (uniform[2] < share)


def after_event(model: PointProcess, released: Array, event: Event, kept: Array) -> tuple[Array, Array]:
    """The strain released so far, and whether the event raised the rate at any node."""
    assert model.strain is not None
    coupling, nodes = model.strain.coupling, model.strain.nodes

    def release() -> tuple[Array, Array]:
        amount = _release_by(*cast((model, nodes, event), "float32"))
        return released + amount, jnp.min(coupling * amount) < 0

    counts = kept & (event.time.since(model.strain.origin) >= 0)
    return jax.lax.cond(counts, release, lambda: (released, jnp.asarray(False)))


def _first_to_reach(
    value_at: Callable[[Array], Values], wanted: Values, low: Values, high: Values, longest: int
) -> Array:
    """Bisection for the first index from `low` up to `high` - 1 whose rising value is `wanted` or more."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) // 2
        short = (value_at(middle) < wanted) & (low < high)
        return jnp.where(short, middle + 1, low), jnp.where(short, high, middle)

    return jax.lax.fori_loop(
        0, longest.bit_length(), halve, (jnp.asarray(low, int), jnp.asarray(high - 1, int))
    )[0]


def _gain_kernel(draw: Values, ensemble: Ensemble) -> Float[Array, " nodes"]:
    model = ensemble.member(draw)
    assert model.strain is not None
    return jax.lax.map(lambda node: loading(model, node), model.strain.nodes)


def _released_kernel(
    item: tuple[Array, Bool[Array, " events"], Array], ensemble: Ensemble
) -> Float[Array, " nodes"]:
    rows, real, draw = item
    model = ensemble.member(draw)
    assert model.strain is not None

    def add(total: Array, some: tuple[Event, Array]) -> tuple[Array, None]:
        events, real = some
        amounts = jax.vmap(_release_by, (None, None, 0))(low, nodes, events)
        return total + jnp.matmul(real, amounts, precision="highest"), None

    low, nodes, *events = cast(
        (model, model.strain.nodes, jax.vmap(ensemble.parent)(rows), 1.0 * real), "float32"
    )
    # A few events at a time keep the table of events by nodes in the cache.
    pieces = jax.tree.map(lambda x: x.reshape(-1, _AT_ONCE, *x.shape[1:]), tuple(events))
    return jax.lax.scan(add, jnp.zeros(len(nodes.longitude)), pieces)[0]


def _release_by(model: PointProcess, nodes: Event, source: Event) -> Float[Array, " nodes"]:
    """h at every node, for one event. As in the likelihood, it is taken in float32 and summed in float64."""
    assert model.strain is not None
    release = model.strain.release
    return jax.vmap(lambda node: release.amount(model.distance.separation(source, node), source))(nodes)
