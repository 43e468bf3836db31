"""The method of Holschneider et al.: Gaussian-process regression on local log-moments of the magnitudes."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad, padded_size, with_float64
from quakejax.bvalue.algebra import inverse_from_cholesky
from quakejax.bvalue.evidence import as_traceable, parameters_of
from quakejax.bvalue.posterior import DensePosterior, GaussianPosterior
from quakejax.bvalue.samples import MagnitudeSample
from quakejax.bvalue.sites import (
    Numbers,
    Sites,
    point_variance,
    site_covariance,
    square_sites,
    variances_on_host,
)
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.magnitudes.estimators import LN10
from quakejax.magnitudes.local import split_busy_cells

LEAST_EVENTS_A_CELL = 5
PRIOR_MEAN = -float(np.log(LN10))
"""nu at b = 1."""


class LocalMoments(NamedTuple):
    """The paper's equation 3 for each cell that has enough events. Centres are in km.

    Attributes:
        cell: of each event, or -1 where that has too few.
    """

    centres: Float[np.ndarray, "cells 2"]
    moment: Float[np.ndarray, " cells"]
    n_events: Int[np.ndarray, " cells"]
    cell: Int[np.ndarray, " events"]


def log_excess(sample: MagnitudeSample) -> Float[np.ndarray, " events"]:
    """ln(m - m0), where m0 is the lower edge of the lowest complete bin."""
    above = sample.excess + sample.bin_width / 2
    return np.log(np.maximum(above, above[above > 0].min() / 2))  # A continuous magnitude may equal Mc.


def local_moments(sample: MagnitudeSample, cells: Grid) -> LocalMoments:
    """The mean of ln(m - m0) in each cell, plus Euler's constant.

    For continuous magnitudes it is unbiased for nu. In bins of 0.1 it makes b about 8% too low.
    """
    corner = np.array([cells.west, cells.south])
    position = (sample.points - corner) / cells.step
    cell = split_busy_cells(position, np.inf, levels=0)
    count = np.bincount(cell)
    centres = np.empty((len(count), 2))
    centres[cell] = corner + cells.step * (np.floor(position) + 0.5)
    if not (kept := count >= LEAST_EVENTS_A_CELL).any():
        raise QuakejaxError(
            f"No cell of {cells.step:g} km has {LEAST_EVENTS_A_CELL} events. Use larger cells."
        )
    moment = np.bincount(cell, log_excess(sample)) / count + np.euler_gamma
    number = np.where(kept, np.cumsum(kept) - 1, -1)
    return LocalMoments(centres[kept], moment[kept], count[kept], number[cell])


@eqx.filter_jit
def solve_moments(
    covariance: AbstractCovariance,
    sites: Sites,
    residual: Float[Numbers, " cells"],
    count: Float[Numbers, " cells"],
) -> tuple[Float[Array, " cells"], Float[Array, "cells cells"], Float[Array, " cells"]]:
    """The weights, the inverse covariance of the moments, and their noise. A count of 0 marks padding.

    The noise is (pi^2/6 + the field's variance within the cell) / N. The paper's equation 5 lacks a
    1/|Q|, and its mu^2 does not belong to a mean over a known number of events.
    """
    prior, real = site_covariance(covariance, sites), count > 0
    within = point_variance(covariance, sites) - jnp.diag(prior)
    noise = (jnp.pi**2 / 6 + within) / jnp.maximum(count, 1)
    matrix = prior * real * real[:, None] + jnp.diag(noise)
    precision = inverse_from_cholesky(jax.lax.linalg.cholesky(matrix, symmetrize_input=False))
    return precision @ residual, precision, noise


@with_float64
def moment_posterior(
    moments: LocalMoments, cell_km: float, covariance: AbstractCovariance, *, dense: bool = True
) -> GaussianPosterior:
    """The paper's posterior, about a prior mean of b = 1."""
    covariance, cells = as_traceable(covariance), len(moments.n_events)
    sites, size = square_sites(moments.centres, cell_km, _order(covariance, cell_km)), padded_size(cells)
    if not dense:
        average, point = variances_on_host(covariance, sites)
        noise = (np.pi**2 / 6 + point - average) / moments.n_events
        return SparsePosterior.given(covariance, sites, PRIOR_MEAN, 0.0, moments.moment - PRIOR_MEAN, noise)
    data = pad(moments.moment - PRIOR_MEAN, size, 0), pad(moments.n_events.astype(float), size, 0)
    alpha, precision, noise = solve_moments(covariance, sites.padded(size), *data)
    return DensePosterior(
        covariance, sites, PRIOR_MEAN, 0.0, np.asarray(alpha)[:cells], np.asarray(noise)[:cells], precision
    )


def _order(covariance: AbstractCovariance, cell_km: float) -> int:
    """Enough nodes along a side to follow the shortest scale. The paper's cells get 3, which errs by 1e-4."""
    lengths = [value for name, value in parameters_of(covariance).items() if not name.endswith("amplitude")]
    return int(np.clip(np.ceil(1.5 * cell_km / min(lengths, default=5.0) - 1e-9), 3, 6))
