import json
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import geom

import quakejax as qj
from quakejax.bvalue import compare_maps, fit_bvalue_map, select_magnitudes
from quakejax.bvalue.cell_draws import draw_cells
from quakejax.bvalue.comparison import MapScore
from quakejax.bvalue.evidence import with_parameters
from quakejax.bvalue.exact import pooled_prior, tally
from quakejax.bvalue.layers import map_layers
from quakejax.bvalue.posterior import LEVEL_VARIANCE
from quakejax.bvalue.scoring import skill
from quakejax.io.bvalue import read_bvalue_map
from quakejax.reports import bvalue as figures
from quakejax.reports import style
from quakejax.times import to_days

RELEASED = Path(__file__).parents[1] / "released/0.1.0/results"
BOX = (-117, -116, 33, 34)
RECIPE = qj.BValues(cell_km=8.0, spacing=0.05, no_split=True)
PLACES = np.array([-116.8, -116.2, -116.5]), np.array([33.5, 33.5, 33.95])


@pytest.fixture(scope="module", autouse=True)
def _coarse_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(style._SETTINGS, "figure.constrained_layout.use", False)
        patch.setitem(style._SETTINGS, "savefig.dpi", 30)
        yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def catalog(simulate, step):
    return simulate(step, count=4000)


@pytest.fixture(scope="module")
def halves(catalog):
    return qj.select(catalog, region=BOX).split("2015")


@pytest.fixture(scope="module")
def fit(halves):
    return qj.fit(RECIPE, halves[0], progress=False)


@pytest.fixture(scope="module")
def checked(catalog):
    """All the events, with the change and the test across the time at which `fit` ends."""
    recipe = replace(RECIPE, no_split=False, split="2015")
    return qj.fit(recipe, qj.select(catalog, region=BOX), progress=False)


@pytest.fixture(scope="module")
def folder(checked, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit"
    checked.save(path)
    return path


def test_the_score_is_the_plain_log_likelihood_ratio(fit, halves, catalog, checked):
    events = checked.result.sample.select(start="2015")
    bins = np.round(events.excess / 0.1) + 1
    own, regional = (
        geom.logpmf(bins, 1 - 10 ** (-0.1 * b)) for b in (fit.result.at(*events.epicentres).b, fit.regional.b)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        score, of_catalog = fit.score(halves[1]), fit.score(catalog)
    assert score == of_catalog and score.n_events == len(events)
    assert score.gain == pytest.approx(np.mean(own - regional), rel=1e-6)
    assert score.log_likelihood == pytest.approx(own.mean() - np.log(0.1), rel=1e-6)
    assert score.gain == pytest.approx(checked.findings.comparison.maps[-1].gain, rel=1e-9)
    assert (
        "predicted the magnitudes clearly better than one regional b." in repr(score)
        and "2015-01-01" in score._repr_html_()
    )


def test_a_constant_b_scores_no_skill(simulate):
    past, later = qj.select(simulate(lambda *_: 1.0, count=4000), region=BOX, mc=2.0).split("2015")
    score = qj.fit(RECIPE, past, progress=False).score(later)
    assert score.gain < 2 * score.gain_error
    assert "did not predict" in repr(score)


@pytest.mark.parametrize(
    ("gain", "pattern", "count", "words"),
    [(3, 0, 99, "by its overall level"), (-3, 3, 99, "clearly worse.*did help"), (3, 3, 5, "so few")],
)
def test_a_verdict_claims_no_more_than_the_score(gain, pattern, count, words):
    assert re.search(words, skill(MapScore("map", gain, 1.0, pattern, 1.0, 0.0), count))


def test_a_period_without_events_is_refused(fit, halves):
    with pytest.raises(qj.QuakejaxError, match="nothing to score"):
        fit.score(halves[1].during("2030", "2031"))


def test_a_stated_mc_or_region_is_not_overruled_in_silence(fit, catalog):
    with pytest.warns(qj.QuakejaxWarning) as caught:
        fit.score(qj.select(catalog, mc=3.0, region=(-117, -116.5, 33, 34), start="2015"))
    assert ["mc 3" in str(each.message) for each in caught] == [True, False]


def test_hindsight_is_warned_of(fit, halves, checked, folder):
    with pytest.warns(qj.HindsightWarning, match="up to 2015-01-01"):
        assert fit.score(halves[1].during("2014", "2019")).warnings
    for method in (checked.b_at, checked.result.b_at, read_bvalue_map(folder).at):
        assert method.__self__.seen_until == pytest.approx(halves[1].end, abs=1e-4)


def test_the_old_functions_warn_of_an_mc_or_a_map_that_has_seen_the_future(catalog, checked):
    cut, region = to_days("2015"), checked.region
    estimated, given = checked.result.sample, select_magnitudes(catalog, region=region, mc=2.0)
    assert given.select(end=cut).seen_until < cut < estimated.select(end=cut).seen_until
    with pytest.warns(qj.HindsightWarning) as caught:
        fitted = {"Exact likelihood, without faults": checked.result}
        compare_maps(estimated.select(end=cut), estimated.select(start=cut), fitted=fitted, cell_km=8.0)
    assert [str(each.message)[:16] for each in caught] == ["The completeness", "The map 'Exact l"]


def test_an_mc_from_the_data_cuts_nothing_and_defaults_are_said(catalog, capsys):
    mc = np.where(catalog.time < 14600, 2.0, 2.5)
    listed = replace(catalog, extra={"completeness": mc})[catalog.magnitude >= mc - 1e-6]
    events = qj.select(listed, region=BOX, start="2001")
    assert events.mc == 2.5
    found = qj.fit(replace(RECIPE, spacing=None, cell_km=8.0), events)
    assert found.findings.events_used == len(listed.select(start="2001")) > len(events)
    assert "spacing 0.005  (from the data)" in capsys.readouterr().err
    chosen = qj.BValues().resolved(events)
    assert (chosen.cell_km, chosen.spacing) == (2.0, 0.005)
    assert np.mean(found.result.sample.time < to_days(chosen.split)) == pytest.approx(0.75, abs=0.005)


def test_it_does_not_pretend_to_forecast(fit, halves):
    with pytest.raises(qj.QuakejaxError, match=r"cannot forecast.*b_map"):
        fit.forecast(halves[0], days=30, n_catalogs=1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "2010", "no_split": True}, "split or no_split"),
        ({"split": "soon"}, "Cannot read the time"),
        ({"method": "kriging"}, "Unknown method"),
        ({"faults": [(0, 1)]}, "faults is a file"),
        ({"mc_correction": 0.2}, "cannot go with mc"),
    ],
)
def test_bad_options_are_named_as_in_python(catalog, options, message):
    with pytest.raises(qj.QuakejaxError, match=message):
        qj.fit(qj.BValues(**options), qj.select(catalog, mc=2.0))


def test_a_loaded_fit_equals_the_fresh_one(checked, folder, halves):
    loaded = qj.load(folder)
    assert repr(loaded) == repr(checked) and loaded.settings == checked.settings
    assert loaded.events.catalog.sha256() == checked.events.catalog.sha256()
    assert repr(loaded.result) == repr(checked.result) and "2000-01-0" in repr(loaded.result.sample)
    pd.testing.assert_frame_equal(loaded.to_dataframe(), checked.to_dataframe(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.to_dataframe(), pd.read_csv(folder / "bvalue.csv"), atol=1e-5)
    np.testing.assert_allclose(
        loaded.result.at(*PLACES).interval(), checked.result.at(*PLACES).interval(), 1e-9
    )
    with pytest.warns(qj.HindsightWarning):
        assert loaded.score(halves[1]).gain == pytest.approx(checked.score(halves[1]).gain, rel=1e-9)
    body = loaded.report().html().partition("<footer>")[0]
    assert body == (folder / "report.html").read_text(encoding="utf-8").partition("<footer>")[0]
    assert body.index("b is lower than the regional") < body.index("<img") < body.index("marginal likelihood")


def test_the_papers_method_with_faults_is_stored_whole(halves, faults, tmp_path, monkeypatch):
    with pytest.warns(qj.QuakejaxWarning, match="too low"):
        fresh = qj.fit(replace(RECIPE, method="moments", faults=faults), halves[0], progress=False)
    monkeypatch.setattr("quakejax.workflows.bvalue_fitted.add_sections", lambda *_: None)
    fresh.save(tmp_path / "fit")
    loaded = qj.load(tmp_path / "fit")
    assert loaded.warnings == fresh.warnings and loaded.settings["faults"] == "2 traces"
    np.testing.assert_array_equal([each.points for each in loaded.faults], [each.points for each in faults])
    np.testing.assert_allclose(
        loaded.result.at(*PLACES).interval(), fresh.result.at(*PLACES).interval(), 1e-9
    )
    first, second = (
        draw_cells(each.result, 4, most_cells=3, most_events=9, seed=0) for each in (fresh, loaded)
    )
    np.testing.assert_allclose(first.log_likelihood, second.log_likelihood, atol=1e-6)


def test_a_damaged_fit_is_refused(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    content = json.loads((copy / "bvalue.json").read_text())
    del content["fit"]["mapping"]["posterior"]
    (copy / "bvalue.json").write_text(json.dumps(content))
    with pytest.raises(qj.QuakejaxError, match="damaged"):
        qj.load(copy)


def test_the_folder_of_the_release_opens(tmp_path, monkeypatch):
    catalog, old = qj.read_catalog(RELEASED / "catalog.csv"), qj.load(RELEASED / "bmap")
    assert old.regional.n_events == 575 and old.seen_until == to_days("2004")
    pd.testing.assert_frame_equal(old.to_dataframe(), pd.read_csv(RELEASED / "bmap/bvalue.csv"), atol=1e-5)
    events = qj.select(catalog, mc=3.0, region=(-117, -115, 32, 34), start="2000", end="2004")
    with pytest.warns(qj.HindsightWarning):
        assert old.score(events).n_events == 575
    with pytest.raises(qj.QuakejaxError, match="events="):
        old.to_arviz()
    old.save(tmp_path / "again")
    assert repr(qj.load(tmp_path / "again")) == repr(old)
    assert "Simulated data" in (tmp_path / "again/report.html").read_text(encoding="utf-8")

    # The release let padding count as data, which narrowed its intervals by a trace.
    today = map_layers(qj.load(RELEASED / "bmap", events=events).result, old.grid)
    np.testing.assert_allclose(today["b"], old.layers["b"], rtol=1e-5)
    assert (today["b_low"] < old.layers["b_low"]).all()
    monkeypatch.setattr("quakejax.bvalue.exact._without_padding", lambda prior, count: prior)
    whole = qj.load(RELEASED / "bmap", events=events)
    np.testing.assert_allclose(map_layers(whole.result, old.grid)["b_low"], old.layers["b_low"], rtol=1e-5)
    with pytest.raises(qj.QuakejaxError, match="made from 575 events"):
        qj.load(RELEASED / "bmap", events=events.during("2001", "2004"))


def test_arviz_summarises_the_draws_and_its_loo_equals_refits(catalog):
    arviz = pytest.importorskip("arviz")
    events = qj.select(catalog[np.arange(200)], region=BOX, mc=2.0)
    small = qj.fit(RECIPE, events, progress=False)
    # A wide prior, so that leaving an event out matters.
    covariance = with_parameters(small.result.covariance, np.array([0.3, 10.0, 0.2, 2.0]))
    result = fit_bvalue_map(small.result.sample, covariance=covariance, tune=False, cell_km=8.0)
    data = replace(small, result=result).to_arviz(cells=5, events=40)
    assert "approximation" in data.posterior.attrs["description"]
    assert len(arviz.summary(data)) == 5 and data.log_likelihood["magnitude"].shape == (4, 250, 40)

    posterior, sample, site = result._posterior, result.sample, result._site
    roots, weights = np.polynomial.hermite_e.hermegauss(21)
    with jax.enable_x64(True):
        prior, shift = map(np.asarray, pooled_prior(covariance, posterior.sites, LEVEL_VARIANCE))
    refitted = []
    for event in data.log_likelihood["event"].values:
        counts, sums, _ = tally(sample, site)
        counts[site[event]] -= 1
        sums[site[event]] -= sample.excess[event]
        mean, variance = plain_laplace(prior, posterior.mean + shift, counts, sums)
        b = np.exp(-mean[site[event]] - np.sqrt(variance[site[event]]) * roots) / np.log(10)
        density = geom.pmf(round(sample.excess[event] / 0.1) + 1, 1 - 10 ** (-0.1 * b)) / 0.1
        refitted.append(np.log(density @ weights / weights.sum()))
    loo = arviz.loo(data, pointwise=True)
    found = np.asarray(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i)
    in_sample = np.log(np.exp(data.log_likelihood["magnitude"]).mean(("chain", "draw"))).values
    assert abs(np.mean(found - refitted)) < 0.25 * np.mean(in_sample - refitted)


def plain_laplace(prior, mean, counts, sums):
    """The mean and variance of each cell's nu, by Newton's method and the skew's correction."""
    nu = mean.copy()
    for _ in range(8):
        z = 0.1 * np.exp(-nu)
        a = z / np.expm1(z)
        slope, curvature = sums / 0.1 * z - counts * a, sums / 0.1 * z + counts * a * (a + z - 1)
        covariance = np.linalg.solve(np.eye(len(nu)) + prior * curvature, prior)
        nu = mean + covariance @ (curvature * (nu - mean) + slope)
    variance = np.diag(covariance)
    return nu + covariance @ (curvature * variance) / 2, variance


def test_each_figure_draws_on_given_axes(checked, fit):
    for name in figures.__all__:
        _, axes = pyplot.subplots(1, 2 if name in ("plot_interval", "plot_change") else 1)
        assert np.array_equal(getattr(figures, name)(checked, axes), axes)
        assert all(each.has_data() for each in np.ravel(axes))
    assert fit.plot().get_xlim() == BOX[:2]
    with pytest.raises(qj.QuakejaxError, match="with a split"):
        figures.plot_change(fit)
