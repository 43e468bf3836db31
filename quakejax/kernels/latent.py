"""How far one large event's productivity departs from that of others like it."""

import math

import equinox as eqx
import numpy as np
import scipy.special
from jax import lax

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

    In each stage of the lag the factor is E^s / Gamma(1 + s), with E exponential: a Weibull law. It makes a
    silent mainshock as likely as a lognormal law does, and a very rich one less so. Its standard deviation is
    about s, which is less for larger events:

        s = least_spread + (spread - least_spread) 2^(smallest - magnitude)

    E is the quantile of a standard normal level z, which from one stage to the next becomes persistence z +
    sqrt(1 - persistence^2) noise. After the last stage the factor is 1. Its mean depends on nothing in the
    model, so the branching ratio stays as it is.

    A fit takes the factor at its mean. Scores and forecasts infer it from the count in each mainshock's zone.

    Attributes:
        smallest: the magnitude from which an event has the factor.
        scatter: in that inference, the relative error of the count that a stage is expected to hold.

    Example:
        >>> from quakejax.example import example_model
        >>> from quakejax.kernels import LatentProductivity
        >>> model = example_model().replace(latent=LatentProductivity(smallest=5.0))
    """

    smallest: float = eqx.field(static=True)
    spread: float = eqx.field(static=True, default=1.3)
    persistence: float = eqx.field(static=True, default=0.92)
    scatter: float = eqx.field(static=True, default=0.12)
    least_spread: float = eqx.field(static=True, default=0.55)

    def __check_init__(self) -> None:
        spreads = 0 < self.spread <= 2 and 0 < self.least_spread <= 2
        if not (spreads and 0 <= self.persistence <= 0.99 and 0 < self.scatter < np.inf):
            raise QuakejaxError(
                "A latent productivity needs spreads above 0 and up to 2, a persistence from 0 to 0.99, "
                "and a positive scatter."
            )

    def acts_on(self, magnitude: Values) -> Values:
        return magnitude >= self.smallest - MAGNITUDE_TOLERANCE

    def factor(self, level: Values, magnitude: Values) -> Values:
        """Of a level z."""
        xp = namespace(level)
        erfc, log_gamma = (scipy.special.erfc, scipy.special.gammaln) if xp is np else (lax.erfc, lax.lgamma)
        narrowing = 2.0 ** xp.minimum(self.smallest - magnitude, 0.0)
        spread = self.least_spread + (self.spread - self.least_spread) * narrowing
        tail = erfc(xp.abs(level) / math.sqrt(2)) / 2
        exponential = xp.where(level > 0, -xp.log(tail), -xp.log1p(-tail))
        return xp.exp(spread * xp.log(exponential) - log_gamma(1 + spread))

    def next_level(self, level: Values, noise: Values) -> Values:
        return self.persistence * level + (1 - self.persistence**2) ** 0.5 * noise
