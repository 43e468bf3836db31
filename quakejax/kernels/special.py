"""Small numerical pieces that several kernels share."""

import functools

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.kernels.component import Scalar
from quakejax.kernels.sums import sum_of


def exprel(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """(e^x - 1)/x, with a series near 0, where the quotient and its gradient lose their digits."""
    small = jnp.abs(x) < 0.03
    safe = jnp.where(small, 1.0, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


@functools.cache
def gauss_legendre(order: int) -> tuple[Float[np.ndarray, " order"], Float[np.ndarray, " order"]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def integrate_in_log(
    log_integrand: Partial, start: Scalar, length: Scalar, shift: Scalar, order: int
) -> Float[Array, ""]:
    """The integral over [start, start + length] by quadrature in log(x + shift), which suits power laws."""
    span = jnp.log1p(length / (start + shift))
    rule = tuple(values.astype(span.dtype) for values in gauss_legendre(order))
    return span * (start + shift) * sum_of(Partial(_at_node, log_integrand, start, start + shift, span), rule)


def _at_node(log_integrand: Partial, start: Scalar, scale: Scalar, span: Scalar, node: tuple) -> Array:
    share, weight = node
    growth = jnp.exp(span * share)
    return weight * growth * jnp.exp(log_integrand(start + scale * (growth - 1)))
