"""The Laplace approximation of `laplace`, with a split prior in place of the whole matrix."""

import jax
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad, padded_size
from quakejax.bvalue.algebra import with_one_blas_thread
from quakejax.bvalue.laplace import Likelihood, derivatives
from quakejax.bvalue.posterior import LEVEL_VARIANCE
from quakejax.bvalue.sites import Numbers, Sites
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.bvalue.sparse_factor import factorise
from quakejax.bvalue.split_prior import split_prior
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.progress import progress

_MOST_STEPS = 50
_MOST_HALVINGS = 12
_TOLERANCE = 1e-5


@with_one_blas_thread
def sparse_laplace(
    covariance: AbstractCovariance,
    sites: Sites,
    mean: float,
    offset: Float[np.ndarray, " sites"],
    data: Likelihood,
) -> tuple[SparsePosterior, bool]:
    """The posterior, moved from the mode to the mean, and whether damped Newton steps found the mode.

    The data of a site measure the field plus its `offset`.
    """
    size = padded_size(sites.size)
    data = jax.device_put(data.padded(size))

    def expand(field: Float[np.ndarray, " sites"]) -> Float[np.ndarray, "4 sites"]:
        return np.array(_expansion(pad(mean + offset + field, size), data))[:, : sites.size]

    alpha, field, converged = np.zeros(sites.size), np.zeros(sites.size), False
    value, slope, curvature, third = expand(field)
    with progress("Solving") as advance:
        prior = split_prior(covariance, sites, LEVEL_VARIANCE)
        factor = factorise(prior, 1 / curvature)
        for _ in range(_MOST_STEPS):
            direction = factor.solve((slope - alpha) / curvature, 1 / curvature, tolerance=1e-4)
            move, before = prior.times(direction), value.sum() - alpha @ field / 2
            if converged := bool(np.abs(move).max() < _TOLERANCE):
                break
            for step in 0.5 ** np.arange(_MOST_HALVINGS):
                trial_alpha, trial_field = alpha + step * direction, field + step * move
                value, slope, curvature, third = expand(trial_field)
                if value.sum() - trial_alpha @ trial_field / 2 >= before - 1e-12 * abs(before):
                    break
            alpha, field = trial_alpha, trial_field
            advance(1)
        noise = 1 / curvature
        del factor
        factor = factorise(prior, noise)
        pull = factor.site_variances() * third / 2
        alpha = alpha + factor.solve((slope - alpha + pull) * noise, noise)
    return SparsePosterior(covariance, sites, mean, LEVEL_VARIANCE, alpha, noise, factor), converged


@jax.jit
def _expansion(nu: Float[Numbers, " sites"], data: Likelihood) -> tuple[Array, ...]:
    return data.log_likelihood(nu), *derivatives(nu, data)
