"""Aftershock parameters that change slowly with the parent's time (Holden et al., section 2.5)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.component import Scalar, parameter
from quakejax.kernels.events import Event, Stored, Time
from quakejax.kernels.trigger import Modifier


class Drift(Modifier):
    """A factor whose logarithm is a random walk in the parent's time, straight between evenly spaced knots.

    The factor is 1 from `end` on. So the plain parameter is the latest value, and is the one that forecasts
    use. Before the first knot the factor is constant too.

    Attributes:
        end: the last knot.
        step_days: the time between knots.
        spread: the prior standard deviation of the logarithm's change from the first knot to the last.
        drift: its change over each step, oldest first, in prior standard deviations.
    """

    end: Time
    step_days: Scalar
    spread: Scalar
    drift: Float[Stored, " steps"] = parameter(None, prior=("Normal", 0.0, 1.0), penalised=True)

    def log_factor(self, parent: Event) -> Float[Array, ""]:
        steps_ago = self.end.since(parent.time) / self.step_days
        latest_first = enumerate(reversed(jnp.unstack(jnp.asarray(self.drift))))
        since = sum(change * jnp.clip(steps_ago - number, 0.0, 1.0) for number, change in latest_first)
        return -self.spread / len(self.drift) ** 0.5 * jnp.asarray(since)
