import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions
from numpyro.infer.util import log_density

from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from tests.point_process.models import END, START, VALUES


@pytest.fixture(scope="module")
def factor(model, catalog):
    return pp.LikelihoodFactor(model, catalog, START, END)


def log_posterior(factor, p):
    def own_model():
        factor(
            "events",
            {"p": numpyro.sample("p", distributions.ImproperUniform(distributions.constraints.real, (), ()))},
        )

    return float(log_density(own_model, (), {}, {"p": p})[0])


def test_the_fast_factor_holds_the_other_parameters_even_in_float32(factor, plain):
    assert log_posterior(factor, 1.07) == pytest.approx(plain.log_likelihood(VALUES | {"p": 1.07}), abs=0.03)
    assert log_posterior(factor, 7.0) == -np.inf


def test_the_exact_factor_holds_far_away_and_error_tells_that_the_fast_one_does_not(
    model, catalog, factor, plain, x64
):
    exact = pp.LikelihoodFactor(model, catalog, START, END, exact=True)
    assert log_posterior(exact, 0.6) == pytest.approx(plain.log_likelihood(VALUES | {"p": 0.6}), rel=1e-4)
    assert factor.error({"p": np.linspace(1.03, 1.07, 20)}) < 0.02
    assert factor.error({"p": np.linspace(0.2, 1.07, 20), "d": np.geomspace(1e3, 1.5, 20)}) > 0.2


def test_the_fast_likelihood_takes_some_of_its_parameters(model, data):
    fast = pp.approximate(model, data)
    assert fast.value_and_gradient({"p": 1.1})[0] == fast.value_and_gradient(VALUES | {"p": 1.1})[0]
    with pytest.raises(QuakejaxError, match=r"no parameter 'q'\. It has b, mu"):
        jax.eval_shape(fast, {"q": 1.0})


def test_wrong_names_and_shapes_are_explained(model, catalog, factor):
    with pytest.raises(QuakejaxError, match="no parameter 'q'"):
        factor("events", {"q": 1.0})
    with pytest.raises(QuakejaxError, match=r"p must have shape \(\), not \(3,\)"):
        factor("events", {"p": np.ones(3)})
    with pytest.raises(QuakejaxError, match="p is fixed"):
        pp.LikelihoodFactor(model.replace(fixed=("p",)), catalog, START, END, exact=True)(
            "events", {"p": 1.0}
        )
