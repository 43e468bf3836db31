"""Maximise a smooth function by BFGS, and measure its curvature.

The same code runs on two schedules. From a NumPy start it loops on the host, so that the function is compiled
once and serves the search and the Hessian alike. Under `jit` the whole search is one program, in which the
columns of the Hessian are taken together.

It allows for the rounding noise of a long float32 sum by judging steps by their slopes too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from quakejax.arrays import map_in_batches, namespace

Vector = Float[np.ndarray, " size"]
Matrix = Float[np.ndarray, "size size"]
ValueAndGradient = Callable[[Vector], tuple[float, Vector]]
_State = TypeVar("_State")

RELATIVE_NOISE = 3e-7
"""Of a long sum of float32 terms."""

_FLATTEST_CURVATURE = 0.02
_LONGEST_STEP = 1.0
_LEAST_STEPS_PER_RESTART = 40
_STEPS_IN_A_LEG, _MOST_LEGS = 40, 8
_REGROWTH = 1.5
_BACKTRACK = 0.3
_SHORTEST_SHARE = 1e-6
_LEAST_BEND = 0.2
_DIFFERENCE_STEP = 0.02  # In standard deviations.
_UNKNOWN_SD = 0.03


class Optimum(NamedTuple):
    """Where a search ended. `curvature` is minus the Hessian; `gain` is what a Newton step would add."""

    position: Vector
    value: float
    curvature: Matrix
    gain: float


class _Point(NamedTuple):
    position: Vector
    value: float
    gradient: Vector


class _Search(NamedTuple):
    """Between restarts. `starts` is -1 until there is a curvature to go by."""

    point: _Point
    curvature: Matrix
    gain: float
    starts: int


class _Walk(NamedTuple):
    """Between evaluations: BFGS's inverse curvature, and the share of its step to try next."""

    point: _Point
    inverse: Matrix
    share: float
    steps: int

    @property
    def gain(self) -> float:
        return self.point.gradient @ self.inverse @ self.point.gradient / 2


def maximise(
    function: ValueAndGradient,
    start: Vector,
    *,
    tolerance: float = 1e-3,
    restarts: int = 6,
    curvature: Matrix | None = None,
    verify: bool = True,
    at_once: int = 32,
) -> Optimum:
    """Climb until a Newton step would gain less than `tolerance`. Under `jit`, call it in 64-bit mode.

    Args:
        restarts: how often BFGS may start, each time from a newly measured curvature.
        curvature: a guess at it at the start, which saves measuring it there. NaN is no guess, like None.
        verify: False takes BFGS's own word that it has arrived, and measures no curvature at the end.
        at_once: under `jit` on a GPU, how many evaluations for the curvature fit in memory together.
    """
    xp, size = namespace(start), len(start)
    curvature = np.full((size, size), np.nan) if curvature is None else curvature
    guessed = xp.isfinite(curvature).all()

    def restart(search: _Search) -> _Search:
        blind = search.starts < 0
        steps = xp.where(blind, 0, max(_LEAST_STEPS_PER_RESTART, size))
        basis = whitening(search.curvature)
        walk = _walk(function, _Walk(search.point, basis @ basis.T, 1.0, 0), tolerance, steps)

        def measured() -> tuple[Matrix, float]:
            # On a device the second side of the differences is in the same batch, and costs next to nothing.
            central = xp is not np or (verify and not blind)
            found = _measure_curvature(function, walk.point, search.curvature, central, at_once)
            return found, xp.where(blind, np.inf, xp.sum((walk.point.gradient @ whitening(found)) ** 2) / 2)

        trusted = xp.logical_not(verify | blind) & (walk.gain <= tolerance)
        curvature, gain = _either(trusted, lambda: (search.curvature, walk.gain), measured)
        return _Search(walk.point, curvature, gain, search.starts + 1)

    first = _Search(
        _Point(start, *function(start)),
        xp.where(guessed, curvature, np.eye(size) / _UNKNOWN_SD**2),
        np.inf,
        xp.where(guessed, 0, -1),
    )
    last = _repeat(restart, first, lambda search: (search.gain > tolerance) & (search.starts < restarts))
    return Optimum(last.point.position, last.point.value, last.curvature, last.gain)


def climb_in_legs(
    function: ValueAndGradient, start: Vector, inverse: Matrix, tolerance: float
) -> tuple[Vector, float, float]:
    """BFGS on the host from an `inverse` curvature, until a leg of many steps gains less than `tolerance`.

    Returns the position, the value, and the last leg's gain.
    """
    walk = _Walk(_Point(start, *function(start)), inverse, 1.0, 0)
    for _ in range(_MOST_LEGS):
        before = walk.point.value
        walk = _walk(
            function, walk._replace(steps=0), tolerance / _STEPS_IN_A_LEG, _STEPS_IN_A_LEG, _REGROWTH
        )
        if walk.point.value - before < tolerance:
            break
    return walk.point.position, walk.point.value, walk.point.value - before


def whitening(curvature: Matrix) -> Matrix:
    """W, such that W W^T is the inverse of the curvature, once that is made positive definite."""
    xp = namespace(curvature)
    values, vectors = xp.linalg.eigh(curvature)
    return vectors / xp.sqrt(xp.maximum(xp.abs(values), _FLATTEST_CURVATURE))


def at_each(
    function: Callable[[Vector], Any], positions: Float[np.ndarray, "count size"], at_once: int
) -> Any:
    """The results stacked: in turn on the host, and under `jit` on a GPU so many `at_once`."""
    if isinstance(positions, np.ndarray):
        return jax.tree.map(lambda *results: np.array(results), *map(function, positions))
    return map_in_batches(function, positions, on_cpu=1, on_gpu=at_once)


def _measure_curvature(
    function: ValueAndGradient, point: _Point, guess: Matrix, central: bool, at_once: int
) -> Matrix:
    """Minus the Hessian, by `central` differences; or roughly, at half the cost, by forward ones.

    Steps follow the axes of the `guess`, so that the errors of steep directions do not swamp the flat ones.
    """
    xp, axes = namespace(point.position), whitening(guess)
    steps = (_DIFFERENCE_STEP * axes / xp.maximum(xp.linalg.norm(axes, axis=0), 1.0)).T
    if central:
        ahead, behind = xp.split(
            at_each(function, point.position + xp.vstack([steps, -steps]), at_once)[1], 2
        )
        changes = (behind - ahead) / 2
    else:
        changes = point.gradient - at_each(function, point.position + steps, at_once)[1]
    inverse = steps.T / xp.sum(steps**2, axis=1)  # The steps are orthogonal.
    curvature = inverse @ xp.where(xp.isfinite(changes), changes, 0.0)
    return (curvature + curvature.T) / 2


def _walk(
    function: ValueAndGradient, start: _Walk, tolerance: float, most: int, regrowth: float = np.inf
) -> _Walk:
    """BFGS with backtracking, for at `most` so many steps or until it expects less than `tolerance`.

    After a shortened step the next is at most `regrowth` times as long, which saves trials among kinks.
    """
    xp = namespace(start.point.position)

    def try_step(walk: _Walk) -> _Walk:
        here, direction = walk.point, walk.inverse @ walk.point.gradient
        length = walk.share * xp.minimum(1.0, _LONGEST_STEP / xp.abs(direction).max())
        position = here.position + length * direction
        there = _Point(position, *function(position))
        share = xp.minimum(regrowth * walk.share, 1.0)
        return _either(
            _is_higher(there, here),
            lambda: _Walk(there, _updated(walk.inverse, here, there, length), share, walk.steps + 1),
            lambda: walk._replace(share=walk.share * _BACKTRACK),
        )

    def unfinished(walk: _Walk) -> bool:
        return (walk.gain > tolerance / 4) & (walk.steps < most) & (walk.share > _SHORTEST_SHARE)

    return _repeat(try_step, start, unfinished)


def _is_higher(there: _Point, here: _Point) -> bool:
    """By the values or, where they differ by no more than their noise, by the slopes."""
    by_slopes = (here.gradient + there.gradient) @ (there.position - here.position) / 2
    by_values, noise = there.value - here.value, RELATIVE_NOISE * abs(here.value)
    finite = namespace(here.position).isfinite(by_slopes + by_values)
    return finite & ((by_values > noise) | ((by_slopes > 0) & (by_values > -noise)))


def _updated(inverse: Matrix, here: _Point, there: _Point, length: float) -> Matrix:
    """The BFGS update after a step of `length` times Newton's.

    Where the function bends too little or the wrong way, the change in slope is mixed with the expected one
    (Powell's damping), which keeps the matrix positive definite.
    """
    xp, step = namespace(inverse), there.position - here.position
    seen, expected = here.gradient - there.gradient, length * here.gradient
    bend = (seen @ step) / (expected @ step)
    trust = (1 - _LEAST_BEND) / (1 - xp.minimum(bend, _LEAST_BEND))
    change = trust * seen + (1 - trust) * expected
    unit, expected_step = step / (step @ change), inverse @ change
    half = (step @ change + change @ expected_step) / 2 * unit - expected_step
    pair = xp.stack([unit, half])
    pair = xp.where(xp.isfinite(pair).all(), pair, 0.0)
    return inverse + pair.T @ pair[::-1].copy()


def _repeat(step: Callable[[_State], _State], state: _State, unfinished: Callable[[_State], Any]) -> _State:
    """A while loop, on the host or on the device, wherever the state is."""
    if namespace(*jax.tree.leaves(state)) is not np:
        return jax.lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def _either(condition: Any, if_true: Callable[[], _State], if_false: Callable[[], _State]) -> _State:
    if namespace(condition) is not np:
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()
