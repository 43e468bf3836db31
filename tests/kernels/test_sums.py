import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from quakejax.compiling import tuned_jit
from quakejax.kernels.sums import sum_of, wide_sum_of

ITEMS = np.linspace(0.1, 2.0, 32, dtype=np.float32)
POINT = np.array([0.5, -0.3, 0.2], np.float32)


def term(scale, slopes, item):
    return jnp.exp(slopes[0] * item + slopes[1] * item**2) * scale


def fused(x):
    return sum_of(Partial(term, x[0], x[1:]), ITEMS) ** 2


def plain(x):
    return term(x[0], x[1:], ITEMS).sum() ** 2


@pytest.mark.parametrize("jit", [jax.jit, tuned_jit, lambda f: jax.jit(tuned_jit(f))])
def test_first_and_second_derivatives_are_those_of_the_plain_sum(jit):
    def derivatives(function):
        return lambda x: jnp.vstack([jax.grad(function)(x), jax.hessian(function)(x)])

    np.testing.assert_allclose(jit(derivatives(fused))(POINT), jax.jit(derivatives(plain))(POINT), rtol=1e-4)


def test_a_derivative_in_the_data_is_refused_rather_than_wrong():
    with pytest.raises(NotImplementedError, match="not in the data"):
        jax.grad(lambda items: sum_of(Partial(term, 1.0, POINT[1:]), items))(ITEMS)


def test_a_float64_constant_in_a_float32_term_is_allowed(x64):
    def total(scale):
        return sum_of(Partial(lambda scale, item: scale * item * np.float64(2.0), scale), ITEMS)

    assert tuned_jit(jax.grad(total))(np.float32(1.0)) == pytest.approx(2 * ITEMS.sum())


@pytest.mark.parametrize("length", [1000, 10 * 8192])
def test_a_long_sum_keeps_its_digits_and_its_extras(length, x64):
    items = np.linspace(0.0, 1.0, length, dtype=np.float32)

    def total(scale):
        return wide_sum_of(Partial(lambda scale, item: (scale * item, -item), scale), items, "float32")

    (value, extras), slope = jax.device_get(tuned_jit(jax.value_and_grad(total, has_aux=True))(2.0))
    assert (value, slope) == pytest.approx((2 * items.sum(dtype=float), items.sum(dtype=float)), rel=1e-12)
    np.testing.assert_array_equal(extras, -items)
