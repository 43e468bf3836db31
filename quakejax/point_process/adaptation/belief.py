"""What the evidence so far says of each mainshock's factor: a filter on a grid of levels.

A stage's count is negative binomial, with the mean factor x direct + others and the relative `scatter`.
Scores and forecasts read the same belief, which at any time knows only the looks that have ended.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from quakejax.catalog import Catalog
from quakejax.kernels.events import Event
from quakejax.kernels.latent import STAGES, LatentProductivity
from quakejax.point_process.adaptation.evidence import LOOKS, LOOKS_A_STAGE, Evidence, gather_evidence
from quakejax.point_process.model import PointProcess

LEVELS = np.linspace(-4.5, 4.5, 61)

_DOUBT_OF_DETECTION = 0.25
"""The further scatter where events are missed, for each factor of e by which they are."""


class Belief(NamedTuple):
    """About the mainshocks, from each of the `LOOKS` to the next.

    Attributes:
        rows: of the mainshocks among the sources.
        time: of each, in days since 1970.
        at_levels: the factor at each of the `LEVELS`.
        chances: of the `LEVELS`.
        factors: the mean factor.
        decay: the direct aftershocks at a factor of 1, which weigh the looks in a mean.
    """

    latent: LatentProductivity
    rows: Int[np.ndarray, " mainshocks"]
    time: Float[np.ndarray, " mainshocks"]
    at_levels: Float[np.ndarray, "mainshocks levels"]
    chances: Float[np.ndarray, "mainshocks looks levels"]
    factors: Float[np.ndarray, "mainshocks looks"]
    decay: Float[np.ndarray, "mainshocks looks"]

    @classmethod
    def of(cls, model: PointProcess, sources: Catalog, events: Event, since: float) -> "Belief | None":
        """For times from `since` on, or None if there is nothing to learn. See `gather_evidence`."""
        if (latent := model.latent_in_force) is None:
            return None
        if (evidence := gather_evidence(model, sources, events, since)) is None:
            return None
        rows = evidence.rows
        at_levels = np.asarray(latent.factor(LEVELS, sources.magnitude[rows, None]))
        chances = filtered(latent, evidence, at_levels)
        factors = np.einsum("mkl,ml->mk", chances, at_levels)
        return cls(latent, rows, sources.time[rows], at_levels, chances, factors, evidence.decay)

    def look_at(self, mainshock: np.ndarray, days: np.ndarray | float) -> Int[np.ndarray, "*times"]:
        """The look that is under way, or -1 before the mainshock and after the last stage."""
        look = np.searchsorted(LOOKS, days - self.time[mainshock], side="right") - 1
        return np.where(look < len(LOOKS) - 1, look, -1)

    def factor_at(self, mainshock: np.ndarray, days: np.ndarray | float) -> Float[np.ndarray, "*times"]:
        look = self.look_at(mainshock, days)
        return np.where(look >= 0, self.factors[mainshock, look], 1.0)

    def mean_factors(self, start: float, end: float) -> Float[np.ndarray, " mainshocks"]:
        """Over a period, through which the belief is kept up to date."""
        return self._mean(self.factors, start, end)

    def factors_ahead(self, start: float, end: float) -> Float[np.ndarray, " mainshocks"]:
        """The same as they are expected at `start`."""
        every, steps = np.arange(len(self.rows)), step_chances(self.latent)
        look, later = self.look_at(every, start), [self.at_levels]
        for _ in range(STAGES - 1):
            later.append(later[-1] @ steps.T)
        by_stage = np.einsum("ml,sml->ms", self.chances[every, look], later)
        ahead = np.arange(len(LOOKS) - 1) // LOOKS_A_STAGE - look[:, None] // LOOKS_A_STAGE
        by_look = np.take_along_axis(by_stage, ahead.clip(0, STAGES - 1), axis=1)
        return np.where(look >= 0, self._mean(by_look, start, end), 1.0)

    def _mean(self, by_look: np.ndarray, start: float, end: float) -> Float[np.ndarray, " mainshocks"]:
        """After the last look the factor is 1, and the rate is taken to fall as 1 / lag."""
        first, last = start - self.time, end - self.time
        within = np.diff(np.clip(LOOKS, first[:, None], last[:, None]), axis=1) / np.diff(LOOKS) * self.decay
        doublings = np.log2(np.maximum(last, LOOKS[-1]) / np.maximum(first, LOOKS[-1]))
        total = within.sum(axis=1) + self.decay[:, -1] * LOOKS_A_STAGE * doublings
        return 1 + np.sum(within * (by_look - 1), axis=1) / np.maximum(total, 1e-300)


def filtered(
    latent: LatentProductivity, evidence: Evidence, at_levels: Float[np.ndarray, "mainshocks levels"]
) -> Float[np.ndarray, "mainshocks looks levels"]:
    """The chances of the levels at the start of each look."""
    observed, direct, others, decay = (
        values.reshape(-1, STAGES, LOOKS_A_STAGE).cumsum(axis=2)[..., None] for values in evidence[1:]
    )
    doubt = _DOUBT_OF_DETECTION * np.log((direct + 1e-30) / (decay + 1e-30))
    shapes = 1 / (latent.scatter**2 + doubt**2)
    steps, entering, found = step_chances(latent), softmax(-(LEVELS**2) / 2), []
    for stage in range(STAGES):
        mean = at_levels[:, None] * direct[:, stage] + others[:, stage] + 1e-12
        count, shape = observed[:, stage], shapes[:, stage]
        heights = count * np.log(mean) - (count + shape) * np.log(mean + shape)
        before = np.broadcast_to(entering, (len(mean), len(LEVELS)))[:, None]
        after = softmax(np.log(before + 1e-300) + heights, axis=2)
        found += [before, after[:, :-1]]
        entering = after[:, -1] @ steps
    return np.concatenate(found, axis=1)


def step_chances(latent: LatentProductivity) -> Float[np.ndarray, "levels levels"]:
    """From the level of one stage to that of the next."""
    noise = (LEVELS - latent.persistence * LEVELS[:, None]) / np.sqrt(1 - latent.persistence**2)
    return softmax(-(noise**2) / 2, axis=1)
