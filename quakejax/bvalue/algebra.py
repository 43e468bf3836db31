"""The inverse of a positive definite matrix, at half the cost of two triangular solves."""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

_SMALLEST_SPLIT = 1024


def inverse_from_cholesky(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """(L L')^-1, by halves, so that the zeros of L and the symmetry of the result are not computed."""
    size = len(lower)
    if size < _SMALLEST_SPLIT:
        root = solve_triangular(lower, jnp.eye(size, dtype=lower.dtype), lower=True)
        return root.T @ root
    half = size // 2
    first, last = inverse_from_cholesky(lower[:half, :half]), inverse_from_cholesky(lower[half:, half:])
    regression = solve_triangular(lower[:half, :half], lower[half:, :half].T, lower=True, trans=1)
    corner = -regression @ last
    return jnp.block([[first - corner @ regression.T, corner], [corner.T, last]])
