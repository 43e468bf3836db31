"""Small numerical pieces that several kernels share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.component import Scalar


def exprel(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """(e^x - 1)/x, with a series near 0, where the quotient and its gradient lose their digits."""
    small = jnp.abs(x) < 0.03
    safe = jnp.where(small, 1.0, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def gauss_legendre(order: int) -> tuple[Float[np.ndarray, " order"], Float[np.ndarray, " order"]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def integrate_in_log(
    log_integrand: Callable[[Scalar], Scalar], start: Scalar, length: Scalar, shift: Scalar, order: int
) -> Float[Array, ""]:
    """The integral over [start, start + length] by quadrature in log(x + shift), which suits power laws."""
    span = jnp.log1p(length / (start + shift))
    nodes, weights = (jnp.asarray(values, span.dtype) for values in gauss_legendre(order))
    growth = jnp.exp(span * nodes)
    values = jnp.exp(jax.vmap(log_integrand)(start + (start + shift) * (growth - 1)))
    return span * (start + shift) * jnp.sum(weights * growth * values)
