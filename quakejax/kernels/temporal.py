"""How the rate of aftershocks decays with time. Lags are in days."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event
from quakejax.kernels.special import exprel, integrate_in_log

_SHORTEST_SCALE_DAYS = 1e-6
_TAPERS_TO_ZERO = 30.0  # e^-30 is below float64's resolution of the integral.


class TemporalKernel(Component):
    """g(lag), for one parent and one lag. It need not integrate to 1.

    Only `log_density` is required. The integral and the sampler follow from it numerically; override
    them where a closed form exists, or where the density has a jump or a narrow bump.
    """

    @abstractmethod
    def log_density(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        """log g, per day. It is only asked for positive lags."""

    def integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        """The integral of g over [lag, lag + duration]."""
        return integrate_in_log(Partial(_log_density, self, parent), lag, duration, _SHORTEST_SCALE_DAYS, 64)

    def quantile(self, share: Scalar, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        """The wait after `lag` that holds `share` of that integral. A uniform share gives a draw."""
        wanted = share * self.integral(lag, duration, parent)
        scale = lag + _SHORTEST_SCALE_DAYS

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            short = self.integral(lag, scale * jnp.expm1(middle), parent) < wanted
            return jnp.where(short, middle, low), jnp.where(short, high, middle)

        span = jnp.log1p(duration / scale)
        low, high = jax.lax.fori_loop(0, 32, halve, (jnp.zeros_like(span), span))
        return scale * jnp.expm1((low + high) / 2)

    def envelope(self) -> "TemporalKernel":
        """A kernel that is nowhere lower and is quick to sample. Simulation thins its draws."""
        return self


def _log_density(kernel: TemporalKernel, parent: Event, lag: Scalar) -> Float[Array, ""]:
    return kernel.log_density(lag, parent)


class Omori(TemporalKernel):
    """g = (lag + c)^-p up to `memory` days, and 0 after (Holden et al., g2, with beta4 = c, beta3 = p)."""

    c: Scalar = parameter(0.01, prior=("LogNormal", -5.0, 3.0), unit="days", lower=1e-8, upper=100.0)
    p: Scalar = parameter(1.1, prior=("Normal", 1.1, 0.5), lower=0.1, upper=5.0)
    memory: Scalar = 1e9

    def log_density(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        return jnp.where(lag <= self.memory, -self.p * jnp.log(lag + self.c), -jnp.inf)

    def integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        span = self._log_span(lag, duration)
        return jnp.exp((1 - self.p) * jnp.log(lag + self.c)) * span * exprel((1 - self.p) * span)

    def quantile(self, share: Scalar, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        span = self._log_span(lag, duration)
        power = jnp.where(jnp.abs(1 - self.p) < 1e-12, 1e-12, 1 - self.p)
        return (lag + self.c) * jnp.expm1(jnp.log1p(share * jnp.expm1(power * span)) / power)

    def _log_span(self, lag: Scalar, duration: Scalar) -> Float[Array, ""]:
        return jnp.log1p(jnp.maximum(jnp.minimum(duration, self.memory - lag), 0.0) / (lag + self.c))


class TaperedOmori(TemporalKernel):
    """g = (lag + c)^-p e^(-lag/tau) (Mizrahi et al., with p = 1 + omega)."""

    c: Scalar = parameter(0.003, prior=("LogNormal", -5.0, 3.0), unit="days", lower=1e-8, upper=100.0)
    p: Scalar = parameter(1.0, prior=("Normal", 1.1, 0.5), lower=0.1, upper=5.0)
    tau: Scalar = parameter(
        2000.0, prior=("LogNormal", 7.5, 2.0), unit="days", lower=0.01, upper=1e6, power=-1
    )

    def log_density(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        return -self.p * jnp.log(lag + self.c) - lag * (1 / self.tau)

    def integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        # The closed form is an incomplete gamma function of either sign of shape, which JAX lacks.
        duration = jnp.minimum(duration, jax.lax.stop_gradient(_TAPERS_TO_ZERO * self.tau))
        return integrate_in_log(Partial(_log_density, self, parent), lag, duration, self.c, 32)

    def envelope(self) -> TemporalKernel:
        return Omori(self.c, self.p, _TAPERS_TO_ZERO * self.tau)
