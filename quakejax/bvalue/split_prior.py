"""The prior covariance of many sites as K = F'F + S, with few rows in F and few entries in S.

A field that is smooth on the scale of the sites has few degrees of freedom, and goes into the features F. One
that is rough links each site to few others, and goes into the sparse S. Both are cut at 1e-6 of the variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.spatial import KDTree

from quakejax.bvalue.algebra import with_one_blas_thread
from quakejax.bvalue.sites import HOST_TILE, Sites, compact_groups, covariance_on_host, variances_on_host
from quakejax.kernels.covariance import AbstractCovariance

_NEGLIGIBLE = 1e-6
_PROBES = 64
# Links a site times features is about constant, so the two forms cost the same near the root of the sites.
_MOST_LINKS_BY_ROOT = 14
_MOST_FEATURES_BY_ROOT = 14


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A field as its values at a few of the sites give it. `lower` is the Cholesky factor of theirs."""

    covariance: AbstractCovariance
    pivots: Sites
    lower: Float[np.ndarray, "rank rank"]

    def features(self, targets: Sites) -> Float[np.ndarray, "rank targets"]:
        cross = covariance_on_host(self.covariance, targets, self.pivots)
        return solve_triangular(self.lower, cross.T, lower=True, check_finite=False)


@dataclass(frozen=True, eq=False)
class RoughField:
    """The sum of the fields of short reach, and the sites that they are observed at."""

    terms: Sequence[AbstractCovariance]
    sites: Sites

    @cached_property
    def site_sds(self) -> Float[np.ndarray, " sites"]:
        return self.sds(self.sites)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_places(self.sites))

    @cached_property
    def _site_width(self) -> float:
        return _width(self.sites)

    def sds(self, targets: Sites) -> Float[np.ndarray, " targets"]:
        """Above 0, so that they can divide."""
        variances = (variances_on_host(term, targets)[0] for term in self.terms)
        return np.sqrt(np.maximum(sum(variances, np.zeros(targets.size)), 1e-200))

    def correlations(
        self, covariances: Float[np.ndarray, "targets near"], targets: Sites, near: Int[np.ndarray, " near"]
    ) -> Float[np.ndarray, "targets near"]:
        """Their sizes, without sign."""
        return np.abs(covariances) / self.sds(targets)[:, None] / self.site_sds[near]

    def within_reach(self, targets: Sites) -> Int[np.ndarray, " near"]:
        """The sites that may be correlated with any of a compact group of targets."""
        if not self.terms:
            return np.empty(0, dtype=int)
        reach = max(_reach(term, self._site_width, _width(targets)) for term in self.terms)
        places = _places(targets)
        centre = places.mean(axis=0)
        radius = np.hypot(*(places - centre).T).max()
        near = np.array(self._tree.query_ball_point(centre, radius + reach, return_sorted=True), dtype=int)
        return near[np.isfinite(KDTree(places).query(self._tree.data[near], distance_upper_bound=reach)[0])]

    def between(self, targets: Sites, near: Int[np.ndarray, " near"]) -> Float[np.ndarray, "targets near"]:
        sites, total = self.sites.take(near), np.zeros((targets.size, len(near)))
        for term in self.terms:
            total += covariance_on_host(term, targets, sites)
        return total


@dataclass(frozen=True, eq=False)
class SplitPrior:
    """K = features' features + S. The first feature is the regional level.

    Attributes:
        groups: the sites, in compact groups.
        half: S is this plus its transpose. The rows of a group link it to itself and to earlier groups.
    """

    level_variance: float
    smooth: Sequence[SmoothField]
    rough: RoughField
    groups: Sequence[Int[np.ndarray, " members"]]
    features: Float[np.ndarray, "rank sites"]
    half: sparse.csr_array

    def times(self, values: Float[np.ndarray, "sites ..."]) -> Float[np.ndarray, "sites ..."]:
        return self.features.T @ (self.features @ values) + self.half @ values + self.half.T @ values

    def rough_among(self, chosen: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen chosen"]:
        half = self.half[chosen][:, chosen].toarray()
        return half + half.T

    def features_at(self, targets: Sites) -> Float[np.ndarray, "rank targets"]:
        level = _level_feature(self.level_variance, targets)
        return np.concatenate([level, *(field.features(targets) for field in self.smooth)])


@with_one_blas_thread
def split_prior(covariance: AbstractCovariance, sites: Sites, level_variance: float) -> SplitPrior:
    """Each term of the covariance takes the form that is the cheaper for it."""
    places, root = _places(sites), np.sqrt(sites.size)
    tree, probes = KDTree(places), places[:: max(sites.size // _PROBES, 1)]
    smooth, rough, features = [], [], [_level_feature(level_variance, sites)]
    for term in covariance._terms():
        reach, found = _reach(term, _width(sites), _width(sites)), None
        if np.isinf(reach):
            found = _smooth_field(term, sites, sites.size)
        elif tree.query_ball_point(probes, reach, return_length=True).mean() > _MOST_LINKS_BY_ROOT * root:
            found = _smooth_field(term, sites, int(_MOST_FEATURES_BY_ROOT * root))
        if found is None:
            rough.append(term)
        else:
            smooth.append(found[0])
            features.append(found[1])
    field, groups = RoughField(rough, sites), compact_groups(places, HOST_TILE)
    return SplitPrior(level_variance, smooth, field, groups, np.concatenate(features), _half(field, groups))


def _smooth_field(
    covariance: AbstractCovariance, sites: Sites, most: int
) -> tuple[SmoothField, Float[np.ndarray, "rank sites"]] | None:
    """The field and its features at the sites, or None if it needs more than `most`.

    This is a Cholesky factorisation that stops early. Each round draws sites by the variance that is still
    unexplained, and keeps those that add to one another. The draws are fixed, so the result repeats.
    """
    left = variances_on_host(covariance, sites)[0]
    enough, generator = _NEGLIGIBLE * left.mean(), np.random.default_rng(0)
    features, pivots = np.empty((most + HOST_TILE, sites.size)), np.empty(0, dtype=int)
    while left.mean() > enough:
        if len(pivots) > most:
            return None
        known, drawn = (
            features[: len(pivots)],
            np.unique(generator.choice(len(left), HOST_TILE, p=left / left.sum())),
        )
        among = covariance_on_host(covariance, sites.take(drawn), sites.take(drawn))
        among -= known[:, drawn].T @ known[:, drawn]
        lower, order, rank, _ = lapack.dpstrf(among, tol=max(enough, left.mean() / 100), lower=1)
        new = drawn[order[:rank] - 1]
        rows = covariance_on_host(covariance, sites.take(new), sites) - known[:, new].T @ known
        rows = solve_triangular(lower[:rank, :rank], rows, lower=True, check_finite=False)
        features[len(pivots) : len(pivots) + rank] = rows
        left, pivots = np.maximum(left - np.einsum("ij,ij->j", rows, rows), 0), np.append(pivots, new)
    features = features[: len(pivots)]
    return SmoothField(covariance, sites.take(pivots), np.tril(features[:, pivots].T)), features


def _half(field: RoughField, groups: Sequence[Int[np.ndarray, " members"]]) -> sparse.csr_array:
    size, blocks = field.sites.size, []
    group_of = np.full(size, len(groups))
    for number, members in enumerate(groups):
        group_of[members] = number
        targets = field.sites.take(members)
        near = field.within_reach(targets)
        near = near[group_of[near] <= number]
        block = field.between(targets, near)
        block[field.correlations(block, targets, near) < _NEGLIGIBLE] = 0
        block[:, group_of[near] == number] /= 2
        kept = sparse.csr_array(block)
        columns = near.astype(np.int32)[kept.indices]
        blocks.append(sparse.csr_array((kept.data, columns, kept.indptr), (len(members), size)))
    half = sparse.vstack(blocks, format="csr")
    del blocks
    return half[np.argsort(np.concatenate(groups))]


def _level_feature(level_variance: float, sites: Sites) -> Float[np.ndarray, "1 sites"]:
    return np.full((1, sites.size), np.sqrt(level_variance) * sites.weights.sum())


def _places(sites: Sites) -> Float[np.ndarray, "sites 2"]:
    return np.asarray(sites.centres)[:, :2]


def _width(sites: Sites) -> float:
    """The largest sd of a site, in any direction."""
    variance = (np.asarray(sites.nodes)[..., :2].var(axis=1)).max()
    if sites.spread is not None:
        xx, yy, xy = sites.spread
        variance += np.max((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy))
    return float(np.sqrt(variance))


def _reach(covariance: AbstractCovariance, width: float, other_width: float) -> float:
    """The distance beyond which sites of those widths are uncorrelated."""
    length = covariance._longest()
    assert length is not None
    return float(np.sqrt(-2 * np.log(_NEGLIGIBLE) * (2 * length**2 + width**2 + other_width**2)))
