"""Forecasts from a fit: a whole period at once by simulation, or one step ahead by filtering."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import StepForecast
from quakejax.inference import to_host
from quakejax.progress import progress
from quakejax.spacetime.filtering import filter_chances
from quakejax.spacetime.fit import SpacetimeFit
from quakejax.spacetime.layout import Layout
from quakejax.spacetime.mapping import map_quickly_compiled, replicate_copy
from quakejax.spacetime.model import expected_potential
from quakejax.spacetime.rows import over_steps
from quakejax.spacetime.simulation import simulate

_MOST_FILTERED_CELLS = 4096


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast of a whole period, made at its start. A count is of cells and steps with an event.

    Attributes:
        steps: the chance of an event in each step and cell.
        period: the chance of at least one in each cell during the whole period.
        counts: the total count of each simulation.
        expected_counts: the expected total, given each posterior draw.
    """

    steps: StepForecast
    period: StepForecast
    counts: Int[np.ndarray, " simulations"]
    expected_counts: Float[np.ndarray, "chains kept"]


@with_float64
def forecast_period(
    fit: SpacetimeFit, edges: ArrayLike, magnitude: float, *, simulations: int = 2000, seed: int = 0
) -> Outlook:
    """Simulate the steps that follow the fit, from each of its stored draws.

    Args:
        edges: of the steps, in days since 1970. The first is the end of the fit.
        magnitude: the least that counts, at or above the last detection limit.
        simulations: rounded up to the same number for each draw.
    """
    later = check_forecast(fit.layout, edges, magnitude)
    if simulations < 1:
        raise QuakejaxError("A forecast needs at least one simulation.")
    draws, shape = fit.pooled(), fit.parameters.mean.shape[:2]
    total = shape[0] * shape[1]
    repeats, keys = -(-simulations // total), jax.random.split(jax.random.key(seed), total)
    schedule, threshold = later.schedule(fit.layout.eras), np.float32(later.threshold(magnitude))
    shared = replicate_copy((fit.model, schedule, fit.keeps, np.asarray(threshold), repeats))
    by_step, by_cell, counts = 0.0, 0.0, []
    for chances, any_event, *of_draws in _batches("Simulating", _simulate_draw, (keys, *draws), shared, 20):
        by_step, by_cell = (
            by_step + chances.sum(axis=0, dtype=float),
            by_cell + any_event.sum(axis=0, dtype=float),
        )
        counts.append(of_draws)
    simulated, expected = map(np.concatenate, zip(*counts, strict=True))
    return Outlook(
        steps=_step_forecast(later, later.edges, magnitude, by_step / total),
        period=_step_forecast(later, later.edges[[0, -1]], magnitude, np.atleast_2d(by_cell) / total),
        counts=simulated.ravel(),
        expected_counts=expected.reshape(shape).astype(float),
    )


@with_float64
def forecast_steps(
    fit: SpacetimeFit, catalog: Catalog, edges: ArrayLike, magnitude: float, *, draws: int = 32
) -> StepForecast:
    """Forecast each step that follows the fit from the catalog up to its start.

    The states are filtered through every event that reaches the fit's last detection limit. The parameters
    stay at `draws` of their posterior draws, whose forecasts are averaged.
    """
    later = check_forecast(fit.layout, edges, magnitude, filtered=True)
    if draws < 1:
        raise QuakejaxError("A forecast needs at least one draw.")
    seen = later.observe(catalog, fit.layout.eras)
    seen = seen._replace(keeps=np.vstack([fit.keeps, seen.keeps[1:]]))  # type: ignore[arg-type]
    most_events = -(-int(seen.detected.sum(axis=1).max()) // 16) * 16
    shared = replicate_copy(
        (fit.model, seen, np.asarray(np.float32(later.threshold(magnitude))), most_events)
    )
    chosen = fit.pooled(draws)
    batches = _batches("Filtering", _filter_draw, chosen, shared, 4)
    total = sum(chances.sum(axis=0, dtype=float) for (chances,) in batches)
    return _step_forecast(later, later.edges, magnitude, total / len(chosen[0].mean))


def check_forecast(layout: Layout, edges: ArrayLike, magnitude: float, *, filtered: bool = False) -> Layout:
    """The layout of a forecast's steps, or the reason why a fit on `layout` could not make it."""
    later, cells = layout.continued(np.asarray(edges, dtype=float)), layout.lattice.size
    if filtered and cells > _MOST_FILTERED_CELLS:
        raise QuakejaxError(
            f"A forecast one step ahead takes at most {_MOST_FILTERED_CELLS:,} cells, not {cells:,}."
        )
    if not later.step_limits[0] - MAGNITUDE_TOLERANCE <= magnitude < np.inf:
        raise QuakejaxError(
            f"The fit ends with a detection limit of {later.step_limits[0]:g}, so it cannot forecast "
            f"M >= {magnitude:g}."
        )
    return later


def _batches(title: str, function: Any, items: Any, shared: Any, size: int) -> Any:
    """`function` over the items, a few at a time. The last batch is padded, so that one shape is compiled."""
    total, size = len(jax.tree.leaves(items)[0]), max(size, jax.device_count())
    with progress(title, total) as advance:
        for first in range(0, total, size):
            rows, count = np.minimum(first + np.arange(size), total - 1), min(size, total - first)
            batch = jax.tree.map(lambda leaf, rows=rows: leaf[rows], items)
            yield [result[:count] for result in to_host(map_quickly_compiled(function, batch, shared))]
            advance(count)


def _simulate_draw(item: tuple, shared: tuple) -> tuple[Array, Array, Array, Array]:
    (key, parameters, final), (model, schedule, keeps, threshold, repeats) = item, shared
    scale = model.noise_sd(parameters.scalars).astype(threshold.dtype)
    needed = threshold - model.offsets(parameters.scalars, schedule)[:, None]

    def add(totals: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], Array]:
        history = simulate(key, model, parameters, final, schedule, keeps)
        # Chances are averaged in place of the events themselves, which are rare.
        chance = model.link.exceedance((needed - expected_potential(parameters, history.states)) / scale)
        chance = _in_any_layer(model, jnp.where(schedule.covered, chance, 0))
        happened = _in_any_layer(
            model, ((history.magnitudes >= threshold) & schedule.covered) * jnp.ones_like(scale)
        )
        step = jnp.arange(len(chance))[:, None]
        is_first = step <= jnp.min(jnp.where(happened > 0, step, len(chance)), axis=0)
        totals = totals[0] + chance, totals[1] + over_steps(jnp.where(is_first, chance, 0))
        return totals, over_steps(happened).sum().astype(int)

    zeros = jnp.zeros((len(needed), np.prod(model.lattice.shape[-2:])), threshold.dtype)
    (chances, any_event), counts = jax.lax.scan(add, (zeros, zeros[0]), jax.random.split(key, repeats))
    return chances / repeats, any_event / repeats, counts, chances.sum() / repeats


def _filter_draw(item: tuple, shared: tuple) -> tuple[Array]:
    model, *rest = shared
    return (_in_any_layer(model, filter_chances(model, *item, *rest)),)


def _in_any_layer(model: Any, chances: Float[Array, "steps cells"]) -> Float[Array, "steps columns"]:
    if len(model.lattice.shape) == 2:
        return chances
    return -jnp.expm1(jnp.log1p(-chances).reshape(len(chances), model.lattice.shape[0], -1).sum(axis=1))


def _step_forecast(layout: Layout, edges: np.ndarray, magnitude: float, chances: Any) -> StepForecast:
    if not np.isfinite(chances).all():
        raise QuakejaxError("The short-term state has exploded. Fit the model again with a bounded H.")
    active = layout.covered[: layout.grid.size]
    return StepForecast(layout.grid, edges, magnitude, np.clip(chances, 0, 1), active, layout.bin_width)
