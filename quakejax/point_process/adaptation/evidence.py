"""The counts in each mainshock's zone, beside those that the model expected with every factor at 1.

Counts, and not the events' own rates: the small events of a sequence show best where the next will fall, so
the rates would give them all the credit, even where they account for too few.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import pad
from quakejax.catalog import Catalog
from quakejax.kernels.background import Background
from quakejax.kernels.detection import Detection
from quakejax.kernels.events import Event, Time, cast, take
from quakejax.kernels.latent import STAGE_EDGES
from quakejax.kernels.special import gauss_legendre
from quakejax.kernels.trigger import Boundary
from quakejax.mainshocks import find_mainshocks, zone_radius
from quakejax.point_process.blocks import Blocks, padded_history
from quakejax.point_process.history import detection_state, points
from quakejax.point_process.likelihood.exact import amplitude_of, triggering
from quakejax.point_process.margin import in_region
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at

LOOKS_A_STAGE = 3
LOOKS = np.append(0.0, STAGE_EDGES[1:, None] * 2 ** (np.arange(1 - LOOKS_A_STAGE, 1) / LOOKS_A_STAGE))
"""The lags at which the evidence is brought up to date."""

_CORNERS = 24
"""Of a zone. A parent within a side's length of the outline has its share inside only roughly right."""
_RINGS = 4
_HALVINGS = 6
_PARENTS = 128
_NODES = 4
_LEAST_DETECTED = 0.5
"""Only magnitudes with this chance of detection count. Otherwise a network that misses fewer small events
than it did in the fit would make a sequence look many times too rich."""


class Evidence(NamedTuple):
    """Numbers of detected events in each zone, between two of the `LOOKS`.

    Attributes:
        rows: of the mainshocks among the sources.
        direct: expected from the mainshock.
        others: expected from the background and from all other events.
        decay: `direct` with the undetected ones. It reads nothing after the mainshock.
    """

    rows: Int[np.ndarray, " mainshocks"]
    observed: Float[np.ndarray, "mainshocks looks"]
    direct: Float[np.ndarray, "mainshocks looks"]
    others: Float[np.ndarray, "mainshocks looks"]
    decay: Float[np.ndarray, "mainshocks looks"]


def gather_evidence(model: PointProcess, sources: Catalog, events: Event, since: float) -> Evidence | None:
    """For the region's mainshocks whose factor lasts past `since`, if there are any. It needs 64-bit mode.

    `events` are the `sources` with their marks. No look reads an event later than its own end.
    """
    assert model.latent is not None
    inside, rows = in_region(model, sources), find_mainshocks(sources, model.latent.smallest)
    rows = rows[inside[rows] & (sources.time[rows] + LOOKS[-1] > since)]
    if not len(rows):
        return None
    events = take(events, slice(len(sources)))
    reach, places = zone_radius(sources.magnitude) / model.distance.km_per_unit, np.stack(events.position)
    counted, seen, days = _detection(model, sources, sources.time[rows])
    counted &= inside
    observed, parents = [], []
    for row in rows:
        until = np.searchsorted(sources.time, sources.time[row] + LOOKS[-1])
        apart = np.linalg.norm(places[:, :until] - places[:, row, None], axis=0)
        lags = sources.time[:until][(apart <= reach[row]) & counted[:until]] - sources.time[row]
        observed.append(np.histogram(lags[lags > 0], LOOKS)[0])
        near = np.flatnonzero(apart <= reach[row] + reach[:until])
        parents.append(near[near != row])

    mainshocks = take(events._replace(marks={}), (rows, None))
    corners = _corners(model, mainshocks, reach[rows, None])
    direct, triggered = _aftershocks(model, events, rows, corners, parents)
    background = _background(model, mainshocks, corners)[:, None] * days
    return Evidence(rows, np.array(observed, float), direct * seen, triggered * seen + background, direct)


def moved(model: PointProcess, events: Event, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes at offsets that are written as east + i north."""
    longitude, latitude = model.distance.move(events, offsets.real, offsets.imag)
    return np.asarray(longitude), np.asarray(latitude)


def _corners(model: PointProcess, mainshocks: Event, radius: np.ndarray) -> np.ndarray:
    """The outline of each zone as east + i north, drawn in where the region ends."""
    rim = radius * np.exp(2j * np.pi * np.arange(_CORNERS) / _CORNERS)

    def is_inside(offset: np.ndarray) -> np.ndarray:
        return model.region.contains(*moved(model, mainshocks, offset))

    share = np.zeros(rim.shape)
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        share += step * is_inside(rim * (share + step))
    return rim * (share + 0.5**_HALVINGS)


def _aftershocks(
    model: PointProcess, events: Event, rows: np.ndarray, corners: np.ndarray, parents: list[np.ndarray]
) -> Float[np.ndarray, "2 mainshocks looks"]:
    """In each zone, detected or not: those of its mainshock, and those of its other parents."""
    groups = [*rows[:, None], *parents]
    runs = [pad(group, len(group) + -len(group) % _PARENTS, -1).reshape(-1, _PARENTS) for group in groups]
    owner = np.repeat(np.arange(len(groups)), [len(each) for each in runs])
    zone, mainshocks = owner % len(rows), take(events._replace(marks={}), (rows, None))
    outline = points(model, 0.0, *moved(model, mainshocks, corners))
    shared = cast((triggering(model), jax.tree.map(padded_history, events)), "float32")
    items = (rows[zone], cast(take(outline, zone), "float32"), np.concatenate(runs))
    totals = np.zeros((len(groups), len(LOOKS) - 1))
    np.add.at(totals, owner, Blocks(shared).map(_zone_kernel, items, group=1, groups=256))
    return totals.reshape(2, len(rows), -1)


def _zone_kernel(
    item: tuple[Array, Event, Int[Array, " parents"]], shared: tuple[PointProcess, Event]
) -> Float[Array, " looks"]:
    (row, outline, rows), (model, events) = item, shared
    parents, looks = take(events, rows), LOOKS.astype("float32")

    def sides(parent: Event) -> Boundary:
        seen = model.distance.separation(parent, outline)
        east, north = jnp.roll(seen.east, -1), jnp.roll(seen.north, -1)
        angle = jnp.arctan2(seen.east * north - seen.north * east, seen.east * east + seen.north * north)
        return Boundary((seen.east + east) / 2, (seen.north + north) / 2, angle / (2 * np.pi))

    age = take(events.time, row).since(parents.time)
    lag = jnp.maximum(age + looks[:-1, None], 0.0)
    duration = jnp.clip(age + looks[1:, None], 0.0, np.diff(looks)[:, None])
    expected, boundary = jnp.zeros(len(lag), "float32"), jax.vmap(sides)(parents)
    for trigger in model.triggers:
        amplitude = jax.vmap(amplitude_of, (None, None, 0, 0))(trigger, model.magnitudes, parents, boundary)
        in_time = jax.vmap(jax.vmap(trigger.decay_integral), (0, 0, None))(lag, duration, parents)
        expected += jnp.where((rows >= 0) & (duration > 0), amplitude * in_time, 0.0).sum(axis=1)
    return expected


def _detection(
    model: PointProcess, sources: Catalog, times: Float[np.ndarray, " mainshocks"]
) -> tuple[Bool[np.ndarray, " sources"], Float[np.ndarray, "mainshocks looks"], Float[np.ndarray, "..."]]:
    """Which sources count; and between two looks the share of events that do, and the days of background."""
    nodes, weights = gauss_legendre(_NODES)
    days = np.ravel(times[:, None, None] + LOOKS[:-1, None] + np.diff(LOOKS)[:, None] * nodes)
    recent = sources.time >= times[0]
    sizes = np.append(np.full(len(days), model.magnitudes.mc), sources.magnitude[recent])
    both = np.append(days, sources.time[recent])
    order = np.argsort(both)
    state = np.array(detection_state(model, sources, both[order]))[:, np.argsort(order)]
    parts = model.replace(background=None, triggers=(), strain=None, markers=(), tie=None)
    counts, *shares = Blocks(parts).map(_detection_kernel, (Time.from_days(both), sizes, *state))
    seen, background = np.reshape(np.array(shares)[:, : len(days)], (2, len(times), -1, _NODES)) @ weights
    counted = np.zeros(len(sources), bool)
    counted[recent] = counts[len(days) :]
    return counted, seen, background * np.diff(LOOKS)


def _detection_kernel(item: tuple[Time, Array, Array, Array], model: PointProcess) -> tuple[Array, ...]:
    (time, magnitude, level, shadow), detection = item, model.detection or Detection()
    magnitudes, chances = model.magnitudes.quadrature()
    own, detected = (jnp.exp(detection.log_probability(m, level, shadow)) for m in (magnitude, magnitudes))
    seen = jnp.sum(chances * detected * (detected >= _LEAST_DETECTED))
    return own >= _LEAST_DETECTED, seen, seen * factor_at(model, time)


def _background(model: PointProcess, mainshocks: Event, corners: np.ndarray) -> Float[np.ndarray, " zones"]:
    """Events a day, without strain, from rings of equal area."""
    offsets = np.concatenate([corners * ((ring + 0.5) / _RINGS) ** 0.5 for ring in range(_RINGS)], axis=1)
    cells = model.background.cell_of(*moved(model, mainshocks, offsets))
    density = Blocks(model.background).map(_density_kernel, cells.ravel()).reshape(cells.shape)
    return np.mean(density * np.pi * np.tile(np.abs(corners) ** 2, _RINGS), axis=1)


def _density_kernel(cell: Array, background: Background) -> Array:
    return background.density(cell)
