"""What S is made of, beside the catalog's own releases: its start, its loading, and aseismic slip.

    S(x, t) = start(x) + gain(x) (t - T0) - sum of h(x, E_i) - slipped(x, t)

Without the extensions of Holden et al.'s section 2.5, `start` and `slipped` are 0, and `gain` is equation 5.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Values
from quakejax.kernels.indexing import sum_by_index
from quakejax.kernels.special import exprel
from quakejax.kernels.strain import Release
from quakejax.point_process.model import PointProcess


class Steady(NamedTuple):
    """S at the origin, and what it gains in a day."""

    start: Values
    gain: Values


class Smooth(NamedTuple):
    """The sums of h at a point: phi of equation 5, and the release by events before the catalog."""

    loading: Values
    earlier: Values


def release_at(
    release: Release, distance: Distance, sources: Event, point: Event
) -> Float[Array, " sources"]:
    """h(x, E) of each source at one point."""
    return jax.vmap(lambda source: release.amount(distance.separation(source, point), source))(sources)


def loading(model: PointProcess, point: Event) -> Float[Array, ""]:
    """phi(x), the integral of h(x, E) lambda(E) dE: strain gained per day (Holden et al., equation 5)."""
    if model.strain is None:
        return jnp.zeros_like(point.longitude)
    strain = model.strain
    return jnp.sum(strain.typical_rate * release_at(strain.release, model.distance, strain.typical, point))


def smooth_at(model: PointProcess, point: Event) -> Smooth:
    assert model.strain is not None
    gain = loading(model, point)
    if (earlier := model.strain.earlier) is None:
        return Smooth(gain, jnp.zeros_like(gain))
    sources, counts = earlier.sources_and_counts()
    return Smooth(gain, jnp.sum(counts * release_at(model.strain.release, model.distance, sources, point)))


def steady_from(model: PointProcess, at_nodes: Smooth, own: Smooth, node: Values = slice(None)) -> Steady:
    """At places with their `own` sums, which read the maps at `node`: by default the nodes themselves."""
    strain, gain, start = model.strain, own.loading, jnp.zeros_like(own.loading)
    assert strain is not None
    if strain.loading_map is not None or strain.earlier is not None:
        shares = strain.typical_rate / jnp.sum(strain.typical_rate)
        weights = sum_by_index(shares, _node_of(model, strain.typical), len(at_nodes.loading))
        usual = Smooth(*(jnp.sum(weights * values) for values in at_nodes))
        if (mapped := strain.loading_map) is not None:
            gain += mapped.loading_share * (usual.loading * jnp.asarray(mapped.values)[node] - gain)
        # What the earlier events released had been loaded, in the pattern in which it is loaded today.
        start = usual.earlier * gain / usual.loading - own.earlier
    return Steady(start, gain + strain.mean_slip_rate(node))


def steady_at_nodes(model: PointProcess, batch: int | None = 0) -> Steady:
    """At every node, `batch` of them at a time: 0 takes them all together, and None one by one."""
    smooth = _at_every_node(model, batch)
    return steady_from(model, smooth, smooth)


def unreleased_strain(model: PointProcess, point: Event) -> Float[Array, ""]:
    """S at one time and place, if the catalog had no events."""
    assert model.strain is not None
    elapsed = point.time.since(model.strain.origin)
    if not model.strain.is_extended:
        return loading(model, point) * elapsed
    node = _node_of(model, point)
    steady = steady_from(model, _at_every_node(model), smooth_at(model, point), node)
    return steady.start + steady.gain * elapsed - model.strain.slipped(elapsed, node)


def log_factor(
    model: PointProcess, gain: Values, released: Values, time: Values, node: Values = slice(None)
) -> Values:
    """coupling S at one time, at every node or at `node`. `released` is the sum of h, less the start."""
    assert model.strain is not None
    elapsed = time - model.strain.origin.days
    return model.strain.coupling * (gain * elapsed - released - model.strain.slipped(elapsed, node))


def strained_days(
    model: PointProcess,
    gain: Float[Array, " nodes"],
    released: Float[Array, " nodes"],
    start: Values,
    days: Values,
) -> Float[Array, " nodes"]:
    """The integral of s over so many days from `start`, if no event comes in them."""
    assert model.strain is not None

    def between(first: Values, last: Values) -> Float[Array, " nodes"]:
        low, high = (log_factor(model, gain, released, start + lag) for lag in (first, last))
        return jnp.exp(low) * exprel(high - low) * (last - first)

    if model.strain.aseismic is None:
        return between(0.0, days)
    corners = jnp.clip(model.strain.origin.days + model.strain.aseismic.corners() - start, 0.0, days)
    pieces = jnp.append(0.0, corners), jnp.append(corners, days)
    return jax.lax.scan(lambda total, ends: (total + between(*ends), None), jnp.zeros_like(gain), pieces)[0]


def _at_every_node(model: PointProcess, batch: int | None = 0) -> Smooth:
    assert model.strain is not None
    if batch == 0:
        return jax.vmap(smooth_at, (None, 0))(model, model.strain.nodes)
    return jax.lax.map(lambda node: smooth_at(model, node), model.strain.nodes, batch_size=batch)


def _node_of(model: PointProcess, place: Event) -> Values:
    assert model.strain is not None
    return jnp.asarray(model.strain.node_of_cell)[model.background.cell_of(place.longitude, place.latitude)]
