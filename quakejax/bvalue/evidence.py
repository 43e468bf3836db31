"""Amplitudes and length scales by marginal likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import namespace, pad
from quakejax.bvalue.algebra import with_one_blas_thread
from quakejax.bvalue.laplace import Laplace, Likelihood, compiled_laplace
from quakejax.bvalue.posterior import LEVEL_VARIANCE
from quakejax.bvalue.sites import Numbers, Sites, compact_groups, cross_covariance
from quakejax.errors import QuakejaxError
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.progress import progress

BLOCK_SIZE = 512
_HYPERPRIOR_SD = 1.5
_MOST_EVALUATIONS = 40
_ENOUGH_NATS = 0.15
_NUDGE = 1e-7


class Tuning(NamedTuple):
    """The covariance that best explains the data, and whether the search for it settled."""

    covariance: AbstractCovariance
    converged: bool


def _is_parameter(leaf: object) -> bool:
    return isinstance(leaf, float | int | np.ndarray | np.number | jax.Array) and np.ndim(leaf) == 0


def parameters_of(covariance: AbstractCovariance) -> dict[str, float]:
    """A covariance's scalar fields by name, such as "along" or, in a sum, "first.along"."""
    leaves = jax.tree.leaves_with_path(covariance)
    return {jax.tree_util.keystr(path)[1:]: float(leaf) for path, leaf in leaves if _is_parameter(leaf)}


def with_parameters(
    covariance: AbstractCovariance, values: Float[np.ndarray | Array, " parameters"]
) -> AbstractCovariance:
    """The covariance with other parameters, in the order of `parameters_of`."""
    remaining = iter(values)
    return jax.tree.map(lambda leaf: next(remaining) if _is_parameter(leaf) else leaf, covariance)


def as_traceable(covariance: AbstractCovariance) -> AbstractCovariance:
    """Check the parameters and make them arrays, so that other values reuse compiled code."""
    parameters = parameters_of(covariance)
    for name, value in parameters.items():
        if not 0 < value < np.inf:
            raise QuakejaxError(f"The covariance's {name} must be positive, not {value:g}.")
    return with_parameters(covariance, np.array(list(parameters.values())))


def block_evidence(
    covariance: AbstractCovariance,
    log_parameters: Float[Numbers, " parameters"],
    sites: Sites,
    mean: Float[Numbers, "*#sites"],
    tallies: Likelihood,
    alpha: Float[Array, " sites"],
    level_variance: float = LEVEL_VARIANCE,
) -> tuple[Array, Array, Array, Array]:
    """The log marginal likelihood, its gradient, its average information matrix and the mode's alpha.

    Each term and the solve are compiled apart, so that every covariance shares most of the code.
    """
    terms = with_parameters(covariance, namespace(log_parameters).exp(log_parameters))._terms()
    priors, changes = zip(*(_prior_and_changes(term, sites) for term in terms), strict=True)
    fit = compiled_laplace(_total(priors, level_variance), mean, tallies, alpha)
    return fit.log_evidence, *_gradient_and_information(fit, changes), fit.alpha


@jax.jit
def _total(priors: Sequence[Array], level_variance: float) -> Float[Array, "sites sites"]:
    return sum(priors, jnp.asarray(level_variance))


@jax.jit
def _gradient_and_information(fit: Laplace, changes: Sequence[Array]) -> tuple[Array, Array]:
    pushed = jnp.concatenate([change @ fit.alpha for change in changes])
    traces = jnp.concatenate([jnp.tensordot(change, fit.precision) for change in changes])
    return pushed @ (fit.alpha / 2 + fit.skew) - traces / 2, pushed @ fit.precision @ pushed.T / 2


@jax.jit
def _prior_and_changes(
    term: AbstractCovariance, sites: Sites
) -> tuple[Float[Array, "sites sites"], Float[Array, "parameters sites sites"]]:
    """One term's matrix, and its derivatives by the logarithms of that term's parameters.

    Differences, good to 1e-7 in float64, take a third of the time that automatic derivatives do.
    """
    values = jnp.array([leaf for leaf in jax.tree.leaves(term) if _is_parameter(leaf)])
    nudged = values * (1 + _NUDGE * jnp.eye(len(values) + 1, len(values), -1))
    matrices = jax.lax.map(lambda each: cross_covariance(with_parameters(term, each), sites, sites), nudged)
    return matrices[0], (matrices[1:] - matrices[0]) / _NUDGE


@with_one_blas_thread
def tune_covariance(
    covariance: AbstractCovariance,
    sites: Sites,
    mean: float | Float[np.ndarray, " sites"],
    tallies: Likelihood,
    *,
    block_size: int = BLOCK_SIZE,
    level_variance: float = LEVEL_VARIANCE,
    guess: AbstractCovariance | None = None,
    overview: tuple[Sites, Likelihood] | None = None,
) -> Tuning:
    """Maximise the marginal likelihood by quasi-Newton steps that start from the average information.

    Blocks of neighbouring sites are taken as independent, so the cost grows only as the number of sites. A
    log-normal prior about the starting values (sd 1.5) holds the scales that the data leave free. The
    search begins at those too, unless there is a better `guess`. Blocks cannot see what differs between
    them, so an `overview`, the same data pooled in few sites, may count as one more.
    """
    start = np.log(list(parameters_of(covariance).values()))
    if not len(start):
        return Tuning(covariance, True)
    size = block_size if sites.size > block_size // 2 else block_size // 2
    blocks = [
        (
            sites.take(members).padded(size),
            pad(np.broadcast_to(mean, sites.size)[members], size),
            tallies.take(members).padded(size),
        )
        for members in compact_groups(np.asarray(sites.centres)[:, :2], size)
    ]
    if overview is not None and len(blocks) > 1:
        blocks.append((overview[0].padded(size), np.full(size, np.mean(mean)), overview[1].padded(size)))
    blocks = jax.device_put(blocks)
    alphas = [jnp.zeros(size)] * len(blocks)

    def evaluate(position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        results = [
            block_evidence(covariance, position, block_sites, level, block_tallies, alpha, level_variance)
            for (block_sites, level, block_tallies), alpha in zip(blocks, alphas, strict=True)
        ]
        alphas[:] = [result[3] for result in results]
        value, gradient, information = (
            np.sum([result[part] for result in results], axis=0) for part in range(3)
        )
        offset, stiffness = position - start, _HYPERPRIOR_SD**-2
        value -= stiffness * offset @ offset / 2
        return value, gradient - stiffness * offset, information + stiffness * np.eye(len(start))

    position, longest, converged = np.log(list(parameters_of(guess or covariance).values())), 1.0, False
    with progress("Fitting the length scales") as advance:
        value, gradient, information = evaluate(position)
        for _ in range(_MOST_EVALUATIONS):
            if not np.isfinite(value) or not np.isfinite(gradient).all():
                break
            step = _bounded_step(information, gradient, longest)
            if converged := bool(gradient @ step / 2 < _ENOUGH_NATS * min(longest, 1.0)):
                break
            trial = evaluate(position + step)
            advance(1)
            if trial[0] > value:
                position, longest = position + step, min(2 * longest, 1.0)
                information = _secant_update(trial[2], step, gradient - trial[1])
                value, gradient = trial[:2]
            else:
                longest = np.abs(step).max() / 2
                information = _secant_update(information, step, gradient - trial[1])
    return Tuning(with_parameters(covariance, np.exp(position)), converged)


def _secant_update(information: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """BFGS: the curvature along the last step becomes what the fall of the gradient showed."""
    if not fall @ step > 0:
        return information
    pushed = information @ step
    return information - np.outer(pushed, pushed) / (pushed @ step) + np.outer(fall, fall) / (fall @ step)


def _bounded_step(information: np.ndarray, gradient: np.ndarray, longest: float) -> np.ndarray:
    """The Newton step, damped as by Levenberg until no log parameter moves by more than `longest`."""
    damping = 0.0
    while (
        np.abs(step := np.linalg.solve(information + damping * np.eye(len(gradient)), gradient)).max()
        > longest
    ):
        damping = 1.5 * damping + 0.1
    return step
