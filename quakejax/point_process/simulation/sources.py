"""The founders of each catalog: the background's events and the history's children.

One pass over the history, for all parameter draws together, leaves running sums of the expected candidates on
the devices. The host draws only how many candidates each catalog gets, since that sizes the tables.
Events with a latent productivity differ between catalogs, so the host draws their children apart.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import pad
from quakejax.compiling import on_gpu_schedule, one_thread_jit
from quakejax.errors import QuakejaxError
from quakejax.inference.devices import device_count, distribute, map_over_devices, replicate, to_host
from quakejax.kernels.events import Values
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.blocks import Blocks, on_each_device, padded_history, power_of_two
from quakejax.point_process.modulated import Pieces
from quakejax.point_process.simulation import births, envelopes
from quakejax.point_process.simulation.births import Birth
from quakejax.point_process.simulation.ensemble import (
    COLUMNS,
    MAGNITUDE,
    SOURCE,
    TIME,
    TRIGGER,
    Ensemble,
    Rows,
    no_events,
)
from quakejax.point_process.simulation.latent import Children, Unsettled, is_unsettled
from quakejax.point_process.simulation.ragged import at, first_to_reach, owners, running_sum
from quakejax.point_process.simulation.streams import Chance, Stream, branch
from quakejax.point_process.simulation.tables import DROPPED, UNBORN, Events, Table

HISTORY, BACKGROUND, LATER = range(3)
"""The branches of a catalog's stream: for the two kinds of founder, and for the steps in time order."""
UNSETTLED = 2
"""The third kind of founder, which takes no random numbers from the stream."""

# The most catalogs and founders on a device. In time order, a batch waits for its longest catalog.
_BATCH_ON_GPU = (1 << 17, 1 << 24)
_BY_GENERATION, _IN_TIME_ORDER = (1 << 12, 1 << 17), (1 << 14, 1 << 18)

_MARKS = 512
_IMAGINED_PARENTS = 8
_PARENTS_ON_CPU, _PAIRS_ON_GPU = 512, 1 << 22
"""In one step of the pass over the history. A pair is a parent and a draw."""


class Setting(NamedTuple):
    """What every kernel of one batch is given.

    Attributes:
        first: the number of the batch's first catalog in the whole simulation.
        past: the `n_past` rows of the history, with marks and padding.
        pieces: of the period, if the background varies in time.
    """

    ensemble: Ensemble
    start: Values
    end: Values
    n_draws: Values
    root: Values
    first: Values
    past: Float[Any, "parents width"]
    n_past: Values
    pieces: Pieces | None = None

    def draw(self, catalog: Values) -> Values:
        return jax.lax.rem(self.first + catalog, self.n_draws)

    def source(self, rows: Float[Array, "rows columns"], unborn: Array) -> tuple[Array, Array]:
        """The parent and the trigger of the history's children. Other rows get harmless ones."""
        row, which = (jnp.where(unborn, rows[:, column], 0.0).astype(int) for column in (SOURCE, TRIGGER))
        return at(self.past, row), which

    def stream(self, catalog: Values, part: int) -> Stream:
        return branch(branch(self.root, self.first + catalog), part)


class Batch(NamedTuple):
    """Consecutive catalogs that are simulated together.

    Attributes:
        edges: device i starts the catalogs from edges[i] up to edges[i + 1].
        candidates: for founders, in all the catalogs.
        slots: the catalogs that a device has room for.
        founders: the rows that a device has for founders.
    """

    setting: Setting
    edges: Int[np.ndarray, " devices+1"]
    candidates: int
    slots: int
    founders: int

    @property
    def size(self) -> int:
        return int(self.edges[-1])

    @property
    def block(self) -> int:
        """How many births are drawn at once."""
        return int(np.clip(self.founders // 16, 1024, 1 << 19)) if on_gpu_schedule() else 1024


class _Running(NamedTuple):
    """For each draw, running sums of the expected candidates: by past event and trigger, and by cell.

    A background that varies in time also has that of its exposure by piece, and each piece's rise.
    """

    history: Float[Array, "draws sources"]
    background: Float[Array, "draws cells"]
    exposure: Float[Array, "draws pieces"] | None = None
    rise: Float[Array, "draws pieces"] | None = None


class Sources:
    """Draws the founders for one model, history and period. The rows of `past` have their marks.

    Attributes:
        typical_founders: the candidates expected in one catalog, under the median draw.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        n_draws: int,
        past: Rows,
        start: float,
        end: float,
        seed: int | Sequence[int],
        belief: Belief | None,
    ) -> None:
        self.ensemble, self.n_draws, self.start = ensemble, n_draws, start
        self.model, on_devices = ensemble.model, replicate(ensemble)
        self.past = past
        if envelopes.has_users_kernels(self.model):
            imagined = no_events(self.model, _IMAGINED_PARENTS, start)
            law = self.model.magnitudes
            imagined[:, MAGNITUDE] = np.linspace(law.mc, law.highest, _IMAGINED_PARENTS, endpoint=False)
            envelopes.check_envelopes(ensemble, n_draws, with_marks(ensemble, imagined), past, end)
        root, self._seed_of_counts, of_factors = np.random.SeedSequence(seed).generate_state(3, np.uint64)
        numbers = (np.float64(start), np.float64(end), np.int64(n_draws), root, np.int64(0))
        self._setting = Setting(
            on_devices, *numbers, replicate(padded_history(self.past)), np.int64(len(past))
        )
        if self.model.modulations:
            self._setting = self._setting._replace(pieces=replicate(Pieces.through(self.model, [start, end])))
        self._running, found = _add_up(self._setting)
        totals, proper = np.split(to_host(found)[:n_draws], 2, axis=1)
        check_rate(proper[:, BACKGROUND].all(), "background")
        check_rate(proper[:, HISTORY].all(), "aftershock")
        self._expected, self.typical_founders = totals, float(np.median(totals.sum(axis=1)))
        self._unsettled = None
        if self.model.latent_in_force is not None:
            self._unsettled = Unsettled(on_devices, n_draws, past, belief, (start, end), int(of_factors))
            check_rate(self._unsettled.is_proper, "aftershock")
            self.typical_founders += self._unsettled.typical_count()

    def counts(self, n_catalogs: int, most: int) -> tuple[Int[np.ndarray, "n kinds"], Bool[np.ndarray, " n"]]:
        """Each catalog's candidates of each kind, and whether they had to be thinned to about `most`."""
        expected = self._expected.copy()
        if self.model.strain is not None:
            expected[:, BACKGROUND] = 0.0  # It depends on the catalog, and is drawn as that unfolds.
        draw = np.arange(n_catalogs) % self.n_draws
        counts = np.random.default_rng(self._seed_of_counts).poisson(np.minimum(expected, most)[draw])
        thinned = expected.max(axis=1)[draw] > most
        if self._unsettled is None:
            return counts, thinned
        more, also_thinned = self._unsettled.counts(n_catalogs, most)
        return np.column_stack([counts, more]), thinned | also_thinned

    def batch(self, first: int, counts: Int[np.ndarray, "wanted kinds"], in_time_order: bool) -> Batch:
        """The catalogs from number `first` on that fit the devices, up to as many as `counts` has."""
        devices, running = device_count(), np.append(0, np.cumsum(counts.sum(axis=1)))
        on_cpu = _IN_TIME_ORDER if in_time_order else _BY_GENERATION
        slots, rows = _BATCH_ON_GPU if on_gpu_schedule() else on_cpu
        each = min(-(-len(counts) // devices), slots)
        while True:
            edges = np.minimum(each * np.arange(devices + 1), len(counts))
            needed = np.diff(running[edges]).max()
            if needed <= rows or each == 1:
                break
            each = max(int(0.98 * each * rows / needed), 1)
        if on_gpu_schedule():
            slots, rows = power_of_two(each, 64), 1 << 14
        setting = self._setting._replace(first=np.int64(first))
        return Batch(setting, edges, int(running[edges[-1]]), slots, power_of_two(needed, rows))

    def founders(self, batch: Batch, counts: Int[np.ndarray, "catalogs kinds"], most: int) -> Table:
        """In no order. The history's children are left unborn, so that one kernel bears all children."""
        own = np.stack([pad(part, batch.slots, 0) for part in np.split(counts, batch.edges[1:])[:-1]])
        shared, drawn = (batch.setting, self._running), None
        if self._unsettled is not None:
            parts = [
                self._unsettled.children(*ends, most) for ends in pairwise(batch.setting.first + batch.edges)
            ]
            size = batch.founders + batch.block
            drawn = jax.tree.map(lambda *columns: np.stack([pad(each, size, 0) for each in columns]), *parts)
        return _found(
            distribute((batch.edges[:-1], own.astype(np.int32), drawn)), shared, (batch.founders, batch.block)
        )


def with_marks(ensemble: Ensemble, rows: Rows) -> Rows:
    """One catalog's rows, in time order, with their marks."""
    model = ensemble.model
    if not (model.markers and len(rows)):
        return np.pad(rows, [(0, 0), (0, ensemble.width - COLUMNS)])
    whole_runs = pad(rows, len(rows) + -len(rows) % _MARKS)
    padded = np.concatenate([no_events(model, model.memory, rows[0, TIME]), whole_runs])
    runs = np.arange(0, len(rows), _MARKS)[:, None] + np.arange(model.memory + _MARKS)
    marked = Blocks(ensemble).map(births.marks_kernel, padded[runs], group=1, groups=1)
    return np.concatenate(marked)[: len(rows)]


def check_rate(proper: Any, kind: str) -> None:
    if not proper:
        raise QuakejaxError(f"The model's {kind} rate is negative or not finite. Check its parameters.")


@one_thread_jit
def _add_up(setting: Setting) -> tuple[_Running, Array]:
    """The running sums. And for each draw their two totals, then whether the two kinds of rate are proper."""
    return map_over_devices(_add_up_draw, jnp.arange(setting.ensemble.size), setting)


def _add_up_draw(draw: Array, setting: Setting) -> tuple[_Running, Array]:
    (ensemble, start, end), past, count = setting[:3], setting.past, setting.n_past
    model, triggers = ensemble.member(draw), len(ensemble.model.triggers)
    if on_gpu_schedule():
        run = min(power_of_two(_PAIRS_ON_GPU / ensemble.size), len(past))
    else:  # Draws take turns, so those that are only padding can be skipped.
        run, count = _PARENTS_ON_CPU, jnp.where(draw < setting.n_draws, count, 0)

    def add_run(number: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        running, total, proper = sums
        parents = jax.vmap(ensemble.parent)(jax.lax.dynamic_slice_in_dim(past, number * run, run))
        expected = jax.vmap(births.expected_candidates, (None, 0, None, None))(model, parents, start, end)
        real = number * run + jnp.arange(run) < count
        if (latent := model.latent_in_force) is not None:
            real &= ~is_unsettled(latent, parents.magnitude, start - parents.time.days)
        expected = jnp.where(real[:, None], expected, 0.0).ravel()
        new = total + running_sum(expected)
        running = jax.lax.dynamic_update_slice_in_dim(running, new, number * run * triggers, 0)
        return running, new[-1], proper & births.is_proper(expected).all()

    sums = jnp.zeros(len(past) * triggers), jnp.zeros(()), jnp.asarray(True)
    history, total, proper = jax.lax.fori_loop(0, -(-count // run), add_run, sums) if triggers else sums
    rates = births.candidate_rates(model)
    days, exposure, rise = end - start, None, None
    if setting.pieces is not None:
        by_piece, rise = setting.pieces.exposure_and_rise(model)
        exposure = running_sum(by_piece)
        days = exposure[-1]
    background = running_sum(rates) * days
    found = jnp.stack([total, background[-1], proper, births.is_proper(rates * days).all()])
    return _Running(history, background, exposure, rise), found


@on_each_device
def _found(
    own: tuple[Array, Array, Children | None], shared: tuple[Setting, _Running], sizes: tuple[int, int]
) -> Table:
    (first_catalog, counts, drawn), (setting, running), (rows, block) = own, shared, sizes
    ensemble, start, end = setting[:3]
    triggers = len(ensemble.model.triggers)

    def pick(sums: Array, length: Values, draw: Array, share: Array) -> Array:
        wanted = share * at(sums, draw, length - 1)
        return first_to_reach(lambda index: at(sums, draw, index), wanted, 0, length, sums.shape[1])

    def from_history(draw: Array, chance: Chance, _: Array) -> Birth:
        source = pick(running.history, setting.n_past * triggers, draw, chance.uniform[4])
        return unborn(draw, source, chance.uniform[0])

    def from_unsettled(draw: Array, _: Chance, slot: Array) -> Birth:
        return unborn(draw, *at(drawn, slot))

    def unborn(draw: Array, source: Array, share: Array) -> Birth:
        row, which = jax.lax.div(source, triggers), jax.lax.rem(source, triggers)
        model, parent = ensemble.member(draw), ensemble.parent(at(setting.past, row))
        times = births.candidate_times(model, parent, start, end, jnp.full(triggers, share))
        return jnp.stack([births.of_trigger(times, which), row, which, 0.0, 0.0, 1.0]), jnp.asarray(True)

    def from_background(draw: Array, chance: Chance, _: Array) -> Birth:
        cell = pick(running.background, running.background.shape[1], draw, chance.uniform[4])
        return births.background_event(ensemble.member(draw), cell, time_of(draw, chance.uniform[0]), chance)

    def time_of(draw: Array, share: Array) -> Array:
        """When this share of the background's events is due."""
        if setting.pieces is None or (sums := running.exposure) is None:
            return start + (end - start) * share
        piece = pick(sums, sums.shape[1], draw, share)
        before = jnp.where(piece > 0, at(sums, draw, jnp.maximum(piece - 1, 0)), 0.0)
        within = (share * at(sums, draw, sums.shape[1] - 1) - before) / (at(sums, draw, piece) - before)
        return setting.pieces.time_within(piece, at(running.rise, draw, piece), within)

    def add_block(kind: int, birth: Callable[..., Birth], ends: Array, number: Array, table: Table) -> Table:
        slots = number * block + jnp.arange(block)
        owner = owners(ends, slots)
        catalog = first_catalog + owner
        stream = branch(setting.stream(catalog, kind), at(ends, owner) - slots)
        born, kept = jax.vmap(birth)(setting.draw(catalog), jax.vmap(Chance.of)(branch(stream, 0)), slots)
        spent = jnp.where(kept & (born[:, TIME] < end), 0.0 if kind == BACKGROUND else UNBORN, DROPPED)
        new = Events(catalog, born, branch(stream, 1), spent)
        return table.followed_by(new, jnp.minimum(ends[-1] - number * block, block))

    def add_all(kind: int, birth: Callable[..., Birth], table: Table) -> Table:
        ends = running_sum(counts[:, kind].astype(int))
        return jax.lax.fori_loop(0, -(-ends[-1] // block), partial(add_block, kind, birth, ends), table)

    table = Table.empty(rows + block, of_parents=True)
    if triggers:
        table = add_all(HISTORY, from_history, table)
    if drawn is not None:
        table = add_all(UNSETTLED, from_unsettled, table)
    if ensemble.model.strain is None:
        table = add_all(BACKGROUND, from_background, table)
    return table
