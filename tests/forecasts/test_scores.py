import numpy as np
import pytest
from scipy import stats

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import (
    block_bootstrap,
    brier_score,
    calibration_curve,
    information_gain,
    log_score,
)
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid, Region

GRID = Grid.in_degrees(Region.box(0, 1, 0, 1), 0.25)
EDGES = 15.0 * np.arange(401)


def constant(probability):
    return StepForecast(GRID, EDGES, 4.0, np.broadcast_to(probability, (400, 16)))


@pytest.fixture(scope="module")
def poisson():
    """A uniform Poisson catalog with 0.1 events for each cell and step."""
    generator = np.random.default_rng(0)
    time, longitude, latitude = generator.random((3, generator.poisson(640)))
    return Catalog(time * EDGES[-1], longitude, latitude, np.full(len(time), 4.5))


def test_scores_of_single_forecasts():
    np.testing.assert_allclose(log_score([0.2, 0.2, 0.0], [1, 0, 1]), np.log([0.2, 0.8, 1e-12]))
    np.testing.assert_allclose(brier_score([0.2, 0.2], [True, False]), [0.64, 0.04])
    with pytest.raises(QuakejaxError):
        log_score([1.5], [1])


def test_nothing_beats_the_true_model_on_poisson_data(poisson):
    truth = constant(-np.expm1(-0.1))
    assert information_gain(truth, truth, poisson) == (0, 0, 0)
    persistence = constant(np.where(np.roll(truth.observed(poisson), 1, axis=0), 0.3, 0.07))
    gain = information_gain(persistence, truth, poisson)
    assert gain.low < gain.value < gain.high < 0
    with pytest.raises(QuakejaxError, match="different time steps"):
        information_gain(truth.steps(1), truth, poisson)


def test_blocks_restore_the_coverage_that_clustering_takes_away():
    generator = np.random.default_rng(0)
    covered = {1: 0, 20: 0}
    for seed in range(80):
        values = np.repeat(generator.normal(size=30), 20)
        for days in covered:
            estimate = block_bootstrap(values, np.arange(600), block_days=days, resamples=150, seed=seed)
            covered[days] += estimate.low < 0 < estimate.high
    assert covered[20] >= 68
    assert covered[1] < 45
    assert block_bootstrap([1.0, 3.0], [0, 1], block_days=5) == (2, -np.inf, np.inf)


def test_calibration_curve_has_exact_binomial_intervals():
    probability = np.repeat([0.02, 0.5, 0.9], [100, 10, 4])
    outcome = np.concatenate([np.zeros(100), np.arange(10) < 3, np.ones(4)])
    curve = calibration_curve(probability, outcome, edges=[0, 0.1, 0.2, 0.6, 1])
    np.testing.assert_allclose(curve.forecast, [0.02, 0.5, 0.9])
    np.testing.assert_allclose(curve.observed, [0, 0.3, 1])
    exact = [stats.binomtest(hits, count).proportion_ci() for hits, count in [(0, 100), (3, 10), (4, 4)]]
    np.testing.assert_allclose(np.column_stack([curve.low, curve.high]), exact, atol=1e-9)
