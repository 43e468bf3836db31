"""Learn a `Prior` from many sequences, side by side on one device.

The regression comes first, by expectation-maximisation of the sequences' marginal likelihood. The networks
are then trained on the log score of what followed each forecast: its counts, magnitudes and places.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri
from scipy.stats import qmc

from quakejax.aftershocks.batches import in_blocks
from quakejax.aftershocks.cascades import count_chance, count_class
from quakejax.aftershocks.evidence import LONG_RUN_RATE, WINDOWS, Evidence
from quakejax.aftershocks.futures import (
    MAGNITUDE_OUTPUTS,
    NOISE_LIMIT,
    NOISES,
    RATE_OUTPUTS,
    Standing,
    direct_counts,
    draw_b,
    draw_rates,
    standing,
)
from quakejax.aftershocks.magnitudes import magnitude_log_likelihood, tally_magnitudes
from quakejax.aftershocks.places import PLACE_OUTPUTS, Pattern, mixture
from quakejax.aftershocks.precedents import Precedents
from quakejax.aftershocks.prior import Prior, Regression
from quakejax.aftershocks.sequence import Sequence
from quakejax.aftershocks.update import Normal, Parameters, posterior
from quakejax.compiling import one_thread_jit
from quakejax.kernels.perceptron import Schedule, train_network

PLACES_SCORED = 8
_DRAWS = 32
_DEFERENCE = 0.5
_WINDOW_WEIGHTS = np.array([0.4, 1.0, 0.4, 0.3])
_FIRST_MEAN = np.array([np.log(0.003), 1.0, np.log(0.01), 0.05, np.log(0.004), -5.0])
_FIRST_SPREAD = np.array([1.2, 0.2, 1.2, 0.15, 0.8, 1.2])


class Outcome(NamedTuple):
    """What followed a forecast.

    Attributes:
        counts: in each of the `WINDOWS`.
        magnitudes: `tally_magnitudes` of the first month.
        places: east, north and 1 for a few events of the forecast's days, in zone radii; then zeros.
        ends: days since 1970 at the start of the forecast plus each window.
        days: the length of the forecast whose places these are.
    """

    counts: Float[np.ndarray, "*cases windows"]
    magnitudes: Float[np.ndarray, "*cases 2 segments"]
    places: Float[np.ndarray, "*cases scored 3"]
    ends: Float[np.ndarray, "*cases windows"]
    days: Float[np.ndarray, "*cases"]

    @classmethod
    def of(cls, whole: Sequence, evidence: Evidence, days: float) -> "Outcome":
        """From a sequence that goes on for a year past the forecast that `evidence` is for."""
        rows = np.flatnonzero(whole.counted & (whole.lag >= evidence.elapsed))
        wait = whole.lag[rows] - evidence.elapsed
        sizes = whole.magnitude[rows[wait < WINDOWS[2]]] - whole.mc
        rows = rows[wait < days]
        count = min(len(rows), PLACES_SCORED)
        rows = rows[((np.arange(count) + 0.5) * len(rows) / max(count, 1)).astype(int)]
        places = np.zeros((PLACES_SCORED, 3))
        places[:count] = np.column_stack(
            [whole.east[rows], whole.north[rows], np.full(count, whole.radius_km)]
        )
        return cls(
            np.searchsorted(wait, WINDOWS),
            tally_magnitudes(sizes, float(evidence.largest)),
            places / whole.radius_km,
            whole.mainshock.time + evidence.elapsed + WINDOWS,
            np.array(days),
        )


class Examples(NamedTuple):
    """Forecasts to train on, stacked.

    Attributes:
        atlas: the atlas's summary for each, or zeros where the model is to learn to do without.
        weight: of each; 0 leaves it out.
        seen_until: for each, the end of its catalog or of the training period. No window past it is scored.
    """

    evidence: Evidence
    pattern: Pattern
    outcome: Outcome
    atlas: Float[np.ndarray, "cases summary"]
    weight: Float[np.ndarray, " cases"]
    seen_until: Float[np.ndarray, " cases"]


class Effort(NamedTuple):
    """How long each part is trained. The defaults were chosen on the study's validation period."""

    rounds: int = 12
    cases_a_round: int = 4096
    rates: Schedule = Schedule(units=32, steps=4000, penalty=8e-3, rate=0.004)
    magnitudes: Schedule = Schedule(units=8, steps=2500, penalty=0.5, rate=0.01)
    places: Schedule = Schedule(units=16, steps=800, penalty=5e-4, rate=0.012)


def train(
    examples: Examples,
    atlas: Precedents,
    *,
    effort: Effort = Effort(),  # noqa: B008
    record: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Prior:
    """Learn every part of a prior but the atlas, which it is given."""
    outcome = examples.outcome
    known = outcome.ends <= examples.seen_until[:, None]
    weight = examples.weight * known[:, 0]
    richer = weight * np.clip(examples.evidence.excess, 1.0, 2.5)
    with jax.enable_x64(False):
        regression = train_regression(examples, weight, effort, seed)
        now = in_blocks(_stand, regression, (examples.evidence, examples.atlas), (512,))
        counts = (now._replace(inputs=now.inputs[:, :0]), count_class(outcome.counts), known)
        rates = train_network(count_loss, now.inputs, counts, richer, RATE_OUTPUTS, effort.rates, seed)

        sizes = (now.mode, outcome.magnitudes, examples.evidence.largest, now.detected_by_band)
        richer = richer * (outcome.magnitudes[:, 0].any(axis=1) & known[:, 2])
        magnitudes = train_network(
            magnitude_loss, now.inputs, sizes, richer, MAGNITUDE_OUTPUTS, effort.magnitudes, seed
        )

        weight = weight * place_weight(examples)
        pattern, located = examples.pattern, (examples.pattern, outcome.places)
        places = train_network(
            place_loss, pattern.inputs, located, weight, PLACE_OUTPUTS, effort.places, seed
        )
    seen_until = float(examples.seen_until[examples.weight > 0].max())
    return Prior(regression, rates, magnitudes, places, atlas, seen_until, record or {})


def train_regression(
    examples: Examples, weight: Float[np.ndarray, " cases"], effort: Effort, seed: int
) -> Regression:
    """Expectation-maximisation, on sequences that are old enough to have shown their parameters."""
    chance = (
        weight
        * np.minimum(examples.evidence.elapsed, 3.0)
        * np.minimum(examples.evidence.excess + 0.1, 2.5) ** 2
    )
    rows = np.random.default_rng(seed).choice(len(chance), effort.cases_a_round, p=chance / chance.sum())
    evidence, atlas = jax.tree.map(lambda values: values[rows], (examples.evidence, examples.atlas))
    design = np.column_stack([np.ones(len(rows)), evidence.setting, atlas]).astype(float)
    trust, size = evidence.setting[:, 0], design.shape[1]
    first = np.zeros((size, 6))
    first[0], first[1 + LONG_RUN_RATE, -1] = _FIRST_MEAN, 1.0
    # A strong penalty, since the rows repeat a few rich sequences.
    ridge = np.outer(np.append(0.01, design[:, 1:].var(axis=0) + 0.01), (0.025 * _FIRST_SPREAD) ** -2).ravel()
    coefficients, covariances = first, np.array([np.diag(_FIRST_SPREAD**2)] * 2)
    modes = (design @ first).astype(np.float32)
    for _ in range(effort.rounds):
        regression = Regression(coefficients.astype(np.float32), covariances.astype(np.float32))
        modes, spreads = in_blocks(_refine, regression, (evidence, atlas, modes), (512,))
        precision = np.linalg.inv(np.tensordot(np.column_stack([1 - trust, trust]), covariances, 1))
        residual = modes - design @ coefficients
        # A Newton step on the marginal likelihood. Plain EM would crawl where sequences say little.
        gradient = (design.T @ np.einsum("nij,nj->ni", precision, residual)).ravel()
        information = (precision - precision @ spreads @ precision).reshape(len(rows), -1)
        curvature = np.array([(design.T * each) @ design for each in information.T]).reshape(6, 6, size, size)
        curvature = curvature.transpose(2, 0, 3, 1).reshape(6 * size, -1) + np.diag(ridge)
        step = np.linalg.solve(curvature, gradient - ridge * (coefficients - first).ravel())
        coefficients = coefficients + 0.6 * step.reshape(size, 6)
        second = residual[:, :, None] * residual[:, None] + spreads
        covariances = np.array(
            [np.average(second, axis=0, weights=each + 1e-3) for each in (1 - trust, trust)]
        )
    return Regression(coefficients.astype(np.float32), covariances.astype(np.float32))


def place_weight(examples: Examples) -> Float[np.ndarray, " cases"]:
    """A forecast counts for more the more places it has to score, up to a few."""
    outcome = examples.outcome
    known = outcome.ends[:, 0] - WINDOWS[0] + outcome.days <= examples.seen_until
    return known * np.sqrt(outcome.places[..., 2].sum(axis=1))


def count_loss(outputs: Float[Array, " outputs"], case: tuple[Standing, Array, Array], key: Array) -> Array:
    now, found, known = case
    rates = draw_rates(now, outputs, _noise(key))
    chance = count_chance(found, direct_counts(now, rates), rates.triggering[0]).mean(axis=0)
    # The more aftershocks a sequence has shown, the less the network may overrule its posterior.
    overruling = _DEFERENCE * jnp.log1p(now.fitted.sum() / 10) * jnp.sum(outputs[:3] ** 2)
    return overruling - jnp.sum(_WINDOW_WEIGHTS * known * jnp.log(chance + 2e-4))


def magnitude_loss(outputs: Float[Array, " outputs"], case: tuple[Array, ...], key: Array) -> Array:
    mode, tally, largest, detected = case
    b = draw_b(Parameters.of(mode).log_b, outputs, _noise(key)[:, 0])
    return -jax.nn.logsumexp(magnitude_log_likelihood(b, tally, largest, detected))


def place_loss(outputs: Float[Array, " outputs"], case: tuple[Pattern, Array], key: Array) -> Array:
    pattern, places = case
    return -(mixture(pattern, outputs).log_density(places[:, :2]) @ places[:, 2]) / places[:, 2].sum()


def _noise(key: Array) -> Float[Array, "draws noises"]:
    sets = _evenly_spread_noise()
    return jnp.asarray(sets)[jax.random.randint(key, (), 0, len(sets))]


@cache
def _evenly_spread_noise() -> Float[np.ndarray, "sets draws noises"]:
    """Sobol points, with which a few draws do the work of many."""
    shares = np.array([qmc.Sobol(NOISES, rng=seed).random(_DRAWS) for seed in range(64)])
    return np.clip(ndtri(shares), -NOISE_LIMIT, NOISE_LIMIT).astype(np.float32)


@one_thread_jit
@partial(jax.vmap, in_axes=(None, 0))
def _refine(regression: Regression, case: tuple[Evidence, Array, Array]) -> Normal:
    evidence, atlas, start = case
    return posterior(regression.at(jnp.asarray(evidence.setting), atlas), evidence, start, steps=4)


@one_thread_jit
@partial(jax.vmap, in_axes=(None, 0))
def _stand(regression: Regression, case: tuple[Evidence, Array]) -> Standing:
    evidence, atlas = case
    prior = regression.at(jnp.asarray(evidence.setting), atlas)
    return standing(prior, posterior(prior, evidence, jnp.asarray(prior.mean)), evidence, atlas)
