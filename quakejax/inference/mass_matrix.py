"""The inverse mass matrix of NUTS: an estimate of the posterior covariance, dense or its diagonal."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from quakejax.errors import QuakejaxError

InverseMass = Float[np.ndarray, "size size"] | Float[np.ndarray, " size"]

_DRAWS_THE_GUESS_IS_WORTH = 20


def checked_inverse_mass(given: ArrayLike | None, size: int) -> InverseMass:
    """The given matrix made exactly symmetric, or a unit diagonal for None."""
    matrix = np.ones(size) if given is None else np.asarray(given, dtype=float)
    if matrix.shape not in ((size,), (size, size)):
        raise QuakejaxError(f"The inverse mass matrix has shape {matrix.shape}, for {size} parameters.")
    matrix = (matrix + matrix.T) / 2
    try:
        valid = np.isfinite(matrix).all() and (
            matrix.min() > 0 if matrix.ndim == 1 else np.isfinite(np.linalg.cholesky(matrix)).all()
        )
    except np.linalg.LinAlgError:
        valid = False
    if not valid:
        raise QuakejaxError("The inverse mass matrix must be finite and positive definite.")
    return matrix


def correlate(
    normal: Float[np.ndarray, "chains size"], inverse_mass: InverseMass
) -> Float[np.ndarray, "chains size"]:
    """Turn standard normal vectors into ones with this covariance."""
    if inverse_mass.ndim == 1:
        return normal * np.sqrt(inverse_mass)
    return normal @ np.linalg.cholesky(inverse_mass).T


def adapted_inverse_mass(guess: InverseMass, draws: Float[np.ndarray, "chains draws size"]) -> InverseMass:
    """The within-chain covariance of the draws, shrunk toward the guess.

    Variances are averaged on the log scale, in coordinates where the guess is the identity. A plain average
    would never recover from a guess that is far too wide, as an inverse Hessian is along a flat direction.
    """
    size = draws.shape[-1]
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, size)
    count = len(centred) - len(draws)
    trust = count / (count + _DRAWS_THE_GUESS_IS_WORTH)
    factor = np.sqrt(guess) if guess.ndim == 1 else np.linalg.cholesky(guess)
    white = centred / factor if guess.ndim == 1 else np.linalg.solve(factor, centred.T).T
    variance = (white**2).sum(axis=0) / count
    if not (variance > 0).all():
        return guess
    if guess.ndim == 1:
        return guess * variance**trust
    # Correlations take more draws to learn than variances, and this keeps the estimate positive definite.
    covariance = (white.T @ white + size * np.diag(variance)) / (count + size)
    values, vectors = np.linalg.eigh(covariance)
    root = factor @ vectors * np.maximum(values, 1e-14 * values.max()) ** (trust / 2)
    return root @ root.T
