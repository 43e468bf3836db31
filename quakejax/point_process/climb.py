"""Find the optimum of the exact likelihood by rounds on the fast one."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.inference.devices import replicate
from quakejax.inference.optimise import Matrix, Optimum, ValueAndGradient, Vector, maximise
from quakejax.point_process.dataset import Dataset, event_tiles
from quakejax.point_process.fast import FastLikelihood, corrected
from quakejax.point_process.likelihood import Terms, exact_value_and_gradient
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, Named, as_arrays, with_parameters
from quakejax.point_process.sparsify import SEARCH_BUDGET, sparsify
from quakejax.point_process.tiles import Tiles
from quakejax.progress import progress

_MOST_ROUNDS = 30
_MOST_REFINEMENTS = 2
_NEAR_NATS = 100.0
_ROUGH_NATS = 0.3
_DONE_NATS = 0.02
_UNCONFIRMED_NATS = 0.5
_RESAMPLE_NATS = 5.0


class Summit(NamedTuple):
    """The end of a climb.

    Attributes:
        model: at the last exact evaluation, the best. If `converged`, the fast likelihood sees under
            `_DONE_NATS` more to gain, or under `_UNCONFIRMED_NATS` that the exact one did not bear out.
        optimum: its position and curvature, in the layout's coordinates.
        error: the exact gain of the last step, if it was short, less what the fast likelihood promised.
        search: the tiles in which parents were looked for.
    """

    model: PointProcess
    optimum: Optimum
    log_likelihood: float
    terms: Terms
    fast: FastLikelihood
    error: float
    converged: bool
    search: Tiles
    resolution: float


def climb(
    model: PointProcess,
    layout: Layout,
    data: Dataset,
    log_prior: ValueAndGradient,
    resolution: float,
    seed: int,
) -> Summit:
    """Maximise the log-likelihood plus `log_prior`, a function of the layout's coordinates.

    Each round takes the exact value and gradient, corrects the fast likelihood with them and climbs that,
    held back by a damping that grows when the exact value belies the fast one (as in Levenberg-Marquardt).
    Far from the optimum, "exact" is a thinned sum, which is cheaper and reuses the same compiled code.
    """
    model, trial = as_arrays(model), layout.free(model)
    search = event_tiles(model, data.events, data.targets.scored, SEARCH_BUDGET, seed)
    sizes = np.maximum(search.sizes, data.tiles.sizes)
    placed = replicate(data)
    rough, full = (
        dataclasses.replace(placed, tiles=replicate(tiles.grown(*sizes))) for tiles in (search, data.tiles)
    )
    near = bool(np.count_nonzero(data.tiles.block >= 0) <= 2 * np.count_nonzero(search.block >= 0))
    damping, finest = len(data.scored_rows) * layout.size / 20_000, resolution * 2**_MOST_REFINEMENTS
    base, promised, error, misses, curvature = None, np.inf, 0.0, 0, None
    undamped = converged = False
    with progress("Fitting") as advance:
        for _ in range(_MOST_ROUNDS):
            point = _evaluate(model, layout, full if near else rough, near, log_prior, trial)
            kept_share = 1.0
            if base is None:
                _require_finite(point)
            elif base.exact == point.exact or not np.isfinite(point.height):
                surplus = point.height - base.height - promised
                kept_share = 1 + (surplus + _DONE_NATS / 2) / promised
                error = surplus if near and np.isfinite(surplus) and promised < _RESAMPLE_NATS else 0.0
                # The last, undamped step promised little, and even that was the fast likelihood's own error.
                if undamped and kept_share < 0.25 and promised < _UNCONFIRMED_NATS:
                    converged = True
                    break
                misses = misses + 1 if near and kept_share < 0.25 and promised < _RESAMPLE_NATS else 0
            damping = _next_damping(damping, kept_share)
            # A fast path that keeps missing on short steps is too coarse for this model.
            refine = misses >= 2 and resolution < finest
            resolution, misses = (2 * resolution, 0) if refine else (resolution, misses)
            base = point if base is None or kept_share > 0 else base
            here = as_arrays(with_parameters(model, base.values))
            if refine or (base is point and promised > _RESAMPLE_NATS):
                fast = sparsify(here, layout, data, search, base.terms, resolution, seed)
            fast = corrected(fast, base.values, base.log_likelihood, base.gradient)
            optimum = _step(objective_of(fast, log_prior), layout, base, damping, curvature)
            advance(1)
            trial, promised, curvature = optimum.position, optimum.value - base.height, optimum.curvature
            undamped = base.exact and optimum.gain < _UNCONFIRMED_NATS
            converged = undamped and promised < _DONE_NATS and optimum.gain < _DONE_NATS
            if converged:
                break
            promised = max(promised, 1e-6)
            near = near or promised < _NEAR_NATS + len(data.real) / 100
    assert base is not None
    optimum = optimum._replace(position=base.position)
    return Summit(here, optimum, base.log_likelihood, base.terms, fast, error, converged, search, resolution)


class _Point(NamedTuple):
    """One evaluation, over all the dataset's tiles if `exact`. `height` includes the log prior."""

    position: Vector
    values: Named
    log_likelihood: float
    height: float
    gradient: Named
    terms: Terms
    exact: bool


def _evaluate(
    model: PointProcess, layout: Layout, data: Dataset, exact: bool, log_prior: ValueAndGradient, at: Vector
) -> _Point:
    values = layout.values(at)
    (value, terms), gradient = jax.device_get(exact_value_and_gradient(model, values, data))
    finite = np.isfinite(value) and np.isfinite(layout.join(gradient)).all()
    height = float(value) + log_prior(at)[0] if finite else -np.inf
    return _Point(at, values, float(value), height, gradient, terms, exact)


def _require_finite(point: _Point) -> None:
    if not np.isfinite(point.height):
        at = ", ".join(f"{name} = {np.round(number, 6)}" for name, number in point.values.items())
        raise QuakejaxError(
            f"The likelihood or its gradient is not finite at {at}. Check the model's kernels there."
        )


def _next_damping(damping: float, kept_share: float) -> float:
    """From the share of the promised gain that the last step made."""
    if kept_share < 0.25:
        return max(damping, 1.0) * (3 if kept_share > 0 else 10)
    return damping if kept_share < 0.6 else damping / 8


def _step(
    objective: ValueAndGradient, layout: Layout, base: _Point, damping: float, curvature: Matrix | None
) -> Optimum:
    """Climb the objective less damping/2 times the squared distance. The result is in undamped terms."""

    def damped(position: Vector) -> tuple[float, Vector]:
        (value, gradient), moved = objective(position), position - base.position
        return value - damping * (moved @ moved) / 2, gradient - damping * moved

    tolerance, spring = _DONE_NATS / 20 if base.exact else _ROUGH_NATS, damping * np.eye(layout.size)
    guess = None if curvature is None else curvature + spring
    start = layout.off_zero(base.position)
    best = maximise(damped, start, tolerance=tolerance, restarts=2, curvature=guess, verify=False)
    value = best.value + damping * np.sum((best.position - base.position) ** 2) / 2
    if base.exact and value - base.height < _DONE_NATS:
        return maximise(objective, best.position, tolerance=tolerance, curvature=best.curvature - spring)
    return Optimum(best.position, float(value), best.curvature - spring, np.inf)


def objective_of(
    fast: FastLikelihood, log_prior: ValueAndGradient
) -> Callable[[Vector], tuple[float, Vector]]:
    """The fast log-likelihood plus the log prior, with its gradient, in the layout's coordinates."""
    layout = fast.layout

    def objective(position: Float[np.ndarray, " size"]) -> tuple[float, Vector]:
        value, gradient = fast.value_and_gradient(layout.values(position))
        prior, prior_gradient = log_prior(position)
        return float(value + prior), layout.join(gradient) * layout.slopes(position) + prior_gradient

    return objective
