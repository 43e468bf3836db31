"""How far one large event's productivity departs from that of others like it."""

import math

import equinox as eqx
import jax
import numpy as np
import scipy.special

from quakejax.arrays import namespace
from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Component
from quakejax.kernels.events import Values

STAGES = 19
STAGE_EDGES = np.append(0.0, 0.002 * 2.0 ** np.arange(STAGES))
"""Lags in days. The first stage lasts 3 minutes, each later one doubles the lag, and the last ends at 524."""


class LatentProductivity(Component):
    """An unseen factor on the direct aftershocks of each large event. Its mean is 1.

    In each stage of the lag the factor is E^spread / Gamma(1 + spread), with E exponential: a Weibull law.
    It makes a silent mainshock as likely as a lognormal law does, and a very rich one less so. E is the
    quantile of a standard normal level z, which from one stage to the next becomes persistence z +
    sqrt(1 - persistence^2) noise. After the last stage the factor is 1. It depends on nothing else in the
    model, so the branching ratio stays as it is.

    A fit takes the factor at its mean. Scores and forecasts infer it from the count in each mainshock's zone.

    Attributes:
        smallest: the magnitude from which an event has the factor.
        spread: about the factor's standard deviation.
        scatter: in that inference, the relative error of the count that a stage is expected to hold.

    Example:
        >>> from quakejax.example import example_model
        >>> from quakejax.kernels import LatentProductivity
        >>> model = example_model().replace(latent=LatentProductivity(smallest=5.0))
    """

    smallest: float = eqx.field(static=True)
    spread: float = eqx.field(static=True, default=0.9)
    persistence: float = eqx.field(static=True, default=0.92)
    scatter: float = eqx.field(static=True, default=0.12)

    def __check_init__(self) -> None:
        if not (0 < self.spread <= 2 and 0 <= self.persistence <= 0.99 and 0 < self.scatter < np.inf):
            raise QuakejaxError(
                "A latent productivity needs a spread above 0 and up to 2, a persistence from 0 to 0.99, "
                "and a positive scatter."
            )

    def acts_on(self, magnitude: Values) -> Values:
        return magnitude >= self.smallest - MAGNITUDE_TOLERANCE

    def factor(self, level: Values) -> Values:
        """Of a level z."""
        xp = namespace(level)
        erfc = scipy.special.erfc if xp is np else jax.lax.erfc
        tail = erfc(xp.abs(level) / math.sqrt(2)) / 2
        return xp.where(level > 0, -xp.log(tail), -xp.log1p(-tail)) ** self.spread / math.gamma(
            1 + self.spread
        )

    def next_level(self, level: Values, noise: Values) -> Values:
        return self.persistence * level + (1 - self.persistence**2) ** 0.5 * noise
