"""The Python session: recipe, scores, forecasts, draws, figures, storage and hindsight."""

import json
import shutil
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import quakejax as qj
from quakejax.catalog import Catalog
from quakejax.next_event import Updater, Zones, evaluate, find_pairs, fit_next_event
from quakejax.next_event.posterior import sample_hazard
from quakejax.reports import next_event as figures

# Nothing here may warn of hindsight unless it is asked to: the fit's own validation least of all.
pytestmark = [
    pytest.mark.filterwarnings("ignore::quakejax.errors.QuakejaxWarning"),
    pytest.mark.filterwarnings("error::quakejax.errors.HindsightWarning"),
]
SPLIT, END = 5000, 7000


@pytest.fixture(scope="module")
def events(clustered, region):
    return qj.select(clustered, mc=3.0, bin_width=0.0, region=region, end=END)


@pytest.fixture(scope="module")
def halves(events):
    return events.split(SPLIT)


@pytest.fixture(scope="module")
def fit(halves):
    return qj.fit(qj.NextEvent(large=4.0, zones="learnt", zone_count=20), halves[0], seed=2, progress=False)


@pytest.fixture(scope="module")
def scores(fit, halves):
    return fit.score(halves[1])


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit"
    fit.save(path)
    return path


@pytest.fixture
def released(folder, tmp_path):
    """The same folder as release 0.1.0 writes it: without the model and the events."""
    path = shutil.copytree(folder, tmp_path / "released")
    summary = json.loads((path / "summary.json").read_text())
    for name in ("next_event.json", "next_event.npz", "selection.json", "selection.npz"):
        (path / name).unlink()
        del summary["files"][name]
    (path / "summary.json").write_text(json.dumps(summary))
    return path


def test_the_session_agrees_with_the_functions_below_it(fit, scores, events, clustered):
    assert fit.seen_until == SPLIT and fit.tested.end == fit.evaluation.start < SPLIT
    assert scores.n_events == len(clustered.select(start=SPLIT, end=END, mc=4.0))
    plain = evaluate(fit.model, clustered, end=END, early=fit.settings["early"])
    assert scores.all.gains == plain.all.gains
    month = fit.forecast(events, days=30, n_catalogs=1000)
    assert (month.time, month.horizon) == (END, 30)
    assert month.probability == fit.model.for_horizon(30).forecast(clustered, END).probability
    assert month.to_dataframe().probability.sum() == pytest.approx(month.probability.value)


def test_a_period_that_starts_after_the_fit_is_scored_alone(fit, events, clustered):
    found = fit.score(events.during(6000, END))
    assert found.start == 6000 and found.n_events == len(clustered.select(start=6000, end=END, mc=4.0))
    assert found.all.expected == pytest.approx(found.n_events, abs=4 * found.n_events**0.5)


def test_later_events_without_their_history_get_the_fitted_one(fit, clustered):
    days, now = fit.model.horizon, float(clustered.select(start=SPLIT).time[1])
    whole, recent = clustered.select(end=now), clustered.select(start=SPLIT, end=now)
    assert recent.magnitude.max() < 4
    assert fit.forecast(recent, days=days).probability == fit.forecast(whole, days=days).probability
    with pytest.warns(qj.QuakejaxWarning, match="longer than any quiet time"):
        fit.forecast(clustered.select(start=6000, end=END)[:1].with_magnitudes(np.array([3.0])), days=days)
    with pytest.warns(qj.QuakejaxWarning, match="needs every event of M >= 3"):
        fit.forecast(clustered.select(end=END, mc=3.5), days=days)


def test_what_comes_from_the_data_is_said_and_can_be_given(poisson_catalog, capsys):
    exact = poisson_catalog(900)
    events = qj.select(Catalog(exact.time, 0 * exact.time, 0 * exact.time, exact.magnitude), mc=3.0)
    found = qj.fit(qj.NextEvent(early=1.0, test=False), events)
    said = capsys.readouterr().err
    recipe = qj.NextEvent(early=1.0, test=False).resolved(events)
    assert f"  large {recipe.large:g}  (from the data)" in said and "  early 1\n" in said
    assert recipe.zones == "none" and recipe.resolved(events) == recipe
    assert (found.model.large, found.model.horizon) == (recipe.large, recipe.horizon)
    assert "has not been tested" in found.report().html()
    assert found.plot(Figure().subplots()).get_xlim()[0] == 0


def test_a_loaded_fit_gives_the_same_numbers(fit, scores, folder, halves, events):
    loaded = qj.load(folder)
    assert (repr(loaded), loaded.settings, loaded.seed) == (repr(fit), fit.settings, fit.seed)
    pd.testing.assert_frame_equal(
        loaded.score(halves[1]).to_dataframe(), scores.to_dataframe(), rtol=0, atol=0
    )
    fresh, stored = (each.forecast(events, days=fit.model.horizon).to_dataframe() for each in (fit, loaded))
    assert stored.equals(fresh) and loaded.to_dataframe().equals(fit.to_dataframe())
    page = loaded.report().html()
    assert page[: page.index("</main>")] in (folder / "report.html").read_text()
    assert page.index("Can it be trusted?") < page.index("Nats per large event")
    assert "own model" in page


def test_a_damaged_model_is_named(folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "copy") / "next_event.json"
    path.write_text(path.read_text().replace('"hazard"', '"other"'))
    with pytest.raises(qj.QuakejaxError, match="damaged"):
        qj.load(path.parent)


def test_a_released_folder_offers_what_it_holds(released, fit, halves):
    old = qj.load(released)
    assert old.issued.probability == fit.issued.probability and old.warnings == fit.warnings
    assert_allclose(old.to_dataframe(), fit.issued.to_dataframe(), rtol=1e-5)
    drawn, wanted = (each.plot(Figure().subplots()).lines for each in (old, fit))
    for line, twin in zip(drawn, wanted, strict=True):
        assert_allclose(line.get_ydata(), twin.get_ydata(), rtol=1e-5)
    assert "holds no model" in old.report().html() and "events=" in repr(old)
    for use in (lambda: old.score(halves[1]), old.forecast, old.to_arviz, lambda: old.save(released / "x")):
        with pytest.raises(qj.QuakejaxError, match=r"needs the model.*events="):
            use()


def test_a_released_table_that_a_spreadsheet_has_changed_is_named(released):
    path = released / "zones.csv"
    path.write_bytes(path.read_bytes().replace(b",", b";"))
    with pytest.raises(qj.QuakejaxError, match=r"zones\.csv is not as quakejax wrote it"):
        qj.load(released)


def test_a_released_folder_is_fitted_again_with_its_own_settings(released, fit, clustered, monkeypatch):
    monkeypatch.undo()  # The stored fit was tuned at the usual number of times.
    again = qj.load(released, events=qj.select(clustered, mc=3.5))
    assert again.issued.to_dataframe().equals(fit.issued.to_dataframe())
    assert again.evaluation.all.gains == fit.evaluation.all.gains


def test_hindsight_warns(fit, halves, clustered):
    with pytest.warns(qj.HindsightWarning, match="has learnt from events up to 1983-09-10"):
        assert fit.score(halves[0]).n_events == len(halves[0].targets.select(mc=4.0))
    with pytest.warns(qj.HindsightWarning):
        fit.forecast(clustered.select(end=4000), days=fit.model.horizon)


def test_a_region_chosen_from_later_events_is_hindsight(fit, clustered, halves):
    chosen_late = qj.select(clustered, mc=3.0, end=END).during(halves[0].start, SPLIT)
    found = replace(fit, events=chosen_late)
    assert found.seen_until == END
    with pytest.warns(qj.HindsightWarning, match="threshold and region"):
        found.forecast(days=fit.model.horizon)


@pytest.mark.parametrize("given_to_fit", [2500, 3000])
def test_zones_learnt_from_later_events_are_hindsight(clustered, region, given_to_fit):
    known = clustered.select(end=3000)
    zones = Zones.learn(known.longitude, known.latitude, region, count=8)
    model = fit_next_event(clustered.select(end=given_to_fit), small=3, large=4, end=2500, zones=zones)
    assert model.seen_until == max(2500, known.select(end=given_to_fit).time[-1])
    with pytest.warns(qj.HindsightWarning, match="division into zones"):
        model.forecast(clustered, 2600)
    with pytest.warns(qj.HindsightWarning, match="division into zones"):
        evaluate(model, clustered, end=3000)
    model.forecast(clustered, 3000)


def test_the_papers_updater_warns_on_its_own_pairs(clustered):
    past, later = (find_pairs(each, small=3, large=4) for each in (clustered[:1000], clustered[1000:2000]))
    Updater(past, 2).log_probability(later, most=5)
    with pytest.warns(qj.HindsightWarning, match="The updater"):
        Updater(past, 2).log_probability(past, most=5)


def test_results_print_with_dates(fit, scores):
    for result in (fit, fit.model, fit.issued, scores, scores.calendar.timeline):
        assert "1983-09-10" in repr(result) and "1983-09-10" in result._repr_html_()
    assert scores.calendar.timeline.to_dataframe().time[0] == pd.Timestamp("1983-09-10")


def test_figures_draw_on_the_callers_axes(fit, scores):
    axes = Figure().subplots()
    assert fit.issued.plot(axes) is axes
    chances = axes.collections[[type(each).__name__ for each in axes.collections].index("QuadMesh")]
    density = fit.issued.zone_probability / fit.issued.zones.area
    assert chances.get_array().max() == density.max()
    panels = figures.plot_hazard(fit.model, ax=Figure().subplots(1, 2))
    assert_allclose(panels[0].lines[0].get_ydata(), fit.to_dataframe().renewal_rate)
    with pytest.raises(qj.QuakejaxError, match="needs 2 axes"):
        figures.plot_calibration(scores, ax=axes)
    with pytest.raises(qj.QuakejaxError, match="has no map"):
        figures.plot_forecast_map(replace(fit.issued, zones=None), ax=axes)


def test_the_draws_serve_arviz_and_give_the_hazards_own_likelihood(fit):
    assert fit.model.hazard.uses_small_events
    data, hazard, events = fit.to_arviz(), fit.model.hazard, fit.model.training
    assert az.summary(data, var_names="rate").r_hat.item() <= 1.01
    assert 1 < az.loo(data, var_name="waits").p_loo < 20 and az.bfmi(data).min() > 0.3

    # Put one draw back into the hazard, and score it as a forecast is scored.
    draws, last = fit._draws, np.flatnonzero(events.precedes_large)
    at_hits = events.moments(last, events.gap[last], hazard.window)
    factors = np.array([values[1, 7] for values in draws.log_factors.values()])
    factors[0] += (
        np.log(draws.rate[1, 7]) - replace(hazard, log_factors=0 * factors).log_rates(at_hits).mean()
    )
    drawn = replace(hazard, log_factors=factors)
    integrals = np.bincount(events.interval, drawn.integrals(events, np.zeros(len(events))))
    assert_allclose(data.log_likelihood["waits"][1, 7], np.append(drawn.log_rates(at_hits), 0) - integrals)


def test_the_draws_of_a_poisson_fit_follow_the_exact_posterior(poisson_catalog):
    model = fit_next_event(poisson_catalog(400), small=3, large=4, end=400, zones=None)
    events, draws = model.training, sample_hazard(model.hazard, model.training, draws=1000, seed=0)
    assert not draws.log_factors
    exact = stats.gamma(events.large.sum() - 1, scale=1 / (events.end - events.time[0]))
    assert stats.kstest(draws.rate[:, ::10].ravel(), exact.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": "hexagons"}, 'zones is "auto"'),
        ({"zone_count": 5}, "zone_count needs zones grid"),
        ({"split": "1975", "test": False}, "cannot go with"),
        ({"split": "2050"}, "split 2050-01-01 must lie between"),
    ],
)
def test_bad_recipes_are_explained_in_pythons_words(events, options, message):
    with pytest.raises(qj.QuakejaxError, match=message):
        qj.NextEvent(**options).resolved(events)
