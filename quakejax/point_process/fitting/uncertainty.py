"""Standard errors of a maximum-likelihood fit, and draws from its normal approximation."""

from typing import Any

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from quakejax.inference.optimise import Matrix, Vector, whitening
from quakejax.point_process.fitting.climb import Summit
from quakejax.point_process.fitting.objective import Objective
from quakejax.point_process.fitting.survey import with_tiles
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import exact_value_and_gradient
from quakejax.point_process.parameters import Layout, Named, as_arrays

_DRAWS = 400
_NO_LOSS_NATS = 0.02
_FAR = 1e3
_WIDEST_DRAWN_SD = 1.0
_WELL_KNOWN = 2.0  # Times the curvature of the prior.
_TRIAL_DRAWS = 16
_KNEE_WIDTH = 0.005


def normal_approximation(summit: Summit, seed: int) -> dict[str, Any]:
    """The fields of a `Fit` that come from the curvature at the maximum.

    An estimate that can move to its nearer bound at no loss has no standard error, and is held in the draws.
    """
    layout = summit.fast.layout
    position, curvature, on_bound = _settle_on_bounds(summit)
    curvature = _without_knee(summit, curvature)
    inner = np.ix_(~on_bound, ~on_bound)
    basis = np.zeros((layout.size, int(np.sum(~on_bound))))
    basis[~on_bound] = whitening(curvature[inner])
    spread = np.linalg.norm(basis, axis=1)
    sd = np.where(on_bound, np.nan, spread * np.abs(layout.slopes(position)))
    if layout.has_networks:
        basis = _basis_within_reach(summit, position, curvature, on_bound, seed)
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


def _without_knee(summit: Summit, curvature: Matrix) -> Matrix:
    """A bounded productivity follows b only up to its `highest_b`, and a fit may come to rest at that bend.

    The bend is no information about b, so ln b gets no more curvature than its magnitudes and prior give.
    """
    layout, model = summit.fast.layout, summit.model
    entry = next((each for each in layout.entries if each.name == "b"), None)
    if entry is None or not model.is_bounded:
        return curvature
    bound: Any = model.triggers[0].productivity
    if bound.b < bound.highest_b - _KNEE_WIDTH:
        return curvature
    is_b = layout.join({each.name: np.full(each.shape, each is entry) for each in layout.entries})
    known = np.sum(summit.fast.scored.targets.scored) + entry.spec.penalised / entry.spec.prior[-1] ** 2
    most = known * (layout.slopes(summit.optimum.position) / bound.b) ** 2
    scale = np.ones(layout.size)
    scale[is_b] = np.sqrt(most[is_b] / np.maximum(np.diag(curvature), most)[is_b])
    return curvature * np.outer(scale, scale)


def largest_error(summit: Summit, data: Dataset, draws: Named, rows: set[int]) -> float:
    """The fast log-likelihood against the exact one, at these draws."""
    data, errors = with_tiles(data, data.tiles, summit.search), []
    for row in sorted(rows):
        values = {name: np.asarray(column[row]) for name, column in draws.items()}
        (exact, _), _ = exact_value_and_gradient(summit.model, values, data)
        errors.append(abs(float(exact) - summit.fast.value_and_gradient(values)[0]))
    return max(errors)


def _basis_within_reach(
    summit: Summit, position: Vector, curvature: Matrix, on_bound: Bool[np.ndarray, " size"], seed: int
) -> Float[np.ndarray, "size directions"]:
    """The directions in which to draw a model with a network.

    A network is far from linear over the width of its prior, and a normal draw of all its weights would not
    resemble the fit. So only the best-known combinations of them are drawn, as many as keep the objective
    near its quadratic form. The other parameters follow those, and vary by themselves too.
    """
    layout, random = summit.fast.layout, np.random.default_rng(seed)
    is_weight = np.isfinite(layout.weight_sd)
    others, scale = ~is_weight & ~on_bound, layout.weight_sd[is_weight]
    given = whitening(curvature[np.ix_(others, others)])
    explained = curvature[np.ix_(is_weight, others)] @ given
    left = curvature[np.ix_(is_weight, is_weight)] - explained @ explained.T
    values, vectors = np.linalg.eigh(left * np.outer(scale, scale))
    known = np.flatnonzero(values > _WELL_KNOWN)[::-1]
    of_weights = scale[:, None] * vectors[:, known] / np.sqrt(values[known])
    basis = np.zeros((layout.size, len(given) + len(known)))
    basis[others] = np.hstack([given, -given @ explained.T @ of_weights])
    basis[is_weight, len(given) :] = of_weights

    objective = Objective.about(summit.fast, Partial(Layout.log_penalty), position)
    top, count = objective(position)[0], len(known)
    while count:
        steps = random.standard_normal((_TRIAL_DRAWS, count))
        heights = objective.values_at(position + steps @ basis[:, len(given) : len(given) + count].T)
        if np.mean(top - heights) < np.mean(np.sum(steps**2, axis=1)):  # Twice the quadratic form's loss.
            break
        count = count * 3 // 4
    return basis[:, : len(given) + count]


def _settle_on_bounds(
    summit: Summit,
) -> tuple[Vector, Float[np.ndarray, "size size"], Bool[np.ndarray, " size"]]:
    """The position with 0 for estimates that can vanish, its curvature, and which are on any bound."""
    layout, position, curvature = summit.fast.layout, summit.optimum.position, summit.optimum.curvature.copy()
    objective = Objective.about(summit.fast, Partial(Layout.log_penalty), position)
    specs = [entry.spec for entry in layout.entries for _ in range(entry.size)]
    tried = [index for index, spec in enumerate(specs) if not spec.penalised]
    bounds = np.where([spec.may_vanish for spec in specs], 0.0, np.copysign(_FAR, position))

    def heights_from(position: Vector) -> tuple[float, dict[int, float]]:
        """The objective there, and with each parameter in turn on its bound."""
        moved = np.where(np.eye(layout.size, dtype=bool)[tried], bounds, position)
        with np.errstate(over="ignore", invalid="ignore"):
            heights = objective.values_at(np.vstack([position, moved]))
        return heights[0], dict(zip(tried, heights[1:], strict=True))

    top, heights = heights_from(position)
    enough, on_bound = top - _NO_LOSS_NATS, np.zeros(layout.size, bool)
    spread = np.linalg.norm(whitening(curvature), axis=1)
    # Backwards, since a coupling of 0 leaves the parameters before it without meaning.
    for index in reversed(tried):
        on_bound[index] = heights[index] > enough
        if not specs[index].may_vanish:
            continue
        moved = np.where(np.arange(layout.size) == index, 0.0, position)
        others = ~on_bound & (np.arange(layout.size) != index)
        # Along a ridge, it reaches 0 at no loss only if the others move with it.
        if not on_bound[index] and abs(position[index]) < spread[index] and others.any():
            held = objective._replace(centre=moved, free=others)
            best = held.maximise(moved, None, tolerance=1e-3, restarts=2, verify=True)
            if best.value > enough:
                on_bound[index], moved = True, best.position
                curvature[np.ix_(others, others)] = best.curvature[np.ix_(others, others)]
        if on_bound[index]:
            position, heights = moved, heights_from(moved)[1]
    return position, curvature, on_bound
