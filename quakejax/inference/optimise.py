"""Maximise a smooth function with optax's L-BFGS, and measure its curvature.

The loop runs on the host, so that the function is compiled once and serves the search and the Hessian alike.
It allows for the rounding noise of a long float32 sum by judging steps by their slopes too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.compiling import tuned_jit

Vector = Float[np.ndarray, " size"]
ValueAndGradient = Callable[[Vector], tuple[float, Vector]]

_FLATTEST_CURVATURE = 0.02
_LONGEST_STEP = 1.0
_STEPS_PER_RESTART = 30
_DIFFERENCE_STEP = 2e-3


class Optimum(NamedTuple):
    """Where a search ended. `curvature` is minus the Hessian, and `gain` what a Newton step would still add."""

    position: Vector
    value: float
    curvature: Float[np.ndarray, "size size"]
    gain: float


@with_float64
def maximise(
    function: ValueAndGradient,
    start: Vector,
    *,
    tolerance: float = 1e-3,
    restarts: int = 6,
    curvature: Float[np.ndarray, "size size"] | None = None,
) -> Optimum:
    """Climb until a Newton step would gain less than `tolerance`.

    L-BFGS works in coordinates in which the curvature is the identity, renewed at each restart. A guess at
    the `curvature` at the start saves measuring it there.
    """
    position, (value, gradient) = start, function(start)
    curvature = measure_curvature(function, position) if curvature is None else curvature
    for _ in range(restarts):
        position, value, gradient = _climb(
            function, position, value, gradient, whitening(curvature), tolerance
        )
        curvature = measure_curvature(function, position)
        gain = float(np.sum((gradient @ whitening(curvature)) ** 2) / 2)
        if not gain > tolerance:
            break
    return Optimum(position, value, curvature, gain)


def measure_curvature(function: ValueAndGradient, position: Vector) -> Float[np.ndarray, "size size"]:
    """Minus the Hessian, by central differences of the gradient."""
    steps = _DIFFERENCE_STEP * np.eye(len(position))
    rows = np.array([function(position - step)[1] - function(position + step)[1] for step in steps])
    return np.nan_to_num(rows + rows.T, nan=0.0, posinf=0.0, neginf=0.0) / (4 * _DIFFERENCE_STEP)


def whitening(curvature: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """W, such that W W^T is the inverse of the curvature, once that is made positive definite."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST_CURVATURE))


def _climb(
    function: ValueAndGradient,
    position: Vector,
    value: float,
    gradient: Vector,
    basis: np.ndarray,
    tolerance: float,
) -> tuple[Vector, float, Vector]:
    import optax

    white = np.zeros_like(position)
    shapes = jax.eval_shape(optax.scale_by_lbfgs(scale_init_precond=False).init, white)
    state = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    for _ in range(_STEPS_PER_RESTART):
        slope = gradient @ basis
        downhill, state = _lbfgs_update(-slope, state, white)
        direction = -np.asarray(downhill)
        rise = float(direction @ slope)
        if not rise > tolerance / 2:
            break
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
    return position, value, gradient


@tuned_jit
def _lbfgs_update(gradient: Any, state: Any, position: Any) -> tuple[Any, Any]:
    import optax

    return optax.scale_by_lbfgs(scale_init_precond=False).update(gradient, state, position)
