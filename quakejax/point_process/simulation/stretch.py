"""One catalog, advanced in time order by a fixed number of steps: a next-reaction method.

A step takes the earliest of three things: a candidate that was drawn beforehand, the next child of an event
of this stretch, and the background's next candidate under strain. A stretch can use no more candidates and
make no more parents than it has steps, so its buffers cannot overflow.
"""

from typing import NamedTuple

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


class Past(NamedTuple):
    """What a catalog carries from one stretch to the next. Parts that the model lacks are empty.

    Attributes:
        now: everything before this time is settled.
        casters: the time, magnitude and end of each shadow that may still be the deepest.
        released: strain released at each node.
    """

    now: Values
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
    """The first `count` rows are new events, with marks. The first `used` of the queue are spent."""

    past: Past
    rows: Float[Array, "steps width"] | Values
    count: Values  # type: ignore[assignment]
    used: Values
    status: Values


class _State(NamedTuple):
    step: Array
    outcome: Outcome
    earlier: Event
    due: Float[Array, " steps"]
    trigger: Array
    bound: Bound | None


def uniforms_per_step(model: PointProcess) -> int:
    return 2 * len(model.triggers) + (0 if model.strain is None else 4)


def advance(stretch: Stretch, shared: tuple[Ensemble, StrainTables | None]) -> Outcome:
    """Take `STEPS` steps, or fewer if the period ends."""
    ensemble, tables = shared
    model, end = ensemble.member(stretch.draw), stretch.end
    gain, rate = (None, None) if tables is None else (tables.gain[stretch.draw], tables.rate[stretch.draw])

    def step(state: _State) -> _State:
        past, rows, count, used, status = state.outcome
        chance, uniform = take((stretch.chance, stretch.uniform), state.step)
        slot = jnp.argmin(state.due)
        parent_row = rows[slot]
        times = [stretch.queue[used, TIME], state.due[slot]]
        options = [lambda: (stretch.queue[used], jnp.asarray(True))] * 2
        if model.triggers:
            options[1] = lambda: births.child(
                model, ensemble.parent(parent_row), state.trigger[slot], now, chance
            )
        bound = state.bound
        if tables is not None and bound is not None:
            bound = jax.lax.cond(
                bound.until <= past.now,
                lambda: loading.bound_from(model, gain, rate, past.released, past.now, end),
                lambda: state.bound,
            )
            status = jnp.where(jnp.isfinite(bound.running[-1]) & (bound.until > past.now), status, BAD_RATE)
            times.append(jnp.minimum(past.now - jnp.log(uniform[-1]) / bound.running[-1], bound.until))
            options.append(lambda: from_background(bound, past.released, now, chance, uniform[-4:-1]))
        source, now = jnp.argmin(jnp.stack(times)), jnp.minimum(jnp.min(jnp.stack(times)), end)

        row, kept = jax.lax.switch(source, options)
        kept &= now < end
        casters = past.casters
        if model.detection is not None and (shadow := model.detection.shadow) is not None:
            kept &= births.is_detected(model, row, _shadow_at(shadow, casters, now), chance.uniform[3])
            casters, fits = _cast(shadow, casters, row, kept)
            status = jnp.where(fits, status, TOO_MANY_SHADOWS)

        def with_marks() -> Float[Array, " width"]:
            window = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, count, model.memory), state.earlier
            )
            return ensemble.marked(row, window)

        marked = jax.lax.cond(kept, with_marks, lambda: parent_row) if model.markers else row
        released = past.released
        if model.strain is not None and bound is not None:
            releases = kept & (now >= model.strain.origin.days)
            released = jax.lax.cond(
                releases,
                lambda: past.released + loading.release_by(model, ensemble.parent(marked)),
                lambda: past.released,
            )
            # A bound is renewed once it is too low, and after a miss, which shows that it may be far too high.
            raised = jnp.min(model.strain.coupling * (released - past.released)) < 0
            bound = bound._replace(until=jnp.where(raised | ((source == 2) & ~kept), now, bound.until))

        due, trigger = state.due, state.trigger
        if model.triggers:
            shares = uniform[: 2 * len(model.triggers)].reshape(2, -1)
            next_due, next_trigger, valid = jax.vmap(next_child, (0, None, 0))(
                jnp.stack([parent_row, marked]), now, shares
            )
            wanted = jnp.stack([source == 1, kept])
            status = jnp.where(jnp.any(wanted & ~valid), BAD_RATE, status)
            for index, place in enumerate(jnp.where(wanted, jnp.stack([slot, count]), STEPS)):
                due = _write(due, place, jnp.where(wanted[index], next_due[index], jnp.inf))
                trigger = _write(trigger, place, next_trigger[index])

        # Whatever is written at `count` and not kept is overwritten by the next step.
        earlier = state.earlier
        if model.memory:
            earlier = jax.tree.map(
                lambda x, new: _write(x, count + model.memory, new), earlier, event_of(model, row)
            )
        spent = (source == 0) & (now < end)
        outcome = Outcome(
            Past(now, casters, released), _write(rows, count, marked), count + kept, used + spent, status
        )
        return _State(state.step + 1, outcome, earlier, due, trigger, bound)

    def next_child(row: Array, now: Array, uniform: Float[Array, " triggers"]) -> tuple[Array, Array, Array]:
        """When a parent's next candidate is due, by which trigger, and whether its rates are proper."""
        parent, needed = ensemble.parent(row), -jnp.log1p(-uniform)
        expected = births.expected_candidates(model, parent, now, end)
        comes = needed < expected
        times = births.candidate_times(model, parent, now, end, jnp.where(comes, needed / expected, 0.5))
        times = jnp.where(comes, times, jnp.inf)
        return jnp.min(times), jnp.argmin(times), jnp.all(jnp.isfinite(expected) & (expected >= 0))

    def from_background(bound: Bound, released: Array, now: Array, chance: Chance, uniform: Array) -> Birth:
        assert tables is not None and gain is not None
        node, cell = loading.pick_cell(tables, stretch.draw, bound, uniform[:2])
        row, kept = births.background_event(model, cell, now, chance)
        share = jnp.exp(loading.log_factor(model, gain[node], released[node], now) - bound.log_factor[node])
        return row, kept & (now < bound.until) & (uniform[2] < share)

    def goes_on(state: _State) -> Array:
        return (state.step < STEPS) & (state.outcome.past.now < end) & (state.outcome.status == FINE)

    zero, nodes = jnp.zeros((), int), jnp.zeros_like(stretch.past.released)
    first = _State(
        step=zero,
        outcome=Outcome(stretch.past, jnp.zeros((STEPS, ensemble.width)), zero, zero, zero),
        earlier=jax.tree.map(lambda x: jnp.pad(x, (0, STEPS)), event_of(model, stretch.earlier[:, :COLUMNS])),
        due=jnp.full(STEPS + 1, jnp.inf),  # The last slot takes the writes that are not wanted.
        trigger=jnp.zeros(STEPS + 1, int),
        bound=None if tables is None else Bound(stretch.past.now, nodes, nodes),
    )
    return jax.lax.while_loop(goes_on, step, first).outcome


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
