import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from quakejax.inference.optimise import maximise


def valley(position):
    return -rosen(position), -rosen_der(position)


def test_a_curved_valley_is_climbed_and_its_curvature_measured():
    best = maximise(valley, np.array([-1.2, 1.0, 0.5]), tolerance=1e-8)
    np.testing.assert_allclose(best.position, 1.0, atol=1e-3)
    sd = [np.sqrt(np.diag(np.linalg.inv(matrix))) for matrix in (best.curvature, rosen_hess(np.ones(3)))]
    np.testing.assert_allclose(*sd, rtol=0.05)


def test_the_search_backs_away_from_where_the_function_is_not_finite():
    def walled(position):
        return (np.nan, position * np.nan) if position.max() > 1.05 else valley(position)

    assert maximise(walled, np.zeros(3), tolerance=1e-8).value == pytest.approx(0.0, abs=1e-6)


def test_a_function_without_a_maximum_says_so():
    assert maximise(lambda position: (position.sum(), np.ones(3)), np.zeros(3), restarts=1).gain > 1
