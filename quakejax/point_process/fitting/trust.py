"""How far a climb trusts the fast likelihood: the check of a step, and the caution that follows from it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from quakejax.inference.optimise import RELATIVE_NOISE, Optimum
from quakejax.point_process.fitting.survey import Point
from quakejax.point_process.parameters import Layout

DONE_NATS = 0.02
"""A smaller gain is not worth a step."""
TOLERABLE_NATS = 0.1
"""A larger error of the fast likelihood earns a warning."""
SHORT_STEP_NATS = 5.0
"""Over a step that promises less, the fast likelihood should be nearly exact."""

_UNCONFIRMED_NATS = 0.5
_SLACK_OF_A_NETWORK = 10.0
_POOR_SHARE, _GOOD_SHARE = 0.25, 0.6


def slack_of(layout: Layout) -> float:
    """A factor on the nats that count as done or tolerable. A network can always creep a little higher."""
    return _SLACK_OF_A_NETWORK if layout.has_networks else 1.0


class Step(NamedTuple):
    """The top of the fast likelihood, and the nats that it promises over the point where the step began.

    `optimum.gain` is what may be left beyond that top. It is infinite if the step was damped.
    """

    optimum: Optimum
    promised: float
    slack: float = 1.0

    def promises_under(self, nats: float) -> bool:
        return self.promised < self.slack * nats and self.optimum.gain < self.slack * nats


class Verdict(Enum):
    """What a step says of the fast likelihood. Only a short one between exact points can find a fault."""

    NO_FAULT = auto()
    MISSED = auto()
    """The step kept little of its promise."""
    ONLY_ERROR = auto()
    """It missed, but it was undamped and had promised little: the fast likelihood's own error."""
    TOO_COARSE = auto()
    """The same, with an error that a fit would warn of, and that is more than the exact sum's rounding."""


class Check(NamedTuple):
    """What the exact likelihood made of a step.

    Attributes:
        kept_share: of the promised gain. The step is taken back unless this is positive.
        error: the gain less the promise, for a short step between exact points; otherwise 0.
    """

    kept_share: float
    verdict: Verdict = Verdict.NO_FAULT
    error: float = 0.0


def check_step(step: Step, base: Point, trial: Point) -> Check:
    if trial.exact != base.exact and np.isfinite(trial.height):
        return Check(kept_share=1.0)  # A rough height and an exact one cannot be compared.
    surplus = trial.height - base.height - step.promised
    kept_share = 1 + (surplus + DONE_NATS / 2) / step.promised
    if not (trial.exact and step.promised < SHORT_STEP_NATS):
        return Check(kept_share)
    if kept_share >= _POOR_SHARE:
        verdict = Verdict.NO_FAULT
    elif not step.promises_under(_UNCONFIRMED_NATS):
        verdict = Verdict.MISSED
    elif abs(surplus) <= max(step.slack * TOLERABLE_NATS, RELATIVE_NOISE * abs(base.height)):
        verdict = Verdict.ONLY_ERROR
    else:
        verdict = Verdict.TOO_COARSE
    return Check(kept_share, verdict, surplus if np.isfinite(surplus) else 0.0)


class Caution(NamedTuple):
    """How hard a step is held back, and how finely the fast likelihood is sampled.

    Attributes:
        finest: the highest resolution allowed.
        misses: the checks in a row that found a fault.
    """

    damping: float
    resolution: float
    finest: float
    misses: int = 0

    def is_content_with(self, check: Check) -> bool:
        """Whether the fast likelihood has no more to give, and a finer one is not needed or not allowed."""
        if check.verdict is Verdict.TOO_COARSE:
            return self.resolution >= self.finest
        return check.verdict is Verdict.ONLY_ERROR

    def after(self, check: Check) -> "Caution":
        damping = self._damping_after(check.kept_share)
        misses = 0 if check.verdict is Verdict.NO_FAULT else self.misses + 1
        # A fast likelihood that keeps missing on short steps is too coarse for this model.
        if (misses >= 2 or check.verdict is Verdict.TOO_COARSE) and self.resolution < self.finest:
            return self._replace(damping=damping, resolution=2 * self.resolution, misses=0)
        return self._replace(damping=damping, misses=misses)

    def _damping_after(self, kept_share: float) -> float:
        """As in Levenberg-Marquardt."""
        if kept_share <= 0:
            return max(self.damping, 1.0) * 10
        if kept_share < _POOR_SHARE:
            return max(self.damping, 1.0) * 3
        return self.damping / 8 if kept_share >= _GOOD_SHARE else self.damping
