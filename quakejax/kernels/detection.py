"""The chance that an earthquake above the threshold gets into the catalog."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.arrays import namespace, pad
from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event, Stored, Values, cast
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.sums import VECTOR_LENGTH, sum_of

NO_SHADOW = -50.0
"""The shadow where there is none: finite, so that gradients stay finite."""

UNOBSERVED = 99.0
"""The completeness level of a period in which nothing is recorded."""


class Completeness(Component):
    """A magnitude of completeness that changes in steps. Below it, detection is exp(-dropoff gap).

    Where a model's bounds allow it, a negative `dropoff` describes an era with too many small events, as an
    older magnitude scale gives. Such an era can be fitted and scored, and cannot be simulated.

    Attributes:
        changes: the times of the steps, in days since 1970.
        levels: the completeness before the first step, between steps, and after the last.
    """

    changes: Float[Stored, " steps"]
    levels: Float[Stored, " steps+1"]
    dropoff: Scalar = parameter(3.0, prior=("Normal", 3.0, 5.0), unit="1/magnitude", lower=0.01, upper=100.0)

    def level_at(self, days: Values) -> Values:
        return jnp.asarray(self.levels)[jnp.searchsorted(self.changes, days, side="right")]

    def log_detection(self, magnitude: Values, level: Values) -> Values:
        return jnp.where(level >= UNOBSERVED, -1e3, -self.dropoff * jnp.maximum(level - magnitude, 0.0))


class Gaps(Completeness):
    """A catalog that is complete but for periods whose level is `UNOBSERVED`. It has nothing to fit."""

    dropoff: float = eqx.field(static=True, default=0.0)


class Shadow(Component):
    """Short-term incompleteness: a large event hides small ones, in the whole region, for a while.

    Half of the events are detected at magnitude M - offset - slope log10(lag in days), for the large
    event that makes this highest (Helmstetter et al.). Detection is logistic about it, with scale `blur`.

    Attributes:
        mc: the model's threshold. Events at least 2 above it cast a shadow, until M - 3.75 - slope
            log10(lag) is down to mc, and for 10 days at most.
    """

    mc: float = eqx.field(static=True)
    offset: Scalar = parameter(4.8, prior=("Normal", 4.8, 1.0), unit="magnitude", lower=2.5, upper=10.0)
    blur: Scalar = parameter(0.25, prior=("LogNormal", -1.4, 0.7), unit="magnitude", lower=0.03, upper=2.0)
    slope: float = eqx.field(static=True, default=0.75)

    def duration(self, magnitude: Values) -> Values:
        """Days for which an event casts a shadow."""
        xp = namespace(magnitude)
        days = xp.minimum(10.0, 10.0 ** ((magnitude - self.mc - 3.75) / self.slope))
        return xp.where(magnitude >= self.mc + 2.0 - 1e-6, days, 0.0)

    def cast_by(self, magnitude: Values, lag: Values) -> Values:
        """M - slope log10(lag) for one event, or `NO_SHADOW`. The shadow at a time is the highest one."""
        xp = namespace(magnitude, lag)
        within = (lag > 0) & (lag < self.duration(magnitude))
        return xp.where(within, magnitude - self.slope * xp.log10(xp.where(within, lag, 1.0)), NO_SHADOW)

    def log_detection(self, magnitude: Values, shadow: Values) -> Values:
        return jax.nn.log_sigmoid((magnitude - shadow + self.offset) / self.blur)


class Detection(Component):
    """The product of the two kinds of incompleteness. Events that are missed trigger nothing.

    Under a magnitude law that varies, the regional law sets the share of events that is detected, and the
    local one their magnitudes. That keeps the expected count an exact integral over time.
    """

    completeness: Completeness | None = None
    shadow: Shadow | None = None

    def log_probability(self, magnitude: Values, level: Values, shadow: Values) -> Values:
        """log q for a magnitude, given the completeness level and the shadow at its time."""
        lasting = 0.0 if self.completeness is None else self.completeness.log_detection(magnitude, level)
        passing = 0.0 if self.shadow is None else self.shadow.log_detection(magnitude, shadow)
        return lasting + passing + jnp.zeros_like(magnitude)

    def share(self, law: MagnitudeLaw, level: Values, shadow: Values) -> Values:
        """The share of all events above the threshold that are detected: q integrated over magnitude."""
        magnitudes, widths = (values.astype(level.dtype) for values in law.nodes())
        size = -(-len(widths) // VECTOR_LENGTH) * VECTOR_LENGTH
        nodes = (pad(magnitudes, size), pad(widths, size, 0.0))

        def detected(level: Array, shadow: Array) -> Array:
            return sum_of(Partial(_detected_mass, self, law, level, shadow), nodes)

        return jnp.vectorize(detected)(level, shadow) / sum_of(Partial(_mass, law), nodes)

    def log_excess(self, law: MagnitudeLaw, place: Event, level: Values, shadow: Values) -> Float[Array, ""]:
        """ln of the share that is detected under the law at a place, over that under the regional law."""
        (magnitudes, local), (_, regional) = cast(
            (law.quadrature(place), law.quadrature()), place.magnitude.dtype
        )
        log_chances = self.log_probability(magnitudes, level, shadow)
        chances = jnp.exp(log_chances - jax.lax.stop_gradient(log_chances.max()))
        return jnp.log(jnp.sum(local * chances) / jnp.sum(regional * chances))


def _mass(law: MagnitudeLaw, node: tuple[Array, Array]) -> Float[Array, ""]:
    magnitude, width = node
    return width * law.probability(magnitude)


def _detected_mass(
    detection: Detection, law: MagnitudeLaw, level: Array, shadow: Array, node: tuple[Array, Array]
) -> Float[Array, ""]:
    return _mass(law, node) * jnp.exp(detection.log_probability(node[0], level, shadow))
