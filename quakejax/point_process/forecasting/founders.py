"""The expected founders of each step and cell: events that come from the background or from the history.

Every other event of a step descends from these. They are computed, not simulated, for all steps at once.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import pad
from quakejax.catalog import Catalog
from quakejax.compiling import tuned_jit
from quakejax.geometry import Grid
from quakejax.kernels.events import Event, Separation, Time, cast, take
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.special import gauss_legendre
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.depths import background_depth
from quakejax.point_process.history import history, latest, points
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import Pieces, known_at
from quakejax.point_process.places import after
from quakejax.point_process.strain.state import release_at, steady_at_nodes, strained_days

_PARENTS = 1024  # In one call.
_DRAWS = 48
_DEPTH_SHARES = (np.arange(8) + 0.5) / 8
_POINTS_ACROSS = 4
_BACKGROUND_POINTS_ACROSS = 16
_SMOOTH_SHARE = 0.01
"""A kernel is integrated by quadrature up to the density that puts this share of it in one cell, and by
draws above that. So its peak is not missed, and its far tail is not left empty."""

Table = Float[np.ndarray, "steps cells"]


class Founders(NamedTuple):
    """Expected numbers of founders that reach the magnitude in question."""

    background: Table
    triggered: Table


class _Lattice(NamedTuple):
    """Points spread evenly in each cell, and the cell's area in the model's unit, 0 outside the region."""

    places: Event
    area: Float[np.ndarray, "points cells"]

    @classmethod
    def of(cls, model: PointProcess, grid: Grid, across: int) -> "_Lattice":
        fine = replace(grid, step=grid.step / across, rows=across * grid.rows, columns=across * grid.columns)
        longitude, latitude = (
            axis.reshape(grid.rows, across, grid.columns, across).transpose(1, 3, 0, 2).reshape(-1, grid.size)
            for axis in fine.centres()
        )
        area = grid.areas_km2() / model.distance.km2_per_unit_area(latitude)
        return cls(points(model, 0.0, longitude, latitude), area * model.region.contains(longitude, latitude))


def expected_founders(
    model: PointProcess,
    catalog: Catalog,
    starts: Float[np.ndarray, " steps"],
    days: Float[np.ndarray, " steps"],
    grid: Grid,
    magnitude: float,
    seed: int,
) -> Founders:
    """Each step knows the events before its start. `starts` must rise. Needs 64-bit mode."""
    padded = history(model, catalog.select(end=starts[-1]))
    events = take(padded, np.isfinite(padded.magnitude))
    belief = Belief.of(model, source_events(model, catalog, starts[-1]), events, starts[0])
    if model.law_reads.beyond_epicentre:
        law, counts = model.magnitudes, np.searchsorted(events.time.days, starts)
        constant = model.replace(magnitudes=GutenbergRichter(law.mc, law.bin_width))
        of_any_size = _founders(constant, events, belief, starts, days, grid, law.mc, seed)
        shares = np.empty((len(starts), grid.size))
        depths = np.zeros((1, 1))
        if model.law_reads.depth:
            depths = np.reshape(background_depth(model, _DEPTH_SHARES), (-1, 1))
        for step, (count, middle) in enumerate(zip(counts, starts + days / 2, strict=True)):
            places = jax.tree.map(np.ravel, points(model, middle, *grid.centres(), depths))
            places = after(model, latest(padded, count, model.memory), places)
            shares[step] = np.reshape(_at_least(law, magnitude, places), (-1, grid.size)).mean(axis=0)
        return Founders(*(shares * each for each in of_any_size))
    return _founders(model, events, belief, starts, days, grid, magnitude, seed)


@tuned_jit
def _at_least(law: MagnitudeLaw, size: Array, places: Event) -> Float[Array, " places"]:
    return jax.vmap(law.at_least, (None, 0))(size, places)


def _founders(
    model: PointProcess,
    events: Event,
    belief: Belief | None,
    starts: np.ndarray,
    days: np.ndarray,
    grid: Grid,
    magnitude: float,
    seed: int,
) -> Founders:
    """Under a magnitude law that is the same at all times."""
    lattice = _Lattice.of(model, grid, _BACKGROUND_POINTS_ACROSS)
    cell = model.background.cell_of(lattice.places.longitude, lattice.places.latitude)
    density, share = map(np.asarray, _background_and_share(model, cell, lattice.places, magnitude))
    rates = density * lattice.area / len(cell)
    if model.strain is None:
        background = np.outer(_exposures(model, starts, days), np.sum(rates * share, axis=0))
    else:
        by_node = np.zeros((len(model.strain.nodes.longitude), grid.size))
        np.add.at(by_node, (np.asarray(model.strain.node_of_cell)[cell], np.arange(grid.size)), rates * share)
        background = _strained_days(model, events, starts, days) @ by_node
    # Aftershocks gather where the background does, so it weights a b-value that varies within a cell.
    cell_share = np.average(share, axis=0, weights=rates + 1e-300)
    return Founders(
        background, cell_share * _aftershocks(model, events, belief, starts, days, grid, magnitude, seed)
    )


@tuned_jit
def _background_and_share(
    model: PointProcess, cell: Array, places: Event, size: Array
) -> tuple[Array, Array]:
    at_least = jax.vmap(jax.vmap(lambda place: model.magnitudes.at_least(size, place)))
    return model.background.density(cell), at_least(places)


def _exposures(model: PointProcess, starts: np.ndarray, days: np.ndarray) -> Float[np.ndarray, " steps"]:
    """The integral of the background's factor over each step, as it is known at the step's start."""
    if not model.modulations:
        return days
    steps = zip(starts, starts + days, strict=True)
    return np.array([_exposure(known_at(model, step[0]), Pieces.through(model, step)) for step in steps])


@tuned_jit
def _exposure(model: PointProcess, pieces: Pieces) -> Float[Array, ""]:
    return pieces.exposure(model).sum()


def _strained_days(
    model: PointProcess, events: Event, starts: np.ndarray, days: np.ndarray
) -> Float[np.ndarray, "steps nodes"]:
    """The integral of s over each step, without what the step's own events release."""
    assert model.strain is not None
    rows = np.flatnonzero(events.time.days >= model.strain.origin.days)
    released = np.zeros((len(starts), len(model.strain.nodes.longitude)))
    for part in np.split(rows, np.arange(_PARENTS, len(rows), _PARENTS)) if len(rows) else ():
        amounts = np.asarray(_released(*cast((model, take(events, pad(part, _PARENTS))), "float32")))
        steps, first = np.unique(np.searchsorted(starts, events.time.days[part], "right"), return_index=True)
        released[steps] += np.add.reduceat(amounts[: len(part)], first, dtype=float)
    return np.asarray(_by_step(model, np.cumsum(released, axis=0), starts, days))


@tuned_jit
def _by_step(model: PointProcess, released: Array, starts: Array, days: Array) -> Float[Array, "steps nodes"]:
    steady = steady_at_nodes(model)
    by_step = jax.vmap(strained_days, (None, None, 0, 0, 0))
    return by_step(model, steady.gain, released - steady.start, starts, days)


@tuned_jit
def _released(model: PointProcess, events: Event) -> Float[Array, "events nodes"]:
    strain = model.strain
    assert strain is not None
    at_node = jax.vmap(lambda node: release_at(strain.release, model.distance, events, node), out_axes=1)
    return at_node(strain.nodes)


def _aftershocks(
    model: PointProcess,
    events: Event,
    belief: Belief | None,
    starts: np.ndarray,
    days: np.ndarray,
    grid: Grid,
    magnitude: float,
    seed: int,
) -> Table:
    """The history's direct aftershocks: (steps by parents, in time) times (parents by cells, in space)."""
    expected = np.zeros((len(starts), grid.size))
    if not len(events.magnitude):
        return expected
    lattice = _Lattice.of(model, grid, _POINTS_ACROSS)
    # With depth a kernel's density is not per unit area, so only draws will do.
    cap = 0.0 if model.depths is not None else _SMOOTH_SHARE / lattice.area.max()
    # A large parent is split into copies, each with its own draws and its own point in every cell.
    copies = np.ceil(10 ** (0.6 * (events.magnitude - model.magnitudes.mc - 0.65))).clip(1, 1024).astype(int)
    rows = np.repeat(np.arange(len(copies)), copies)
    plain = model.replace(background=None, strain=None, detection=None, markers=(), tie=None)
    shared = cast(
        (plain, lattice, Time.from_days(starts), days, np.array(cap), np.array(magnitude)), "float32"
    )
    if belief is not None:
        factors = np.stack(
            [belief.factors_ahead(*step) for step in zip(starts, starts + days, strict=True)], axis=1
        )
    for first in range(0, len(rows), _PARENTS):
        part = rows[first : first + _PARENTS]
        parents = take(events, pad(part, _PARENTS))
        later = starts > parents.time.days[:, None]
        weight = pad(1 / copies[part], _PARENTS, 0.0)[:, None]
        if belief is not None:
            weight = np.tile(weight, len(starts))
            known = np.flatnonzero(np.isin(part, belief.rows))
            weight[known] *= factors[np.searchsorted(belief.rows, part[known])]
        for trigger in shared[0].triggers:
            in_time, shares, longitude, latitude, drawn = jax.device_get(
                _of_parents(trigger, cast(parents, "float32"), later, seed, first, *shared)
            )
            longitude, latitude = longitude.astype(float), latitude.astype(float)
            cell = np.where(model.region.contains(longitude, latitude), grid.cell_of(longitude, latitude), -1)
            index = np.arange(_PARENTS)[:, None] * grid.size + cell
            shares = shares + np.bincount(index[cell >= 0], drawn[cell >= 0], shares.size).reshape(
                shares.shape
            )
            expected += (in_time * weight).astype("float32").T @ shares.astype("float32")
    return expected


@tuned_jit
def _of_parents(
    trigger: Trigger,
    parents: Event,
    later: Bool[Array, "parents steps"],
    seed: Int[Array, ""],
    first: Int[Array, ""],
    model: PointProcess,
    lattice: _Lattice,
    starts: Time,
    days: Float[Array, " steps"],
    cap: Float[Array, ""],
    magnitude: Float[Array, ""],
) -> tuple[Array, ...]:
    def of_parent(parent: Event, later: Array, number: Array, cells: _Lattice) -> tuple[Array, ...]:
        own = trigger.for_parent(parent)

        def density(separation: Separation) -> Array:
            return jnp.exp(own.spatial.log_density(separation, parent)) / own.spatial.total(parent)

        def draw(key: Array) -> tuple[Array, ...]:
            east, north, _ = cast(own.spatial.sample(key, parent), cap.dtype)
            above_cap = 1 - cap / jnp.maximum(density(Separation.of(east, north)), 1e-30)
            return *model.distance.move(parent, east, north), jnp.maximum(above_cap, 0.0) / _DRAWS

        smooth = jax.vmap(lambda place: density(model.distance.separation(parent, place)))(cells.places)
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number), _DRAWS)
        forbidden = (1 - own.allowed_share(model.magnitudes, parent)) / model.magnitudes.at_least(magnitude)
        amplitude = own.amplitude(parent) * jnp.maximum(1 - forbidden, 0.0)
        in_time = amplitude * _decay_by_step(own, parent, later, starts, days)
        return in_time, jnp.minimum(smooth, cap) * cells.area, *jax.vmap(draw)(keys)

    rows = jax.tree.map(
        lambda x: x.reshape(-1, len(lattice.area), *x.shape[1:]),
        (parents, later, first + jnp.arange(_PARENTS)),
    )
    results = jax.vmap(jax.vmap(of_parent), (0, 0, 0, None))(rows[0], rows[1], rows[2], lattice)
    return tuple(values.reshape(_PARENTS, -1) for values in results)


def _decay_by_step(trigger: Trigger, parent: Event, later: Array, starts: Time, days: Array) -> Array:
    """Exact for the first step after the parent. Later ones are smooth enough for two nodes in ln(lag)."""
    lag = jnp.where(later, jnp.maximum(starts.since(parent.time), 1e-7), 1.0)
    span, integral = jnp.log1p(days / lag), jnp.zeros_like(lag)
    for share, weight in zip(*(values.tolist() for values in gauss_legendre(2)), strict=True):
        node = lag * jnp.exp(share * span)
        integral += weight * span * node * jax.vmap(trigger.decay, (0, None))(node, parent)
    first = jnp.argmax(later)
    exact = trigger.decay_integral(lag[first], days[first], parent)
    return jnp.where(later, jnp.where(jnp.arange(len(lag)) == first, exact, integral), 0.0)
