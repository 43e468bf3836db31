"""A fit on the GPU's schedule: the CPU's answers, in few calls and steps, with sums that repeat."""

import jax
import numpy as np
import pytest

from benchmarks.harness.counting import count
from quakejax import kernels
from quakejax import point_process as pp
from quakejax.kernels.covariates import Covariate, CovariateBackground
from quakejax.point_process.parameters import Layout
from tests.compiler import unoptimised
from tests.point_process.test_fits import TRUE, draw_catalog, fit_to
from tests.strain.models import END, START, models, scattered


@pytest.fixture(scope="module")
def events():
    return draw_catalog(0)


@pytest.fixture(scope="module")
def counted_fit(events):
    return count(fit_to, events)


def test_both_schedules_reach_the_same_optimum(counted_fit, events):
    wide, usual = counted_fit[1], fit_to(events)
    assert wide.converged and wide.log_likelihood == pytest.approx(usual.log_likelihood, abs=0.02)
    for name in TRUE:
        assert wide.parameters[name] == pytest.approx(usual.parameters[name], abs=0.1 * usual.sd[name])
        assert wide.sd[name] == pytest.approx(usual.sd[name], rel=0.05)
    assert np.mean(wide.origins.parent == usual.origins.parent) > 0.99


def test_a_fit_waits_a_few_times_a_round(counted_fit):
    counts = counted_fit[0]
    assert counts.waits <= 25 and counts.loop_steps <= 200 and counts.unordered_sums == 0


@unoptimised()
def test_strain_covariates_and_shadows_add_in_a_fixed_order():
    """Each of them looks up a table that depends on parameters, whose plain gradient would not repeat."""
    model, catalog = models("aftershocks off")[1], scattered(200)
    usual = model.background
    slope = Covariate("slope", np.linspace(-1, 1, usual.grid.size), 0.3)
    background = CovariateBackground(usual.grid, usual.area, usual.shape, usual.mu, covariates=(slope,))
    model = model.replace(background=background, detection=kernels.Detection(shadow=kernels.Shadow(2.0)))
    data, layout = pp.prepare(model, catalog, START, END), Layout.of(model)
    assert data.shadows is not None
    moved = jax.tree.map(lambda value: 1.05 * value, layout.of_model(model))

    def answers():
        value, gradient = pp.approximate(model, data).value_and_gradient(moved)
        return np.append(value, layout.join(gradient) * layout.join(moved))

    counts, wide = count(answers)
    np.testing.assert_allclose(wide, answers(), atol=2e-3)
    assert counts.unordered_sums == 0 and counts.loop_steps <= 20
