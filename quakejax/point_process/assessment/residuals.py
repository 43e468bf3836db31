"""How well a point process matches a catalog, in time and in space."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import map_in_batches, pad, with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import tuned_jit
from quakejax.evaluation.residuals import SpatialResiduals, TimeResiduals, spatial_residuals, time_residuals
from quakejax.geometry import Grid
from quakejax.kernels.background import MapBackground
from quakejax.kernels.component import Scalar
from quakejax.kernels.events import Event, cast, take
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.assessment.scoring import expected_counts
from quakejax.point_process.history import modelled_events
from quakejax.point_process.likelihood.dataset import Dataset, prepare
from quakejax.point_process.likelihood.exact import (
    amplitudes_of,
    detected_days,
    era_lags,
    era_shares,
    interval_shares,
    missed_days,
)
from quakejax.point_process.likelihood.tiles import systematic_sample
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.strain.path import Intervals, exact_path
from quakejax.times import TimeLike, to_days

_EVENTS_PER_CELL = 12
_MOST_CELLS_ACROSS = 48
_PARENTS_AT_ONCE = 4096
_DRAWS_PER_PARENT = 8
_SHADOW_NODES = 1024


def residuals_in_time(model: PointProcess, catalog: Catalog, start: TimeLike, end: TimeLike) -> TimeResiduals:
    """Time rescaling (Ogata 1988) of the events in [start, end), given all earlier ones."""
    days = modelled_events(model, catalog, end).select(start=start).time
    counts = expected_counts(model, catalog, start, np.append(days, to_days(end)))
    return time_residuals(days, counts[:-1], counts[-1])


@with_float64
def residuals_in_space(
    model: PointProcess, catalog: Catalog, start: TimeLike, end: TimeLike, *, seed: int = 0
) -> SpatialResiduals:
    """The events of [start, end) in each cell against the integral of the model's rate, given the catalog.

    Aftershocks are spread over the cells by draws from the model's own spatial kernels, at least 8 for each
    event that is expected, so the noise adds at most 6% to a cell's standard deviation.
    """
    # Draws that leave the region are dropped, which takes the place of the boundary's integral.
    model = as_arrays(model).replace(whole_plane=True)
    data = prepare(model, catalog, start, end, pairs=False)
    scored = modelled_events(model, catalog, end).select(start=start)
    grid, side = _coarser_grid(model, max(len(scored), 1))
    random = np.random.default_rng(seed)
    by_cell, offspring = jax.device_get(_expected(model, data, *_shadow_sample(model, data, random)))
    period = to_days(start), to_days(end)
    if belief := Belief.of(model, source_events(model, catalog, end), data.events, period[0]):
        offspring = np.array(offspring)
        offspring[belief.rows] *= belief.mean_factors(*period)[:, None]
    row, column = np.indices(model.background.grid.shape).reshape(2, -1) // side
    expected = np.bincount(row * grid.columns + column, by_cell, grid.size)
    for index in range(len(model.triggers)):
        expected += _spread(model, index, data.events, np.maximum(offspring[:, index], 0.0), grid, random)
    return spatial_residuals(grid, grid.count(scored.longitude, scored.latitude), expected)


def _coarser_grid(model: PointProcess, events: int) -> tuple[Grid, int]:
    """Square blocks of the background's cells that hold enough events to judge, and their side in cells."""
    fine = model.background.grid
    side = int(
        np.ceil(max(np.sqrt(fine.size * _EVENTS_PER_CELL / events), max(fine.shape) / _MOST_CELLS_ACROSS))
    )
    return Grid(
        fine.west, fine.south, fine.step * side, -(-fine.rows // side), -(-fine.columns // side)
    ), side


def _shadow_sample(
    model: PointProcess, data: Dataset, random: np.random.Generator
) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"], Float[np.ndarray, " events"]]:
    """Times that stand for all shadows, the days that each loses, and those lost by row."""
    if data.shadows is None:
        return np.zeros(0), np.zeros(0), np.zeros(len(data.real))
    days, row = data.shadows.days, data.shadows.interval
    missed = np.asarray(_missed_days(*cast((model, data.shadows), data.precision)), float)
    recent_rate = 1 / (np.abs(days - data.event_days[np.maximum(row - 4, 0)]) + 1e-4)
    kept, chance = systematic_sample(np.abs(missed) * recent_rate, _SHADOW_NODES, random)
    sample = pad(days[kept], _SHADOW_NODES), pad(missed[kept] / chance, _SHADOW_NODES, 0.0)
    return *sample, np.bincount(row, missed, len(data.real))


_missed_days = tuned_jit(missed_days)


@tuned_jit
def _expected(
    model: PointProcess, data: Dataset, shadow_days: Array, shadow_missed: Array, missed_before: Array
) -> tuple[Float[Array, " cells"], Float[Array, "events triggers"]]:
    """Detected events: the background of each cell, and each parent's aftershocks on the whole plane."""
    shares, duration = era_shares(model, data.eras), Intervals.of(model, data).duration
    detected = interval_shares(data.eras, shares, duration) - missed_before / jnp.maximum(duration, 1e-9)

    days = duration @ detected
    if model.modulations:
        days = detected_days(model, data.eras, shares)
        days -= missed_before @ factor_at(model, data.events.time)

    grid, area = model.background.grid, jnp.asarray(model.background.area)
    density = model.background.density(jnp.arange(grid.size))  # Held, as it may depend on the areas.

    def count(area: Array) -> Array:
        background = MapBackground(grid, area, density, mu=1.0)
        return exact_path(model.replace(background=background), data).integral @ detected

    # The count is linear in the cells' areas, so its gradient splits it between them.
    by_cell = area * (density * days if model.strain is None else jax.grad(count)(area))
    if not model.triggers:
        return by_cell, jnp.zeros((len(duration), 0))
    low, low_shares = cast((model, shares), data.precision)

    def offspring(row: tuple[Event, Array, Array, Array]) -> Array:
        parent, days, lag, length = row
        parent, lag, length, lags = cast((parent, lag, length, shadow_days - days), data.precision)
        exposures = [
            jax.vmap(trigger.decay_integral, (0, 0, None))(lag, length, parent) @ low_shares
            - jax.vmap(trigger.decay, (0, None))(jnp.where(lags > 0, lags, 1.0), parent)
            @ jnp.where(lags > 0, shadow_missed, 0.0)
            for trigger in low.triggers
        ]
        return amplitudes_of(low, parent, None) * jnp.array(exposures)

    days = data.events.time.days
    rows = (data.events, days, *era_lags(data.eras, days))
    return by_cell, map_in_batches(offspring, rows, on_cpu=32, on_gpu=16_384) * data.real[:, None]


def _spread(
    model: PointProcess,
    trigger: int,
    events: Event,
    offspring: Float[np.ndarray, " events"],
    grid: Grid,
    random: np.random.Generator,
) -> Float[np.ndarray, " cells"]:
    """The expected number of one trigger's aftershocks in each cell."""
    copies = np.ceil(offspring).astype(int)
    rows, expected = np.repeat(np.arange(len(offspring)), copies), np.zeros(grid.size)
    for first in range(0, len(rows), _PARENTS_AT_ONCE):
        part = rows[first : first + _PARENTS_AT_ONCE]
        parents = take(events, pad(part, _PARENTS_AT_ONCE))
        offsets = jax.device_get(_offsets(model.triggers[trigger], parents, random.integers(2**31)))
        sources = take(parents._replace(marks={}), np.s_[: len(part), None])
        longitude, latitude = map(
            np.asarray, model.distance.move(sources, *(x[: len(part)] for x in offsets))
        )
        cell = grid.cell_of(longitude, latitude)
        inside = model.region.contains(longitude, latitude) & (cell >= 0)
        weight = inside * (offspring[part] / copies[part] / _DRAWS_PER_PARENT)[:, None]
        expected += np.bincount(np.maximum(cell, 0).ravel(), weight.ravel(), grid.size)
    return expected


@tuned_jit
def _offsets(trigger: Trigger, parents: Event, seed: Int[Array, ""]) -> tuple[Array, Array]:
    def draw(key: Array, parent: Event) -> tuple[Scalar, Scalar]:
        return trigger.for_parent(parent).spatial.sample(key, parent)[:2]

    keys = jax.random.split(jax.random.key(seed), (_PARENTS_AT_ONCE, _DRAWS_PER_PARENT))
    return jax.vmap(jax.vmap(draw, (0, None)))(keys, parents)  # type: ignore[return-value]
