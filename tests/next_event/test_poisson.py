"""The closed forms against a simulated Poisson process, in which no forecast may find skill."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from quakejax.next_event import (
    Division,
    PoissonPairs,
    Smoothing,
    Updater,
    count_densities,
    evaluate,
    find_pairs,
    fit_next_event,
)

DAYS = 400_000


@pytest.fixture(scope="module")
def catalog(poisson_catalog):
    return poisson_catalog(DAYS)


@pytest.fixture(scope="module", params=["left", "right"])
def law_and_pairs(request, catalog):
    law = PoissonPairs(rate=1.0, share=0.1, definition=request.param)
    return law, find_pairs(catalog, small=3, large=4, definition=request.param)


@pytest.mark.parametrize("n", [1, 3])
def test_inverse_probability(law_and_pairs, n):
    law, pairs = law_and_pairs
    rows = pairs.windows(n)
    lengths = pairs.lower_length[rows]
    remainder = pairs.upper_length[pairs.owner[rows[:, 0]]] - lengths.sum(axis=1)
    # 40,000 upper intervals fix a mean to about 1%.
    assert pairs.window_share(n) == pytest.approx(law.window_share(n), rel=0.01)
    assert pairs.upper_per_lower() == pytest.approx(pairs.upper_per_lower(b=1.0), rel=0.02)
    assert remainder.mean() == pytest.approx(law.mean_remainder(), rel=0.03)
    assert np.mean(remainder < 1e-8) == pytest.approx(law.inverse_atom(), abs=1e-3)
    marks = np.array([1.0, 5, 10, 20, 50])
    assert_allclose((remainder[:, None] <= marks).mean(axis=0), law.inverse_cdf(marks), atol=0.012)
    corner = np.mean((lengths < 0.5).all(axis=1))
    assert corner == pytest.approx(quad(law.lower, 0, 0.5)[0] ** n, rel=0.03)

    found = Updater(pairs, n, bandwidth=1.0).update(np.ones(n), np.zeros(n, int))
    assert_allclose(np.cumsum(found.time)[:-1], law.inverse_cdf(found.remainder[1:]), atol=0.015)


def test_counted_densities(law_and_pairs):
    law, pairs = law_and_pairs
    d = count_densities(pairs, over="time", edges=[0, 0.5, 1, 1.5, 9, 10, 1e3])
    assert d.upper()[4] == pytest.approx(law.upper(9.5), rel=0.08)
    assert d.lower()[1] == pytest.approx(quad(law.lower, 0.5, 1)[0] / 0.5, rel=0.02)
    assert d.mean_lower_count()[4] == pytest.approx(law.mean_lower_count(9.5), rel=0.03)
    assert d.mean_lower_length()[4] == pytest.approx(law.mean_lower_length(9.5), rel=0.03)
    for counted, formula in ((d.mean_windows(), law.mean_windows), (d.conditional(), law.conditional)):
        assert counted.toarray()[4, 1] == pytest.approx(quad(formula, 0.5, 1, (9.5,))[0] / 0.5, rel=0.06)


@pytest.mark.parametrize("definition", ["left", "right"])
@pytest.mark.parametrize("n", [1, 3])
def test_closed_forms_obey_the_papers_equations(definition, n):
    law = PoissonPairs(rate=2.0, share=0.2, definition=definition)
    prefactor = (0.2 if definition == "left" else 0.25) / law.window_share(n)
    bayes = prefactor * law.mean_windows(1.5, 4.0, n) * law.upper(4.0) / law.lower(1.5, n)
    assert law.inverse(2.5) == pytest.approx(bayes, rel=1e-12)
    assert law.inverse_atom() + quad(law.inverse, 0, 3)[0] == pytest.approx(law.inverse_cdf(3.0))
    assert law.conditional_atom(3.0) + quad(law.conditional, 0, 3, (3.0,))[0] == pytest.approx(1)


def test_no_skill_and_a_true_hazard(catalog, region):
    settings = {"small": 3, "large": 4, "end": DAYS / 2, "region": region}
    model = fit_next_event(catalog, zones=Division("learnt", 30), **settings)
    assert not model.hazard.uses_small_events
    assert model.location.weights.small == 0
    scores = evaluate(model, catalog, end=DAYS)
    assert scores.all.gains["time"]["poisson"] == (0, 0, 0)
    assert scores.all.positions.low <= 0
    assert scores.all.ks_p_value > 0.01
    assert_allclose(scores.calendar.timeline.rate, 0.1, rtol=0.05)
    assert_allclose(
        scores.calendar.timeline.probability, PoissonPairs(rate=1, share=0.1).probability(7), rtol=0.05
    )


def test_no_skill_when_the_small_events_are_forced_in(catalog):
    """The estimator is right in itself, and not only because held-out intervals switch it off."""
    model = fit_next_event(
        catalog, small=3, large=4, end=0.9 * DAYS, zones=None, window=3, smoothing=Smoothing(2, 1)
    )
    scores = evaluate(model, catalog, end=DAYS)
    assert np.ptp(scores.calendar.timeline.rate) > 0
    assert np.quantile(np.abs(scores.calendar.timeline.rate / 0.1 - 1), 0.95) < 0.05
    assert np.quantile(np.abs(scores.calendar.timeline.probability / (1 - np.exp(-0.7)) - 1), 0.95) < 0.05
    for gain in (*scores.all.gains["time"].values(), *scores.late.gains["time"].values()):
        assert gain.low <= 0
        assert abs(gain.value) < 0.005


def test_the_interval_covers_the_truth(poisson_catalog):
    covered = []
    for seed in range(40):
        catalog = poisson_catalog(1500, seed)
        model = fit_next_event(
            catalog, small=3, large=4, end=1500, zones=None, window=1, smoothing=Smoothing(1, 0)
        )
        _, low, high = model.forecast(catalog, 1500).probability
        covered.append(low <= 1 - np.exp(-0.7) <= high)
    assert 30 <= sum(covered) < 40  # A 90% interval falls outside this range for 2% of seeds.
