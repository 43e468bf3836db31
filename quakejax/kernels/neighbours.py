"""Marks that count an event's recent neighbours. The counts are data, so a user can add their own."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Component, Scalar
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, cast
from quakejax.kernels.marks import Marker
from quakejax.kernels.sums import add_up

MEAN_SIZE = 0.43
"""Of a magnitude above the threshold, for b = 1."""

OTHER_MARKS = ("gap", "size", "span")
OWN_MAGNITUDE_MARKS = ("large", "plus", "cross")
"""The marks that depend on the event's own magnitude."""

_NO_COUNT = 0.01


class Neighbours(NamedTuple):
    """The earlier events as one event sees them, in lengths, days and magnitudes above mc."""

    real: Bool[Array, " events"]
    lag: Float[Array, " events"]
    east: Float[Array, " events"]
    north: Float[Array, " events"]
    size: Float[Array, " events"]
    own: Float[Array, ""]


def neighbours_of(event: Event, earlier: Event, distance: Distance, mc: float, length: Scalar) -> Neighbours:
    seen, real = distance.separation(event, earlier), jnp.isfinite(earlier.magnitude)
    lag = jnp.maximum(event.time.since(earlier.time), 0.0)
    size, own = jnp.where(real, earlier.magnitude - mc, 0.0), event.magnitude - mc
    # The differences above need the caller's precision; the marks are much faster in float32.
    return cast(Neighbours(real, lag, seen.east / length, seen.north / length, size, own), "float32")


class Count(Component):
    """A mark: ln(0.01 + the weighted number of earlier events) / 4.

    An event that is x above mc, r away and `lag` earlier has the weight

        e^(weight x) (1 + r^2 / (reach^2 e^(2 growth x)))^-1.5 / (1 + lag / days)

    Attributes:
        name: what effects call the mark.
        reach: in the catalog's own length, which is how far its clearest aftershocks lie from their parents.
        days: infinite for a count that never fades.
        weight: per unit of magnitude.
        growth: of the reach, per unit of magnitude.

    Example:
        >>> from quakejax.kernels import Count
        >>> Count("fortnight", reach=5.0, days=14.0).name
        'fortnight'
    """

    name: str = eqx.field(static=True)
    reach: float = eqx.field(static=True)
    days: float = eqx.field(static=True, default=math.inf)
    weight: float = eqx.field(static=True, default=0.0)
    growth: float = eqx.field(static=True, default=0.0)

    def __check_init__(self) -> None:
        if not (self.reach > 0 and self.days > 0 and math.isfinite(self.weight + self.growth)):
            raise QuakejaxError(
                f"The count {self.name!r} needs a positive reach and days, and a finite weight and growth."
            )


class NeighbourMarker(Marker):
    """Marks from the latest `events` events: one for each of the `counts`, and these.

        gap      ln(0.01 + r^2) / 4 for the nearest of them, with r in lengths and at most 100
        size     how much larger than usual the recent ones nearby were
        span     ln(0.01 + days) / 4 since the oldest of them, or 10,000 days if there are fewer
        large    the event's own magnitude beyond mc + 1.5
        plus     the mean of cos(2 theta) over the directions to them; `cross`, of sin(2 theta)

    Attributes:
        length: the catalog's own scale, in the model's unit.
    """

    mc: float = eqx.field(static=True)
    length: Scalar
    counts: tuple[Count, ...]
    events: int = eqx.field(static=True, default=256)

    def __check_init__(self) -> None:
        if repeated := {name for name in self.names if self.names.count(name) > 1}:
            raise QuakejaxError(
                f"There is already a mark named {min(repeated)!r}. Give the count another name."
            )

    @property
    def names(self) -> tuple[str, ...]:
        return (*(count.name for count in self.counts), *OTHER_MARKS, *OWN_MAGNITUDE_MARKS)

    @property
    def memory(self) -> int:
        return self.events

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        real, lag, east, north, size, own = neighbours_of(event, earlier, distance, self.mc, self.length)
        squared = east**2 + north**2

        def near(squared_reach: Scalar) -> Float[Array, " events"]:
            return real * jax.lax.rsqrt(1 + squared / squared_reach) ** 3

        def weights(count: Count) -> Float[Array, " events"]:
            growth = jnp.exp(2 * count.growth * size) if count.growth else 1.0
            weight = jnp.exp(count.weight * size) if count.weight else 1.0
            return weight * near(count.reach**2 * growth) * (1 / (1 + lag / count.days))

        recent = near(100.0) * (1 / (1 + lag))
        aligned = near(9 * jnp.exp(own)) * jax.lax.rsqrt(1 + lag / 50)
        turn = aligned / (squared + 0.25)
        others = [recent * (size - MEAN_SIZE), recent, turn * (east**2 - north**2), turn * 2 * east * north]
        *counted, excess, recent, plus, cross, aligned = add_up(
            [*map(weights, self.counts), *others, aligned]
        )
        totals = dict(zip((count.name for count in self.counts), counted, strict=True))
        totals["gap"] = jnp.min(jnp.where(real, jnp.minimum(squared, 1e4), 1e4))
        totals["span"] = jnp.where(real[0], jnp.minimum(lag[0], 1e4), 1e4)
        logarithms = jnp.unstack(jnp.log(_NO_COUNT + jnp.stack(list(totals.values()))) / 4)
        marks = dict(zip(totals, logarithms, strict=True)) | {
            "size": excess / (recent + 3),
            "large": jax.nn.softplus(2 * (own - 1.5)) / 2,
            "plus": plus / (aligned + 1),
            "cross": cross / (aligned + 1),
        }
        return cast(marks, event.magnitude.dtype)
