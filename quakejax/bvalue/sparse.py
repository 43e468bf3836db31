"""The posterior of a field at many sites, at a cost about linear in their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import cho_solve, solve_triangular

from quakejax.arrays import with_float64
from quakejax.bvalue.algebra import with_one_blas_thread
from quakejax.bvalue.posterior import GaussianPosterior, Moments
from quakejax.bvalue.sites import HOST_TILE, Sites, compact_groups, point_sites, variances_on_host
from quakejax.bvalue.sparse_factor import MOST_NEIGHBOURS, SparseFactor, factorise, rough_cholesky, strongest
from quakejax.bvalue.split_prior import split_prior
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.progress import progress

_TILE = 2 * HOST_TILE
_CORRELATION_THAT_MATTERS = 0.03


@dataclass(frozen=True, eq=False)
class SparsePosterior(GaussianPosterior):
    """Means use every site. Variances do for the smooth fields, and use nearby sites for the rough."""

    factor: SparseFactor

    @classmethod
    def given(
        cls,
        covariance: AbstractCovariance,
        sites: Sites,
        mean: float,
        level_variance: float,
        residuals: Float[np.ndarray, " sites"],
        noise: Float[np.ndarray, " sites"],
    ) -> Self:
        """The posterior given Gaussian data, less their prior mean."""
        factor = factorise(split_prior(covariance, sites, level_variance), noise)
        return cls(covariance, sites, mean, level_variance, factor.solve(residuals, noise), noise, factor)

    def moments(
        self, points: Float[np.ndarray, "points 2"], *, side: float = 0.0, variance: bool = True
    ) -> Moments:
        return self.moments_of(point_sites(points, side), variance=variance)

    @with_float64
    @with_one_blas_thread
    def moments_of(self, targets: Sites, *, variance: bool = True) -> Moments:
        """The posterior of weighted sums of the field. Weights of 1 and -1 give that of a difference."""
        result, prior = np.full((3, targets.size), np.nan), self.factor.prior
        coefficients = prior.features @ self.alpha
        # What the level is still unsure of counts as prior, as it does in the dense solve.
        level_left = (
            self.level_variance * cho_solve((self.factor.lower, True), np.eye(len(coefficients), 1))[0, 0]
        )
        for members, tile, near, rough in self._tiles(targets):
            features, total = prior.features_at(tile), tile.weights.sum()
            result[0, members] = total * self.mean + coefficients @ features + rough @ self.alpha[near]
            if variance:
                own = np.sum([variances_on_host(term, tile)[0] for term in self.covariance._terms()], axis=0)
                left, correlations = own.copy(), prior.rough.correlations(rough, tile, near)
                for part in _parts_in_reach(
                    np.asarray(tile.centres)[:, :2], correlations, np.arange(tile.size)
                ):
                    kept = strongest(correlations[part].max(axis=0))
                    left[part] += self._variance_change(features[:, part], near[kept], rough[part][:, kept])
                result[1:, members] = np.maximum(left, 1e-12 * own), own + total**2 * level_left
        return Moments(*result)

    def solve(self, values: Float[np.ndarray, "sites ..."]) -> Float[np.ndarray, "sites ..."]:
        return self.factor.solve(values, self.noise)

    @with_one_blas_thread
    def _spread_out(
        self, points: Float[np.ndarray, "points 2"], weights: Float[np.ndarray, "sites count"]
    ) -> Float[np.ndarray, "points count"]:
        prior, result = self.factor.prior, np.empty((len(points), weights.shape[1]))
        coefficients = prior.features @ weights
        for members, tile, near, rough in self._tiles(point_sites(points)):
            result[members] = prior.features_at(tile).T @ coefficients + rough @ weights[near]
        return result

    def _tiles(self, targets: Sites) -> Iterator[tuple[np.ndarray, Sites, np.ndarray, np.ndarray]]:
        """Compact groups of targets: indices, targets, the sites near, and their rough covariance."""
        if not targets.size:
            return
        rough, groups = self.factor.prior.rough, compact_groups(np.asarray(targets.centres)[:, :2], _TILE)
        with progress("Mapping", len(groups)) as advance:
            for members in groups:
                tile = targets.take(members)
                near = rough.within_reach(tile)
                yield members, tile, near, rough.between(tile, near)
                advance(1)

    def _variance_change(
        self,
        features: Float[np.ndarray, "rank tile"],
        near: Int[np.ndarray, " near"],
        rough: Float[np.ndarray, "tile near"],
    ) -> Float[np.ndarray, " tile"]:
        """What the data remove if the features' coefficients are known, and what doubt about those adds."""
        prior, root = self.factor.prior, self.factor.root
        change = -(features[1:] ** 2).sum(axis=0)
        if len(near):
            stacked = np.concatenate([rough, prior.features[:, near]]) * root[near]
            whitened = solve_triangular(
                rough_cholesky(prior, root, near), stacked.T, lower=True, check_finite=False
            )
            of_tile, of_features = np.split(whitened, [len(rough)], axis=1)
            change -= np.einsum("ij,ij->j", of_tile, of_tile)
            features = features - of_features.T @ of_tile
        doubt = solve_triangular(self.factor.lower, features, lower=True, check_finite=False)
        return change + np.einsum("ij,ij->j", doubt, doubt)


def _parts_in_reach(
    places: Float[np.ndarray, "tile 2"],
    correlations: Float[np.ndarray, "tile near"],
    part: Int[np.ndarray, " part"],
) -> list[Int[np.ndarray, " members"]]:
    """Halve a tile of scattered points until each part can be given all the sites that matter to it."""
    mattering = (correlations[part].max(axis=0) > _CORRELATION_THAT_MATTERS).sum()
    of_one = (correlations[part] > _CORRELATION_THAT_MATTERS).sum(axis=1).max()
    # If single points reach almost as many, halving costs much and gains little.
    if mattering <= max(MOST_NEIGHBOURS, 1.5 * of_one):
        return [part]
    halves = compact_groups(places[part], -(-len(part) // 2))
    return [each for half in halves for each in _parts_in_reach(places, correlations, part[half])]
