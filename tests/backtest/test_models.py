"""Recipes, fits and the command, on the small point processes that other tests compile too."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import quakejax as qj
from quakejax import point_process as pp
from quakejax.cli import main
from quakejax.forecast import StepForecast
from quakejax.io import read_result, write_catalog, write_fit
from quakejax.reports import style
from quakejax.times import format_time, to_days
from quakejax.workflows import backtest_steps
from quakejax.workflows.backtest_plan import Options, Plan
from tests.strain.models import SETTING, START, models, scattered, simulated

pytestmark = pytest.mark.filterwarnings("ignore::quakejax.QuakejaxWarning")
RECIPE = qj.Holden(strain="none", max_magnitude=8.0)
FIRST = to_days("1602-12")
SMALL = {"n_catalogs": 50, "cell_size": 0.25, "progress": False}


@pytest.fixture(scope="module")
def catalog():
    return simulated("strain off")[0][0]


@pytest.fixture(scope="module")
def fit(catalog):
    return qj.fit(RECIPE, qj.select(catalog, **SETTING, start="1600", end=FIRST), progress=False)


def test_refits_see_only_their_past_and_survive_a_stop(catalog, fit, tmp_path, monkeypatch):
    seen, stops = [], [KeyboardInterrupt]

    def build(events):
        assert events.source.catalog.time[-1] < events.end
        if seen and stops:
            raise stops.pop()
        seen.append(events.end)
        return RECIPE.build(events)

    monkeypatch.setattr("quakejax.workflows.Backtest.write", lambda *_: None)
    events = qj.select(catalog, **SETTING, start="1600", end=FIRST + 5.5)
    rivals = {"frozen": fit, "refitted": qj.OwnModel(model=build)}
    options = {"start": FIRST, "days": 2, "refit_days": 3, "out": tmp_path, **SMALL}
    with pytest.raises(KeyboardInterrupt):
        qj.backtest(rivals, events, **options)
    tested = qj.backtest(rivals, events, **options, resume=True)
    assert seen == [each.end for each in tested.fits["refitted"]] == [FIRST, FIRST + 4]
    rows = tested.to_dataframe().query("model == 'refitted'")
    assert rows.gain.iloc[0] == rows.gain.iloc[1] == 0 != rows.gain.iloc[2]
    assert rows.end.iloc[-1] - rows.start.iloc[-1] == pd.Timedelta(days=1.5)
    plain = pp.rolling_forecasts(fit.result, catalog, FIRST, FIRST + 4, days=2, n_catalogs=50)
    np.testing.assert_allclose(rows.expected[:2], [each.expected_count() for each in plain])


def test_choices_from_the_data_ignore_the_tested_period(catalog):
    later = catalog.time >= FIRST
    moved = qj.Catalog(
        catalog.time, catalog.longitude, catalog.latitude + later, catalog.magnitude + later / 4
    )
    first, second = (
        Plan.for_events("etas", qj.select(each), Options(start=FIRST, end=FIRST + 30))
        for each in (catalog, moved)
    )
    assert first.settings == second.settings
    assert first.active_above == second.active_above
    assert any("outside the region" in doubt for doubt in second.doubts())


def test_a_fit_that_has_seen_the_windows_is_called_out(catalog, fit):
    with pytest.warns(qj.HindsightWarning):
        tested = qj.backtest(fit, catalog, start=FIRST - 4, end=FIRST, days=4, **SMALL)
    assert any("hindsight" in warning for warning in tested.summary()["warnings"])
    with pytest.raises(qj.QuakejaxError, match=r"holden has mc 3\.0, and the selection has 3\.5"):
        qj.backtest(fit, qj.select(catalog, mc=3.5))


def test_aftershocks_have_no_skill_on_poisson_data_and_some_after_a_mainshock(catalog, poisson):
    days = catalog.time[-1] - START  # As many events in as long a time, so that nothing more is compiled.
    plain = scattered(len(catalog))
    plain = qj.Catalog(
        START + (plain.time - START) * days / 1000, plain.longitude, plain.latitude, plain.magnitude
    )
    steady = poisson(rate=len(catalog) / days)
    options = {**SMALL, "start": FIRST, "end": FIRST + 60, "days": 3, "n_catalogs": 200}
    none = qj.backtest([steady, RECIPE], qj.select(plain, **SETTING, start="1600"), **options).gain("holden")
    assert none.low < 0 and abs(none.value) < 0.1
    shock = catalog.time[np.argmax(catalog.select(end=FIRST).magnitude)] + 1e-5
    options |= {"start": shock, "end": shock + 3}
    assert qj.backtest([steady, models("strain off")[1]], catalog, **options).gain("holden").value > 0.1


def test_steps_are_forecast_from_the_past_and_judged_beside_a_ready_forecast(catalog, fit, monkeypatch):
    edges, grid, asked = FIRST + 10.0 * np.arange(7), qj.Grid.in_degrees(SETTING["region"], 0.5), []
    flat = StepForecast(grid, edges, 3.0, np.full((6, grid.size), 0.02), bin_width=0.1)

    def ten_times_as_sure(fitted, *_, **__):
        asked.append(fitted)
        return replace(flat, probability=np.where(flat.observed(catalog), 0.2, 0.02))

    monkeypatch.setattr("quakejax.workflows.backtest_league.step_forecast", ten_times_as_sure)
    events = qj.select(catalog, **SETTING, start="1600")
    target = {"edges": edges, "grid": grid, "magnitude": 3.0, "progress": False}
    league = backtest_steps({"flat": flat, "sure": RECIPE}, events, **target)
    assert [(each.end, each.log_likelihood) for each in asked] == [(FIRST, fit.result.log_likelihood)]
    assert league.gain("sure").value == pytest.approx(np.log(10))
    assert 0 < league.gain("ensemble").value < np.log(10) and "+2.303" in str(league)
    for given, message in [
        ([fit], "Give the models as"),
        ({"flat": flat}, "No model is left"),
        ({"flat": flat.steps(0, 5), "fit": fit}, "different time steps"),
        ({"own": lambda history, start, days, n_catalogs, seed: flat}, "own is a function"),
    ]:
        with pytest.raises(qj.QuakejaxError, match=message):
            backtest_steps(given, events, **target)


def test_the_command_writes_the_summary_and_the_report(catalog, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(style._SETTINGS, "figure.constrained_layout.use", False)
    monkeypatch.setitem(style._SETTINGS, "savefig.dpi", 40)
    write_catalog(catalog, "catalog.csv")
    write_fit(fit.result, "fit")
    write_fit(pp.Fit(model=models("strain off")[1], start=np.nan, end=np.nan, method="given"), "true")
    command = ["backtest", "catalog.csv", "--model", "fit", "--start", format_time(FIRST), "--days", "2"]
    options = ["--end", format_time(FIRST + 8), "--simulations", "50", "--magnitudes", "4", "--out", "out"]
    assert main([*command, "--model", "<b>=true", *options]) == 0
    printed, result = capsys.readouterr(), read_result("out")
    summary, page = result.summary, result.file("report.html").read_text(encoding="utf-8")
    assert list(summary["models"]) == ["fit", "<b>"]
    own = summary["models"]["<b>"]
    assert own["gain_interval"][0] <= own["gain"] <= own["gain_interval"][1]
    assert f"{own['gain']:+.3f}" in printed.out and f"{own['gain']:+.3f}" in page
    assert list(own["passed"]) == ["number", "spatial", "magnitude", "pseudo_likelihood"]
    warned = [
        line.removeprefix("Warning: ") for line in printed.err.splitlines() if line.startswith("Warning")
    ]
    assert warned == summary["warnings"] and any("too few" in line for line in warned)
    assert page.count("<img") == 6 and "of fit, &lt;b&gt;" in page
    assert len(pd.read_csv(result.file("windows.csv"))) == 3 * 4

    for extra, message in [
        (["--model", "etaz"], "neither a preset"),
        (["--model", "fit"], "NAME=MODEL"),
        (["--mc", "4"], "is for M >= 3"),
        (["--start", "1500"], "needs events before it"),
        (["--end", "1601"], "must be before the end"),
        (["--refit-days", "0"], "--refit-days must be"),
        (["--days", "0.0001"], "the most is 100,000"),
        (["--fit-start", "1603"], "must begin before"),
        (["--out", "fit", "--overwrite"], "would replace the fit"),
    ]:
        assert main([*command, *extra]) == 1
        assert message in capsys.readouterr().err
