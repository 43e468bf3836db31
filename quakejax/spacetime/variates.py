"""Random numbers for whole paths. Each takes a `sign`: -1 gives the antithetic partner of the same key."""

import functools
import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, UInt32

Values = Float[Array, "*shape"]
Sign = Float[Array, ""] | float

FAR_TAIL = 9.0
"""Standard deviations beyond which the normal tail is taken from its continued fraction."""

_LEAST_UNROLLED = 10_000  # Fewer numbers do not repay the longer compilation.
_ROTATIONS = (17, 29, 16, 24), (13, 15, 26, 6)
_NUMERATORS = (
    (59.109374720, 159.29113202, 50.434271938, 3.3871327179),
    (0.17023821103, 1.3067284816, 2.7568153900, 1.4234372777),
    (0.017337203997, 0.42868294337, 3.0812263860, 6.6579051150),
)
_DENOMINATORS = (
    (67.187563600, 78.757757664, 17.895169469, 1.0),
    (0.12021132975, 0.73700164250, 1.0),
    (0.012258202635, 0.24197894225, 1.0),
)


def far_hazard(depth: Values) -> Values:
    """phi(x) / Phi(-x) for x >= FAR_TAIL, to a relative error of 2e-11 (Laplace's continued fraction)."""
    # The seventh convergent, as one ratio of polynomials in 1 / x^2.
    y = 1 / (depth * depth)
    return depth * (1 + y * (28 + y * (210 + y * (420 + 105 * y)))) / (1 + y * (27 + y * (185 + 279 * y)))


def uniform(key: PRNGKeyArray, like: Values, sign: Sign = 1.0) -> Values:
    """Uniform on the open interval (0, 1), with the shape and type of `like`."""
    return 0.5 + 0.5 * _symmetric_uniform(key, like, sign)


def normal(key: PRNGKeyArray, like: Values, sign: Sign = 1.0) -> Values:
    """Standard normal, with the shape and type of `like`."""
    centred = _symmetric_uniform(key, like, sign)
    return (
        math.sqrt(2) * jax.lax.erf_inv(centred)
        if like.dtype == jnp.float64
        else quantile(0.5 + 0.5 * centred)
    )


def quantile(share: Values) -> Values:
    """The standard normal quantile.

    In float32 it is Wichura's rational approximation, which on a CPU is several times faster than JAX's.
    """
    if share.dtype == jnp.float64:
        return ndtri(share)
    centred, depth = share - 0.5, jnp.sqrt(-jnp.log(jnp.minimum(share, 1 - share)))
    is_central, is_near = jnp.abs(centred) <= 0.425, depth <= 5

    def polynomial(x: Values, coefficients: tuple[float, ...]) -> Values:
        return functools.reduce(
            lambda total, c: total * x + c, coefficients[1:], jnp.full_like(x, coefficients[0])
        )

    top, bottom = (
        jnp.where(
            is_central,
            polynomial(0.180625 - centred**2, central),
            jnp.where(is_near, polynomial(depth - 1.6, near), polynomial(depth - 5, far)),
        )
        for central, near, far in (_NUMERATORS, _DENOMINATORS)
    )
    return jnp.where(is_central, centred, jnp.sign(centred)) * top / bottom


def normal_tree(key: PRNGKeyArray, like: PyTree, sign: Sign = 1.0) -> PyTree:
    """Standard normal arrays in the structure of `like`."""
    leaves, structure = jax.tree.flatten(like)
    keys = jax.random.split(key, len(leaves))
    return jax.tree.unflatten(
        structure, [normal(k, leaf, sign) for k, leaf in zip(keys, leaves, strict=True)]
    )


def normal_below(key: PRNGKeyArray, bound: Values, sign: Sign = 1.0) -> Values:
    """Standard normal truncated to values below `bound`, by inversion, however far out the bound lies."""
    share = uniform(key, bound, sign)
    near = quantile(share * 0.5 * jax.lax.erfc(-jnp.clip(bound, -FAR_TAIL, FAR_TAIL) / math.sqrt(2)))

    def with_far_tail() -> Values:
        # Solve Phi(-depth - excess) = share Phi(-depth) for the excess, which avoids all cancellation.
        depth, excess = jnp.maximum(-bound, FAR_TAIL), jnp.zeros_like(bound)
        for _ in range(5):
            drop = -jnp.log(share) - jnp.log(far_hazard(depth + excess) / far_hazard(depth))
            excess = 2 * drop / (depth + jnp.sqrt(depth**2 + 2 * drop))
        return jnp.where(bound < -FAR_TAIL, bound - excess, near)

    return jnp.minimum(jax.lax.cond(jnp.any(bound < -FAR_TAIL), with_far_tail, lambda: near), bound)


def gamma(key: PRNGKeyArray, shape: Values, sign: Sign = 1.0) -> Values:
    """Gamma(shape >= 1, 1) by Marsaglia and Tsang's method. It rises with a normal that `sign` mirrors."""
    normal_key, uniform_key = jax.random.split(key)
    tries = jnp.zeros((16, *shape.shape), shape.dtype)  # Each succeeds at least 95% of the time.
    x = normal(normal_key, tries, sign)
    d = shape - 1 / 3
    root = jnp.maximum(x / jnp.sqrt(9 * d), -1.0)
    log_ratio = 0.5 * x**2 + d * (3 * jnp.log1p(root) - root * (3 + root * (3 + root)))
    first = jnp.argmax(jnp.log(uniform(uniform_key, tries)) < log_ratio, axis=0, keepdims=True)
    return d * (1 + jnp.take_along_axis(root, first, axis=0)[0]) ** 3


def _symmetric_uniform(key: PRNGKeyArray, like: Values, sign: Sign) -> Values:
    """Uniform on a grid in (-1, 1) that is symmetric about 0."""
    if like.dtype == jnp.float64:
        bits, digits = jax.random.bits(key, like.shape, jnp.uint64) >> 12, 52
    else:
        bits, digits = random_words(key, like.shape) >> 9, 23
    return jnp.asarray(sign, like.dtype) * ((bits.astype(like.dtype) + 0.5) * 2.0 ** (1 - digits) - 1)


def random_words(key: PRNGKeyArray, shape: tuple[int, ...]) -> UInt32[Array, "*shape"]:
    """The same bits as `jax.random.bits`, by Threefry-2x32 (Salmon et al. 2011) with its rounds written out.

    On a CPU, JAX's own version is a loop that passes over the whole array five times.
    """
    size = math.prod(shape)
    if not _LEAST_UNROLLED <= size < 2**32 or jax.random.key_impl(key) != "threefry2x32":
        return jax.random.bits(key, shape, jnp.uint32)
    first, second = jax.random.key_data(key)
    keys = first, second, first ^ second ^ jnp.uint32(0x1BD11BDA)
    strides = (math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    counter = sum(jax.lax.broadcasted_iota(jnp.uint32, shape, axis) * n for axis, n in enumerate(strides))
    high, low = keys[0], keys[1] + counter
    for group in range(1, 6):
        for turn in _ROTATIONS[group % 2]:
            high += low
            low = high ^ (low << turn | low >> 32 - turn)
        high, low = high + keys[group % 3], low + (keys[(group + 1) % 3] + group)
    return high ^ low
