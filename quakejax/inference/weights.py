"""Maximise a function of a network's many weights, and of a few other coordinates.

Data set only some dozens of combinations of the weights, and leave the others to the prior. So the curvature
is measured in a subspace that grows until it holds those, at a cost that does not depend on the number of
weights. Nor does a search wait for the gradient to vanish, which it never does at the kink of a rectifier.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from quakejax.inference.optimise import Matrix, Optimum, ValueAndGradient, Vector, climb_in_legs, whitening

_DIFFERENCE_STEP = 0.01
_UNSEEN = 1.0  # A curvature of the likelihood that is this small beside the prior's is left out.
_ROUGH_DIRECTIONS, _MOST_DIRECTIONS = 24, 200
_PROBES = 4


class _Subspace(NamedTuple):
    """Orthonormal rows, and the curvature between them, in coordinates in which the prior has width 1."""

    rows: Float[np.ndarray, "directions size"]
    curvature: Float[np.ndarray, "directions directions"]
    scale: Vector

    def whole(self, inner: Float[np.ndarray, "directions directions"], power: int) -> Matrix:
        """The matrix that is `inner` in the subspace and 1 outside it, in the function's own coordinates."""
        matrix = np.eye(len(self.scale)) + self.rows.T @ (inner - np.eye(len(inner))) @ self.rows
        return matrix * np.outer(self.scale, self.scale) ** power


def maximise_with_weights(
    function: ValueAndGradient, start: Vector, prior_sd: Vector, *, tolerance: float, verify: bool
) -> Optimum:
    """Climb on the host until many steps together gain less than `tolerance`, which is then the `gain`.

    Args:
        prior_sd: of each weight, whose prior is part of the function. NaN for the other coordinates.
        verify: measure the curvature at the end. Otherwise it is a rough one at the start.
    """
    subspace = _measure(function, start, prior_sd, _ROUGH_DIRECTIONS)
    basis = whitening(subspace.curvature)
    position, value, gain = climb_in_legs(function, start, subspace.whole(basis @ basis.T, 1), tolerance)
    if verify:
        return Optimum(position, value, curvature_with_weights(function, position, prior_sd), gain)
    return Optimum(position, value, subspace.whole(subspace.curvature, -1), gain)


def curvature_with_weights(function: ValueAndGradient, position: Vector, prior_sd: Vector) -> Matrix:
    """Minus the Hessian. Along combinations of the weights that it hardly bends, it is the prior's."""
    subspace = _measure(function, position, prior_sd, _MOST_DIRECTIONS)
    return subspace.whole(subspace.curvature, -1)


def _measure(function: ValueAndGradient, position: Vector, prior_sd: Vector, most: int) -> _Subspace:
    """Minus the Hessian in the other coordinates, and in at `most` so many combinations of the weights.

    Each new direction is the largest part of the earlier ones' products with the Hessian that they do not
    span. A few random ones start it off.
    """
    is_weight = np.isfinite(prior_sd)
    scale, size = np.where(is_weight, prior_sd, 1.0), len(position)

    def product(direction: Vector) -> Vector:
        step = _DIFFERENCE_STEP * scale * direction
        change = (function(position - step)[1] - function(position + step)[1]) / (2 * _DIFFERENCE_STEP)
        return np.where(np.isfinite(change), scale * change, 0.0)

    rows = np.zeros((np.sum(~is_weight), size))
    rows[np.arange(len(rows)), ~is_weight] = 1.0
    probes = np.random.default_rng(0).standard_normal((is_weight.sum(), min(_PROBES, is_weight.sum())))
    probe_rows = np.zeros((probes.shape[1], size))
    probe_rows[:, is_weight] = np.linalg.qr(probes)[0].T
    rows = np.vstack([rows, probe_rows])
    products = np.array([product(row) for row in rows])
    outside = products - products @ rows.T @ rows
    for _ in range(min(most, size - len(rows))):
        lengths = np.linalg.norm(outside, axis=1)
        if lengths.max() < _UNSEEN:
            break
        row = outside[lengths.argmax()] / lengths.max()
        rows, products = np.vstack([rows, row]), np.vstack([products, product(row)])
        outside = np.vstack(
            [outside - np.outer(outside @ row, row), products[-1] - rows @ products[-1] @ rows]
        )
    curvature = rows @ products.T
    return _Subspace(rows, _no_flatter_than_prior((curvature + curvature.T) / 2, np.sum(~is_weight)), scale)


def _no_flatter_than_prior(curvature: Matrix, others: int) -> Matrix:
    """Raise the curvature of the weights, with the `others` free to follow them, to the prior's.

    A network has ridges and saddles, along which a normal approximation would be wider than the prior.
    """
    basis = whitening(curvature[:others, :others])
    explained = curvature[others:, :others] @ basis
    values, vectors = np.linalg.eigh(curvature[others:, others:] - explained @ explained.T)
    raised = curvature.copy()
    raised[:others, :others] = np.linalg.inv(basis @ basis.T)
    raised[others:, others:] += vectors * (np.maximum(np.abs(values), 1.0) - values) @ vectors.T
    return raised
