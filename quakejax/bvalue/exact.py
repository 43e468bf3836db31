"""The posterior under the exact likelihood: events pooled in cells that shrink where events are dense."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad, padded_size, with_float64
from quakejax.bvalue.laplace import Tallies, compiled_laplace
from quakejax.bvalue.posterior import LEVEL_VARIANCE, DensePosterior, GaussianPosterior
from quakejax.bvalue.samples import MagnitudeSample
from quakejax.bvalue.sites import Sites, point_variance, site_covariance, variances_on_host
from quakejax.bvalue.sparse_laplace import sparse_laplace
from quakejax.geometry import Grid
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.magnitudes.local import split_busy_cells

_SPLITS = 3
_BUSY = 40


def pool_events(sample: MagnitudeSample, cells: Grid, budget: int) -> Int[np.ndarray, " events"]:
    """Each event's site. The busiest cells are cut in four, up to three times, within a budget of sites."""
    position = (sample.points - [cells.west, cells.south]) / cells.step
    busy = float(_BUSY)
    while (site := split_busy_cells(position, busy, _SPLITS)).max() >= budget and busy < len(sample):
        busy *= 1.25
    return site


def tally(sample: MagnitudeSample, site: Int[np.ndarray, " events"]) -> Tallies:
    counts = np.bincount(site).astype(float)
    return Tallies(counts, np.bincount(site, sample.excess), np.array(sample.bin_width))


@eqx.filter_jit
def pooled_prior(
    covariance: AbstractCovariance, sites: Sites, level_variance: float
) -> tuple[Float[Array, "sites sites"], Float[Array, " sites"]]:
    """The prior covariance of the sites, and what pooling adds to their mean.

    Pooled magnitudes measure the mean of exp(nu), whose logarithm exceeds that of nu by half its variance.
    """
    prior = site_covariance(covariance, sites)
    return prior + level_variance, (point_variance(covariance, sites) - jnp.diag(prior)) / 2


@functools.partial(jax.jit, donate_argnums=0)
def _without_padding(prior: Float[Array, "sites sites"], count: int) -> Float[Array, "sites sites"]:
    """Padding has the least curvature and not none, which would count as data on the regional level."""
    real = jnp.arange(len(prior)) < count
    return prior * real * real[:, None]


@with_float64
def exact_posterior(
    covariance: AbstractCovariance,
    sites: Sites,
    mean: float,
    tallies: Tallies,
    *,
    offset: Float[np.ndarray, " sites"] | None = None,
    dense: bool = True,
) -> tuple[GaussianPosterior, bool]:
    """The Laplace approximation, moved from the mode to the mean, and whether the mode was found.

    `offset` is a known part of each site's prior mean, which the posterior leaves out.
    """
    count = sites.size
    offset = np.zeros(count) if offset is None else offset
    if not dense:
        average, point = sum(variances_on_host(term, sites) for term in covariance._terms())  # type: ignore[misc]
        return sparse_laplace(covariance, sites, mean, offset + (point - average) / 2, tallies)
    size = padded_size(count)
    prior, shift = pooled_prior(covariance, sites.padded(size), LEVEL_VARIANCE)
    fit = compiled_laplace(
        _without_padding(prior, count), pad(mean + offset, size) + shift, tallies.padded(size), np.zeros(size)
    )
    alpha, skew, curvature = (np.asarray(part)[:count] for part in (fit.alpha, fit.skew, fit.curvature))
    posterior = DensePosterior(
        covariance, sites, mean, LEVEL_VARIANCE, alpha + skew, 1 / curvature, fit.precision
    )
    return posterior, bool(fit.converged)
