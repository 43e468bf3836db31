"""The log-likelihood of times, places and magnitudes (Holden et al., equation 9), summed exactly.

    log L = sum over scored events of log[lambda(t, x) p(m) q(m, t)] - expected number of detected events

The pieces for one event or one parent are shared with the fast form in `fast`.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.compiling import one_thread_jit
from quakejax.errors import QuakejaxError
from quakejax.inference.devices import map_over_devices
from quakejax.kernels.detection import NO_SHADOW, Detection
from quakejax.kernels.events import Event, Time, Values, cast, take
from quakejax.kernels.indexing import look_up
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.sums import Columns, add_up, summed, wide_sum_of
from quakejax.kernels.tracing import in_one_piece
from quakejax.kernels.trigger import Boundary, Trigger
from quakejax.point_process.likelihood.dataset import Dataset, Eras, ShadowNodes, Targets
from quakejax.point_process.likelihood.intensity import background_density
from quakejax.point_process.likelihood.pair_sums import PairSum, event_rate, regional_rate, sum_pairs
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at
from quakejax.point_process.parameters import Named, with_parameters
from quakejax.point_process.places import place_of
from quakejax.point_process.strain.path import Intervals, balanced, exact_path

SMALLEST_RATE = 1e-30
_PARENTS_AT_ONCE = 512


class Terms(NamedTuple):
    """The parts of the likelihood, by row of the dataset.

    Attributes:
        background: the background's rate at each event, per day and unit area.
        triggered: the aftershock rate there.
        amplitudes: each parent's productivity within the region, by trigger.
        offspring: its expected number of detected aftershocks in the period, shadows aside.
        missed: the expected number of events lost at each node of the shadows.
        expected: the expected number of detected events.
    """

    background: Float[Array, " events"]
    triggered: Float[Array, " events"]
    amplitudes: Float[Array, "events triggers"]
    offspring: Float[Array, " events"]
    missed: Float[Array, " nodes"]
    expected: Float[Array, ""]


class Parents(NamedTuple):
    """Rows of the compensator: events, their `era_lags`, and how often each counts."""

    events: Event
    boundary: Boundary | None
    lag: Values
    duration: Values
    weight: Values


def log_likelihood(model: PointProcess, data: Dataset) -> Float[Array, ""]:
    """The log-likelihood of a prepared catalog: a pure function, for `jit`, `grad` and `vmap`.

    Call it in 64-bit mode, since a sum over many events needs it. A latent productivity is at its mean and a
    footprint is left out, where `score` adapts both to each sequence.
    """
    return value_and_terms(model, data)[0]


@one_thread_jit
def exact_value_and_gradient(
    model: PointProcess, values: Named, data: Dataset
) -> tuple[tuple[Float[Array, ""], Terms], Named]:
    """The log-likelihood and its terms at the named parameters, and its gradient in them."""
    return jax.value_and_grad(lambda at: value_and_terms(with_parameters(model, at), data), has_aux=True)(
        values
    )


def value_and_terms(model: PointProcess, data: Dataset) -> tuple[Float[Array, ""], Terms]:
    model, data = jax.tree.map(jnp.asarray, (model.tied(), data))
    if model.tie is not None and model.strain is not None:
        model = balanced(model, data)
    path, shares = exact_path(model, data), era_shares(model, data.eras)
    events, targets = cast((data.events, data.targets), data.precision)
    background = event_background(model, data.events, data.targets) * jnp.exp(path.log_factor)
    triggered = jnp.zeros_like(background)
    if model.triggers:
        rate = Partial(event_rate, model.distance, model.triggers)
        triggered = sum_pairs(PairSum(rate, events, events), data.tiles)
    value = log_of_rate(background + triggered, targets.scored).sum() + magnitude_term(model, events, targets)
    lags = era_lags(data.eras, data.events.time.days)
    parents = cast(Parents(events, data.boundary, *lags, data.real.astype(float)), data.precision)
    expected, (amplitudes, offspring) = expected_offspring(model, parents, shares)
    duration = Intervals.of(model, data).duration
    if model.modulations:
        expected += model.background.total() * detected_days(model, data.eras, shares)
    else:
        expected += jnp.sum(path.integral * interval_shares(data.eras, shares, duration))
    missed = jnp.zeros(0)
    if data.shadows is not None and data.shadow_times is not None:
        regional = look_up(path.integral / jnp.maximum(duration, 1e-30), data.shadows.interval)
        regional *= factor_at(model, Time.from_days(data.shadows.days))
        if model.triggers:
            rate = Partial(_rate_in_region, triggering(model))
            regional += data.shadow_times.rates(rate, (events, data.boundary), data.precision)
        missed = regional * missed_days(*cast((model, data.shadows), data.precision))
        expected -= missed.sum()
    terms = Terms(background, triggered, amplitudes, offspring, missed, expected)
    return value - (expected if model.tie is None else 0.0), terms


def triggering(model: PointProcess) -> PointProcess:
    """The model without the parts that no parent's terms read, so that a sum carries no slopes for them."""
    if model.law_reads.anything:  # Only `smaller_only` would read it, and that needs a constant law.
        law = GutenbergRichter(model.magnitudes.mc, model.magnitudes.bin_width, np.ones(()))  # type: ignore[arg-type]
        model = model.replace(magnitudes=law)
    return model.replace(
        background=None,
        strain=None,
        detection=None,
        markers=(),
        depths=None,
        usual_depths=None,
        tie=None,
        modulations=(),
        latent=None,
        footprint=None,
    )


def _rate_in_region(model: PointProcess, source: tuple[Event, Boundary | None], time: Time) -> Array:
    return regional_rate(model.triggers, (source[0], amplitudes_of(model, *source)), time)


def event_background(model: PointProcess, events: Event, targets: Targets) -> Float[Array, " events"]:
    """The background at each event, without strain."""
    return (
        background_density(model, targets.cell, events.depth)
        * targets.left_out
        * factor_at(model, events.time)
    )


def log_of_rate(rate: Float[Array, " events"], scored: Values) -> Float[Array, " events"]:
    """log lambda of each event, times the number that it is `scored` for: 0, 1, or in a sample more."""
    return scored * jnp.log(jnp.where(scored, jnp.maximum(rate, SMALLEST_RATE), 1.0))


def magnitude_term(model: PointProcess, events: Event, targets: Targets) -> Float[Array, ""]:
    """The sum of log[p(m) q] over the scored events."""
    return wide_sum_of(log_magnitude_probability(model), (events, targets), str(events.magnitude.dtype))[0]


def log_magnitude_probability(model: PointProcess) -> Partial:
    """From an event and its row of the targets to log[p(m) q], times the number that it is scored for."""
    term = _under_varying_law if model.law_reads.anything else _log_magnitude_probability
    return Partial(term, model.magnitudes, model.detection)


def _log_magnitude_probability(
    law: MagnitudeLaw, detection: Detection | None, row: tuple[Event, Targets]
) -> Float[Array, ""]:
    event, target = row
    chance = law.probability(event.magnitude, place_of(event, law.mc, target.marks))
    term = jnp.log(jnp.maximum(chance, SMALLEST_RATE))
    if detection is not None:
        term += detection.log_probability(event.magnitude, target.level, target.shadow)
    return target.scored * jnp.where(target.scored, term, 0.0)


def _under_varying_law(
    law: MagnitudeLaw, detection: Detection | None, row: tuple[Event, Targets]
) -> Float[Array, ""]:
    """Scaled, so that over all magnitudes it adds up to the share that the regional law has detected."""
    (event, target), term = row, _log_magnitude_probability(law, detection, row)
    if detection is None:
        return term
    place = place_of(event, law.mc, target.marks)
    return term - target.scored * detection.log_excess(law, place, target.level, target.shadow)


def era_shares(model: PointProcess, eras: Eras) -> Float[Array, " eras"]:
    """The share of events that each era detects."""
    if model.detection is None or model.detection.completeness is None:
        return jnp.ones_like(eras.levels)
    return model.detection.share(model.magnitudes, eras.levels, jnp.full_like(eras.levels, NO_SHADOW))


def detected_days(model: PointProcess, eras: Eras, shares: Float[Array, " eras"]) -> Float[Array, ""]:
    """The days of the period, weighted by the share that is detected and by the background's factor."""
    if not model.modulations:
        return jnp.sum(shares * jnp.diff(eras.edges))
    if eras.pieces is None:
        raise QuakejaxError("The dataset was prepared for a constant background. Prepare it for this model.")
    era = jnp.searchsorted(eras.edges[1:-1], eras.pieces.edges[:-1], side="right")
    return jnp.sum(look_up(shares, era) * eras.pieces.exposure(model))


def interval_shares(eras: Eras, shares: Float[Array, " eras"], duration: Values) -> Float[Array, " events"]:
    """The mean of those shares over consecutive intervals that start with the first era."""
    if len(shares) == 1:
        return jnp.full(duration.shape, shares[0])
    ends = eras.edges[0] + jnp.cumsum(duration.astype(float))
    within = jnp.minimum(ends[:, None], eras.edges[1:]) - jnp.maximum(
        (ends - duration)[:, None], eras.edges[:-1]
    )
    return jnp.maximum(within, 0.0) @ shares / jnp.maximum(duration, 1e-9)


def missed_days(model: PointProcess, nodes: ShadowNodes) -> Float[Array, " nodes"]:
    """Each node's weight times the share of events that are hidden then."""
    assert model.detection is not None
    usual: Values = 1.0
    if model.detection.completeness is not None:
        unshadowed = Detection(model.detection.completeness)
        usual = unshadowed.share(model.magnitudes, nodes.era_level, nodes.shadow)
    return nodes.weight * (usual - model.detection.share(model.magnitudes, nodes.level, nodes.shadow))


def era_lags(eras: Eras, days: Values) -> tuple[Values, Values]:
    """For each parent and era, the lag at which their overlap starts, and its length. Needs float64."""
    begin = eras.edges[:-1].clip(min=days[:, None])
    return begin - days[:, None], (eras.edges[1:] - begin).clip(min=0.0)


def amplitudes_of(model: PointProcess, parent: Event, boundary: Boundary | None) -> Float[Array, " triggers"]:
    """One parent's productivity within the region, by trigger."""
    values = [amplitude_of(trigger, model.magnitudes, parent, boundary) for trigger in model.triggers]
    return jnp.array(values, parent.magnitude.dtype)


def amplitude_of(trigger: Trigger, law: MagnitudeLaw, parent: Event, boundary: Boundary | None) -> Array:
    """The same for one trigger."""
    return trigger.amplitude(parent, boundary) * trigger.allowed_share(law, parent)


def expected_offspring(model: PointProcess, parents: Parents, shares: Array) -> tuple[Array, Any]:
    """The weighted sum of the parents' detected aftershocks; and each one's amplitudes and term."""
    if not model.triggers:
        return jnp.zeros(()), (jnp.zeros((len(parents.weight), 0)), jnp.zeros(len(parents.weight)))
    term = Partial(_offspring, triggering(model), shares)
    by_block, extras = summed(_over_parents, str(parents.weight.dtype), term, parents)
    return by_block.sum(), extras


@in_one_piece
def _over_parents(columns: Columns, parents: Parents) -> tuple[Float[Array, "blocks columns 1"], Any]:
    """In blocks, which the devices share. Each parent's quadratures then stay within a CPU's cache."""
    size = math.gcd(len(parents.weight), _PARENTS_AT_ONCE)
    blocks = jax.tree.map(lambda values: values.reshape(-1, size, *values.shape[1:]), parents)
    sums, extras = map_over_devices(_block_of_parents, np.arange(len(blocks.weight)), (columns, blocks))
    return sums[..., None], jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), extras)


def _block_of_parents(block: Array, shared: tuple[Columns, Parents]) -> tuple[Float[Array, " columns"], Any]:
    columns, blocks = shared
    values, extras = jax.vmap(columns)(take(blocks, block))
    return jnp.stack(add_up(values)).astype(float), extras


def _offspring(model: PointProcess, shares: Array, row: Parents) -> tuple[Array, tuple[Array, Array]]:
    parent, total, amplitudes = row.events, jnp.zeros_like(row.weight), []
    for trigger in model.triggers:
        own = trigger.for_parent(parent)
        amplitudes.append(row.weight * amplitude_of(own, model.magnitudes, parent, row.boundary))
        by_era = jax.vmap(own.decay_integral, (0, 0, None))(row.lag, row.duration, parent)
        total += amplitudes[-1] * jnp.sum(shares * by_era)
    return total, (jnp.stack(amplitudes), total)
