"""`Spacetime` and its fit, on the cells and steps of test_fits.py, whose compiled code they share."""

import warnings
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pytest
from matplotlib.figure import Figure

import quakejax as qj
from quakejax.io import read_result
from quakejax.progress import show_progress
from quakejax.reports import spacetime as plots
from quakejax.reports.page import Report
from quakejax.spacetime import Hamiltonian, forecast_period, forecast_steps, long_run_forecast
from quakejax.times import format_time, to_days
from quakejax.workflows.spacetime_layout import hold_out
from tests.spacetime.cases import PRIORS, poisson_catalog

RELEASED = Path(__file__).parents[1] / "released/0.1.0/results"
RULES = {"mc": 3, "bin_width": 0, "region": (0, 0.5, 0, 0.5), "start": "2000", "end": "2001-05-01"}
EVENTS = qj.select(poisson_catalog(), **RULES)
PAST, LATER = EVENTS.split("2000-08-28")
RECIPE = qj.Spacetime(cell_km=20, step_days=10, priors=PRIORS, warmup=60, draws=50)

pytestmark = pytest.mark.filterwarnings("error::quakejax.HindsightWarning")


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(qj.QuakejaxWarning, match="NOT converged"):
        return qj.fit(RECIPE, PAST, progress=False)


@pytest.fixture(scope="module")
def scores(fit):
    return fit.score(LATER, n_catalogs=100)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports whose figures are built and not rendered."""
    monkeypatch.setattr(Report, "add_figure", lambda *_: None)


def test_defaults_follow_the_data_and_are_said(capsys):
    with show_progress():
        recipe = qj.Spacetime(cell_km=20, limits={"2000-06": 3.5})._announced(EVENTS)
    assert (recipe.cell_km, recipe.step_days, recipe.reset_magnitude, recipe.magnitude) == (20, 2, 3.5, 3.5)
    said = capsys.readouterr().err
    assert "step_days 2  (from the data)" in said and "cell_km" not in said
    layout = recipe.lay_out(EVENTS)
    change = np.flatnonzero(np.diff(layout.step_limits))
    assert layout.eras == (3, 3.5) and layout.edges[change + 1] == to_days("2000-06")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "one of"),
        ({"sampler": Hamiltonian(chains=2), "draws": 10}, "settles draws"),
        ({"layout": RECIPE.lay_out(PAST), "cell_km": 5}, "settles cell_km"),
        ({"layout": RECIPE.lay_out(EVENTS)}, "outside the selection's period"),
        ({"limits": {2000: 4}}, "Cannot read limits"),
        ({"limits": {"2000": 2}}, "below mc 3"),
        ({"depths": "0,8"}, "Cannot read depths"),
        ({"magnitude": 2}, "cannot forecast"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(qj.QuakejaxError, match=message):
        qj.fit(qj.Spacetime(**options), PAST, progress=False)


def test_a_forecast_reads_the_events_up_to_its_start_and_no_later_one(fit):
    def chances(catalog):
        return fit.forecast(EVENTS.applied_to(catalog, end="2000-10-07"), days=10, n_catalogs=400).period

    known = chances(EVENTS.catalog)
    assert format_time(known.edges[0]) == "2000-10-07"
    np.testing.assert_array_equal(
        chances(EVENTS.catalog.select(end="2000-10-07")).probability, known.probability
    )
    last = np.flatnonzero(EVENTS.catalog.time < known.edges[0])[-1]
    struck = EVENTS.catalog.with_magnitudes(np.where(np.arange(150) == last, 7.0, EVENTS.catalog.magnitude))
    assert not np.allclose(chances(struck).probability, known.probability, rtol=0.05)
    with pytest.warns(qj.QuakejaxWarning, match="to have been quiet"):
        chances(EVENTS.catalog.select(start="2000-10"))
    named = fit.forecast(EVENTS.catalog, start="2000-10-07", days=10, n_catalogs=400)
    np.testing.assert_array_equal(named.period.probability, known.probability)
    with pytest.warns(qj.QuakejaxWarning, match="selected with mc 4"):
        fit.forecast(qj.select(EVENTS.catalog, mc=4, end="2000-10-07"), days=10, n_catalogs=400)


def test_hindsight_warns(fit):
    assert fit.seen_until == PAST.end
    inside = EVENTS.during("2000-08-08", "2000-09-07")
    with pytest.warns(qj.HindsightWarning, match="up to 2000-08-28, and is used from 2000-08-08"):
        found = fit.score(inside, n_catalogs=100)
    assert len(found.observed) == len(inside)
    with pytest.warns(qj.HindsightWarning):
        long_run_forecast(fit.result.layout, EVENTS.catalog, found.reference.edges, 3.0)
    with pytest.raises(qj.QuakejaxError, match="begins at 2000-01-01"):
        fit.score(EVENTS.during("1999", "2001"))


def test_a_region_from_later_events_is_hindsight_through_the_old_functions_too(fit, scores):
    catalog = poisson_catalog()
    assert RECIPE.lay_out(hold_out(qj.select(catalog, mc=3), PAST.end)[0]).seen_until == PAST.end
    far = qj.Catalog(
        catalog.time, np.append(catalog.longitude[:-1], 0.9), catalog.latitude, catalog.magnitude
    )
    wide = qj.select(far, mc=3)
    assert RECIPE.lay_out(hold_out(wide, PAST.end)[0]).seen_until == PAST.end
    assert RECIPE.lay_out(wide.during(PAST.start, PAST.end)).seen_until == wide.end

    result = replace(fit.result, layout=replace(fit.result.layout, seen_until=wide.end))
    with pytest.warns(qj.HindsightWarning, match="The choice of Mc"):
        forecast_period(result, scores.reference.edges, 3.0, simulations=100)
    with pytest.warns(qj.HindsightWarning, match="The choice of Mc"):
        forecast_steps(result, catalog, scores.reference.edges, 3.0, draws=1)


def test_arviz_has_all_that_it_needs(fit):
    data = fit.to_arviz(log_likelihood_draws=25)
    np.testing.assert_allclose(
        arviz.summary(data, round_to=9)["r_hat"], fit.to_dataframe()["r_hat"], rtol=1e-6
    )
    assert (arviz.bfmi(data) > 0.3).all()
    pointwise = data.log_likelihood["magnitudes"]
    assert pointwise.shape == (2, 25, 24) and pointwise.step[1] == "2000-01-11"
    np.testing.assert_array_equal(
        data.posterior["strain_sd"].sel(draw=pointwise.draw),
        fit.result.parameters.scalars["strain_sd"][:, ::2],
    )
    with warnings.catch_warnings(action="ignore"):  # So few draws give noisy Pareto shapes.
        assert 0 < arviz.loo(data).p_loo < 24


def test_a_loaded_fit_gives_the_same_numbers(fit, scores, tmp_path, undrawn):
    replace(fit, forecasts=scores).save(tmp_path / "fit")
    loaded = qj.load(tmp_path / "fit")
    assert loaded.score(LATER, n_catalogs=100).scores == loaded.forecasts.scores == scores.scores
    assert loaded.to_dataframe().equals(fit.to_dataframe())
    assert loaded.forecasts.outlook.to_dataframe().equals(scores.outlook.to_dataframe())
    assert repr(loaded).split("Warning")[0] == repr(fit).split("Warning")[0]
    page = (tmp_path / "fit/report.html").read_text()
    order = [
        "Do not rely on these numbers",
        "How the forecast fared",
        "After a reset",
        "Effective draws, bulk",
    ]
    body = page.partition("</header>")[2]
    assert sorted(order, key=body.index) == order


def test_a_folder_of_the_release_scores_as_it_did(undrawn):
    fit, catalog = qj.load(RELEASED / "spacetime"), qj.read_catalog(RELEASED / "catalog.csv")
    then = read_result(RELEASED / "spacetime").summary["scores"]["one_step_ahead"]
    now = fit.score(qj.select(catalog, start="2003-08-08", end="2004"), n_catalogs=50)
    found = now.scores["one_step_ahead"]
    assert (found.events, found.gain.value) == (
        then["events"],
        pytest.approx(then["gain"]["value"], rel=1e-3),
    )
    with pytest.raises(qj.QuakejaxError, match="needs the fitted events"):
        fit.score(catalog.select(start="2003-08"))
    with pytest.warns(qj.QuakejaxWarning, match="no log-likelihood"):
        assert fit.to_arviz().posterior["strain_sd"].shape == (2, 130)
    assert "probability gain" in fit.report(now).html()
    assert "Gibbs chains" in qj.load(RELEASED / "spacetime-gibbs").warnings[0]


def test_results_show_dates_and_draw_on_given_axes(fit, scores):
    assert "2000-01-01 to 2000-08-28" in repr(fit) and "strain_sd" in fit._repr_html_()
    assert "2000-08-28 to 2001-05-01" in repr(scores) and "2000-08-28 to 2001-05-01" in repr(scores.outlook)
    assert scores.to_dataframe().loc["at_once", "gain_low"] == scores.scores["at_once"].gain.low
    axes = Figure().subplots(4)
    assert [each.plot(ax) for each, ax in zip((fit, scores, scores.outlook), axes[:3], strict=True)] == [
        *axes[:3]
    ]
    assert axes[1].lines[0].get_ydata()[-1] == pytest.approx(
        scores.scores["one_step_ahead"].log_score - scores.scores["one_step_ahead"].reference_log_score
    )
    rare = replace(scores.outlook, counts=np.arange(100) % 2)
    assert plots.plot_counts(rare, ax=axes[3]).get_xlim()[0] == 0
