"""Whether a model's cascades of aftershocks die out, found by simulating them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog, joined
from quakejax.compiling import tuned_jit
from quakejax.errors import QuakejaxError
from quakejax.kernels.events import Event, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.history import latest, mark
from quakejax.point_process.likelihood.dataset import Dataset, prepare
from quakejax.point_process.likelihood.exact import amplitudes_of
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation import simulate
from quakejax.times import DAYS_PER_YEAR

_FOREVER_DAYS = 1000 * DAYS_PER_YEAR
_SURROUNDINGS = 128
_CASCADES, _GENERATIONS, _ENDLESS = 1000, 1000, 1e12
_SEQUENCES, _SEQUENCE_DAYS, _LONGEST_SEQUENCE = 32, 30.0, 10_000
_FIRST_EVENT_ABOVE_MC = 3.0
_ADVICE = (
    "Forecasts after a large event, or for long periods, may be far too high. A new fit of etas-plus cannot "
    "run away."
)


class Stability(NamedTuple):
    """What the check found: `finding` in plain words, and the same as a warning if it is bad."""

    branching_ratio: float
    finding: str
    warnings: tuple[str, ...]


def check_stability(model: PointProcess, data: Dataset, seed: int) -> Stability:
    """Follow the cascades of a large event, generation by generation, in the catalog's own surroundings.

    Simulated events can set marks that the catalog never shows. So a model with such marks and no bound on
    its productivity also has whole sequences simulated.
    """
    if not model.triggers:
        return Stability(0.0, "", ())
    magnitudes, chances, offspring = _offspring_in(model, data)
    ratio = float(offspring @ chances)
    first = int(np.argmin(np.abs(magnitudes - model.magnitudes.mc - _FIRST_EVENT_ABOVE_MC)))
    sizes = cascade_sizes(offspring, chances, first, np.random.default_rng(seed))
    finding = _describe_cascades(ratio, sizes, float(magnitudes[first]))
    if ratio >= 1 or np.isinf(sizes).any():
        return _unstable(ratio, finding + _slow_decay(model, data))
    calm = Stability(ratio, finding, ())
    if model.memory and not model.is_bounded:
        return _in_whole_sequences(calm, model, data, float(magnitudes[first]), seed)
    return calm


def _unstable(ratio: float, finding: str) -> Stability:
    return Stability(ratio, finding, (f"{finding} {_ADVICE}",))


def _slow_decay(model: PointProcess, data: Dataset) -> str:
    """Names the cause, if the ratio passes 1 only by lags that the catalog is too short to show."""
    days = float(np.ptp(data.eras.edges))
    _, chances, offspring = _offspring_in(model, data, days)
    if (ratio := offspring @ chances) >= 1:
        return ""
    return (
        f" Within the {days:,.0f} days that were fitted the ratio is {ratio:.2f}, and the rest comes from "
        "carrying the aftershocks' decay on beyond them."
    )


def _offspring_in(
    model: PointProcess, data: Dataset, days: float = _FOREVER_DAYS
) -> tuple[Float[np.ndarray, " magnitudes"], ...]:
    rows = data.scored_rows[np.linspace(0, len(data.scored_rows) - 1, _SURROUNDINGS).astype(int)]
    earlier = latest(data.events, rows[:, None], model.memory)
    return jax.device_get(
        _offspring(as_arrays(model), *take((data.events, data.boundary), rows), earlier, days)
    )


@with_float64
def stored_fit_warnings(fit: Fit) -> tuple[str, ...]:
    """For a fit stored without the check, whose marks may feed on simulated events."""
    if fit.stability or fit.origins is None or not fit.model.memory or fit.model.depths is not None:
        return ()
    data = prepare(fit.model, Catalog(*fit.origins[:4]), fit.start, fit.end, pairs=False, lapses=False)
    found = check_stability(fit.model, data, 0)
    return tuple(f"This fit is less stable than it says. {warning}" for warning in found.warnings)


def cascade_sizes(
    offspring: Float[np.ndarray, " magnitudes"],
    chances: Float[np.ndarray, " magnitudes"],
    first: int,
    generator: np.random.Generator,
) -> Float[np.ndarray, " cascades"]:
    """The descendants of an event of the magnitude with index `first`; infinite where they do not die out."""
    alive = generator.poisson(np.full(_CASCADES, min(offspring[first], _ENDLESS)))
    sizes = alive.astype(float)
    for _ in range(_GENERATIONS):
        if not len(going := np.flatnonzero((alive > 0) & (sizes < _ENDLESS))):
            break
        expected = generator.multinomial(alive[going], chances) @ offspring
        alive[going] = generator.poisson(np.minimum(expected, 2 * _ENDLESS))
        sizes[going] += alive[going]
    return np.where(alive > 0, np.inf, sizes)


def _describe_cascades(ratio: float, sizes: Float[np.ndarray, " cascades"], magnitude: float) -> str:
    simulated = f"{len(sizes):,} simulated cascades from an M{magnitude:.1f}"
    if endless := np.count_nonzero(np.isinf(sizes)):
        return f"The branching ratio is {ratio:.2f}, and {endless:,} of {simulated} never died out."
    if ratio >= 1:
        return f"The branching ratio is {ratio:.2f}, so cascades need not end, though all {simulated} did."
    return (
        f"All {simulated} died out: half of them within {np.median(sizes):,.0f} events, and 99% within "
        f"{np.quantile(sizes, 0.99):,.0f}."
    )


def _in_whole_sequences(
    calm: Stability, model: PointProcess, data: Dataset, magnitude: float, seed: int
) -> Stability:
    """A month after a new large event at the last one's place. A runaway gives the ratio that matters."""
    events, (start, end) = take(data.events, data.real), data.eras.edges[[0, -1]]
    rows: Int[np.ndarray, " events"] = np.append(np.arange(len(events.magnitude)), data.scored_rows[-1])
    columns = (np.append(events.time.days, end), events.longitude[rows], events.latitude[rows])
    history = Catalog(*columns, np.append(events.magnitude, magnitude), events.depth[rows])
    limit = round(_LONGEST_SEQUENCE + 10 * len(data.scored_rows) * _SEQUENCE_DAYS / (end - start))
    options = {"history": history, "n_catalogs": _SEQUENCES, "seed": seed, "max_events": limit}
    try:
        month = simulate(model, end + 1e-6, end + _SEQUENCE_DAYS, on_runaway="stop", **options)  # type: ignore[arg-type]
    except QuakejaxError as error:
        return calm._replace(warnings=(f"The model's stability could not be checked in full. {error}",))
    if not len(stopped := np.flatnonzero(month.stopped)):
        more = f"None of {_SEQUENCES} whole sequences, whose events set each other's marks, ran away."
        return calm._replace(finding=f"{calm.finding} {more}")
    runaway = joined(history, month.catalog(int(stopped[0])))
    within = prepare(model, runaway, end + 1e-6, end + _SEQUENCE_DAYS, pairs=False, lapses=False)
    _, chances, offspring = _offspring_in(model, within)
    ratio = max(float(offspring @ chances), calm.branching_ratio)
    finding = (
        f"After an M{magnitude:.1f}, {len(stopped)} of {_SEQUENCES} simulated sequences passed {limit:,} "
        f"events in a month. The branching ratio is {calm.branching_ratio:.2f} in the catalog, and "
        f"{ratio:.2f} within such a sequence."
    )
    return _unstable(ratio, finding)


@tuned_jit
def _offspring(
    model: PointProcess, events: Event, boundary: Boundary | None, earlier: Event, days: Array
) -> tuple[Float[Array, " magnitudes"], ...]:
    """Magnitudes, their chances, and these events' mean number of direct aftershocks within `days`."""

    def offspring(event: Event, outline: Boundary | None, before: Event, magnitude: Array) -> Array:
        # Marks may read the event's own magnitude, and the largest magnitudes can carry most of the mean.
        parent = mark(model, event._replace(magnitude=magnitude, marks={}), before)
        ever = [trigger.decay_integral(0.0, days, parent) for trigger in model.triggers]
        return jnp.sum(amplitudes_of(model, parent, outline) * jnp.stack(ever))

    magnitudes, chances = model.magnitudes.quadrature()
    by_magnitude = jax.vmap(offspring, (None, None, None, 0))
    return (
        magnitudes,
        chances,
        jax.vmap(by_magnitude, (0, 0, 0, None))(events, boundary, earlier, magnitudes).mean(axis=0),
    )
