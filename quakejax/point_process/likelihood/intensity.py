"""The model's equations as pure functions of one point, for `jit`, `grad` and `vmap`, in either precision.

`history` comes from `quakejax.point_process.history`, and a point from `points`. Only events strictly
before the point count. As in a fit, a latent productivity is at its mean and a footprint is left out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from quakejax.kernels.component import Scalar
from quakejax.kernels.detection import NO_SHADOW
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Separation, Values, take
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at
from quakejax.point_process.strain.state import release_at, unreleased_strain


class Pair(NamedTuple):
    """A possible parent, and a later point or event."""

    lag: Values
    separation: Separation
    parent: Event
    magnitude: Values


def pair_of(distance: Distance, parent: Event, point: Event) -> tuple[Pair, Bool[Array, ""]]:
    """The pair, and whether the parent is the earlier. If not, the lag is a harmless 1."""
    lag = point.time.since(parent.time)
    pair = Pair(jnp.where(lag > 0, lag, 1.0), distance.separation(parent, point), parent, point.magnitude)
    return pair, lag > 0


def rate_at_magnitude(triggers: tuple[Trigger, ...], pair: Pair) -> Float[Array, ""]:
    """One parent's rate at the later event, divided by the probability of that event's magnitude."""
    rates = [
        trigger.rate(pair.lag, pair.separation, pair.parent) * trigger.allows(pair.magnitude, pair.parent)
        for trigger in triggers
    ]
    return sum(rates[1:], rates[0])


def rate_of_any_magnitude(model: PointProcess, pair: Pair) -> Float[Array, ""]:
    """One parent's rate at a point, of events of any magnitude above the threshold."""
    rates = [
        trigger.rate(pair.lag, pair.separation, pair.parent)
        * trigger.allowed_share(model.magnitudes, pair.parent)
        for trigger in model.triggers
    ]
    return sum(rates, jnp.zeros_like(pair.lag))


def strain_state(model: PointProcess, history: Event, point: Event) -> Float[Array, ""]:
    """S(x, t) = S0(x) + phi(x) (t - T0) - sum of h(x, E_i) (Holden et al., equation 4), less any slip."""
    if model.strain is None:
        return jnp.zeros_like(point.longitude)
    events, real = _real_rows(model, history)
    counts = real & (point.time.since(events.time) > 0) & (events.time.since(model.strain.origin) >= 0)
    released = jnp.sum(counts * release_at(model.strain.release, model.distance, events, point))
    return unreleased_strain(model, point) - released


def background_intensity(model: PointProcess, history: Event, point: Event) -> Float[Array, ""]:
    """lambda_2(x) s(x, t), with s = exp(beta6 S) taken at the node of the point's cell (equation 7)."""
    cell = model.background.cell_of(point.longitude, point.latitude)
    rate = background_density(model, cell, point.depth) * factor_at(model, point.time)
    if model.strain is None:
        return rate
    nodes, node_of_cell = jax.tree.map(jnp.asarray, (model.strain.nodes, model.strain.node_of_cell))
    node = take(nodes, node_of_cell[cell])._replace(time=point.time)
    return rate * jnp.exp(model.strain.coupling * strain_state(model, history, node))


def background_density(model: PointProcess, cell: Values, depth: Values) -> Values:
    """The background without strain."""
    return model.background.density(cell) * (1.0 if model.depths is None else model.depths.density(depth))


def aftershock_intensity(model: PointProcess, history: Event, point: Event) -> Float[Array, ""]:
    """lambda_3, the sum over earlier events (equation 2), integrated over magnitude."""

    def from_parent(parent: Event) -> Float[Array, ""]:
        pair, earlier = pair_of(model.distance, parent, point)
        return earlier * rate_of_any_magnitude(model, pair)

    events, real = _real_rows(model, history)
    return jnp.sum(real * jax.vmap(from_parent)(events))


def intensity(model: PointProcess, history: Event, point: Event) -> Float[Array, ""]:
    """Detected events above the threshold, per day and unit area (Holden et al., equation 1)."""
    rate = background_intensity(model, history, point) + aftershock_intensity(model, history, point)
    if model.detection is None:
        return rate
    events, _ = _real_rows(model, history)
    level, shadow = detection_at(model, point.time.days, events.magnitude, point.time.since(events.time))
    return rate * model.detection.share(model.magnitudes, level, shadow)


def detection_at(model: PointProcess, days: Scalar, magnitudes: Values, lags: Values) -> tuple[Array, Array]:
    """The completeness level at a time, and the shadow there of events with these magnitudes and lags."""
    assert model.detection is not None
    completeness, caster = model.detection.completeness, model.detection.shadow
    level = model.magnitudes.mc if completeness is None else completeness.level_at(days)
    shadow = NO_SHADOW if caster is None else jnp.max(caster.cast_by(magnitudes, jnp.asarray(lags)))
    return jnp.asarray(level, float), jnp.asarray(shadow, float)


def _real_rows(model: PointProcess, history: Event) -> tuple[Event, Bool[Array, " events"]]:
    """Give padding a finite magnitude before any arithmetic, or gradients would be NaN."""
    real = jnp.isfinite(history.magnitude)
    return history._replace(magnitude=jnp.where(real, history.magnitude, model.magnitudes.mc)), real
