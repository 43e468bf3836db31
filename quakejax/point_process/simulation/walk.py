"""Catalogs advanced in time order, side by side on one device: a next-reaction method.

Each lane holds one catalog, and takes the next one when that ends. A step takes the earliest of three things:
the next founder, the next child of a simulated event, and the background's next candidate under strain. The
parent and the new event then each draw when their next child is due. That is exact, because a Poisson process
forgets: what a parent does after a time is independent of what it did before.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from quakejax.kernels.detection import NO_SHADOW, Shadow
from quakejax.kernels.events import Event, Values, take
from quakejax.kernels.latent import STAGES
from quakejax.point_process.blocks import on_each_device
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation import births, envelopes, latent, loading
from quakejax.point_process.simulation.births import Birth
from quakejax.point_process.simulation.ensemble import COLUMNS, MAGNITUDE, TIME, TRIGGERED, event_of
from quakejax.point_process.simulation.loading import Bound, StrainTables
from quakejax.point_process.simulation.pending import Pending
from quakejax.point_process.simulation.ragged import at, first_to_reach, put, running_sum, update_where
from quakejax.point_process.simulation.sources import LATER, Setting
from quakejax.point_process.simulation.streams import Chance, branch
from quakejax.point_process.simulation.tables import Events, Table

FINE, TOO_MANY_SHADOWS, BAD_RATE, ENVELOPE_EXCEEDED = range(4)
_IDLE = -1
_STEPS_PER_EVENT = 4
"""A catalog is given up when it has taken this many steps for each event, and its allowance besides."""


class Sizes(NamedTuple):
    """What the compiled walk is made for.

    Attributes:
        capacity: pending parents in a lane. A lane that has so many waits for more room.
        rows: events that a device can hold.
        group: lanes whose marks, shadows or strain a CPU computes together. It divides `lanes`.
        few: the walk pauses when only so many lanes can go on.
    """

    lanes: int
    capacity: int
    rows: int
    group: int
    few: int


class Origin(NamedTuple):
    """What the history leaves to every catalog. Parts that the model lacks are empty.

    Attributes:
        casters: the time, magnitude and end of each shadow that may still be the deepest.
        earlier: the rows of the latest events, for the markers.
    """

    casters: Float[Any, "3 casters"]
    earlier: Float[Any, "memory columns"]
    strain: StrainTables | None


class Lanes(NamedTuple):
    """The catalog in each lane.

    Attributes:
        now: everything before this time is settled.
        founder: the row of the next founder.
        window: in float32, the fields of the history's latest events, and then a ring of the catalog's own,
            twice over. So the latest `memory` events always lie side by side.
        released: strain released at each node.
    """

    catalog: Int[Array, " lanes"]
    now: Float[Array, " lanes"]
    steps: Int[Array, " lanes"]
    events: Int[Array, " lanes"]
    founder: Int[Array, " lanes"]
    pending: Pending
    casters: Float[Array, "lanes 3 casters"]
    window: Float[Array, "lanes fields 3*memory"]
    released: Float[Array, "lanes nodes"]
    bound: Bound


class State(NamedTuple):
    """One device's work. It has yet to start the catalogs from `upcoming` up to `last`."""

    lanes: Lanes
    table: Table
    founders: Table
    upcoming: Int[Array, ""]
    last: Int[Array, ""]
    status: Int[Array, ""]


class Orders(NamedTuple):
    """What may change between calls: the limit on events, the allowance of steps, and whether to empty."""

    limit: Values
    steps: Values
    empty: Values


class Report(NamedTuple):
    """How a device stands: its status, events in the table, and lanes and catalogs that are not done."""

    status: Any
    rows: Any
    busy: Any
    full: Any
    unstarted: Any


@partial(on_each_device, reuse=True)
def begin(own: tuple[Table, Array, Array], shared: tuple[Setting, Origin], sizes: Sizes) -> State:
    (founders, first, last), (setting, origin), count = own, shared, sizes.lanes
    ensemble, zeros = setting.ensemble, jnp.zeros(sizes.lanes, int)
    window = jnp.tile(_fields(ensemble.model, origin.earlier), (count, 1, 3))
    nodes = jnp.zeros((count, 0 if origin.strain is None else origin.strain.gain.shape[1]))
    # An entry is a parent's row, its stage if the model has those, and the trigger of its next child.
    width = ensemble.width + (0 if ensemble.model.latent_in_force is None else latent.STAGE_COLUMNS) + 1
    pending = Pending.empty(count, sizes.capacity, width)
    casters, now = jnp.tile(origin.casters, (count, 1, 1)), jnp.full(count, setting.start)
    lanes = Lanes(
        zeros + _IDLE, now, zeros, zeros, zeros, pending, casters, window, nodes, Bound(now, nodes, nodes)
    )
    return State(lanes, Table.empty(sizes.rows), founders, first, last, jnp.asarray(FINE))


@on_each_device
def resize(lanes: Lanes, _: None, sizes: Sizes) -> Lanes:
    """With more capacity, and perhaps without some idle lanes."""
    kept = take(lanes, jnp.argsort(lanes.catalog == _IDLE)[: sizes.lanes])
    return kept._replace(pending=kept.pending.enlarged(sizes.capacity))


@partial(on_each_device, reuse=True)
def advance(state: State, shared: tuple[Setting, Origin, Orders], sizes: Sizes) -> tuple[State, Array]:
    """Take steps until the table is full or few lanes can go on. Also returns the fields of a `Report`."""
    walk = _Walk(*shared, sizes, state.founders)

    def report(state: State) -> Report:
        busy = state.lanes.catalog != _IDLE
        full = busy & state.lanes.pending.is_full
        return Report(state.status, state.table.count, busy.sum(), full.sum(), state.last - state.upcoming)

    def goes_on(state: State) -> Array:
        found = report(state)
        moving = jnp.minimum(found.busy + found.unstarted, sizes.lanes) - found.full
        return (moving > sizes.few) & state.table.has_room(sizes.lanes) & (state.status == FINE)

    table = state.table._replace(count=jnp.where(walk.orders.empty, 0, state.table.count))
    state = jax.lax.while_loop(goes_on, walk.step, state._replace(table=table))
    return state, jnp.stack(report(state))


@dataclass(frozen=True)
class _Walk:
    """What stays the same through the steps."""

    setting: Setting
    origin: Origin
    orders: Orders
    sizes: Sizes
    founders: Table

    @property
    def model(self) -> PointProcess:
        return self.setting.ensemble.model

    def step(self, state: State) -> State:
        lanes, upcoming = self._refill(state)
        end, model = self.setting.end, self.model
        moving = (lanes.catalog != _IDLE) & ~lanes.pending.is_full
        draw = self.setting.draw(jnp.maximum(lanes.catalog, 0))
        # Beyond a birth's own numbers: two for each trigger to time children, and four under strain.
        numbers = 4 + 2 * len(model.triggers) + (0 if model.strain is None else 4)
        stream = branch(self.setting.stream(lanes.catalog, LATER), lanes.steps)
        chance = jax.vmap(lambda each: Chance.of(each, numbers))(stream)

        founder = at(self.founders.events, jnp.minimum(lanes.founder, len(self.founders.events.catalog) - 1))
        has_founder = (lanes.founder < self.founders.count) & (founder.catalog == lanes.catalog)
        founder_due = jnp.where(has_founder, founder.rows[:, TIME], jnp.inf)
        place, child_due, entry = lanes.pending.first()
        parent, stage, trigger = jnp.split(entry, [self.setting.ensemble.width, entry.shape[1] - 1], axis=1)
        moves_on = trigger[:, 0] == latent.NEXT_STAGE
        lanes, strain_due, proper = self._strain_due(lanes, moving, draw, chance)
        now = jnp.where(moving, jnp.minimum(jnp.minimum(founder_due, child_due), strain_due), lanes.now)
        happens = moving & (now < end)
        now = jnp.minimum(now, end)
        is_founder = happens & (founder_due == now)
        is_child = happens & ~is_founder & (child_due == now)
        is_strained = happens & ~is_founder & ~is_child

        row, kept, exceeded = founder.rows, is_founder, jnp.asarray(False)
        if model.triggers:
            unborn = is_founder & (row[:, TRIGGERED] > 0)
            of_history = jnp.column_stack(self.setting.source(row, unborn))
            mother = jnp.where(unborn[:, None], of_history, jnp.column_stack([parent, trigger]))
            born, allowed = jax.vmap(self._child)(draw, mother, now, chance)
            bears = (is_child & ~moves_on) | unborn
            row, kept = jnp.where(bears[:, None], born, row), jnp.where(bears, allowed, kept)
            if model.footprint_in_force is not None:
                row = self._along_footprints(lanes, mother, row, bears & kept, chance)
            if envelopes.has_users_kernels(model):
                exceeded = jnp.any(bears & jax.vmap(self._is_exceeded)(draw, mother, now))
        if model.strain is not None:
            row, kept = self._strained(lanes, is_strained, draw, now, chance, (row, kept))
        depths, kept = self._detect(lanes.casters, draw, row, kept, chance)
        if births.is_sized_in_time_order(model):
            row = self._sized(lanes, draw, row, kept, depths, chance)
        casters, fits = self._cast_shadows(lanes.casters, row, kept)
        marked = self._marked(lanes, row, kept)
        window = self._remembered(lanes, marked, kept)
        if model.strain is not None:
            lanes = self._release(lanes, draw, marked, kept, now, is_strained & ~kept)

        pending = lanes.pending
        if model.triggers:  # The parent that just had its turn, and the new event, each need a next child.
            both, wanted = jnp.stack([parent, marked], axis=1), jnp.stack([is_child, kept], axis=1)
            shares = chance.uniform[:, 4 : 4 + 2 * len(model.triggers)].reshape(len(draw), 2, -1)
            stages = jnp.stack([stage, stage], axis=1)
            if model.latent_in_force is not None:
                stages = jax.vmap(partial(latent.stages_after_step, model.latent_in_force))(
                    stage, moves_on, chance
                )
            next_children = jax.vmap(jax.vmap(self._next_child, (None, 0, 0, None, 0)))
            due, trigger, valid = next_children(draw, both, stages, now, shares)
            proper &= jnp.all(valid | ~wanted)
            entries = jnp.concatenate([both, stages, trigger[..., None]], axis=2)
            pending = pending.changed(place, is_child, jnp.where(wanted, due, jnp.inf), entries)

        steps, count = lanes.steps + moving, lanes.events + kept
        allowance = self.orders.steps + (_STEPS_PER_EVENT + (STAGES if stage.size else 0)) * count
        given_up = happens & ~kept & (steps > allowance)
        new = Events(lanes.catalog, jnp.where(given_up[:, None], jnp.inf, row))
        ended = (moving & ~happens) | given_up | (count > self.orders.limit)
        lanes = lanes._replace(
            catalog=jnp.where(ended, _IDLE, lanes.catalog),
            now=now,
            steps=steps,
            events=count,
            founder=lanes.founder + is_founder,
            pending=pending,
            casters=casters,
            window=window,
        )
        status = jnp.where(proper, jnp.where(fits, FINE, TOO_MANY_SHADOWS), BAD_RATE)
        status = jnp.where(exceeded, ENVELOPE_EXCEEDED, status)
        table = state.table.extended(new, kept | given_up)
        return state._replace(lanes=lanes, table=table, upcoming=upcoming, status=status)

    def _refill(self, state: State) -> tuple[Lanes, Array]:
        """Idle lanes start the next catalogs."""
        lanes, idle = state.lanes, state.lanes.catalog == _IDLE
        catalog = state.upcoming + running_sum(idle) - 1
        fresh, founders = idle & (catalog < state.last), self.founders

        def first_founder(lane: Array) -> Array:
            catalogs = founders.events.catalog
            return first_to_reach(
                lambda row: at(catalogs, row), at(catalog, lane), 0, founders.count, len(catalogs)
            )

        def start(lane: Array) -> tuple[Array, Array, Array]:
            strain = self.origin.strain
            released = jnp.zeros(0) if strain is None else strain.released[self.setting.draw(catalog[lane])]
            return first_founder(lane), self.origin.casters, released

        founder, casters, released = self._where(fresh, start, (lanes.founder, lanes.casters, lanes.released))
        return lanes._replace(
            catalog=jnp.where(fresh, catalog, lanes.catalog),
            now=jnp.where(fresh, self.setting.start, lanes.now),
            steps=jnp.where(fresh, 0, lanes.steps),
            events=jnp.where(fresh, 0, lanes.events),
            founder=founder,
            pending=lanes.pending._replace(size=jnp.where(fresh, 0, lanes.pending.size)),
            casters=casters,
            released=released,
            bound=lanes.bound._replace(until=jnp.where(fresh, -jnp.inf, lanes.bound.until)),
        ), state.upcoming + fresh.sum()

    def _where(self, needed: Bool[Array, " lanes"], new_at: Any, values: Any) -> Any:
        return update_where(needed, new_at, values, self.sizes.group)

    def _child(self, draw: Array, entry: Float[Array, " width+1"], now: Array, chance: Chance) -> Birth:
        ensemble = self.setting.ensemble
        return births.child(
            ensemble.member(draw), ensemble.parent(entry[:-1]), entry[-1].astype(int), now, chance
        )

    def _is_exceeded(self, draw: Array, entry: Float[Array, " width+1"], now: Array) -> Array:
        ensemble = self.setting.ensemble
        return envelopes.is_exceeded(ensemble.member(draw), ensemble.parent(entry[:-1]), entry[-1], now)

    def _next_child(
        self, draw: Array, row: Array, stage: Array, now: Array, uniform: Array
    ) -> tuple[Array, Array, Array]:
        """When a parent's next candidate is due, by which trigger, and whether its rates are proper."""
        model, parent = self.setting.ensemble.member(draw), self.setting.ensemble.parent(row)
        needed, end, stage_end = -jnp.log(uniform), self.setting.end, jnp.asarray(jnp.inf)
        if model.latent_in_force is not None:
            factor, stage_end = latent.factor_in_force(model.latent_in_force, row, stage)
            needed, stage_end = needed / factor, jnp.where(stage_end < end, stage_end, jnp.inf)
            end = jnp.minimum(end, stage_end)
        expected = births.expected_candidates(model, parent, now, end)
        comes = needed < expected
        times = births.candidate_times(model, parent, now, end, jnp.where(comes, needed / expected, 0.5))
        times = jnp.where(comes, times, jnp.inf)
        trigger = jnp.where(comes.any(), jnp.argmin(times), latent.NEXT_STAGE)
        return jnp.minimum(jnp.min(times), stage_end), trigger, births.is_proper(expected).all()

    def _detect(
        self, casters: Array, draw: Array, row: Array, kept: Array, chance: Chance
    ) -> tuple[Array, Array]:
        """The depth of the shadow at each new event, and which events are detected."""
        if self.model.detection is None or (shadow := self.model.detection.shadow) is None:
            return jnp.full(len(kept), NO_SHADOW), kept

        def depth(lane: Array) -> Array:
            time, magnitude, _ = at(casters, lane)
            return jnp.max(shadow.cast_by(magnitude, at(row, lane, TIME) - time))

        def is_detected(draw: Array, row: Array, depth: Array, uniform: Array) -> Array:
            return births.is_detected(self.setting.ensemble.member(draw), row, depth, uniform)

        shaded = kept & (casters[:, 2].max(axis=1) > row[:, TIME])
        depths = self._where(shaded, depth, jnp.full(len(kept), NO_SHADOW))
        return depths, kept & jax.vmap(is_detected)(draw, row, depths, chance.uniform[:, 3])

    def _sized(
        self, lanes: Lanes, draw: Array, row: Array, kept: Array, depths: Array, chance: Chance
    ) -> Array:
        """The rows with magnitudes from the law at their own time, place and marks."""
        ensemble, places = self.setting.ensemble, row.at[:, MAGNITUDE].set(self.model.magnitudes.mc)
        if reads_marks := self.model.law_reads.marks:
            places = self._marked(lanes, places, kept)

        def magnitude(draw: Array, row: Array, depth: Array, kept: Array, chance: Chance) -> Array:
            place = ensemble.parent(row) if reads_marks else event_of(self.model, row)
            return births.local_magnitude(ensemble.member(draw), place, depth, kept, chance)

        return row.at[:, MAGNITUDE].set(jax.vmap(magnitude)(draw, places, depths, kept, chance))

    def _cast_shadows(self, casters: Array, row: Array, kept: Array) -> tuple[Array, Array]:
        """The shadows with the new events', and whether all had room."""
        if self.model.detection is None or (shadow := self.model.detection.shadow) is None:
            return casters, jnp.asarray(True)
        casters, fits = jax.vmap(_cast, (None, 0, 0, 0))(shadow, casters, row, kept)
        return casters, fits.all()

    def _marked(self, lanes: Lanes, row: Array, kept: Array) -> Float[Array, "lanes width"]:
        """The rows with their marks."""
        ensemble, memory = self.setting.ensemble, self.model.memory
        if not memory:
            return jax.vmap(ensemble.marked, (0, None))(row, None)
        earlier = self._earlier(lanes, row)

        def marked(lane: Array) -> Float[Array, " width"]:
            return ensemble.marked(at(row, lane), earlier(lane))

        return self._where(kept, marked, jnp.pad(row, [(0, 0), (0, ensemble.width - COLUMNS)]))

    def _along_footprints(
        self, lanes: Lanes, mother: Array, row: Array, born: Array, chance: Chance
    ) -> Array:
        """The rows, with the aftershocks of large events moved."""
        footprint, earlier = self.model.footprint_in_force, self._earlier(lanes, row)
        assert footprint is not None

        def moved(lane: Array) -> Float[Array, " columns"]:
            parent = event_of(self.model, at(mother, lane))
            return births.along_footprint(self.model, at(row, lane), parent, earlier(lane), at(chance, lane))

        acts = footprint.acts_on(mother[:, MAGNITUDE], row[:, TIME] - mother[:, TIME])
        return self._where(born & acts, moved, row)

    def _earlier(self, lanes: Lanes, row: Array) -> Callable[[Array], Event]:
        """From a lane to its latest events, oldest first and in float32."""
        memory, layout = self.model.memory, jax.tree.structure(event_of(self.model, row))
        oldest = jnp.where(lanes.events < memory, lanes.events, memory + jax.lax.rem(lanes.events, memory))
        flat, fields = lanes.window.ravel(), lanes.window.shape[1]

        def earlier(lane: Array) -> Event:
            firsts = (3 * memory * (fields * lane + field) + at(oldest, lane) for field in range(fields))
            cut = partial(jax.lax.dynamic_slice_in_dim, flat, slice_size=memory, allow_negative_indices=False)
            return jax.tree.unflatten(layout, [cut(first) for first in firsts])

        return earlier

    def _remembered(self, lanes: Lanes, marked: Array, kept: Array) -> Array:
        """The windows with the kept events in them."""
        if not (memory := self.model.memory):
            return lanes.window
        # Using the marked row puts the write after the read, which spares a copy of the windows.
        new, slot = _fields(self.model, marked).T, jax.lax.rem(lanes.events, memory)
        places = jnp.where(kept, slot, 3 * memory)[:, None] + memory * jnp.arange(1, 3)
        return put(lanes.window, (jnp.arange(len(kept))[:, None], slice(None), places), new[:, None])

    def _strain_due(
        self, lanes: Lanes, moving: Array, draw: Array, chance: Chance
    ) -> tuple[Lanes, Array, Array]:
        """Bounds that hold, the time of the background's next candidate, and whether its rate is proper."""
        if (tables := self.origin.strain) is None:
            return lanes, jnp.asarray(jnp.inf), jnp.asarray(True)

        def renewed(lane: Array) -> Bound:
            model, now = self.setting.ensemble.member(draw[lane]), lanes.now[lane]
            return loading.bound_from(model, tables, draw[lane], lanes.released[lane], now, self.setting.end)

        bound = self._where(moving & (lanes.bound.until <= lanes.now), renewed, lanes.bound)
        total = bound.running[:, -1]
        proper = jnp.all(~moving | (jnp.isfinite(total) & (bound.until > lanes.now)))
        due = jnp.minimum(lanes.now - jnp.log(chance.uniform[:, -1]) / total, bound.until)
        return lanes._replace(bound=bound), due, proper

    def _strained(
        self, lanes: Lanes, needed: Array, draw: Array, now: Array, chance: Chance, others: Birth
    ) -> Birth:
        def born(lane: Array) -> Birth:
            assert self.origin.strain is not None
            model, own = self.setting.ensemble.member(draw[lane]), take(chance, lane)
            state = (lanes.bound, lanes.released, lane)
            return loading.strained_event(model, self.origin.strain, draw[lane], *state, now[lane], own)

        return self._where(needed, born, others)

    def _release(
        self, lanes: Lanes, draw: Array, marked: Array, kept: Array, now: Array, missed: Array
    ) -> Lanes:
        """With the strain of the kept events. A bound ends if a rate rose, or a miss shows it too high."""
        ensemble = self.setting.ensemble

        def released(lane: Array) -> tuple[Array, Array]:
            model, event = ensemble.member(draw[lane]), ensemble.parent(marked[lane])
            return loading.after_event(model, event)

        def add(old: tuple[Array, Array], index: Array, new: tuple[Array, Array]) -> tuple[Array, Array]:
            return old[0].at[index].add(new[0], mode="drop", unique_indices=True), put(old[1], index, new[1])

        before = (lanes.released, jnp.zeros_like(kept))
        total, raised = update_where(kept, released, before, self.sizes.group, add)
        bound = lanes.bound._replace(until=jnp.where(raised | missed, now, lanes.bound.until))
        return lanes._replace(released=total, bound=bound)


def _fields(model: PointProcess, rows: Float[Array, "events width"]) -> Float[Array, "fields events"]:
    return jnp.stack(jax.tree.leaves(event_of(model, rows))).astype("float32")


def _cast(shadow: Shadow, casters: Float[Array, "3 casters"], row: Array, kept: Array) -> tuple[Array, Array]:
    """Add an event's shadow, if it has one, in place of one that is over or that it covers for good."""
    duration = shadow.duration(row[MAGNITUDE])
    casts = kept & (duration > 0)
    free = casts & ((casters[2] <= row[TIME]) | (casters[1] <= row[MAGNITUDE]))
    new = jnp.stack([row[TIME], row[MAGNITUDE], row[TIME] + duration])
    places = jnp.arange(len(free))
    chosen = places == jnp.min(jnp.where(free, places, len(free)))
    return jnp.where(chosen, new[:, None], jnp.where(free, -jnp.inf, casters)), free.any() | ~casts
