import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.errors import QuakejaxError

TRUE = np.array([-2.0, 1.0])


@pytest.fixture(scope="module")
def drifting(plain):
    return pp.with_drift(plain, 0.0, 4000.0, steps=2, spreads={"productivity.k": 0.5})


def test_the_factor_is_straight_between_knots_and_1_from_the_end_on(drifting):
    (drift,) = pp.with_parameters(drifting, {"k_drift": TRUE}).triggers[0].modifiers
    days = np.array([-500.0, 0.0, 700.0, 2000.0, 3999.0, 4000.0, 9000.0])
    walk = 0.5 / np.sqrt(2) * np.array([0.0, -2.0, -1.0])
    expected = np.interp(days, [0, 2000, 4000], walk - walk[-1])
    np.testing.assert_allclose(drift.log_factor(pp.points(drifting, days, 11.0, 45.0)), expected, atol=1e-6)


def test_a_fit_recovers_a_drift(drifting):
    catalog = pp.simulate(pp.with_parameters(drifting, {"k_drift": TRUE}), 0.0, 4000.0, seed=0).catalog(0)
    fit = pp.fit(drifting, catalog, 0.0, 4000.0)
    assert fit.converged
    assert np.all(np.abs(fit.parameters["k_drift"] - TRUE) < 3 * fit.sd["k_drift"])
    assert fit.parameters["k_drift"][0] < -3 * fit.sd["k_drift"][0]


def test_a_drift_that_cannot_work_is_refused(plain, drifting):
    with pytest.raises(QuakejaxError, match="no drift yet"):
        pp.with_drift(drifting, 0.0, 1.0)
    with pytest.raises(QuakejaxError, match="1 to 20 steps"):
        pp.with_drift(plain, 0.0, 1.0, steps=0)
    with pytest.raises(QuakejaxError, match=r"no temporal\.tau to vary with time"):
        pp.with_drift(plain, 0.0, 1.0, spreads={"temporal.tau": 1.0})
