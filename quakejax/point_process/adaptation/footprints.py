"""What the footprints of large events add to the rate at each event.

Two small terms are left out, and both would raise a score: the moves that are not made since they leave the
region, and those that land far outside the zone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.kernels.events import Event, cast, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.adaptation.evidence import moved
from quakejax.point_process.blocks import Blocks, padded_history
from quakejax.point_process.history import latest
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import amplitudes_of, triggering
from quakejax.point_process.likelihood.pair_sums import event_rate, regional_rate
from quakejax.point_process.model import PointProcess

_SECTORS = 48
_RINGS = np.geomspace(0.01, 1.0, 24)
_RADII, _LENGTHS = 2.0, 10.0
"""A footprint is followed to so many radii of its zone plus so many of its lengths."""


def at_events(
    model: PointProcess, data: Dataset, belief: Belief | None, rows: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, " rows"]:
    """Events per day and unit area, at rising rows of the dataset. It needs 64-bit mode."""
    footprint, events = model.footprint_in_force, take(data.events, data.real)
    assert footprint is not None
    days, places = data.event_days, np.stack(events.position)
    scored_days = days[rows]
    large = np.flatnonzero(footprint.acts_on(events.magnitude, scored_days[0] - days))
    radius, pairs = np.asarray(footprint.radius(take(events, large), model.distance)), [np.zeros((2, 0), int)]
    for number, parent in enumerate(large):
        later = np.arange(
            *np.searchsorted(scored_days, days[parent] + np.array([0, footprint.days]), "right")
        )
        apart = np.linalg.norm(places[:, rows[later]] - places[:, parent, None], axis=0)
        near = later[apart <= _RADII * radius[number] + _LENGTHS * footprint.length]
        pairs.append(np.stack([np.full(len(near), number), near]))
    source, target = np.concatenate(pairs, axis=1)
    if not len(source):
        return np.zeros(len(rows))
    parts = triggering(model).replace(footprint=footprint)
    blocks = Blocks(cast((parts, jax.tree.map(padded_history, events)), data.precision))
    zones = cast(_zones(model, take(events, (large, None, None)), radius), data.precision)
    in_zone = blocks.map(_amplitude_kernel, (large, zones), group=8, groups=16)
    gains = blocks.map(_gain_kernel, (large[source], in_zone[source], rows[target]), group=32, groups=256)
    if belief is not None:
        known = np.flatnonzero(np.isin(large[source], belief.rows))
        mainshock = np.searchsorted(belief.rows, large[source[known]])
        gains[known] *= belief.factor_at(mainshock, scored_days[target[known]])
    return np.bincount(target, gains, len(rows))


def _zones(model: PointProcess, parents: Event, radius: Float[np.ndarray, " parents"]) -> Boundary:
    """The part of each zone in the region: a ray counts +1 where it leaves that, and -1 where it enters."""
    rays = radius[:, None, None] * np.exp(2j * np.pi * (np.arange(_SECTORS)[:, None] + 0.5) / _SECTORS)
    middles, edges = rays * (_RINGS + np.append(0.0, _RINGS[:-1])) / 2, rays * _RINGS
    inside = model.region.contains(*moved(model, parents, middles))
    turn = -np.diff(inside.astype(float), append=0.0) / _SECTORS
    return Boundary(*(values.reshape(len(radius), -1) for values in (edges.real, edges.imag, turn)))


def _amplitude_kernel(item: tuple[Array, Boundary], shared: tuple[PointProcess, Event]) -> Array:
    (row, zone), (model, events) = item, shared
    return amplitudes_of(model, take(events, row), zone)


def _gain_kernel(item: tuple[Array, Array, Array], shared: tuple[PointProcess, Event]) -> Float[Array, ""]:
    (source, in_zone, row), (model, events) = item, shared
    footprint, distance = model.footprint, model.distance
    parent, event = take(events, source), take(events, row)
    assert footprint is not None
    chance, density = footprint.chance_and_density(
        parent, latest(events, row, footprint.events), event, distance
    )
    arriving = density * regional_rate(model.triggers, (parent, in_zone), event.time)
    own = event_rate(distance, model.triggers, parent, event)
    return chance * (arriving - jnp.where(footprint.in_zone(parent, event, distance), own, 0.0))
