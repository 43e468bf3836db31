"""Draws of b in the cells that events were pooled in, with each event's share of the fitted likelihood.

Leave-one-out needs the cell's b and not that of the epicentre: the fit never saw b vary within a cell, and
importance weights would count that variation against it.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.stats import norm

from quakejax.arrays import with_float64
from quakejax.bvalue.comparison import log_density
from quakejax.bvalue.maps import BValueMap, b_from_nu
from quakejax.bvalue.moments import log_excess
from quakejax.bvalue.sites import covariance_on_host, site_means, variances_on_host
from quakejax.bvalue.surfaces import offset_at
from quakejax.errors import QuakejaxError
from quakejax.geometry import Projection, wrap_longitude


@dataclass(frozen=True, eq=False)
class CellDraws:
    """Independent joint draws from the Gaussian posterior.

    Attributes:
        b: in the busiest cells, whose centres are `longitude` and `latitude`.
        events: indices into the sample, evenly spaced in the order of time.
        log_likelihood: of those events' magnitudes.
    """

    longitude: Float[np.ndarray, " cells"]
    latitude: Float[np.ndarray, " cells"]
    b: Float[np.ndarray, "draws cells"]
    events: Int[np.ndarray, " events"]
    log_likelihood: Float[np.ndarray, "draws events"]


def draw_cells(fit: BValueMap, count: int, *, most_cells: int, most_events: int, seed: int) -> CellDraws:
    """With "moments" the likelihood is that method's own, in which ln(m - m0) is Gaussian."""
    if (site := fit._site) is None:
        raise QuakejaxError("This map does not know its events' cells. Make it with fit_bvalue_map.")
    used = np.flatnonzero(site >= 0)
    counts = np.bincount(site[used])
    busiest = np.argsort(-counts, kind="stable")[:most_cells]
    events = used[np.linspace(0, len(used) - 1, min(len(used), most_events)).round().astype(int)]
    needed = np.union1d(busiest, site[events])
    known = site_means(offset_at(fit._offset, fit.sample.points), site)
    nu = _draw_sites(fit, needed, count, seed) + known[needed]
    at_events = nu[:, np.searchsorted(needed, site[events])]
    if fit.method == "exact":
        pointwise = log_density(b_from_nu(at_events), fit.sample[events])
    else:
        logarithm = log_excess(fit.sample)[events]
        spread = np.sqrt(fit._posterior.noise * counts)[site[events]]
        pointwise = norm.logpdf(logarithm + np.euler_gamma, at_events, spread) - logarithm
    centres = np.asarray(fit._posterior.sites.centres)[busiest]
    longitude, latitude = Projection(*fit.sample.region.centre).to_degrees(*centres.T)
    b = b_from_nu(nu[:, np.searchsorted(needed, busiest)])
    return CellDraws(wrap_longitude(longitude), latitude, b, events, pointwise)


@with_float64
def _draw_sites(
    fit: BValueMap, chosen: Int[np.ndarray, " chosen"], count: int, seed: int
) -> Float[np.ndarray, "count chosen"]:
    """nu of some sites: mean + K alpha, with covariance K - K (K + noise)^-1 K."""
    posterior = fit._posterior
    sites = posterior.sites.take(chosen)
    rows = covariance_on_host(posterior.covariance, sites, posterior.sites) + posterior.level_variance
    mean = posterior.mean + rows @ posterior.alpha
    if fit.method == "exact":
        average, point = variances_on_host(posterior.covariance, sites)
        mean += (point - average) / 2
    values, vectors = np.linalg.eigh(rows[:, chosen] - rows @ posterior.solve(rows.T))
    # The symmetric root exists for a singular matrix, and does not depend on how eigenvectors are signed.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return mean + np.random.default_rng(seed).standard_normal((count, len(chosen))) @ root
