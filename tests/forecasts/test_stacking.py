import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from quakejax.catalog import Catalog
from quakejax.evaluation import log_score, stack_forecasts
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid, Region

GRID = Grid.in_degrees(Region.box(0, 1, 0, 1), 0.05)
STEPS = 120


@pytest.fixture(scope="module")
def contest():
    """Two forecasts, and a catalog drawn from 70% of the first and 30% of the second."""
    generator = np.random.default_rng(0)
    first, second = 10 ** generator.uniform(-5, -0.7, (2, STEPS, GRID.size))
    step, cell = np.nonzero(generator.random(first.shape) < 0.7 * first + 0.3 * second)
    longitude, latitude = GRID.centres()
    catalog = Catalog(step + 0.5, longitude[cell], latitude[cell], np.full(len(step), 5.0))
    edges = np.arange(STEPS + 1.0)
    return {"a": StepForecast(GRID, edges, 4.0, first), "b": StepForecast(GRID, edges, 4.0, second)}, catalog


def test_weights_maximise_the_earlier_log_score(contest):
    members, catalog = contest
    weights = stack_forecasts(members, catalog).weights["a"]
    first, second = (member.probability[:-1] for member in members.values())
    outcome = members["a"].observed(catalog)[:-1]
    best = minimize_scalar(
        lambda w: -log_score(w * first + (1 - w) * second, outcome).sum() - np.log(w * (1 - w)), bounds=(0, 1)
    )
    assert weights[0] == pytest.approx(0.5)
    assert weights[-1] == pytest.approx(best.x, abs=1e-4)
    assert weights[-1] == pytest.approx(0.7, abs=0.06)


def test_a_step_knows_nothing_of_itself_or_later(contest):
    members, catalog = contest
    whole = stack_forecasts(members, catalog).forecast.probability
    blind = stack_forecasts(members, catalog.select(end=50.0)).forecast.probability
    np.testing.assert_array_equal(whole[:51], blind[:51])
    assert not np.array_equal(whole[51], blind[51])


def test_identical_members_share_the_weight(contest):
    members, catalog = contest
    ensemble = stack_forecasts({"a": members["a"], "same": members["a"]}, catalog)
    np.testing.assert_allclose(ensemble.weights["a"], 0.5, atol=1e-6)
