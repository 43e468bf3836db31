"""Two fields that one likelihood ties together, by Fisher scoring.

About the present values, a site's likelihood is that of two Gaussian readings, each of a mix of the fields.
Those are solved as any other data, and give the next values. The result is the Laplace approximation at the
mode, with the expected information for the curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad, with_float64
from quakejax.bvalue.evidence import as_traceable, tune_covariance
from quakejax.bvalue.lifted import LevelCovariance, LoadedCovariance
from quakejax.bvalue.maps import convergence_warnings
from quakejax.bvalue.sites import Numbers, Sites, with_coordinates
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.progress import progress

Pairs = Float[np.ndarray, "sites 2"]
Expansion = Callable[[Pairs], tuple[Pairs, Float[np.ndarray, "sites 2 2"]]]
"""From the fields' values to the gradient of each site's log-likelihood, and its expected information."""

_MOST_STEPS = 100
_TUNINGS = 2
# These two bound the largest step, in standard errors of a site's own data.
_NEAR_THE_MODE = 0.5
_TOLERANCE = 0.02
_LEAST_INFORMATION = 1e-8
_FAR_KM = 1e6


class _Readings(NamedTuple):
    """Gaussian data, less their prior mean."""

    value: Float[Numbers, " sites"]
    weight: Float[Numbers, " sites"]

    def log_likelihood(self, nu: Float[Numbers, " sites"]) -> Float[Array, " sites"]:
        return self.weight * jnp.asarray(nu) * (self.value - nu / 2)

    def take(self, which: Any) -> "_Readings":
        return _Readings(self.value[which], self.weight[which])

    def padded(self, size: int) -> "_Readings":
        return _Readings(*(pad(np.asarray(values), size, 0) for values in self))


@dataclass(frozen=True, eq=False)
class FieldPair:
    """The posterior of two fields about their prior means."""

    mean: Float[np.ndarray, "2"]
    posterior: SparsePosterior
    warnings: tuple[str, ...] = ()

    def modes(self, sites: Sites) -> Pairs:
        parts = [self.posterior.moments_of(_mixed(sites, mix), variance=False).mean for mix in np.eye(2)]
        return self.mean + np.column_stack(parts)

    def variances(self, sites: Sites, mix: Float[np.ndarray, "*#sites 2"]) -> Float[np.ndarray, "2 sites"]:
        """The variance of mix[0] first + mix[1] second, and what it would be with no data nearby."""
        mixed = _mixed(sites, mix)
        far = mixed.centres + np.array([_FAR_KM, 0, 0, 0])
        away = mixed._replace(centres=far, nodes=far[:, None])
        return np.stack([self.posterior.moments_of(each).variance for each in (mixed, away)])


def unknown_level(field: int, sd: float) -> AbstractCovariance:
    return LoadedCovariance(LevelCovariance(np.array([sd])), field)


@with_float64
def fit_field_pair(
    covariance: AbstractCovariance,
    sites: Sites,
    mean: Float[np.ndarray, "2"],
    start: Pairs,
    expand: Expansion,
) -> FieldPair:
    """Near the mode the covariance is fitted to the readings, and that is repeated near the new mode."""
    usual = covariance = as_traceable(covariance)
    values, stiffness, last_move = start, np.ones(sites.size), np.zeros_like(start)
    tunings, unsettled, settled = 0, np.inf, True

    def solve(mixes: Sites, readings: _Readings) -> SparsePosterior:
        value, weight = map(np.asarray, readings)
        return SparsePosterior.given(covariance, mixes, 0.0, 0.0, value, 1 / weight)

    with progress("Fitting two fields") as advance:
        for _ in range(_MOST_STEPS):
            gradient, information = expand(values)
            if unsettled < _NEAR_THE_MODE and tunings < _TUNINGS:
                mixes, readings = _readings(sites, values - mean, gradient, information)
                covariance, settled = tune_covariance(
                    usual, mixes, 0.0, readings, level_variance=0.0, guess=covariance
                )
                tunings, last_move = tunings + 1, np.zeros_like(start)
            stiffened = information * stiffness[:, None, None]
            move = (
                FieldPair(mean, solve(*_readings(sites, values - mean, gradient, stiffened))).modes(sites)
                - values
            )
            length = np.sqrt(np.abs(_product(move, information, move)))
            unsettled = (stiffness * length).max()
            if converged := bool(tunings == _TUNINGS and unsettled < _TOLERANCE):
                break
            # A site whose observed information exceeds the expected swings to and fro. More weight calms it,
            # and leaves the mode where it is.
            swings = _product(move, information, last_move) < -0.5 * _product(
                last_move, information, last_move
            )
            stiffness = np.where(swings, 2 * stiffness, np.maximum(0.9 * stiffness, 1))
            last_move = move / np.maximum(np.abs(move).max(axis=1, keepdims=True), 1)
            values = values + last_move
            advance(1)
    posterior = solve(*_readings(sites, values - mean, *expand(values)))
    return FieldPair(mean, posterior, convergence_warnings(settled, converged))


def _product(a: Pairs, information: Float[np.ndarray, "sites 2 2"], b: Pairs) -> Float[np.ndarray, " sites"]:
    return np.einsum("si,sij,sj->s", a, information, b)


def _readings(
    sites: Sites, departure: Pairs, gradient: Pairs, information: Float[np.ndarray, "sites 2 2"]
) -> tuple[Sites, _Readings]:
    """One along each principal axis of a site's information, unless the site says nothing along it."""
    weights, axes = np.linalg.eigh(information)
    site, axis = np.nonzero(weights > _LEAST_INFORMATION)
    mix, weight = axes[site, :, axis], weights[site, axis]
    value = (mix * (departure[site] + gradient[site] / weight[:, None])).sum(axis=1)
    return with_coordinates(sites.take(site), mix), _Readings(value, weight)


def _mixed(sites: Sites, mix: Float[np.ndarray, "*#sites 2"]) -> Sites:
    return with_coordinates(sites, np.broadcast_to(mix, (sites.size, 2)))
