"""A posterior from its stored parts, which lack the precision matrix."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad, padded_size, with_float64
from quakejax.bvalue.algebra import inverse_from_cholesky
from quakejax.bvalue.evidence import as_traceable
from quakejax.bvalue.exact import pooled_prior
from quakejax.bvalue.memory import solves_densely
from quakejax.bvalue.posterior import DensePosterior, GaussianPosterior
from quakejax.bvalue.sites import Numbers, Sites
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.bvalue.sparse_factor import factorise
from quakejax.bvalue.split_prior import split_prior
from quakejax.kernels.covariance import AbstractCovariance


@with_float64
def restore_posterior(
    *,
    covariance: AbstractCovariance,
    sites: Sites,
    mean: float,
    level_variance: float,
    alpha: Float[np.ndarray, " sites"],
    noise: Float[np.ndarray, " sites"],
) -> GaussianPosterior:
    """One factorisation, by the solver that suits this machine."""
    covariance, size = as_traceable(covariance), padded_size(sites.size)
    if not solves_densely(covariance, sites.size):
        factor = factorise(split_prior(covariance, sites, level_variance), noise)
        return SparsePosterior(covariance, sites, mean, level_variance, alpha, noise, factor)
    prior, _ = pooled_prior(covariance, sites.padded(size), level_variance)
    weight = pad(1 / noise, size, 0)
    return DensePosterior(covariance, sites, mean, level_variance, alpha, noise, _precision(prior, weight))


@jax.jit
def _precision(
    prior: Float[Array, "sites sites"], weight: Float[Numbers, " sites"]
) -> Float[Array, "sites sites"]:
    """(K + 1/W)^-1, in the form that allows W = 0."""
    root = jnp.sqrt(weight)
    lower = jax.lax.linalg.cholesky(
        jnp.eye(len(prior)) + root[:, None] * prior * root, symmetrize_input=False
    )
    return root[:, None] * inverse_from_cholesky(lower) * root
