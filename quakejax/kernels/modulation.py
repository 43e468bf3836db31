"""Factors by which the background of the whole region changes with time."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.curve import Curve
from quakejax.kernels.events import Stored
from quakejax.kernels.indexing import look_up

Days = Float[Array, " times"]

_SETTLING = np.array([0.0, 1 / 16, 1 / 4])
"""After a step the response is steepest at once, so the quadrature is dense there."""


class Modulation(Component):
    """A factor on the background that depends on time alone. A model multiplies all of its own.

    The integral and the sampler follow from the two methods that a subclass must give.

    Example:
        >>> import jax.numpy as jnp, numpy as np
        >>> from quakejax.example import example_model
        >>> from quakejax.kernels import Modulation, parameter
        >>> class Seasons(Modulation):
        ...     winter: float = parameter(0.1, prior=("Normal", 0.0, 1.0))
        ...
        ...     def log_factor(self, days):
        ...         return self.winter * jnp.cos(2 * np.pi * days / 365.25)
        ...
        ...     def breaks(self, start, end):
        ...         return np.arange(start, end, 15.0)
        >>> model = example_model().replace(modulations=(Seasons(),))
    """

    @abstractmethod
    def log_factor(self, days: Days) -> Float[Array, " times"]:
        """The logarithm of the factor, at many times in days since 1970."""

    @abstractmethod
    def breaks(self, start: float, end: float) -> Float[np.ndarray, " breaks"]:
        """Times between which `log_factor` is nearly straight, at any parameters. Every jump must be one."""

    def known_at(self, start: float) -> Self:
        """Without what a forecast from `start` could not know."""
        return self

    def for_draws(self) -> Self:
        """As it is used with draws of its parameters, in place of their estimates."""
        return self


class LatentRate(Modulation):
    """exp(f(t)) for a smooth curve f: swarms, slow slip, or forcing of which there is no record.

    Attributes:
        allowance: half the variance that f gains after the fitted period, at each row of the curve. It turns
            the factor at the estimates from the median of what may come into the mean.
    """

    curve: Curve
    allowance: Float[Stored, " rows"]

    def log_factor(self, days: Days) -> Float[Array, " times"]:
        return self.curve.along(days, self.allowance)

    def breaks(self, start: float, end: float) -> Float[np.ndarray, " breaks"]:
        return np.asarray(self.curve.days)

    def for_draws(self) -> Self:
        return replace(self, allowance=np.zeros(len(self.allowance)))


class Forcing(Modulation):
    """A factor that follows a recorded series v, such as an injection rate, with a lag.

        y(t) = integral over s > 0 of v(t - s) (4 s / lag^2) exp(-2 s / lag) ds

    So y is a mean of the earlier values, whose mean age is `lag` and whose weight peaks at half of it.

    Attributes:
        days: each value holds from its time until the next. The first holds before, and the last for good.
        typical: the mean of v over the fitted period. The factor is 1 there.
        planned_from: values from this time on are a scenario, which a forecast may know.
    """

    name: str = eqx.field(static=True)
    days: Float[Stored, " rows"]
    values: Float[Stored, " rows"]
    typical: Scalar
    lag: Scalar = parameter(30.0, prior=("LogNormal", 3.0, 2.0), unit="days", lower=0.01, upper=1e4)
    planned_from: Scalar = np.inf

    def response(self, days: Days) -> Float[Array, " times"]:
        """y, which is v passed twice through an exponential memory of lag / 2."""
        times, values, pace = jnp.asarray(self.days), jnp.asarray(self.values), 2 / self.lag

        def relaxed(once: Array, twice: Array, value: Array, waited: Array) -> tuple[Array, Array]:
            left = jnp.exp(-pace * waited)
            return value + left * (once - value), value + left * (
                twice - value + pace * waited * (once - value)
            )

        gaps = jnp.diff(times, append=times[-1])
        _, (once, twice) = jax.lax.scan(
            lambda state, row: (relaxed(state[0], state[1], *row), state),
            (values[0], values[0]),
            (values, gaps),
        )
        row = jnp.maximum(jnp.searchsorted(times, days, side="right") - 1, 0)
        return relaxed(
            look_up(once, row), look_up(twice, row), values[row], jnp.maximum(days - times[row], 0)
        )[1]

    def breaks(self, start: float, end: float) -> Float[np.ndarray, " breaks"]:
        steps = np.asarray(self.days)[1:][np.diff(self.values) != 0]
        steps = steps[steps < end]
        return np.ravel(steps[:, None] + np.diff(steps, append=end)[:, None] * _SETTLING)

    def value_at(self, time: float) -> float:
        return float(self.values[max(int(np.searchsorted(self.days, time, side="right")) - 1, 0)])

    def known_at(self, start: float) -> Self:
        unknown = (np.asarray(self.days) > start) & (np.asarray(self.days) < self.planned_from)
        return replace(self, values=np.where(unknown, self.value_at(start), self.values))


class ProportionalForcing(Forcing):
    """1 - share + share y / typical: at the typical level, the series drives `share` of the background."""

    share: Scalar = parameter(0.5, prior=("Uniform", 0.0, 1.0), lower=1e-4, upper=1 - 1e-4, power=1)

    def log_factor(self, days: Days) -> Float[Array, " times"]:
        return jnp.log1p(self.share * (self.response(days) / self.typical - 1))


class ExponentialForcing(Forcing):
    """exp(effect (y - typical) / scale), for a series of either sign or of either effect.

    Attributes:
        scale: the standard deviation of v over the fitted period.
    """

    scale: Scalar = 1.0
    effect: Scalar = parameter(0.0, prior=("Normal", 0.0, 1.0), unit="1/sd")

    def log_factor(self, days: Days) -> Float[Array, " times"]:
        return self.effect * (self.response(days) - self.typical) / self.scale
