import numpy as np
import pytest

import quakejax as qj
from quakejax.catalog import joined
from quakejax.workflows.one_sequence import lone_mainshock
from tests.selection.catalogs import START, YEAR, clean, magnitudes, varied

TIME = START + 16 * YEAR


def sequence():
    """An M6.8 and a day of its aftershocks. There is no background."""
    rng = np.random.default_rng(0)
    lags = 0.01 * (101 ** rng.random(250) - 1)
    places = np.array([[21.0], [39.0]]) + 0.04 * rng.standard_t(4, (2, 250))
    aftershocks = qj.Catalog(TIME + lags, *places, magnitudes(rng, 250, span=3).round(1))
    return joined(qj.Catalog([TIME], [21.0], [39.0], [6.8]), aftershocks)


def test_a_day_of_aftershocks_is_not_taken_for_a_high_background():
    fit = qj.fit(qj.Etas(), qj.select(sequence(), mc=3.0))
    assert fit.result.parameters["mu"] < 0.2
    assert "cannot show the background" in fit.warnings[0] and "a guess" in fit.warnings[0]
    assert fit._request(None, None, days=1.0, n_catalogs=1, seed=0).doubts.count(fit.warnings[0]) == 1
    assert fit.residuals[0].doubted


def test_earlier_years_give_the_rate_and_a_users_own_comes_first():
    earlier = clean(count=600)
    events = qj.select(joined(earlier, sequence()), mc=3.0, start=TIME, region=(20, 22, 38, 40))
    _, centre, _ = dict(qj.Etas().build(events).priors)["mu"]
    assert np.exp(centre) == pytest.approx(0.5 * len(earlier) / (16 * YEAR), rel=0.03)
    assert not qj.Etas(fix={"mu": 1.0}).build(events).priors
    assert not qj.Etas().build(events.during(START, events.end)).priors


def test_ordinary_catalogs_are_left_alone():
    for seed in range(12):
        catalog, options = varied(seed)
        assert lone_mainshock(qj.select(catalog, **options)) is None
