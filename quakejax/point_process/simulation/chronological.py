"""Simulation in time order, for models with strain, shadows, memory or a latent productivity.

The devices do the work (see `walk`). The host steps in to empty a full table, to make room for more pending
parents, and on a GPU to move the last long catalogs into fewer lanes.
"""

import numpy as np
from jaxtyping import Float

from quakejax.compiling import on_gpu_schedule
from quakejax.errors import QuakejaxError
from quakejax.inference.devices import device_count, distribute, replicate, to_host
from quakejax.point_process.blocks import power_of_two
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation import envelopes, walk
from quakejax.point_process.simulation.births import has_shadows
from quakejax.point_process.simulation.ensemble import COLUMNS, MAGNITUDE, TIME, Rows, no_events
from quakejax.point_process.simulation.limits import Limit
from quakejax.point_process.simulation.loading import prepare_strain
from quakejax.point_process.simulation.sources import Batch, Sources
from quakejax.point_process.simulation.tables import Events, Table, fetch, ordered
from quakejax.point_process.simulation.walk import Orders, Origin, Report, Sizes

_CASTERS = 32
_FEW_CATALOGS = 8
_ON_CPU = Sizes(lanes=16, capacity=8192, rows=1 << 17, group=8, few=0)
_ALONE_ON_CPU = _ON_CPU._replace(lanes=1, group=1)
_WIDE_ON_CPU = _ON_CPU._replace(lanes=128, capacity=512, group=4, few=_ON_CPU.lanes)
"""A third faster for many short catalogs, but one more size to compile, which only a series repays."""
_MANY_CATALOGS, _FEW_FOUNDERS = 4096, 50
_FEWEST_GPU_LANES, _MOST_GPU_LANES = 64, 1 << 14
_GPU_CAPACITY = 256
_NARROWING = 16
_ROWS_PER_FOUNDER = 4


def needs_time_order(model: PointProcess) -> bool:
    return (
        model.strain is not None
        or has_shadows(model)
        or model.memory > 0
        or model.latent_in_force is not None
    )


class Chronological:
    """Simulates batches of catalogs that all continue one history."""

    def __init__(self, sources: Sources, in_series: bool = False) -> None:
        model, past = sources.model, sources.past
        first = past[0, TIME] if len(past) else sources.start
        rows = np.concatenate([no_events(model, model.memory, first), past[:, :COLUMNS]])
        strain = None if model.strain is None else prepare_strain(sources)
        casters = _casters(model, past, sources.start)
        self._model = model
        self._origin = replicate(Origin(casters, rows[len(rows) - model.memory :], strain))
        self._founders, self._in_series = sources.typical_founders, in_series

    def __call__(self, batch: Batch, founders: Table, limit: Limit) -> Events:
        """The events of a batch. A runaway has at least its first `limit` + 1."""
        sizes, shared = self._first_sizes(batch, limit.n_catalogs), (batch.setting, self._origin)
        state = walk.begin(
            (ordered(founders), *distribute((batch.edges[:-1], batch.edges[1:]))), shared, sizes
        )
        parts, counts, emptied = [], np.zeros(batch.size, int), False
        while True:
            orders = Orders(np.int64(limit.value), np.int64(limit.candidates), np.bool_(emptied))
            state, fields = walk.advance(state, (*shared, orders), sizes)
            report = Report(*to_host(fields).T)
            self._check(report)
            finished = not np.any(report.busy + report.unstarted)
            if emptied := finished or report.rows.max() + sizes.lanes > sizes.rows:
                parts.append(fetch(state.table.events, report.rows))
                counts += np.bincount(parts[-1].catalog, minlength=batch.size)
                limit.review(counts)
            if finished:
                return Events.join(parts)
            if (new := _next_sizes(sizes, report)) != sizes:
                state, sizes = state._replace(lanes=walk.resize(state.lanes, None, new)), new

    def _first_sizes(self, batch: Batch, n_catalogs: int) -> Sizes:
        if not on_gpu_schedule():
            if self._in_series and batch.size >= _MANY_CATALOGS and self._founders < _FEW_FOUNDERS:
                return _WIDE_ON_CPU
            return _ALONE_ON_CPU if n_catalogs <= _FEW_CATALOGS else _ON_CPU
        lanes = int(np.clip(batch.slots // 4, _FEWEST_GPU_LANES, _MOST_GPU_LANES))
        # Under strain the founders' table lacks the background.
        founders = max(
            batch.founders, power_of_two(min(self._founders * batch.size / device_count(), 1 << 24))
        )
        return _on_gpu(lanes, _GPU_CAPACITY, _ROWS_PER_FOUNDER * max(founders, lanes))

    def _check(self, report: Report) -> None:
        if np.any(report.status == walk.TOO_MANY_SHADOWS):
            raise QuakejaxError(
                f"More than {self._origin.casters.shape[-1]} shadows of large events overlap."
            )
        if np.any(report.status == walk.ENVELOPE_EXCEEDED):
            raise envelopes.exceeded_error(self._model)
        if np.any(report.status == walk.BAD_RATE):
            raise QuakejaxError("The model's rate became negative or not finite. Check its parameters.")


def _on_gpu(lanes: int, capacity: int, rows: int) -> Sizes:
    """A step takes all lanes together, so the walk pauses when those that go on would fit in far fewer."""
    return Sizes(
        lanes, capacity, rows, group=lanes, few=lanes // _NARROWING if lanes > _FEWEST_GPU_LANES else 0
    )


def _next_sizes(sizes: Sizes, report: Report) -> Sizes:
    unfinished = int(np.max(report.busy + report.unstarted))
    if sizes.few and not on_gpu_schedule():
        if unfinished <= sizes.few:
            return _ON_CPU._replace(capacity=max(_ON_CPU.capacity, sizes.capacity))
    elif sizes.few and unfinished <= sizes.lanes // 2:
        lanes = power_of_two(unfinished, max(sizes.few, _FEWEST_GPU_LANES))
        return _on_gpu(lanes, sizes.capacity * (sizes.lanes // lanes), sizes.rows)
    if report.full.any():
        return sizes._replace(capacity=(4 if on_gpu_schedule() else 16) * sizes.capacity)
    return sizes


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
