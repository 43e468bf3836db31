"""Simulation in time order, for models in which events act on each other: strain, shadows and memory.

Each round advances every unfinished catalog by one stretch. The children that the stretch's events have
after it are then drawn in bulk and join the catalog's queue. That is exact, because a Poisson process
forgets: what a parent does after a stretch is independent of what it did within it.
"""

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.kernels.events import take
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation import stretch
from quakejax.point_process.simulation.births import Chance, has_shadows
from quakejax.point_process.simulation.blocks import Blocks
from quakejax.point_process.simulation.ensemble import COLUMNS, MAGNITUDE, TIME, Rows, no_events
from quakejax.point_process.simulation.loading import prepare_strain
from quakejax.point_process.simulation.sources import Batch, Events, Sources
from quakejax.point_process.simulation.stretch import STEPS, Outcome, Past, Stretch

_CATALOGS = 16
_CASTERS = 32


def needs_time_order(model: PointProcess) -> bool:
    return model.strain is not None or has_shadows(model) or model.memory > 0


class Chronological:
    """Simulates batches of catalogs that all continue one history."""

    def __init__(self, sources: Sources) -> None:
        model = sources.ensemble.model
        self._sources, self._model = sources, model
        tables, self._released = None, np.zeros((sources.n_draws, 0))
        if model.strain is not None:
            tables, self._released = prepare_strain(sources)
        self._blocks = Blocks((sources.ensemble, tables))
        self._casters = _casters(model, sources.past, sources.start)
        first = sources.past[0, TIME] if len(sources.past) else sources.start
        rows = np.concatenate([no_events(model, model.memory, first), sources.past[:, :COLUMNS]])
        self._earlier = rows[len(rows) - model.memory :]

    def __call__(self, batch: Batch) -> Events:
        """The events of a batch, in time order within each catalog."""
        sources, size = self._sources, len(batch)
        past = Past(
            np.full(size, sources.start), np.tile(self._casters, (size, 1, 1)), self._released[batch.draw]
        )
        earlier = np.tile(self._earlier, (size, 1, 1))
        queues = _Queues(size)
        queues.add(sources.founders(batch))
        active, counts, parts = np.arange(size), np.zeros(size, int), []
        while len(active):
            outcome = self._advance(batch, active, past, earlier, queues.heads(active))
            queues.drop(active, outcome.used)
            room = batch.limit - counts[active]
            batch.stop(np.isin(np.arange(size), active[outcome.made > room]))
            going = (outcome.past.now < batch.end[active]) & (outcome.made <= room)
            lane, place = np.nonzero(np.arange(STEPS) < np.minimum(outcome.made, room)[:, None])
            parts.append(Events(active[lane], outcome.rows[lane, place]))
            counts[active] += outcome.made
            queues.add(
                sources.children(parts[-1].where(going[lane]), outcome.past.now[lane[going[lane]]], batch)
            )
            active, past = active[going], take(outcome.past, going)
            rows = np.concatenate([earlier[going], outcome.rows[going, :, :COLUMNS]], axis=1)
            latest = outcome.made[going, None] + np.arange(self._model.memory)
            earlier = rows[np.arange(len(active))[:, None], latest]
        return Events.join(parts)

    def _advance(
        self, batch: Batch, active: np.ndarray, past: Past, earlier: np.ndarray, queue: np.ndarray
    ) -> Outcome:
        random, shape = self._sources.random, (len(active), STEPS)
        uniform = random.random((*shape, stretch.uniforms_per_step(self._model)))
        items = Stretch(
            batch.draw[active], batch.end[active], past, earlier, queue, Chance.draw(random, *shape), uniform
        )
        outcome: Outcome = self._blocks.map(stretch.advance, items, group=1, groups=_CATALOGS)
        if (outcome.status == stretch.TOO_MANY_SHADOWS).any():
            raise QuakejaxError(f"More than {past.casters.shape[-1]} shadows of large events overlap.")
        if (outcome.status == stretch.BAD_RATE).any():
            raise QuakejaxError("The model's rate became negative or not finite. Check its parameters.")
        return outcome


class _Queues:
    """For each catalog, the candidates that wait for their turn, in time order."""

    def __init__(self, size: int) -> None:
        self._rows = [np.zeros((0, COLUMNS))] * size

    def add(self, events: Events) -> None:
        catalog, rows = events.where(np.lexsort((events.rows[:, TIME], events.catalog)))
        firsts = np.flatnonzero(np.diff(catalog, prepend=-1))
        for index, new in zip(catalog[firsts], np.split(rows, firsts[1:]), strict=False):
            merged = np.concatenate([self._rows[index], new])
            # A stable sort merges the two runs in linear time.
            self._rows[index] = merged.take(merged[:, TIME].argsort(kind="stable"), axis=0)

    def heads(self, active: np.ndarray) -> Float[np.ndarray, "active steps columns"]:
        heads = np.zeros((len(active), STEPS, COLUMNS))
        heads[..., TIME] = np.inf
        for head, index in zip(heads, active, strict=True):
            rows = self._rows[index][:STEPS]
            head[: len(rows)] = rows
        return heads

    def drop(self, active: np.ndarray, used: np.ndarray) -> None:
        for index, count in zip(active.tolist(), used.tolist(), strict=True):
            self._rows[index] = self._rows[index][count:]


def _casters(model: PointProcess, past: Rows, start: float) -> Float[np.ndarray, "3 casters"]:
    """The history's shadows that are not over, and that no later and larger event covers."""
    if model.detection is None or model.detection.shadow is None:
        return np.zeros((3, 0))
    time, magnitude = past[:, TIME], past[:, MAGNITUDE]
    until = time + model.detection.shadow.duration(magnitude)
    largest_later = np.append(np.maximum.accumulate(magnitude[::-1])[::-1], -np.inf)[1:]
    casters = np.stack([time, magnitude, until])[:, (until > start) & (magnitude > largest_later)]
    size = _CASTERS * (1 + 2 * casters.shape[1] // _CASTERS)
    return np.pad(casters, [(0, 0), (0, size - casters.shape[1])], constant_values=-np.inf)
