"""Standard errors of a maximum-likelihood fit, and draws from its normal approximation."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from quakejax.inference.optimise import ValueAndGradient, Vector, maximise, whitening
from quakejax.point_process.climb import Summit, objective_of
from quakejax.point_process.parameters import as_arrays

_DRAWS = 400
_NO_LOSS_NATS = 0.02
_FAR = 1e3
_WIDEST_DRAWN_SD = 1.0


def normal_approximation(summit: Summit, seed: int) -> dict[str, Any]:
    """The fields of a `Fit` that come from the curvature at the maximum.

    An estimate that can move to its nearer bound at no loss has no standard error, and is held in the draws.
    """
    layout = summit.fast.layout
    position, curvature, on_bound = _settle_on_bounds(summit)
    inner = np.ix_(~on_bound, ~on_bound)
    basis = np.zeros((layout.size, int(np.sum(~on_bound))))
    basis[~on_bound] = whitening(curvature[inner])
    spread = np.linalg.norm(basis, axis=1)
    sd = np.where(on_bound, np.nan, spread * np.abs(layout.slopes(position)))
    # Along a nearly flat direction the normal law reaches values that the likelihood rules out.
    directions, widths, _ = np.linalg.svd(basis, full_matrices=False)
    normal = np.random.default_rng(seed).standard_normal((_DRAWS, len(widths)))
    draws = position + normal * np.minimum(widths, _WIDEST_DRAWN_SD) @ directions.T
    names = [name for name, flags in layout.split(on_bound).items() if flags.any()]
    note = f"On a bound, or not told apart from it, and so without a standard error: {', '.join(names)}."
    return {
        "model": as_arrays(layout.model(summit.model, position).tied()),
        "sd": layout.split(sd),
        "draws": layout.values(draws),
        "converged": summit.converged,
        "likelihood_error": abs(summit.error),
        "warnings": (note,) if names else (),
    }


def _settle_on_bounds(
    summit: Summit,
) -> tuple[Vector, Float[np.ndarray, "size size"], Bool[np.ndarray, " size"]]:
    """The position with 0 for estimates that can vanish, its curvature, and which are on any bound."""
    layout, position, curvature = summit.fast.layout, summit.optimum.position, summit.optimum.curvature.copy()
    objective = objective_of(summit.fast, layout.log_penalty)
    enough, on_bound = objective(position)[0] - _NO_LOSS_NATS, np.zeros(layout.size, bool)
    spread = np.linalg.norm(whitening(curvature), axis=1)
    specs = [entry.spec for entry in layout.entries for _ in range(entry.size)]
    # Backwards, since a coupling of 0 leaves the parameters before it without meaning.
    for index, spec in reversed(list(enumerate(specs))):
        if spec.penalised:
            continue
        moved = position.copy()
        moved[index] = 0.0 if spec.may_vanish else np.copysign(_FAR, position[index])
        with np.errstate(over="ignore", invalid="ignore"):
            on_bound[index] = objective(moved)[0] > enough
        others = ~on_bound & (np.arange(layout.size) != index)
        # Along a ridge, it reaches 0 at no loss only if the others move with it.
        if spec.may_vanish and not on_bound[index] and abs(position[index]) < spread[index] and others.any():
            best = maximise(_restricted(objective, moved, others), moved[others], restarts=2)
            if best.value > enough:
                on_bound[index], moved[others] = True, best.position
                curvature[np.ix_(others, others)] = best.curvature
        if on_bound[index] and spec.may_vanish:
            position = moved
    return position, curvature, on_bound


def _restricted(
    objective: ValueAndGradient, held: Vector, free: Bool[np.ndarray, " size"]
) -> ValueAndGradient:
    def restricted(part: Vector) -> tuple[float, Vector]:
        position = held.copy()
        position[free] = part
        value, gradient = objective(position)
        return value, gradient[free]

    return restricted
