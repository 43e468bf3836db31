"""The Gaussian posterior of nu = -ln beta at any points, whichever likelihood gave it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import pad, padded_size, with_float64
from quakejax.bvalue.sites import (
    Numbers,
    Sites,
    average_variance,
    compact_groups,
    cross_covariance,
    point_sites,
)
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.progress import progress

LEVEL_VARIANCE = 0.25
"""The prior variance of the regional level of nu, where it is unknown: a factor of 1.6 in b at one sd."""

_TILE = 512
_TILES_A_WAIT = 16
_NEGLIGIBLE_CORRELATION = 1e-6


class Moments(NamedTuple):
    """The posterior mean and variance of nu, and the variance that it would have with no data nearby."""

    mean: Float[np.ndarray, " points"]
    variance: Float[np.ndarray, " points"]
    prior_variance: Float[np.ndarray, " points"]


@dataclass(frozen=True, eq=False)
class GaussianPosterior(ABC):
    """nu(x) has mean `mean` + k(x) alpha and covariance k(x, y) - k(x) (K + noise)^-1 k(y).

    This is equation 6 of Holschneider et al. k is `covariance` plus `level_variance`, and `noise` is each
    site's error variance. Positions are in km.
    """

    covariance: AbstractCovariance
    sites: Sites
    mean: float
    level_variance: float
    alpha: Float[np.ndarray, " sites"]
    noise: Float[np.ndarray, " sites"]

    @abstractmethod
    def moments(
        self, points: Float[np.ndarray, "points 2"], *, side: float = 0.0, variance: bool = True
    ) -> Moments:
        """The posterior at each point, or of the average over `side` km about it.

        Without `variance` it is much faster, and that field is NaN.
        """

    @abstractmethod
    def solve(self, values: Float[np.ndarray, "sites ..."]) -> Float[np.ndarray, "sites ..."]:
        """(K + noise)^-1 values."""

    @abstractmethod
    def _spread_out(
        self, points: Float[np.ndarray, "points 2"], weights: Float[np.ndarray, "sites count"]
    ) -> Float[np.ndarray, "points count"]:
        """k(x) weights."""

    @with_float64
    def draw(
        self, points: Float[np.ndarray, "points 2"], count: int, seed: int
    ) -> Float[np.ndarray, "count points"]:
        """Joint draws of nu by Matheron's rule: a prior draw, corrected by the misfit of its mock data."""
        field_key, level_key, noise_key = jax.random.split(jax.random.key(seed), 3)
        nodes_per_site = len(self.sites.weights)
        clouds = jax.tree.map(
            lambda *parts: jnp.concatenate(parts), point_sites(points).clouds(), self.sites.clouds()
        )
        prior = np.asarray(self.covariance.draw(field_key, clouds, count))
        prior = prior + np.sqrt(self.level_variance) * np.asarray(jax.random.normal(level_key, (count,)))
        mock = self.sites.weights @ prior[len(points) :].reshape(-1, nodes_per_site, count)
        mock += np.sqrt(self.noise)[:, None] * np.asarray(jax.random.normal(noise_key, mock.shape))
        weights = self.alpha[:, None] - self.solve(mock)
        return (self.mean + prior[: len(points)] + self._spread_out(points, weights)).T


@dataclass(frozen=True, eq=False)
class DensePosterior(GaussianPosterior):
    """`precision` is (K + noise)^-1. It stays on the device, with the padding that it was solved with."""

    precision: Float[Array, "padded padded"]

    @with_float64
    def moments(
        self, points: Float[np.ndarray, "points 2"], *, side: float = 0.0, variance: bool = True
    ) -> Moments:
        """Points go in compact tiles, and each meets only the sites with a prior correlation above 1e-6.

        For the paper's map that saves nine tenths of the arithmetic.
        """
        result = np.empty((3, len(points)))
        if not len(points):
            return Moments(*result)
        size = len(self.precision)
        sites = jax.device_put(self.sites.padded(size))
        covariance, level = jax.device_put(self.covariance), self.level_variance
        # The regional level reaches every site, so its share is worked out once, apart from the tiles.
        through_level = level * self.solve(np.ones(self.sites.size))
        vectors = jax.device_put(pad(np.column_stack([self.alpha, through_level]), size, 0))
        precision = self.precision if variance else None
        groups = compact_groups(points, _TILE)
        tiles = [point_sites(pad(points[members], _TILE), side) for members in groups]
        if variance or len(sites.weights) > 1:
            reached = jax.device_get([_within_reach(covariance, tile, sites) for tile in tiles])
            near = [np.flatnonzero(each[: self.sites.size]) for each in reached]
        else:
            near = [np.arange(self.sites.size)] * len(tiles)
        # Each width is compiled apart, so a second one has to earn its place.
        widths = [padded_size(max(map(len, near)))]
        if len(tiles) > 32:
            widths.insert(0, padded_size(int(np.quantile([len(each) for each in near], 0.6))))
        near = [pad(each, next(width for width in widths if width >= len(each)), -1) for each in near]
        with progress("Mapping", len(tiles)) as advance:
            for first in range(0, len(tiles), _TILES_A_WAIT):
                batch = slice(first, first + _TILES_A_WAIT)
                parts = [
                    tile_moments(covariance, tile, sites, vectors, precision, chosen)
                    for tile, chosen in zip(tiles[batch], near[batch], strict=True)
                ]
                for members, part in zip(groups[batch], jax.device_get(parts), strict=True):
                    result[:, members] = part[:, : len(members)]
                advance(len(parts))
        shift, explained, prior = result
        level_left = level - level * through_level.sum()
        left = np.maximum(prior + level_left - explained, 1e-12 * prior) if variance else np.nan * prior
        return Moments(self.mean + level * self.alpha.sum() + shift, left, prior + level_left)

    def solve(self, values: Float[np.ndarray, "sites ..."]) -> Float[np.ndarray, "sites ..."]:
        return np.asarray(self.precision @ pad(values, len(self.precision), 0))[: len(values)]

    def _spread_out(
        self, points: Float[np.ndarray, "points 2"], weights: Float[np.ndarray, "sites count"]
    ) -> Float[np.ndarray, "points count"]:
        shared = jax.device_put((self.covariance, self.sites, weights))
        tiles = (pad(points[first : first + _TILE], _TILE) for first in range(0, len(points), _TILE))
        shifts = jax.device_get([_shift_of_tile(point_sites(tile), *shared) for tile in tiles])
        level = self.level_variance * weights.sum(axis=0)
        return level + np.reshape(shifts, (-1, weights.shape[1]))[: len(points)]


@eqx.filter_jit
def _shift_of_tile(
    tile: Sites, covariance: AbstractCovariance, sites: Sites, weights: Float[Array, "sites count"]
) -> Float[Array, "tile count"]:
    return cross_covariance(covariance, tile, sites) @ weights


@eqx.filter_jit
def _within_reach(covariance: AbstractCovariance, tile: Sites, sites: Sites) -> Bool[Array, " sites"]:
    """The sites whose centres have a prior correlation with some point of the tile."""
    centres = point_sites(sites.centres)._replace(spread=sites.spread)
    # Comparing first avoids a fused maximum over the pairs, on which the CPU compiler of JAX 0.10 crashes.
    negligible = _NEGLIGIBLE_CORRELATION * average_variance(covariance, tile)[:, None]
    correlated = (jnp.abs(cross_covariance(covariance, tile, centres)) > negligible).any(axis=0)
    # A site that is wide for its covariance can reach a tile that its centre does not.
    radius = jnp.linalg.norm(sites.nodes - sites.centres[:, None], axis=-1).max(axis=1)
    nearest = jnp.clip(sites.centres, tile.centres.min(axis=0), tile.centres.max(axis=0))
    close = jnp.linalg.norm(sites.centres - nearest, axis=-1) <= 4 * radius
    return close | correlated


@eqx.filter_jit
def tile_moments(
    covariance: AbstractCovariance,
    tile: Sites,
    sites: Sites,
    vectors: Float[Array, "sites 2"],
    precision: Float[Array, "sites sites"] | None,
    chosen: Int[Numbers, " near"],
) -> Float[Array, "3 tile"]:
    """The shift of the mean, the variance explained and the prior variance. An index of -1 is padding."""
    index = jnp.maximum(chosen, 0)
    cross = cross_covariance(covariance, tile, sites.take(index)) * (chosen >= 0)
    shift, with_level = (cross @ vectors[index]).T
    explained = 2 * with_level
    if precision is not None:
        explained += jnp.sum(cross @ precision[index[:, None], index] * cross, axis=1)
    return jnp.stack([shift, explained, average_variance(covariance, tile)])
