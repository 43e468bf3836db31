"""Find the optimum of the exact likelihood by rounds on the fast one."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.inference.optimise import Optimum, ValueAndGradient, Vector, maximise
from quakejax.point_process.dataset import Dataset, event_tiles
from quakejax.point_process.fast import FastLikelihood, corrected
from quakejax.point_process.likelihood import Terms, exact_value_and_gradient
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, as_arrays
from quakejax.point_process.sparsify import SEARCH_BUDGET, sparsify
from quakejax.point_process.tiles import Tiles
from quakejax.progress import progress

_MOST_ROUNDS = 14
_NEAR_NATS = 100.0
_DONE_NATS = 0.02


class Summit(NamedTuple):
    """The end of a climb.

    Attributes:
        model: at the last exact evaluation, which is within `_DONE_NATS` of the optimum if `converged`.
        optimum: its position and curvature, in the layout's coordinates.
        error: the exact log-likelihood there, less what the fast one of the round before foretold.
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

    Each round takes the exact value and gradient, corrects the fast likelihood with them and climbs that.
    Far from the optimum, "exact" is a thinned sum, which is cheaper and reuses the same compiled code.
    """
    model, position = as_arrays(model), layout.free(model)
    search = event_tiles(model, data.events, data.targets.scored, SEARCH_BUDGET, seed)
    sizes = np.maximum(search.sizes, data.tiles.sizes)
    rough, full = (
        eqx.tree_at(lambda d: d.tiles, data, tiles.grown(*sizes)) for tiles in (search, data.tiles)
    )
    gain, near, foretold, curvature, full_rounds = np.inf, False, np.nan, None, 0
    with progress("Fitting") as advance:
        for _ in range(_MOST_ROUNDS):
            values = layout.values(position)
            here = as_arrays(layout.model(model, position))
            (value, terms), gradient = jax.device_get(
                exact_value_and_gradient(model, values, full if near else rough)
            )
            if not (np.isfinite(value) and np.isfinite(layout.join(gradient)).all()):
                raise QuakejaxError(
                    "The likelihood or its gradient is not finite at "
                    + ", ".join(f"{name} = {np.round(number, 6)}" for name, number in values.items())
                    + ". Check the model's kernels there."
                )
            full_rounds += near
            # A fast path that keeps missing is too coarse for this model.
            coarse = full_rounds in (4, 7) and abs(value - foretold) > 0.1
            resolution *= 2 if coarse else 1
            if gain > 5 or coarse:
                fast = sparsify(here, layout, data, search, terms, resolution, seed)
            fast = corrected(fast, values, value, gradient)
            objective = objective_of(fast, log_prior)
            optimum = maximise(
                objective, layout.off_zero(position), curvature=curvature, restarts=6 if near else 2
            )
            gain, curvature = optimum.value - value - log_prior(position)[0], optimum.curvature
            advance(1)
            converged = near and gain < _DONE_NATS and optimum.gain < _DONE_NATS
            error = float(value - foretold) if full_rounds > 1 else 0.0
            summit = Summit(
                here,
                optimum._replace(position=position),
                float(value),
                terms,
                fast,
                error,
                converged,
                search,
                resolution,
            )
            if converged:
                break
            position, foretold = optimum.position, optimum.value - log_prior(optimum.position)[0]
            near = near or gain < _NEAR_NATS + len(data.real) / 100
    return summit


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
