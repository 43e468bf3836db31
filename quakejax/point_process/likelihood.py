"""The log-likelihood of times, places and magnitudes (Holden et al., equation 9), summed exactly.

    log L = sum over scored events of log[lambda(t, x) p(m) q(m, t)] - expected number of detected events

The pieces for one event or one parent are shared with the fast form in `fast`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.detection import NO_SHADOW
from quakejax.kernels.events import Event, Values, cast
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.dataset import Dataset, Eras, Lapses, Targets
from quakejax.point_process.intensity import background_density
from quakejax.point_process.model import PointProcess
from quakejax.point_process.pair_sums import PairSum, event_rate, sum_pairs
from quakejax.point_process.parameters import Named, with_parameters
from quakejax.point_process.strain_path import Intervals, Path, exact_path

_PARENTS_AT_ONCE = 256
_SMALLEST_RATE = 1e-30


class Terms(NamedTuple):
    """The parts of the likelihood, by row of the dataset.

    Attributes:
        background: the background's rate at each event, per day and unit area.
        triggered: the aftershock rate there.
        log_rate: each scored event's term.
        amplitudes: each parent's productivity within the region, by trigger.
        offspring: its expected number of detected aftershocks in the period, lapses aside.
        missed: the expected number of events lost at each node of the lapses.
        expected: the expected number of detected events.
    """

    background: Float[Array, " events"]
    triggered: Float[Array, " events"]
    log_rate: Float[Array, " events"]
    amplitudes: Float[Array, "events triggers"]
    offspring: Float[Array, " events"]
    missed: Float[Array, " nodes"]
    path: Path
    expected: Float[Array, ""]


def log_likelihood(model: PointProcess, data: Dataset) -> Float[Array, ""]:
    """The log-likelihood of a prepared catalog: a pure function, for `jit`, `grad` and `vmap`.

    Call it in 64-bit mode, since a sum over many events needs it.
    """
    return _with_terms(model, data)[0]


def _with_terms(model: PointProcess, data: Dataset) -> tuple[Float[Array, ""], Terms]:
    terms = exact_terms(model.tied(), data)
    return terms.log_rate.sum() - (terms.expected if model.tie is None else 0.0), terms


@jax.jit
def exact_value_and_gradient(
    model: PointProcess, values: Named, data: Dataset
) -> tuple[tuple[Float[Array, ""], Terms], Named]:
    """The log-likelihood and its terms at the named parameters, and its gradient in them."""
    return jax.value_and_grad(lambda values: _with_terms(with_parameters(model, values), data), has_aux=True)(
        values
    )


def exact_terms(model: PointProcess, data: Dataset) -> Terms:
    model, data = jax.tree.map(jnp.asarray, (model, data))
    path, shares = exact_path(model, data), era_shares(model, data.eras)
    background = event_background(model, data.events, data.targets) * jnp.exp(path.log_factor)
    triggered = jnp.zeros_like(background)
    if model.triggers:
        low_model, low_events = cast((model, data.events), data.precision)
        triggered = sum_pairs(PairSum(event_rate, low_model, low_events, low_events), data.tiles)
    log_rate = log_of_rate(background + triggered, data.targets.scored)
    log_rate += log_magnitude_terms(model, data.events, data.targets)
    amplitudes, offspring = all_offspring(model, data, shares)
    intervals = Intervals.of(model, data)
    missed = jnp.zeros(0)
    if data.lapses is not None and data.lapse_times is not None:
        mean_background = path.integral / jnp.maximum(intervals.duration, 1e-30)
        rate = mean_background[data.lapses.interval]
        rate += data.lapse_times.rates(model, data.events, amplitudes, data.precision)
        missed = rate * missed_days(*cast((model, data.lapses), data.precision))
    detected = interval_shares(data.eras, shares, intervals.duration)
    expected = jnp.sum(path.integral * detected) + offspring.sum() - missed.sum()
    return Terms(background, triggered, log_rate, amplitudes, offspring, missed, path, expected)


def event_background(model: PointProcess, events: Event, targets: Targets) -> Float[Array, " events"]:
    """The background at each event, without strain."""
    return background_density(model, targets.cell, events.depth) * targets.left_out


def log_of_rate(rate: Float[Array, " events"], scored: Values) -> Float[Array, " events"]:
    """log lambda of each scored event, and 0 for the others."""
    return jnp.log(jnp.where(scored, jnp.maximum(rate, _SMALLEST_RATE), 1.0))


def log_magnitude_terms(model: PointProcess, events: Event, targets: Targets) -> Float[Array, " events"]:
    """log[p(m) q] of each scored event, and 0 for the others."""
    probability = jax.vmap(model.magnitudes.probability)(events.magnitude, events)
    term = jnp.log(jnp.maximum(probability, _SMALLEST_RATE))
    if model.detection is not None:
        term += model.detection.log_probability(events.magnitude, targets.level, targets.shadow)
    return jnp.where(targets.scored, term, 0.0)


def era_shares(model: PointProcess, eras: Eras) -> Float[Array, " eras"]:
    """The share of events that each era detects."""
    if model.detection is None:
        return jnp.ones_like(eras.levels)
    return model.detection.share(model.magnitudes, eras.levels, jnp.full_like(eras.levels, NO_SHADOW))


def interval_shares(eras: Eras, shares: Float[Array, " eras"], duration: Values) -> Float[Array, " events"]:
    """The mean of those shares over consecutive intervals that start with the first era."""
    if len(shares) == 1:
        return jnp.full(duration.shape, shares[0])
    ends = eras.edges[0] + jnp.cumsum(duration.astype(float))
    within = jnp.minimum(ends[:, None], eras.edges[1:]) - jnp.maximum(
        (ends - duration)[:, None], eras.edges[:-1]
    )
    return jnp.maximum(within, 0.0) @ shares / jnp.maximum(duration, 1e-9)


def missed_days(model: PointProcess, lapses: Lapses) -> Float[Array, " nodes"]:
    """Each node's weight times the share of events that the lapse loses."""
    assert model.detection is not None
    usual = model.detection.share(model.magnitudes, lapses.era_level, jnp.full_like(lapses.shadow, NO_SHADOW))
    return lapses.weight * (usual - model.detection.share(model.magnitudes, lapses.level, lapses.shadow))


def era_lags(eras: Eras, days: Values) -> tuple[Values, Values]:
    """For each parent and era, the lag at which their overlap starts, and its length. Needs float64."""
    begin = eras.edges[:-1].clip(min=days[:, None])
    return begin - days[:, None], (eras.edges[1:] - begin).clip(min=0.0)


def amplitudes_of(model: PointProcess, parent: Event, boundary: Boundary | None) -> Float[Array, " triggers"]:
    """One parent's productivity within the region, by trigger."""
    values = [
        trigger.amplitude(parent, boundary) * trigger.allowed_share(model.magnitudes, parent)
        for trigger in model.triggers
    ]
    return jnp.array(values, parent.magnitude.dtype)


def offspring_of(
    model: PointProcess, parent: Event, amplitudes: Values, lag: Values, duration: Values, shares: Values
) -> Float[Array, ""]:
    """One parent's expected number of detected aftershocks, over eras given as by `era_lags`."""
    total = jnp.zeros_like(parent.magnitude)
    for k, trigger in enumerate(model.triggers):
        by_era = jax.vmap(trigger.decay_integral, (0, 0, None))(lag, duration, parent)
        total += amplitudes[k] * jnp.sum(shares * by_era)
    return total


def all_offspring(model: PointProcess, data: Dataset, shares: Array) -> tuple[Array, Array]:
    """The amplitudes and the expected offspring of every parent."""
    low_model, low_shares = cast((model, shares), data.precision)

    def one(parent: Event, boundary: Boundary | None, lag: Array, duration: Array) -> tuple[Array, Array]:
        amplitudes = amplitudes_of(low_model, parent, boundary)
        return amplitudes, offspring_of(low_model, parent, amplitudes, lag, duration, low_shares)

    rows = cast((data.events, data.boundary, *era_lags(data.eras, data.events.time.days)), data.precision)
    size = len(data.real)
    at_once = _PARENTS_AT_ONCE if size % _PARENTS_AT_ONCE == 0 else 32
    grouped = jax.tree.map(lambda x: x.reshape(-1, at_once, *x.shape[1:]), rows)
    amplitudes, offspring = jax.lax.map(jax.checkpoint(lambda group: jax.vmap(one)(*group)), grouped)
    amplitudes = amplitudes.reshape(size, len(model.triggers)).astype(float)
    return amplitudes * data.real[:, None], offspring.ravel().astype(float) * data.real
