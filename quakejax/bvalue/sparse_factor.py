"""Solves with K + noise, for a split prior.

With W = 1 / noise, the matrix is B = I + W^1/2 K W^1/2. Its sparse part is inverted by taking each group of
sites given the earlier sites that it is most correlated with (Vecchia's approximation), and the features are
added by Woodbury's identity. Conjugate gradients then remove what that approximation leaves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import cho_solve, cholesky, solve_triangular

from quakejax.bvalue.algebra import with_one_blas_thread
from quakejax.bvalue.split_prior import SplitPrior
from quakejax.errors import QuakejaxError

_WEAK_CORRELATION = 1e-3
MOST_NEIGHBOURS = 1024
_MOST_ITERATIONS = 500
_COLUMNS_AT_ONCE = 128


class _Group(NamedTuple):
    """`rows` turn values at the sites `given`, the group's own among them, into independent unit noise."""

    given: Int[np.ndarray, " given"]
    rows: Float[np.ndarray, "members given"]


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """An approximate inverse of B.

    Attributes:
        root: W^1/2.
        lower: the Cholesky factor of the posterior precision of the features' coefficients.
    """

    prior: SplitPrior
    root: Float[np.ndarray, " sites"]
    groups: Sequence[_Group]
    lower: Float[np.ndarray, "rank rank"]

    @with_one_blas_thread
    def solve(
        self,
        values: Float[np.ndarray, "sites ..."],
        noise: Float[np.ndarray, " sites"],
        tolerance: float = 1e-9,
    ) -> Float[np.ndarray, "sites ..."]:
        """(K + noise)^-1 values. The nearer `noise` is to the factorised one, the fewer steps it takes."""
        root, columns = noise[:, None] ** -0.5, values.reshape(len(values), -1)
        solved = np.empty(columns.shape)
        for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            span = slice(first, first + _COLUMNS_AT_ONCE)
            solved[:, span] = root * self._conjugate_gradients(root * columns[:, span], root, tolerance)
        return solved.reshape(values.shape)

    @with_one_blas_thread
    def site_variances(self) -> Float[np.ndarray, " sites"]:
        """The posterior variance of each site, (1 - diag B^-1) / W."""
        diagonal = np.zeros(len(self.root))
        for given, rows in self.groups:
            diagonal[given] += np.einsum("ij,ij->j", rows, rows)
        directions = solve_triangular(self.lower, np.eye(len(self.lower)), lower=True)
        for first in range(0, len(directions), _COLUMNS_AT_ONCE):
            fields = self.prior.features.T @ directions[first : first + _COLUMNS_AT_ONCE].T
            diagonal -= (self._rough_inverse(self.root[:, None] * fields) ** 2).sum(axis=1)
        return np.maximum(1 - diagonal, 0) / self.root**2

    def _conjugate_gradients(
        self, values: Float[np.ndarray, "sites count"], root: Float[np.ndarray, "sites 1"], tolerance: float
    ) -> Float[np.ndarray, "sites count"]:
        """All columns advance together, which SciPy's solver cannot do."""
        solution, residual = np.zeros_like(values), values.copy()
        direction = self._approximate_inverse(residual)
        size = (residual * direction).sum(axis=0)
        enough, tiny = tolerance**2 * size, np.finfo(float).tiny
        for _ in range(_MOST_ITERATIONS):
            if (size <= enough).all():
                return solution
            pushed = direction + root * self.prior.times(root * direction)
            step = size / np.maximum((direction * pushed).sum(axis=0), tiny)
            solution += step * direction
            residual -= step * pushed
            guess = self._approximate_inverse(residual)
            size, before = (residual * guess).sum(axis=0), size
            direction = guess + size / np.maximum(before, tiny) * direction
        raise QuakejaxError("The sparse solve did not converge. Use larger cells.")

    def _approximate_inverse(
        self, values: Float[np.ndarray, "sites count"]
    ) -> Float[np.ndarray, "sites count"]:
        root, features, first = self.root[:, None], self.prior.features, self._rough_inverse(values)
        coefficients = cho_solve((self.lower, True), features @ (root * first), check_finite=False)
        return first - self._rough_inverse(root * (features.T @ coefficients))

    def _rough_inverse(self, values: Float[np.ndarray, "sites count"]) -> Float[np.ndarray, "sites count"]:
        total = np.zeros_like(values)
        for given, rows in self.groups:
            total[given] += rows.T @ (rows @ values[given])
        return total


@with_one_blas_thread
def factorise(prior: SplitPrior, noise: Float[np.ndarray, " sites"]) -> SparseFactor:
    root, groups, precision = noise**-0.5, [], np.eye(len(prior.features))
    sds = prior.rough.site_sds
    for members in prior.groups:
        links, strength = prior.half[members].tocoo(), np.zeros(len(root))
        np.maximum.at(strength, links.col, np.abs(links.data) / sds[members][links.row] / sds[links.col])
        strength[members] = 0
        given = np.append(strongest(strength), members)
        lower = rough_cholesky(prior, root, given)
        last = np.eye(len(given), len(members), len(members) - len(given))
        rows = solve_triangular(lower, last, lower=True, trans=1, check_finite=False).T
        whitened = (rows * root[given]) @ prior.features[:, given].T
        precision += whitened.T @ whitened
        groups.append(_Group(given, rows))
    return SparseFactor(prior, root, groups, cholesky(precision, lower=True))


def strongest(correlations: Float[np.ndarray, " candidates"]) -> Int[np.ndarray, " kept"]:
    """Which candidates are worth conditioning on, given their largest rough correlation with a group."""
    kept = np.flatnonzero(correlations > _WEAK_CORRELATION)
    return np.sort(kept[np.argsort(-correlations[kept], kind="stable")[:MOST_NEIGHBOURS]])


def rough_cholesky(
    prior: SplitPrior, root: Float[np.ndarray, " sites"], chosen: Int[np.ndarray, " chosen"]
) -> Float[np.ndarray, "chosen chosen"]:
    """Of I + W^1/2 S W^1/2 among some sites."""
    matrix = prior.rough_among(chosen)
    matrix *= root[chosen]
    matrix *= root[chosen, None]
    matrix[np.diag_indices(len(chosen))] += 1
    try:
        return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        raise QuakejaxError("The sparse solve failed. Is the covariance positive definite?") from None
