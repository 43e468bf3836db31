"""Forward scores."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from quakejax.next_event import SpanScores, evaluate

END = 20_000


@pytest.fixture(scope="module")
def scored(model, clustered, region):
    seen = []

    def constant(spans):
        seen.append(spans)
        hits = np.ones(spans.hit.sum())
        return SpanScores(
            0.04 * (spans.stop - spans.start), np.log(0.04) * hits, -np.log(region.area_km2) * hits
        )

    return evaluate(model, clustered, end=END, rivals={"constant": constant}), seen


def test_small_events_add_skill_to_a_clustered_process(scored):
    scores, _ = scored
    for comparison in (scores.all, scores.late):
        assert comparison.gains["time"]["renewal"].low > 0
        assert comparison.gains["space"]["last large"].low > 0
    assert scores.all.gains["time"]["poisson"].value > scores.all.gains["time"]["renewal"].value
    assert scores.prompt.log_gains["renewal"].low > 0
    assert scores.prompt.brier_gains["renewal"].low > 0
    # Swarms are so brief that weekly forecasts on a calendar have little to gain. They must not lose.
    assert scores.calendar.log_gains["renewal"].high > 0


def test_the_hazard_is_calibrated_on_a_clustered_process(scored, model):
    """Level and shape apart: a few hundred training events fix the level only to 5%, which KS ignores."""
    training = model.training
    expected = model.hazard.integrals(training, np.zeros(len(training))).sum()
    assert expected == pytest.approx(training.precedes_large.sum(), rel=0.01)
    for comparison in (scored[0].all, scored[0].late):
        assert kstest(comparison.integrated / comparison.integrated.mean(), "expon").pvalue > 0.01


@pytest.mark.parametrize("early", [0, 7])
def test_the_score_is_the_likelihood_of_the_large_events(scored, model, clustered, early):
    """Against a Riemann sum of the real-time hazard, open interval included."""
    comparison = scored[0].late if early else scored[0].all
    events, large = model.events(clustered, END), clustered.select(mc=model.large).time

    def log_rates_and_scored(times):
        age = times - large[np.searchsorted(large, times) - 1]
        return model.hazard.log_rates(events.moments_at(times, model.hazard.window)), age >= early

    marks = (events.time[events.time > model.end, None] + np.append(0, np.geomspace(1e-5, 0.3, 60))).ravel()
    marks = np.unique(np.concatenate([marks[marks < END], np.linspace(model.end, END, 160_001)]))
    log_rates, counts = log_rates_and_scored((marks[1:] + marks[:-1]) / 2)
    widths = np.diff(marks) * counts
    at_events, hit = log_rates_and_scored(large[large >= model.end])
    gain = np.sum(at_events[hit] - np.log(0.04)) - widths @ (np.exp(log_rates) - 0.04)
    assert comparison.events == hit.sum()
    assert comparison.expected == pytest.approx(widths @ np.exp(log_rates), rel=2e-3)
    assert comparison.gains["time"]["constant"].value == pytest.approx(gain / hit.sum(), abs=2e-3)


def test_time_and_space_add_up(scored):
    gains = scored[0].all.gains
    assert gains["space"]["constant"].value == pytest.approx(gains["space"]["uniform"].value, abs=1e-3)
    for both, space in (("constant", "constant"), ("renewal", "map")):
        assert gains["both"][both].value == pytest.approx(
            gains["time"][both].value + gains["space"][space].value
        )


def test_a_rival_is_asked_about_the_whole_test(scored, model, clustered):
    spans = scored[1][0]
    large = clustered.select(start=model.end, mc=model.large)
    assert spans.start.tolist() == [model.end, *large.time]
    assert spans.stop.tolist() == [*large.time, END]
    assert spans.longitude.tolist() == large.longitude.tolist()


def test_the_calibration_test_matches_scipy_and_can_fail(scored):
    comparison = scored[0].all
    judge = kstest(comparison.integrated, "expon")
    assert comparison.ks_distance == pytest.approx(judge.statistic)
    assert comparison.ks_p_value == pytest.approx(judge.pvalue, abs=0.02)
    assert replace(comparison, integrated=2 * comparison.integrated).ks_p_value < 1e-6


def test_no_event_may_be_left_after_the_early_aftershocks(model, clustered):
    assert evaluate(model, clustered, end=12_500, early=1e4).late is None
