"""Linear algebra that the solvers share."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SMALLEST_SPLIT = 1024


def with_one_blas_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For work on many small matrices, between which the idle threads of NumPy and of SciPy would spin."""

    @functools.wraps(function)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return wrapped


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Only libraries that are loaded can be found.

    return ThreadpoolController()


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
