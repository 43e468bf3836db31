"""The chance of a large event in each cell, one step ahead, through a long catalog.

A step's events form clusters, each from one founder, and the founders are Poisson. So the chance of no large
event in a cell is exp(-H), where H is the sum over places of the expected founders there times the chance
that such a cluster strikes the cell. The founders are computed for every step. That chance is taken to depend
only on the kind of founder and on its distance, and is fitted to simulations of a few earlier steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid
from quakejax.hindsight import warn_of_hindsight
from quakejax.point_process.forecasting.direct import check_magnitudes
from quakejax.point_process.forecasting.founders import Founders, expected_founders
from quakejax.point_process.history import modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import known_at
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation import simulate
from quakejax.times import format_time

_TRIALS_OF_A_KIND = 4
_STEPS_SEARCHED = 250
_STEPS_BETWEEN_TRIALS = 8
_MOST_EVENTS = 3000


@with_float64
def step_forecast(
    fit: Fit | PointProcess,
    catalog: Catalog,
    *,
    edges: ArrayLike,
    grid: Grid,
    magnitude: float,
    active: Bool[np.ndarray, " cells"] | None = None,
    n_catalogs: int = 1500,
    seed: int = 0,
) -> StepForecast:
    """The chance of at least one event of `magnitude` or more, given the events before each step.

    The parameters are the fit's estimates. The steps should be about equally long.

    Args:
        edges: of the steps, in days, from the end of the fit or later.
        active: the cells to forecast; by default those that reach into the model's region.
        n_catalogs: simulated for each of eight earlier steps (fewer for busy ones), to measure the cascades.
    """
    model = as_arrays(fit if isinstance(fit, PointProcess) else fit.model).tied()
    check_magnitudes(model, magnitude)
    active = grid.share_inside(model.region) > 0 if active is None else active
    nothing = np.zeros((max(np.size(edges) - 1, 0), grid.size))
    blank = StepForecast(grid, np.asarray(edges), magnitude, nothing, active, model.magnitudes.bin_width)
    if isinstance(fit, Fit) and blank.edges[0] < fit.end - 1e-6:
        raise QuakejaxError(f"A forecast cannot start before its fit ends, on {format_time(fit.end)}.")
    warn_of_hindsight(model.seen_until, blank.edges[0])
    days = np.diff(blank.edges)
    usual = float(np.median(days))
    trials = _trial_starts(
        modelled_events(model, catalog, blank.edges[0] - 1.25 * usual), blank.edges[0], usual
    )
    starts, days = np.append(trials, blank.edges[:-1]), np.append(np.full(len(trials), usual), days)
    founders = expected_founders(model, catalog, starts, days, grid, magnitude, seed)
    terms, weights = _hazard_terms(founders, grid), np.tile([1.0, 0.0, 0.0], 2)
    if model.triggers or model.detection is not None:
        # A busy step needs fewer catalogs to tell as much.
        totals = np.sum(founders.background + founders.triggered, axis=1)[: len(trials)]
        counts = np.ceil(n_catalogs * np.minimum(2 * totals.min() / totals, 1.0)).astype(int)
        options: dict[str, Any] = {"history": catalog, "max_events": _MOST_EVENTS, "on_runaway": "stop"}
        lowest, struck = magnitude - model.magnitudes.bin_width / 2, []
        for number, (start, count) in enumerate(zip(trials, counts, strict=True)):
            known = known_at(model, start)
            catalogs = simulate(known, start, start + usual, n_catalogs=count, seed=(seed, number), **options)
            struck.append(catalogs.cell_probabilities(grid, magnitude=lowest)[active])
        tried = terms[: len(trials), active].reshape(-1, len(weights))
        weights = _fit_weights(tried, np.ravel(struck), np.repeat(counts, np.sum(active)))
    return replace(blank, probability=-np.expm1(-terms[len(trials) :] @ weights))


def _trial_starts(earlier: Catalog, first: float, days: float) -> Float[np.ndarray, " trials"]:
    """A few ordinary steps, and a few just after the largest events, which show best how clusters spread."""
    ordinary = first - days * (1 + _STEPS_BETWEEN_TRIALS * np.arange(_TRIALS_OF_A_KIND))
    recent = earlier.select(start=first - _STEPS_SEARCHED * days)
    largest = np.argsort(-recent.magnitude, kind="stable")[:_TRIALS_OF_A_KIND]
    return np.unique(np.append(ordinary, recent.time[largest] + days / 4))


def _hazard_terms(founders: Founders, grid: Grid) -> Float[np.ndarray, "steps cells 6"]:
    """Each kind of founder in the cell itself, in the eight around it, and farther off with weight r^-3."""
    from scipy.signal import fftconvolve

    rows, columns = np.ogrid[1 - grid.rows : grid.rows, 1 - grid.columns : grid.columns]
    distance = np.hypot(rows, columns)
    decay = np.maximum(distance, 1.0) ** -3
    stencils = (decay * ((distance > 0) & (distance < 1.5)), decay * (distance > 1.5))
    terms = []
    for counts in founders:
        maps = counts.reshape(-1, *grid.shape)
        spread = [
            fftconvolve(maps, stencil[None], "same", (1, 2)) / max(stencil.sum(), 1) for stencil in stencils
        ]
        terms += [counts, *(np.maximum(values, 0.0).reshape(counts.shape) for values in spread)]
    return np.stack(terms, axis=-1)


def _fit_weights(
    terms: Float[np.ndarray, "cases 6"],
    struck: Float[np.ndarray, " cases"],
    catalogs: Int[np.ndarray, " cases"],
) -> Float[np.ndarray, " 6"]:
    """By binomial likelihood. A weak prior holds the weights that the simulations say nothing about."""
    from scipy.optimize import minimize

    usual = np.log(np.tile([1.2, 0.1, 0.05], 2))

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        hazard = np.maximum(terms @ np.exp(logs), 1e-300)
        chance = -np.expm1(-hazard)
        value = catalogs @ (struck * np.log(chance) - (1 - struck) * hazard)
        slope = (catalogs * (struck / chance - 1)) @ terms * np.exp(logs)
        return np.sum((logs - usual) ** 2) / 8 - value, (logs - usual) / 4 - slope

    return np.exp(minimize(loss, usual, jac=True, method="L-BFGS-B", bounds=[(-15, 5)] * len(usual)).x)
