"""How one event is born, from the background or from a parent.

A birth is a candidate and whether it is kept. Candidates come at a rate that is easy to sample and nowhere
too low, and thinning brings it down to the model's. Both simulators are built from these functions.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from quakejax.geometry import Region
from quakejax.kernels.detection import NO_SHADOW
from quakejax.kernels.events import Event, Values, cast
from quakejax.point_process.blocks import computed_once
from quakejax.point_process.depths import background_depth
from quakejax.point_process.history import make_event, mark
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation.ensemble import COLUMNS, DEPTH, MAGNITUDE, TIME, Ensemble, event_of
from quakejax.point_process.simulation.streams import Chance

Birth = tuple[Float[Array, " columns"], Bool[Array, ""]]

_MOST_ATTEMPTS = 10_000_000
"""To draw a detected magnitude. An event needs 1/q of them, and only the share q of events gets that far."""


def is_proper(rates: Values) -> Values:
    return jnp.isfinite(rates) & (rates >= 0)


def candidate_rates(model: PointProcess) -> Float[Array, " cells"]:
    """Background candidates per day in each cell. They fill a cell even where the region cuts it."""
    background = model.background
    density = background.density(jnp.arange(background.grid.size))
    return jnp.where(background.area > 0, density * model.distance.cell_areas(background.grid), 0.0)


def expected_candidates(
    model: PointProcess, parent: Event, begin: Values, end: Values
) -> Float[Array, " triggers"]:
    """The mean number of candidate children of a parent, from `begin` to `end`, by trigger."""
    lag, duration = begin - parent.time.days, jnp.maximum(end - begin, 0.0)
    return jnp.stack(
        [
            trigger.amplitude(parent)
            * trigger.for_parent(parent).temporal.envelope().integral(lag, duration, parent)
            for trigger in model.triggers
        ]
    )


def candidate_times(
    model: PointProcess, parent: Event, begin: Values, end: Values, shares: Float[Array, " triggers"]
) -> Float[Array, " triggers"]:
    """The times by which these shares of `expected_candidates` are due."""
    lag, duration = begin - parent.time.days, jnp.maximum(end - begin, 0.0)
    envelopes = [trigger.for_parent(parent).temporal.envelope() for trigger in model.triggers]
    return begin + jnp.stack(
        [each.quantile(shares[i], lag, duration, parent) for i, each in enumerate(envelopes)]
    )


def child(model: PointProcess, parent: Event, which: Values, time: Values, chance: Chance) -> Birth:
    """The candidate that a parent has at a time by the trigger with index `which`."""
    # A lag below the resolution of the clock would be 0, where a kernel need not be defined.
    lag = jnp.maximum(time - parent.time.days, 1e-12)
    options = []
    for trigger in model.triggers:
        own = trigger.for_parent(parent)
        envelope = own.temporal.envelope()
        thinning = (
            0.0
            if envelope is own.temporal
            else own.temporal.log_density(lag, parent) - envelope.log_density(lag, parent)
        )
        options.append((*chance.sample(0, own.spatial.sample, parent), thinning))
    east, north, down, thinning = of_trigger(options, which)
    east, north = computed_once((east, north))
    depth = parent.depth + (0.0 if model.depths is None else down * model.distance.km_per_unit)
    row, kept = _birth(model, time, *model.distance.move(parent, east, north), depth, True, chance)
    allowed = of_trigger([trigger.allows(row[MAGNITUDE], parent) for trigger in model.triggers], which)
    return row, kept & allowed & (chance.uniform[1] < jnp.exp(thinning))


def along_footprint(
    model: PointProcess, row: Float[Array, " columns"], parent: Event, earlier: Event, chance: Chance
) -> Float[Array, " columns"]:
    """A large event's aftershock, perhaps at a new place. Pairs of events are taken in float32."""
    assert model.footprint is not None
    footprint, narrow = cast((model.footprint, parent), "float32")
    moved, longitude, latitude = chance.sample(4, footprint.sample, narrow, earlier, model.distance)
    longitude, latitude = computed_once((longitude, latitude))
    moved &= footprint.in_zone(parent, event_of(model, row), model.distance)
    moved &= _contains(model.region, longitude, latitude)
    return jnp.where(moved, jnp.stack([row[TIME], longitude, latitude, *row[DEPTH:]]), row)


def of_trigger(options: Sequence[Any] | Array, which: Values) -> Any:
    """`options[which]`, which costs nothing where there is one trigger."""
    chosen = options[0]
    for index in range(1, len(options)):
        chosen = jax.tree.map(partial(jnp.where, which == index), options[index], chosen)
    return chosen


def background_event(model: PointProcess, cell: Values, time: Values, chance: Chance) -> Birth:
    """The background's candidate in a cell at a time."""
    grid = model.background.grid
    row, column = jax.lax.div(cell, grid.columns), jax.lax.rem(cell, grid.columns)
    south = grid.south + grid.step * row
    longitude = grid.west + grid.step * (column + chance.uniform[1])
    latitude = model.distance.latitude_between(south, south + grid.step, chance.uniform[2])
    depth = background_depth(model, chance.sample(0, jax.random.uniform))
    return _birth(model, time, longitude, latitude, depth, False, chance)


def is_detected(
    model: PointProcess, row: Float[Array, " columns"], shadow: Values, uniform: Values
) -> Bool[Array, ""]:
    return uniform < _detection_chance(model, row[TIME], row[MAGNITUDE], shadow)


def _detection_chance(model: PointProcess, time: Values, magnitude: Values, shadow: Values) -> Values:
    if model.detection is None:
        return 1.0
    completeness = model.detection.completeness
    level = model.magnitudes.mc if completeness is None else completeness.level_at(time)
    return jnp.exp(model.detection.log_probability(magnitude, level, shadow))


def is_sized_in_time_order(model: PointProcess) -> bool:
    """Whether the magnitudes of a varying law must wait for the events before them."""
    reads = model.law_reads
    may_move = model.footprint_in_force is not None
    return reads.anything and (has_shadows(model) or may_move or (reads.marks and model.memory > 0))


def local_magnitude(
    model: PointProcess, place: Event, shadow: Values, wanted: Values, chance: Chance
) -> Array:
    """A draw from the law at a place, given that it is detected. It is repeated until it is, if `wanted`."""

    def first_detected(key: Array) -> Array:
        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            for_size, for_detection = jax.random.split(jax.random.fold_in(key, state[0]))
            magnitude = model.magnitudes.sample(for_size, place).astype(float)
            missed = jax.random.uniform(for_detection) >= _detection_chance(model, time, magnitude, shadow)
            return state[0] + 1, missed & (state[0] < _MOST_ATTEMPTS), magnitude

        time, first = place.time.days, (jnp.zeros((), int), wanted, place.magnitude)
        return jax.lax.while_loop(lambda state: state[1], attempt, first)[2]

    return chance.sample(2, first_detected)


def has_shadows(model: PointProcess) -> bool:
    return model.detection is not None and model.detection.shadow is not None


def _birth(
    model: PointProcess,
    time: Values,
    longitude: Values,
    latitude: Values,
    depth: Values,
    triggered: bool,
    chance: Chance,
) -> Birth:
    law = model.magnitudes
    place = make_event(model, time, longitude, latitude, jnp.asarray(depth), jnp.asarray(law.mc))
    waits = is_sized_in_time_order(model)
    if model.law_reads.marks and not waits:
        place = mark(model, place, None)
    # The regional law decides whether an event is detected, and one that is gets its magnitude anew.
    is_provisional = waits or (model.detection is not None and model.law_reads.anything)
    magnitude = chance.sample(1, law.sample, None if is_provisional else place)
    row = jnp.stack([time, longitude, latitude, depth, magnitude, float(triggered)])
    kept = _contains(model.region, longitude, latitude)
    if model.depths is not None:
        kept &= (depth >= model.depths.top) & (depth <= model.depths.bottom)
    if model.detection is not None and not has_shadows(model):  # Shadows wait for the events before this one.
        kept &= is_detected(model, row, NO_SHADOW, chance.uniform[3])
    if is_provisional and not waits:
        row = row.at[MAGNITUDE].set(local_magnitude(model, place, NO_SHADOW, kept, chance))
    return row, kept


def _contains(region: Region, longitude: Values, latitude: Values) -> Bool[Array, ""]:
    """Whether a ray to the east crosses the outline an odd number of times."""
    first = np.array(region.vertices)
    second = np.roll(first, -1, axis=0)
    sloped = first[:, 1] != second[:, 1]
    (x, y), (next_x, next_y) = first[sloped].T, second[sloped].T
    crossing = x + (latitude - y) * ((next_x - x) / (next_y - y))
    return jnp.sum(((y > latitude) != (next_y > latitude)) & (longitude < crossing)) % 2 == 1


def marks_kernel(
    rows: Float[Array, "memory+events columns"], ensemble: Ensemble
) -> Float[Array, "events width"]:
    """Marks for a run of rows in time order, all but the first `memory` of them."""
    memory = ensemble.model.memory
    events = event_of(ensemble.model, rows)

    def marked(index: Values) -> Float[Array, " width"]:
        earlier = jax.tree.map(lambda values: jax.lax.dynamic_slice_in_dim(values, index, memory), events)
        return ensemble.marked(rows[index + memory, :COLUMNS], earlier)

    return jax.lax.map(marked, jnp.arange(len(rows) - memory), batch_size=32)
