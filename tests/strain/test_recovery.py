from dataclasses import replace
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.point_process.presets.holden import untied, with_paper_estimator
from tests.strain.models import END, OPTIONS, SETTING, START, models, scattered, simulated
from tests.strain.plain import Plain


def standard_errors_off(fit, truth):
    """By name, on the log scale, where a positive estimate is nearer to normal."""
    return {
        name: np.log(fit.parameters[name] / true) * fit.parameters[name] / fit.sd[name]
        for name, true in pp.parameters(truth).items()
    }


def distance_from(fit, catalog, name, true):
    """In standard errors. An estimate of 0 has none, and gets the root of its likelihood-ratio statistic."""
    if fit.parameters[name] != 0:
        return abs(fit.parameters[name] - true) / fit.sd[name]
    held = pp.with_parameters(fit.model, {name: true}).replace(fixed=(*fit.model.fixed, name))
    best = pp.fit(held, catalog, fit.start, fit.end)
    assert best.converged
    return np.sqrt(2 * abs(fit.log_likelihood - best.log_likelihood))


@pytest.mark.parametrize("name", list(OPTIONS)[1:])
def test_every_option_simulates_fits_and_scores(name):
    (start, truth), (catalog, end) = models(name), simulated(name)[0]
    fit = pp.fit(start, catalog, START, end)
    assert fit.converged
    for key, true in pp.parameters(truth).items():
        assert distance_from(fit, catalog, key, true) < 4, key
    assert fit.aftershock_share == pytest.approx(catalog.extra["triggered"].mean(), abs=0.03)
    scores = pp.score(fit.model, catalog, START, end)
    # At the maximum of the likelihood, the expected count is the observed one.
    assert scores.waited.sum() == pytest.approx(len(catalog), rel=0.01)
    terms = scores.log_rate + scores.spatial_terms + scores.magnitude_terms - scores.waited
    terms += np.log(fit.model.distance.km2_per_unit_area(catalog.latitude))
    assert terms.sum() == pytest.approx(fit.log_likelihood, abs=0.5)
    assert scores.spatial > -np.log(truth.region.area_km2 * (1 if truth.depths is None else 26))
    assert np.isfinite(catalog.depth).all() == (truth.depths is not None)


def test_intervals_cover_the_true_parameters_strain_included():
    start, truth = models("full")
    fits = [pp.fit(start, catalog, START, end) for catalog, end in simulated("full", 12)]
    assert all(fit.converged for fit in fits)
    errors = np.array([list(standard_errors_off(fit, truth).values()) for fit in fits])
    assert np.abs(errors.mean(axis=0)).max() < 3.5 / np.sqrt(len(fits))
    assert 0.75 < np.sqrt(np.mean(errors**2)) < 1.25
    assert stats.binomtest(int(np.sum(np.abs(errors) < 1.645)), errors.size, 0.9).pvalue > 0.005


def test_an_estimate_on_its_boundary_is_zero_and_has_no_standard_error():
    """A loading far above the catalog's rate makes S rise, while the events grow rarer."""
    start = models("aftershocks off")[0]
    catalog = scattered(200).select(end=START + 600)
    fit = pp.fit(start, catalog, START, END)
    assert fit.converged
    for name in ("beta6", "beta7", "beta8"):
        assert (fit.table()[name]["estimate"], fit.table()[name]["sd"]) == (0.0, None)
    assert fit.table()["mu"]["sd"] == pytest.approx(np.sqrt(len(catalog)) / (END - START), rel=0.02)
    # A missing standard error excuses nothing in the test of recovery.
    everywhere = replace(fit, model=fit.model.replace(fixed=("beta7", "beta8")))
    assert distance_from(everywhere, catalog, "beta6", 0.05) > 4
    assert not distance_from(replace(fit, sd={"mu": np.nan}), catalog, "mu", fit.parameters["mu"]) < 4


def test_the_papers_estimator_keeps_the_mean_rate_of_every_cell_and_recovers_the_strain():
    (start, truth), (catalog, end) = models("full"), simulated("full")[0]
    fit = pp.fit(with_paper_estimator(start, catalog, end), catalog, START, end)
    assert fit.converged
    for name in ("beta2", "beta5", "beta6", "beta8"):
        assert distance_from(fit, catalog, name, pp.parameters(truth)[name]) < 4, name
    model = untied(fit.model, catalog, START, end)
    plain = Plain(model, pp.parameters(model), catalog)
    counts = plain.background_counts(START, end)
    steady = fit.parameters["mu"] * (end - START) * start.background.shape * start.background.area
    np.testing.assert_allclose(counts, steady, rtol=1e-4)
    integral = counts.sum() + plain.aftershock_count(START, end, model.region.bounds)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood(START, end) + integral, abs=0.02)


def test_options_that_cannot_work_are_refused():
    events = scattered(200)
    flat = type(events)(events.time, events.longitude, events.latitude, events.magnitude)
    with pytest.raises(QuakejaxError, match="200 of 200 events have none"):
        pp.holden(flat, **SETTING, depth=True)
    with pytest.raises(QuakejaxError, match="exponential or scaled"):
        pp.holden(events, **SETTING, strain="linear")
    with pytest.raises(QuakejaxError, match="with aftershocks"):
        with_paper_estimator(models("aftershocks off")[0], events, END)


def test_the_smallest_events_never_have_a_negative_share_of_smaller_ones(x64):
    """Rounding can put P(M >= mc) just above 1, and a negative mean cannot be simulated."""
    model = models("scaled, depth, smaller only")[1]

    @jax.jit
    def shares(b, magnitudes):
        law = eqx.tree_at(lambda law: law.b, model.magnitudes, b)
        return model.triggers[0].allowed_share(law, SimpleNamespace(magnitude=magnitudes))

    found = np.array([shares(b, np.linspace(3.0, 8.0, 51)) for b in np.linspace(0.5, 1.5, 200)])
    assert found.min() >= 0 and found[:, 0].max() < 1e-12 and found[:, 1].min() > 0.1
