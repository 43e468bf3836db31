"""Find the optimum of the exact likelihood by rounds on the fast one.

A round corrects the fast likelihood with the exact value and gradient, climbs it in a damped step, and checks
that step against the exact value. A step that lost height is taken back. Far from the optimum, "exact" is a
rough, thinned sum, which is cheaper and reuses the same compiled code.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from quakejax.errors import QuakejaxError
from quakejax.inference.optimise import Optimum
from quakejax.inference.weights import curvature_with_weights
from quakejax.point_process.fitting.objective import Objective
from quakejax.point_process.fitting.survey import Point, Surveyor
from quakejax.point_process.fitting.trust import (
    DONE_NATS,
    SHORT_STEP_NATS,
    Caution,
    Check,
    Step,
    check_step,
    slack_of,
)
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import Terms
from quakejax.point_process.likelihood.tiles import Tiles
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout
from quakejax.point_process.surrogate.fast import FastLikelihood, corrected
from quakejax.progress import progress

_MOST_ROUNDS = 30
_MOST_REFINEMENTS = 2
_MOST_SHOWN = 20
_STALLED_ROUNDS, _STALLED_NATS = 3, 1.0
_NEAR_NATS = 100.0
_ROUGH_NATS = 0.3


class Outcome(Enum):
    """Why a climb ended."""

    ARRIVED = auto()
    """The exact gradient promises next to nothing more."""
    ONLY_ERROR_LEFT = auto()
    """A last, small gain proved to be the fast likelihood's own error."""
    STALLED = auto()
    """A model with a network, which can always creep higher, gained little in several rounds."""
    OUT_OF_ROUNDS = auto()


class Summit(NamedTuple):
    """The end of a climb.

    Attributes:
        model: at the best point that was evaluated.
        optimum: its position and curvature, in the layout's coordinates.
        fast: corrected at that point.
        error: the exact gain of the last checked step, if it was short, less what was promised.
        search: the tiles in which parents were looked for.
    """

    outcome: Outcome
    model: PointProcess
    optimum: Optimum
    log_likelihood: float
    terms: Terms
    fast: FastLikelihood
    error: float
    search: Tiles

    @property
    def converged(self) -> bool:
        return self.outcome is not Outcome.OUT_OF_ROUNDS


class _State(NamedTuple):
    """Where a climb stands. `base` is the best point so far, and `step` the latest that was proposed."""

    base: Point
    fast: FastLikelihood
    caution: Caution
    rounds: int = 0
    step: Step | None = None
    error: float = 0.0
    outcome: Outcome | None = None
    exact_heights: tuple[float, ...] = ()

    @property
    def has_stalled(self) -> bool:
        heights = self.exact_heights[-_STALLED_ROUNDS - 1 :]
        return len(heights) > _STALLED_ROUNDS and heights[-1] - heights[0] < _STALLED_NATS


def climb(
    model: PointProcess, layout: Layout, data: Dataset, log_prior: Partial, resolution: float, seed: int
) -> Summit:
    """Maximise the log-likelihood plus `log_prior(layout, position)`, which gives its gradient too."""
    surveyor = Surveyor.of(model, layout, log_prior, data, seed)
    with progress("Rounds of fitting") as advance:
        state = _start(surveyor, resolution)
        while state.outcome is None:
            state = _round(surveyor, state)
            advance(1)
    assert state.step is not None
    optimum = state.step.optimum._replace(position=state.base.position)
    if layout.has_networks:  # Their curvature changes even over a step that gains nothing.
        objective = Objective.about(state.fast, log_prior, optimum.position)
        optimum = optimum._replace(
            curvature=curvature_with_weights(objective.__call__, optimum.position, layout.weight_sd)
        )
    return Summit(
        outcome=state.outcome,
        model=surveyor.model_at(state.base),
        optimum=optimum,
        log_likelihood=state.base.log_likelihood,
        terms=state.base.terms,
        fast=state.fast,
        error=state.error,
        search=surveyor.search,
    )


def _start(surveyor: Surveyor, resolution: float) -> _State:
    base = surveyor.evaluate(surveyor.layout.free(surveyor.model), exact=surveyor.rough_saves_little)
    if not np.isfinite(base.height):
        short = {name: number for name, number in base.values.items() if np.size(number) <= _MOST_SHOWN}
        at = ", ".join(f"{name} = {np.round(number, 6)}" for name, number in short.items()) or "the start"
        raise QuakejaxError(
            f"The likelihood or its gradient is not finite at {at}. Check the model's kernels there."
        )
    damping = len(surveyor.data.scored_rows) * surveyor.layout.freedom / 160_000
    caution = Caution(damping, resolution, finest=resolution * 2**_MOST_REFINEMENTS)
    return _State(base, surveyor.fast_about(base, resolution), caution)


def _round(surveyor: Surveyor, state: _State) -> _State:
    base = state.base
    state = state._replace(fast=corrected(state.fast, base.values, base.log_likelihood, base.gradient))
    if base.exact:
        state = state._replace(exact_heights=(*state.exact_heights, base.height))
    if surveyor.layout.has_networks and state.has_stalled:
        return state._replace(outcome=Outcome.STALLED)
    step = _propose(surveyor, state)
    state = state._replace(step=step, rounds=state.rounds + 1)
    if step.promises_under(DONE_NATS):
        return state._replace(outcome=Outcome.ARRIVED)
    if state.rounds == _MOST_ROUNDS:
        return state._replace(outcome=Outcome.OUT_OF_ROUNDS)

    is_near = step.promised < _NEAR_NATS + len(surveyor.data.real) / 100
    trial = surveyor.evaluate(step.optimum.position, exact=base.exact or is_near)
    check = check_step(step, base, trial)
    state = state._replace(error=check.error)
    if state.caution.is_content_with(check):
        return state._replace(outcome=Outcome.ONLY_ERROR_LEFT)
    return _move_on(surveyor, state, step, trial, check)


def _propose(surveyor: Surveyor, state: _State) -> Step:
    """A damped step. If that gains next to nothing, an undamped one, with the curvature measured there."""
    base, curvature = state.base, None if state.step is None else state.step.optimum.curvature
    objective = Objective.about(state.fast, surveyor.log_prior, base.position)
    damped = objective._replace(damping=state.caution.damping)
    slack = slack_of(surveyor.layout)
    # With a network the tolerance is on what many steps did gain, and otherwise on what one more would.
    fine = slack * DONE_NATS / 2 if surveyor.layout.has_networks else DONE_NATS / 20
    tolerance = fine if base.exact else slack * _ROUGH_NATS
    start = surveyor.layout.off_zero(base.position)
    best = damped.maximise(start, curvature, tolerance=tolerance, restarts=2, verify=False)
    if base.exact and best.value - base.height < slack * DONE_NATS:
        verify = not surveyor.layout.has_networks
        best = objective.maximise(
            best.position, best.curvature, tolerance=tolerance, restarts=6, verify=verify
        )
    else:
        best = best._replace(gain=np.inf)
    return Step(best, promised=max(best.value - base.height, 1e-6), slack=slack)


def _move_on(surveyor: Surveyor, state: _State, step: Step, trial: Point, check: Check) -> _State:
    """Take the step if it gained. Sample the fast likelihood anew if it went far, or a finer one is due."""
    caution, is_taken = state.caution.after(check), check.kept_share > 0
    base = trial if is_taken else state.base
    # In a large catalog many nats are only a small change in the rates, and in the pairs that matter.
    went_far = is_taken and step.promised > max(SHORT_STEP_NATS, len(surveyor.data.real) / 5000)
    if went_far or caution.resolution > state.caution.resolution:
        state = state._replace(fast=surveyor.fast_about(base, caution.resolution))
    return state._replace(base=base, caution=caution)
