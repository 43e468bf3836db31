"""Simulation generation by generation, for models in which an event's children depend on it alone.

A device's table is a queue: each round takes the next parents from it and adds their children to its end. The
host steps in only when the catalogs have grown far, to cut runaways short and hand back the waiting parents.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.inference.devices import device_count, to_host
from quakejax.kernels.events import Values
from quakejax.point_process.blocks import on_each_device
from quakejax.point_process.simulation import births, envelopes, streams
from quakejax.point_process.simulation.ensemble import TIME
from quakejax.point_process.simulation.limits import Limit
from quakejax.point_process.simulation.ragged import at, owners, running_sum
from quakejax.point_process.simulation.sources import Batch, Setting, check_rate
from quakejax.point_process.simulation.streams import Chance, branch
from quakejax.point_process.simulation.tables import DROPPED, UNBORN, Events, Table, fetch, used_rows

_ROWS_PER_FOUNDER = 5
_LEAST_GROWTH_IN_BLOCKS = 32
_FIRST_BROOD = 4.0
"""A parent's expected candidates are drawn in broods, earliest first, that grow from this size. So a catalog
that is cut short never pays for the bulk of them."""


class _Orders(NamedTuple):
    """When each catalog is cut, the most candidates of one parent, and the rows that a device may add."""

    cuts: Float[Any, " catalogs"]
    candidates: Values
    growth: Values


def simulate_by_generation(batch: Batch, founders: Table, limit: Limit) -> Events:
    """The events of a batch of catalogs, in no order. A runaway has at least its first `limit` + 1."""
    setting, devices, rows = batch.setting, device_count(), founders.events.catalog.shape[1]
    if not (triggers := len(setting.ensemble.model.triggers)):
        return fetch(founders.events, to_host(founders.count))
    sizes = (_ROWS_PER_FOUNDER * rows, max(batch.block, streams.LARGEST_COUNT * (triggers + 1)))
    cuts = np.full(devices * batch.slots, setting.end)
    found: list[Events] = []
    waiting: list[Events] = []
    growth, least = 2 * _ROWS_PER_FOUNDER * batch.candidates, _LEAST_GROWTH_IN_BLOCKS * batch.block
    while True:
        orders = _Orders(cuts.copy(), np.float64(limit.candidates), np.int64(max(growth // devices, least)))
        table, report = _descend(founders, (setting, orders), sizes)
        done, count, proper, covered = to_host(report).T
        check_rate(proper.all(), "aftershock")
        if not covered.all():
            raise envelopes.exceeded_error(setting.ensemble.model)
        found.append(fetch(table.events, done))
        if np.any(done < count):
            waiting += used_rows(table.events, done, count)
        if not sum(len(part.catalog) for part in waiting):
            return Events.join(found)
        parents = Events.join(waiting)
        found, counts = _cut_runaways(batch, found, parents.where(parents.spent == 0), limit, cuts)
        # Early parents go first, and catalogs only double before the next cut. So few births are wasted.
        parents = _until(parents, cuts)
        parents = parents.where(np.argsort(parents.rows[:, TIME]))
        growth = int(counts[np.unique(parents.catalog)].sum())
        founders = Table.sent(
            [parents.where(slice(i, devices * rows, devices)) for i in range(devices)], rows
        )
        waiting = [parents.where(slice(devices * rows, None))]


def _cut_runaways(
    batch: Batch, found: list[Events], waiting: Events, limit: Limit, cuts: Float[np.ndarray, " catalogs"]
) -> tuple[list[Events], Int[np.ndarray, " catalogs"]]:
    """Move each runaway's cut to its first event too many, which keeps it exact up to that time.

    Returns:
        What is left of `found`, and each catalog's count with its waiting events.
    """
    parts = [*found, Events(waiting.catalog, waiting.rows)]
    counts = np.sum([np.bincount(part.catalog, minlength=batch.size) for part in parts], axis=0)
    limit.review(counts)
    if not (too_many := counts > limit.value + 1).any():
        return found, counts
    catalog, rows = Events.join([part.where(too_many[part.catalog]) for part in parts]).in_order()[:2]
    cuts[: batch.size][too_many] = np.minimum(
        rows[np.searchsorted(catalog, np.flatnonzero(too_many)) + limit.value, TIME], batch.setting.end
    )
    return [_until(part, cuts) for part in found], np.minimum(counts, limit.value)


def _until(events: Events, cuts: Float[np.ndarray, " catalogs"]) -> Events:
    time = events.rows[:, TIME]
    kept = (time <= cuts[events.catalog]) | np.isinf(time)
    return events if kept.all() else events.where(kept)


@on_each_device
def _descend(founders: Table, shared: tuple[Setting, _Orders], sizes: tuple[int, int]) -> tuple[Table, Array]:
    """The table with the descendants that fit; the rows that are done and used, and `_broods`' two checks."""
    (setting, orders), (rows, block) = shared, sizes

    def lengthened(values: Array) -> Array:
        return jnp.pad(values, [(0, rows - len(values))] + [(0, 0)] * (values.ndim - 1))

    def next_parents(table: Table, done: Array) -> Events:
        return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, done, block), table.events)

    def goes_on(state: tuple[Table, Events, Array, Array]) -> Array:
        table, _, done, checks = state
        may_grow = table.has_room(block) & (table.count < founders.count + orders.growth)
        return (done < table.count) & may_grow & checks.all()

    def one_round(state: tuple[Table, Events, Array, Array]) -> tuple[Table, Events, Array, Array]:
        table, parents, done, _ = state
        new, kept, taken, checks = _broods(parents, table.count - done, setting, orders)
        table = table.extended(new, kept)
        # Reading the parents after the write, and not before the next one, spares a copy of the table.
        return table, next_parents(table, done + taken), done + taken, checks

    table, zero = Table(jax.tree.map(lengthened, founders.events), founders.count), jnp.zeros((), int)
    first = (table, next_parents(table, zero), zero, jnp.ones(2, bool))
    table, _, done, checks = jax.lax.while_loop(goes_on, one_round, first)
    return table, jnp.stack([done, table.count, *checks])


def _broods(
    parents: Events, count: Array, setting: Setting, orders: _Orders
) -> tuple[Events, Array, Array, Array]:
    """One brood each from as many of the first `count` parents as fill a block with candidates.

    Returns:
        The candidates, which of them are kept, how many parents were taken, and two checks: whether rates
        were proper, and whether kernels stayed within their envelopes.
    """
    ensemble, end, triggers = setting.ensemble, setting.end, len(setting.ensemble.model.triggers)
    block = len(parents.catalog)
    slots, draw, cut = jnp.arange(block), setting.draw(parents.catalog), at(orders.cuts, parents.catalog)
    real = (slots < count) & (parents.spent != DROPPED) & (parents.rows[:, TIME] < cut)
    unborn = real & (parents.spent == UNBORN)
    source, trigger = setting.source(parents.rows, unborn)
    marked = jnp.where(unborn[:, None], source, jax.vmap(ensemble.marked, (0, None))(parents.rows, None))
    fertile, spent = (real & ~unborn)[:, None], parents.spent[:, None]

    def expected_until(row: Array, draw: Array, end: Array) -> Array:
        return births.expected_candidates(ensemble.member(draw), ensemble.parent(row), row[TIME], end)

    # Counts and times are drawn for the whole period, so that they are the same wherever the cut is.
    ends = jnp.stack([jnp.full(block, end), cut])
    expected, before_cut = jax.vmap(jax.vmap(expected_until), (None, None, 0))(marked, draw, ends)
    proper = jnp.all(births.is_proper(expected) | ~fertile)
    width = jnp.clip(spent, _FIRST_BROOD, streams.LARGEST_MEAN)
    brood = jnp.where(fertile & (before_cut > spent), jnp.clip(expected - spent, 0.0, width), 0.0)
    counts = streams.poisson(streams.uniforms(branch(parents.stream, triggers + 1), triggers), brood)
    counts += unborn[:, None] & (trigger[:, None] == jnp.arange(triggers))
    # A parent with more to come has one more entry, which puts it back in the queue.
    returns = jnp.any(fertile & (before_cut > spent + width), axis=1)
    running = running_sum(jnp.column_stack([counts, returns]).ravel())
    taken = jnp.minimum(jnp.sum(running[triggers :: triggers + 1] <= block), count)

    def candidate(slot: Array, owner: Array) -> tuple[Events, Array, Array]:
        index, which = jax.lax.div(owner, triggers + 1), jax.lax.rem(owner, triggers + 1)
        parent, row, until = at((parents, marked, cut), index)
        stream = branch(branch(parent.stream, which), at(running, owner) - slot)
        model, event, chance = (
            ensemble.member(at(draw, index)),
            ensemble.parent(row),
            Chance.of(branch(stream, 0)),
        )
        shares = (parent.spent + chance.uniform[0] * at(brood, index)) / at(expected, index)
        time = births.of_trigger(births.candidate_times(model, event, row[TIME], end, shares), which)
        time = jnp.where(parent.spent == UNBORN, parent.rows[TIME], time)
        born, kept = births.child(model, event, which, time, chance)
        again, now_spent = which == triggers, parent.spent + at(width, index, 0)
        given_up = again & (now_spent > orders.candidates)
        rows = jnp.where(given_up, jnp.inf, jnp.where(again, parent.rows, born))
        new = Events(parent.catalog, rows, branch(stream, 1), jnp.where(again & ~given_up, now_spent, 0.0))
        counts = (index < taken) & (slot < running[-1])
        exceeded = counts & (time < until) & envelopes.is_exceeded(model, event, which, time)
        return new, ((kept & (time < until)) | again) & counts, exceeded

    new, kept, exceeded = jax.vmap(candidate)(slots, owners(running, slots))
    return new, kept, taken, jnp.stack([proper, ~exceeded.any()])
