"""What an event's recent neighbours say about its sequence, and kernels made to follow that."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.kernels.component import Scalar, parameter
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Separation, cast
from quakejax.kernels.marks import Marker
from quakejax.kernels.neighbours import MEAN_SIZE, neighbours_of
from quakejax.kernels.spatial import Offset, PowerLaw
from quakejax.kernels.special import exprel
from quakejax.kernels.temporal import Omori, TemporalKernel


class SequenceMarker(Marker):
    """Marks from the latest `events` events. Each but `large` is bounded, so no feedback grows without end.

    A count weights an earlier event by (1 + r^2/R^2)^-1.5 / (1 + lag/T), and is taken on a log scale.

        burst      R = 10 lengths, T = half an hour        swarm     R = 1 length, T = 1 day
        sequence   R = 10 lengths, T = 50 days             cluster   R = 1 length, T = 50 days
        repeat     R = 0.45 lengths, at any lag
        drive      T = 1 day, with R and the weight growing with the earlier event's magnitude
        gap        the log distance to the nearest earlier event
        pace       the region's activity over 3 days against that over 100
        size       how much larger than usual the recent events nearby were
        large      the event's own magnitude beyond mc + 1.5; `major` is the same, levelling off at 3
        plus       the mean of cos(2 theta) over the directions to the neighbours; `cross`, of sin(2 theta)

    Attributes:
        length: the catalog's own scale, such as the median distance between nearest epicentres.
    """

    mc: float = eqx.field(static=True)
    length: Scalar
    events: int = eqx.field(static=True, default=256)

    @property
    def memory(self) -> int:
        return self.events

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        real, lag, east, north, size, own = neighbours_of(event, earlier, distance, self.mc, self.length)
        squared = east**2 + north**2

        def near(squared_reach: Scalar) -> Array:
            closeness = 1 / (1 + squared / squared_reach)
            return real * closeness * jnp.sqrt(closeness)

        def count(weights: Array, most: float) -> Array:
            return most / 2 * jnp.tanh(jnp.log1p(weights.sum()) / most)

        hour, day, weeks = (1 / (1 + lag / scale) for scale in (0.02, 1.0, 50.0))
        close, wide, large = near(1.0), near(100.0), jax.nn.softplus(2 * (own - 1.5)) / 2
        aligned = near(9 * jnp.exp(own)) * jnp.sqrt(weeks)
        turn = aligned / (squared + 0.25) / (aligned.sum() + 1)
        marks = {
            "burst": count(wide * hour, 4.0),
            "sequence": count(wide * weeks, 6.0),
            "swarm": count(close * day, 4.0),
            "cluster": count(close * weeks, 4.0),
            "repeat": count(near(0.2), 4.0),
            "drive": count(near(10 * jnp.exp(1.2 * size)) * jnp.exp(1.5 * size) * day, 10.0) / 2,
            "gap": jnp.minimum(jnp.log(jnp.min(jnp.where(real, squared, 1e4)) + 0.1), 8.0) / 4,
            "pace": jnp.log(jnp.sum(real / (lag + 3)) / (jnp.sum(real / (lag + 100)) + 1e-9) + 0.1),
            "size": jnp.sum(wide * day * (size - MEAN_SIZE)) / (jnp.sum(wide * day) + 3),
            "large": large,
            "major": 3 * jnp.tanh(large / 3),
            "plus": jnp.sum(turn * (east**2 - north**2)),
            "cross": jnp.sum(turn * 2 * east * north),
        }
        return cast(marks, event.magnitude.dtype)


class FadingOmori(TemporalKernel):
    """The Omori law on a clock that runs down, u = tau (1 - e^(-lag/tau)): g ~ (u + c)^-p e^(-lag/tau).

    It is the tapered law for lags well below tau, but integrates to 1 and has a closed form for its integral
    and quantile. So c, p and tau can differ between parents without changing how many aftershocks they have.
    """

    c: Scalar = parameter(0.001, prior=("LogNormal", -7.0, 3.0), unit="days", lower=1e-9, upper=100.0)
    p: Scalar = parameter(0.95, prior=("Normal", 1.0, 0.5), lower=0.1, upper=5.0)
    tau: Scalar = parameter(1000.0, prior=("LogNormal", 7.0, 2.0), unit="days", lower=0.01, upper=1e6)

    def log_density(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        return (
            -self.p * jnp.log1p(self._clock(lag) / self.c) - lag / self.tau - jnp.log(self.c * self._mass())
        )

    def integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        begun, left = self._clock(lag) / self.c, self._clock(duration) * jnp.exp(-lag / self.tau) / self.c
        return Omori(1.0, self.p, jnp.inf).integral(begun, left, parent) / self._mass()

    def quantile(self, share: Scalar, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        begun, left = self._clock(lag) / self.c, self._clock(duration) * jnp.exp(-lag / self.tau) / self.c
        passed = Omori(1.0, self.p, jnp.inf).quantile(share, begun, left, parent) / jnp.maximum(left, 1e-300)
        return -self.tau * jnp.log1p(jnp.minimum(passed, 1.0) * jnp.expm1(-duration / self.tau))

    def _clock(self, lag: Scalar) -> Float[Array, ""]:
        return -self.tau * jnp.expm1(-lag / self.tau)

    def _mass(self) -> Float[Array, ""]:
        """The integral of (1 + x)^-p over x from 0 to tau/c."""
        span = jnp.log1p(self.tau / self.c)
        return span * exprel((1 - self.p) * span)


class Elongated(PowerLaw):
    """The power law, drawn out along the parent's earlier neighbours. It reads the marks `plus` and `cross`.

    r^2 becomes sqrt(1 + |u|^2) r^2 - u . (x^2 - y^2, 2xy), with u = stretch (plus, cross). That form has
    determinant 1, so the density stays normalised.
    """

    stretch: Scalar = parameter(1.0, prior=("Normal", 1.0, 1.0), lower=-3.0, upper=6.0)

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        width, squared = self.squared_width(parent), self._stretched(separation, parent).squared
        # A parent's rho can be large, and a difference of two logarithms would then lose its digits.
        return jnp.log(self.rho / (jnp.pi * width)) - (1 + self.rho) * jnp.log1p(squared / width)

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        stretched = self._stretched(separation, parent)
        return separation.squared / stretched.squared * super().tail(stretched, parent)

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        east, north, down = super().sample(key, parent)
        plus, cross, norm = self._axes(parent)
        # The inverse square root of the form's matrix.
        scale = 1 / jnp.sqrt(2 * (norm + 1))
        along = ((norm + 1 + plus) * east + cross * north, cross * east + (norm + 1 - plus) * north)
        return scale * along[0], scale * along[1], down

    def _axes(self, parent: Event) -> tuple[Array, Array, Array]:
        plus, cross = self.stretch * parent.marks["plus"], self.stretch * parent.marks["cross"]
        return plus, cross, jnp.sqrt(1 + plus**2 + cross**2)

    def _stretched(self, separation: Separation, parent: Event) -> Separation:
        (plus, cross, norm), east, north = self._axes(parent), separation.east, separation.north
        form = norm * (east**2 + north**2) - plus * (east**2 - north**2) - 2 * cross * east * north
        return separation._replace(squared=form)
