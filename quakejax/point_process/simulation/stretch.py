"""One catalog, advanced in time order by a fixed number of steps: a next-reaction method.

A step takes the earliest of three things: a candidate that was drawn beforehand, the next child of an event
of this stretch, and the background's next candidate under strain. A stretch can use no more candidates and
make no more parents than it has steps, so its buffers cannot overflow.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.detection import NO_SHADOW, Shadow
from quakejax.kernels.events import Event, Values, take
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation import births, loading
from quakejax.point_process.simulation.births import Birth, Chance
from quakejax.point_process.simulation.ensemble import COLUMNS, MAGNITUDE, TIME, Ensemble, event_of
from quakejax.point_process.simulation.loading import Bound, StrainTables

STEPS = 128
FINE, TOO_MANY_SHADOWS, BAD_RATE = range(3)
_QUEUE, _CHILD, _BACKGROUND = range(3)


class Past(NamedTuple):
    """What a catalog carries from one stretch to the next. Parts that the model lacks are empty.

    Attributes:
        now: everything before this time is settled.
        casters: the time, magnitude and end of each shadow that may still be the deepest.
        released: strain released at each node.
    """

    now: Any
    casters: Float[Array, "3 casters"] | Values
    released: Float[Array, " nodes"] | Values


class Stretch(NamedTuple):
    """The input of one catalog.

    Attributes:
        earlier: the rows of the latest events, for the markers.
        queue: the earliest of the candidates that were drawn beforehand; missing ones are due at infinity.
        uniform: for each step, two numbers a trigger to time children, and four more under strain.
    """

    draw: Values
    end: Values
    past: Past
    earlier: Float[Array, "memory columns"] | Values
    queue: Float[Array, "steps columns"] | Values
    chance: Chance
    uniform: Float[Array, "steps numbers"] | Values


class Outcome(NamedTuple):
    """The first `made` rows are new events, with marks. The first `used` of the queue are spent."""

    past: Past
    rows: Float[Any, "steps width"]
    made: Any
    used: Any
    status: Any


class _State(NamedTuple):
    step: Array
    outcome: Outcome
    earlier: Event
    due: Float[Array, " steps"]
    trigger: Array
    bound: Bound


def uniforms_per_step(model: PointProcess) -> int:
    return 2 * len(model.triggers) + (0 if model.strain is None else 4)


def advance(stretch: Stretch, shared: tuple[Ensemble, StrainTables | None]) -> Outcome:
    """Take `STEPS` steps, or fewer if the period ends."""
    ensemble, tables = shared
    walk = _Walk(stretch, ensemble, ensemble.member(stretch.draw), tables)
    zero, nodes = jnp.zeros((), int), jnp.zeros_like(stretch.past.released)
    first = _State(
        step=zero,
        outcome=Outcome(stretch.past, jnp.zeros((STEPS, ensemble.width)), zero, zero, zero),
        earlier=jax.tree.map(lambda x: jnp.pad(x, (0, STEPS)), event_of(walk.model, stretch.earlier)),
        due=jnp.full(STEPS + 1, jnp.inf),  # The last slot takes the writes that are not wanted.
        trigger=jnp.zeros(STEPS + 1, int),
        bound=Bound(stretch.past.now, nodes, nodes),
    )

    def goes_on(state: _State) -> Array:
        return (state.step < STEPS) & (state.outcome.past.now < stretch.end) & (state.outcome.status == FINE)

    return jax.lax.while_loop(goes_on, walk.step, first).outcome


@dataclass(frozen=True)
class _Walk:
    """What stays the same through a stretch."""

    stretch: Stretch
    ensemble: Ensemble
    model: PointProcess
    tables: StrainTables | None

    def step(self, state: _State) -> _State:
        model, end = self.model, self.stretch.end
        (before, casters, released), rows, count, used, status = state.outcome
        chance, uniform = take((self.stretch.chance, self.stretch.uniform), state.step)
        slot, bound = jnp.argmin(state.due), state.bound
        times = [self.stretch.queue[used, TIME], state.due[slot]]
        if self.tables is not None:
            bound = loading.renewed(model, self.tables, self.stretch.draw, bound, released, before, end)
            status = jnp.where(jnp.isfinite(bound.running[-1]) & (bound.until > before), status, BAD_RATE)
            times.append(jnp.minimum(before - jnp.log(uniform[-1]) / bound.running[-1], bound.until))
        source, now = jnp.argmin(jnp.stack(times)), jnp.minimum(jnp.min(jnp.stack(times)), end)
        parent = rows[slot]

        def queued() -> Birth:
            return self.stretch.queue[used], jnp.asarray(True)

        def triggered() -> Birth:
            return births.child(model, self.ensemble.parent(parent), state.trigger[slot], now, chance)

        def strained() -> Birth:
            assert self.tables is not None
            draw = self.stretch.draw
            return loading.strained_event(
                model, self.tables, draw, bound, released, now, chance, uniform[-4:-1]
            )

        options = [queued, triggered if model.triggers else queued, strained]
        row, kept = jax.lax.switch(source, options[: len(times)])
        kept &= now < end
        if model.detection is not None and (shadow := model.detection.shadow) is not None:
            kept &= births.is_detected(model, row, _shadow_at(shadow, casters, now), chance.uniform[3])
            casters, fits = _cast(shadow, casters, row, kept)
            status = jnp.where(fits, status, TOO_MANY_SHADOWS)
        marked, earlier = self._mark(state.earlier, count, row, kept)
        if self.tables is not None:
            released, raised = loading.after_event(model, released, self.ensemble.parent(marked), kept)
            # A miss shows that the bound may have become far too high.
            missed = (source == _BACKGROUND) & ~kept
            bound = bound._replace(until=jnp.where(raised | missed, now, bound.until))

        due, trigger = state.due, state.trigger
        if model.triggers:  # The parent that just had its turn, and the new event, each need a next child.
            wanted, shares = jnp.stack([source == _CHILD, kept]), uniform[: 2 * len(model.triggers)]
            next_due, next_trigger, valid = jax.vmap(self._next_child, (0, None, 0))(
                jnp.stack([parent, marked]), now, shares.reshape(2, -1)
            )
            status = jnp.where(jnp.any(wanted & ~valid), BAD_RATE, status)
            for index, place in enumerate(jnp.where(wanted, jnp.stack([slot, count]), STEPS)):
                due = _write(due, place, jnp.where(wanted[index], next_due[index], jnp.inf))
                trigger = _write(trigger, place, next_trigger[index])

        # A row that is not kept is overwritten by the next step.
        rows, used = _write(rows, count, marked), used + ((source == _QUEUE) & (now < end))
        outcome = Outcome(Past(now, casters, released), rows, count + kept, used, status)
        return _State(state.step + 1, outcome, earlier, due, trigger, bound)

    def _mark(self, earlier: Event, count: Array, row: Array, kept: Array) -> tuple[Array, Event]:
        """The row with its marks, and the latest events with this one after them."""
        model = self.model
        if not model.markers:
            return row, earlier

        def marked() -> Float[Array, " width"]:
            window = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, count, model.memory), earlier)
            return self.ensemble.marked(row, window)

        whole = jax.lax.cond(kept, marked, lambda: jnp.pad(row, (0, self.ensemble.width - COLUMNS)))
        # Taking the event from the result puts the write after the read, which spares a copy of the buffer.
        new = event_of(model, whole)
        return whole, jax.tree.map(lambda x, value: _write(x, count + model.memory, value), earlier, new)

    def _next_child(self, row: Array, now: Array, uniform: Float[Array, " triggers"]) -> tuple[Array, ...]:
        """When a parent's next candidate is due, by which trigger, and whether its rates are proper."""
        parent, needed, end = self.ensemble.parent(row), -jnp.log1p(-uniform), self.stretch.end
        expected = births.expected_candidates(self.model, parent, now, end)
        comes = needed < expected
        times = births.candidate_times(self.model, parent, now, end, jnp.where(comes, needed / expected, 0.5))
        times = jnp.where(comes, times, jnp.inf)
        return jnp.min(times), jnp.argmin(times), jnp.all(jnp.isfinite(expected) & (expected >= 0))


def _write(values: Array, index: Values, value: Values) -> Array:
    return jax.lax.dynamic_update_index_in_dim(values, value, index, 0)


def _shadow_at(shadow: Shadow, casters: Float[Array, "3 casters"], now: Array) -> Array:
    time, magnitude, until = casters
    return jax.lax.cond(
        jnp.max(until) > now,
        lambda: jnp.max(shadow.cast_by(magnitude, now - time)),
        lambda: jnp.asarray(NO_SHADOW),
    )


def _cast(shadow: Shadow, casters: Float[Array, "3 casters"], row: Array, kept: Array) -> tuple[Array, Array]:
    """Add an event's shadow, if it has one, in place of one that is over or that it covers for good."""
    duration = shadow.duration(row[MAGNITUDE])

    def add() -> tuple[Array, Array]:
        free = (casters[2] <= row[TIME]) | (casters[1] <= row[MAGNITUDE])
        new = jnp.stack([row[TIME], row[MAGNITUDE], row[TIME] + duration])
        chosen = jnp.arange(len(free)) == jnp.argmax(free)
        return jnp.where(chosen, new[:, None], jnp.where(free, -jnp.inf, casters)), free.any()

    return jax.lax.cond(kept & (duration > 0), add, lambda: (casters, jnp.asarray(True)))
