"""Maximise a smooth function with optax's L-BFGS, and measure its curvature.

The loop runs on the host, so that the function is compiled once and serves the search and the Hessian alike.
It allows for the rounding noise of a long float32 sum by judging steps by their slopes too.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.compiling import tuned_jit

Vector = Float[np.ndarray, " size"]
Matrix = Float[np.ndarray, "size size"]
ValueAndGradient = Callable[[Vector], tuple[float, Vector]]

_FLATTEST_CURVATURE = 0.02
_LONGEST_STEP = 1.0
_LEAST_STEPS_PER_RESTART = 30
_REMEMBERED_STEPS = 30
_DIFFERENCE_STEP = 0.02  # In standard deviations.
_UNKNOWN_SD = 0.03


class Optimum(NamedTuple):
    """Where a search ended. `curvature` is minus the Hessian; `gain` is what a Newton step would add."""

    position: Vector
    value: float
    curvature: Matrix
    gain: float


@with_float64
def maximise(
    function: ValueAndGradient,
    start: Vector,
    *,
    tolerance: float = 1e-3,
    restarts: int = 6,
    curvature: Matrix | None = None,
    verify: bool = True,
) -> Optimum:
    """Climb until a Newton step would gain less than `tolerance`.

    L-BFGS works in coordinates in which the curvature is the identity, renewed at each restart. A guess at
    the `curvature` at the start saves measuring it there. Without `verify`, L-BFGS's own word that it has
    arrived is taken, and the curvature is not measured at the end.
    """
    position, (value, gradient) = start, function(start)
    curvature = measure_curvature(function, position, gradient) if curvature is None else curvature
    for _ in range(restarts):
        position, value, gradient, gain = _climb(
            function, position, value, gradient, whitening(curvature), tolerance
        )
        if verify or gain > tolerance:
            curvature = measure_curvature(function, position, None if verify else gradient, curvature)
            gain = float(np.sum((gradient @ whitening(curvature)) ** 2) / 2)
        if not gain > tolerance:
            break
    return Optimum(position, value, curvature, gain)


def measure_curvature(
    function: ValueAndGradient, position: Vector, gradient: Vector | None, guess: Matrix | None = None
) -> Matrix:
    """Minus the Hessian, by central differences; or roughly, at half the cost, from the `gradient` there.

    Steps follow the axes of the `guess`, so that the errors of steep directions do not swamp the flat ones.
    """
    axes = _UNKNOWN_SD * np.eye(len(position)) if guess is None else whitening(guess)
    steps = _DIFFERENCE_STEP * axes / np.maximum(np.linalg.norm(axes, axis=0), 1.0)
    ahead = np.array([function(position + step)[1] for step in steps.T])
    if gradient is None:
        changes = (np.array([function(position - step)[1] for step in steps.T]) - ahead) / 2
    else:
        changes = gradient - ahead
    along = np.nan_to_num(changes, nan=0.0, posinf=0.0, neginf=0.0) @ steps
    inverse = np.linalg.inv(steps)
    return inverse.T @ (along + along.T) @ inverse / 2


def whitening(curvature: Matrix) -> Matrix:
    """W, such that W W^T is the inverse of the curvature, once that is made positive definite."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST_CURVATURE))


def _climb(
    function: ValueAndGradient,
    position: Vector,
    value: float,
    gradient: Vector,
    basis: Matrix,
    tolerance: float,
) -> tuple[Vector, float, Vector, float]:
    """Returns the position, value and gradient reached, and the gain that L-BFGS last expected."""
    white = np.zeros_like(position)
    state = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(_lbfgs_init, white))
    for _ in range(max(_LEAST_STEPS_PER_RESTART, len(position))):
        slope = gradient @ basis
        downhill, state = _lbfgs_update(-slope, state, white)
        direction = -np.asarray(downhill)
        rise = float(direction @ slope)
        if not rise > tolerance / 2:
            # Past a stretch that curves the wrong way, the direction can point downhill.
            return position, value, gradient, rise / 2 if rise >= 0 else np.inf
        step = basis @ direction
        length = min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(12):
            new_value, new_gradient = function(position + length * step)
            by_slopes = length * (rise + float(new_gradient @ step)) / 2
            by_values = new_value - value
            noise = 3e-7 * abs(value)
            if np.isfinite(by_slopes + by_values) and (
                by_values > noise or (by_slopes > 0 and by_values > -noise)
            ):
                break
            length *= 0.3
        else:
            break
        position, white = position + length * step, white + length * direction
        value, gradient = new_value, new_gradient
    return position, value, gradient, np.inf


@functools.cache
def _lbfgs() -> Any:
    import optax  # It is slow to import, and only a fit needs it.

    return optax.scale_by_lbfgs(_REMEMBERED_STEPS, scale_init_precond=False)


def _lbfgs_init(position: Any) -> Any:
    return _lbfgs().init(position)


@tuned_jit
def _lbfgs_update(gradient: Any, state: Any, position: Any) -> tuple[Any, Any]:
    return _lbfgs().update(gradient, state, position)
