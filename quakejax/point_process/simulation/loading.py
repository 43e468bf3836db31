"""The background under strain, sampled by thinning as a catalog unfolds.

Loading raises S steadily, so a node's rate at the end of a short window bounds it within the window, until
some event raises S.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad
from quakejax.compiling import on_gpu_schedule, tuned_jit
from quakejax.kernels.events import Event, Values, cast
from quakejax.point_process.blocks import Blocks, padded_history
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters
from quakejax.point_process.simulation.births import Birth, background_event, candidate_rates
from quakejax.point_process.simulation.ensemble import TIME, Ensemble, Rows
from quakejax.point_process.simulation.ragged import first_to_reach
from quakejax.point_process.simulation.sources import Sources
from quakejax.point_process.simulation.streams import Chance
from quakejax.point_process.strain.state import log_factor, steady_at_nodes

_RISE_IN_WINDOW = 0.1
"""How much log s may grow within a window: about twice the share of candidates that are wasted."""

_EVENTS_ON_CPU, _EVENTS_ON_GPU = 32, 256
"""Past events taken at once. On a CPU, few keep the table of events by nodes in the cache."""


class StrainTables(NamedTuple):
    """What each parameter draw fixes.

    Attributes:
        gain: phi at each node.
        released: by the history, less the starting strain, at each node.
        rate: candidates per day in each node's cells, at S = 0.
        running: the running sum of those rates over `cells`.
        cells: the background's cells, in the order of their nodes.
        first: where each node's cells begin in that order, and where the last one's end.
    """

    gain: Float[Array, "draws nodes"] | np.ndarray
    released: Float[Array, "draws nodes"] | np.ndarray
    rate: Float[Array, "draws nodes"] | np.ndarray
    running: Float[Array, "draws cells+1"] | np.ndarray
    cells: Int[Array, " cells"] | np.ndarray
    first: Int[Array, " nodes+1"] | np.ndarray


class Bound(NamedTuple):
    """What no rate exceeds `until` a time: log s at each node, and the running sum of the rates."""

    until: Values
    log_factor: Float[Array, "*lanes nodes"]
    running: Float[Array, "*lanes nodes"]


def prepare_strain(sources: Sources) -> StrainTables:
    ensemble, strain = sources.ensemble, sources.ensemble.model.strain
    assert strain is not None
    cells = np.argsort(strain.node_of_cell, kind="stable")
    first = np.searchsorted(
        np.asarray(strain.node_of_cell)[cells], np.arange(len(strain.nodes.longitude) + 1)
    )
    gain, released = gain_and_release(ensemble, sources.past, sources.n_draws)
    rate, running = _rates_by_node(ensemble, cells, first)
    return StrainTables(pad(gain, ensemble.size), pad(released, ensemble.size), rate, running, cells, first)


@tuned_jit
def _rates_by_node(ensemble: Ensemble, cells: Array, first: Array) -> tuple[Array, Array]:
    rates = jax.vmap(lambda draw: candidate_rates(ensemble.member(draw)))(jnp.arange(ensemble.size))
    running = jnp.pad(jnp.cumsum(rates[:, cells], axis=1), [(0, 0), (1, 0)])
    return jnp.maximum(jnp.diff(running[:, first], axis=1), 0.0), running


def gain_and_release(
    ensemble: Ensemble, past: Rows, n_draws: int
) -> tuple[Float[np.ndarray, "draws nodes"], Float[np.ndarray, "draws nodes"]]:
    """phi at each node, and the sum of h over the history. Draws with the same release law share them."""
    assert ensemble.model.strain is not None
    entries = [entry for entry in list_parameters(ensemble.model) if entry.name in ensemble.draws]
    drawn = [entry.name for entry in entries if entry.path[0] == "strain" and entry.path[1] != "coupling"]
    columns = [np.reshape(ensemble.draws[name][:n_draws], (n_draws, -1)) for name in drawn]
    laws = np.hstack([np.zeros((n_draws, 1)), *columns])
    _, distinct, law = np.unique(laws, return_index=True, return_inverse=True, axis=0)
    past = past[past[:, TIME] >= ensemble.model.strain.origin.days]
    blocks = Blocks((ensemble, padded_history(past), np.asarray(len(past))))
    gain, released = blocks.map(_strain_kernel, distinct, group=1, groups=1)
    return gain[law], released[law]


def bound_from(
    model: PointProcess, tables: StrainTables, draw: Values, released: Array, now: Array, end: Values
) -> Bound:
    """The bound for a window that opens now."""
    assert model.strain is not None
    gain, rate = tables.gain[draw], tables.rate[draw]
    slope = model.strain.coupling * gain
    if model.strain.aseismic is not None:  # S is a straight line only until the rate of slip changes.
        corners = model.strain.origin.days + model.strain.aseismic.corners()
        end = jnp.min(jnp.where(corners > now, corners, jnp.inf), initial=end)
        rise = log_factor(model, gain, released, end) - log_factor(model, gain, released, now)
        slope = rise / jnp.maximum(end - now, 1e-9)
    until = jnp.minimum(now + _RISE_IN_WINDOW / jnp.max(jnp.abs(slope)), end)
    highest = jnp.maximum(*(log_factor(model, gain, released, time) for time in (now, until)))
    return Bound(until, highest, jnp.cumsum(jnp.where(rate > 0, rate * jnp.exp(highest), 0.0)))


def strained_event(
    model: PointProcess,
    tables: StrainTables,
    draw: Values,
    bound: Bound,
    released: Float[Array, "lanes nodes"],
    lane: Array,
    now: Array,
    chance: Chance,
) -> Birth:
    """A candidate at a node in proportion to its bound, and in one of its cells in proportion to its rate."""
    nodes, (by_node, by_cell, thinning) = released.shape[1], chance.uniform[-4:-1]
    node = first_to_reach(
        lambda i: bound.running[lane, i], by_node * bound.running[lane, -1], 0, nodes, nodes
    )
    low, high = tables.first[node], tables.first[node + 1]
    wanted = tables.running[draw, low] + by_cell * tables.rate[draw, node]
    index = first_to_reach(lambda i: tables.running[draw, i + 1], wanted, low, high, len(tables.cells))
    row, kept = background_event(model, tables.cells[index], now, chance)
    factor = log_factor(model, tables.gain[draw, node], released[lane, node], now, node)
    return row, kept & (now < bound.until[lane]) & (thinning < jnp.exp(factor - bound.log_factor[lane, node]))


def after_event(model: PointProcess, event: Event) -> tuple[Float[Array, " nodes"], Array]:
    """The strain that an event releases, and whether it raises the rate at any node."""
    assert model.strain is not None
    amount = _release_by(*cast((model, model.strain.nodes, event), "float32"))
    amount = jnp.where(event.time.since(model.strain.origin) >= 0, amount, 0.0)
    return amount.astype(float), jnp.min(model.strain.coupling * amount) < 0


def _strain_kernel(draw: Values, shared: tuple[Ensemble, Array, Array]) -> tuple[Array, Array]:
    ensemble, past, count = shared
    model, run = ensemble.member(draw), _EVENTS_ON_GPU if on_gpu_schedule() else _EVENTS_ON_CPU
    assert model.strain is not None
    low, nodes = cast((model, model.strain.nodes), "float32")

    def add(number: Array, total: Array) -> Array:
        events = jax.vmap(ensemble.parent)(jax.lax.dynamic_slice_in_dim(past, number * run, run))
        amounts = jax.vmap(_release_by, (None, None, 0))(low, nodes, cast(events, "float32"))
        return total + jnp.matmul(number * run + jnp.arange(run) < count, amounts, precision="highest")

    steady = steady_at_nodes(model, run if on_gpu_schedule() else None)
    return steady.gain, jax.lax.fori_loop(0, -(-count // run), add, -steady.start)


def _release_by(model: PointProcess, nodes: Event, source: Event) -> Float[Array, " nodes"]:
    """h at every node, for one event. As in the likelihood, it is taken in float32 and summed in float64."""
    assert model.strain is not None
    release = model.strain.release
    return jax.vmap(lambda node: release.amount(model.distance.separation(source, node), source))(nodes)
