"""A background that varies in time, against plain NumPy on a fine grid of times."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import quakejax as qj
from quakejax import kernels
from quakejax import point_process as pp
from quakejax.cli import main
from quakejax.errors import QuakejaxError
from quakejax.io import write_catalog
from quakejax.io.series import read_series
from quakejax.kernels.modulation import ExponentialForcing, ProportionalForcing
from quakejax.point_process.forecasting.founders import expected_founders
from tests.varying.models import BINS, END, ERA, INCOMPLETE, REGION, START, poisson

pytestmark = pytest.mark.filterwarnings("ignore::quakejax.errors.HindsightWarning")

STEP = 0.05
FINE = np.arange(START - 500, END + 500, STEP) + STEP / 2
WELL = (START + np.array([-10.0, 100, 250, 300, 520, 700, 900, 1020]), np.array([0.0, 4, 9, 1, 6, 0, 3, 8]))


class Tides(kernels.Modulation):
    swing: float = kernels.parameter(0.8, prior=("Normal", 0.0, 1.0))

    def log_factor(self, days):
        return self.swing * jnp.sin(days)

    def breaks(self, start, end):
        return np.arange(start, end, 0.5)


def plain_response(lag, series=WELL):
    values = series[1][np.maximum(np.searchsorted(series[0], FINE) - 1, 0)]
    age = np.arange(0, 10 * lag, STEP)
    weights = age * np.exp(-2 * age / lag)
    return np.convolve(values, weights / weights.sum())[: len(FINE)]


def between(rate, start, end):
    return STEP * rate[(start < FINE) & (end > FINE)].sum()


DRIVEN = poisson(mu=2.0, modulations=(ProportionalForcing("well", *WELL, 3.0, 25.0, share=0.8),))


def driven_rate(series=WELL):
    return 2.0 * (0.2 + 0.8 * plain_response(25.0, series) / 3.0)


def test_likelihood_scores_and_simulation_follow_a_product_of_factors(x64):
    modulations = (ExponentialForcing("well", *WELL, 3.0, 8.0, scale=2.0, effect=-0.4), Tides())
    model = poisson(mu=2.0, modulations=modulations, detection=INCOMPLETE)
    law = 10.0**-BINS / np.sum(10.0**-BINS)
    early = np.exp(-3 * np.maximum(3.5 - BINS, 0))
    rate = 2.0 * np.exp(-0.2 * (plain_response(8.0) - 3) + 0.8 * np.sin(FINE))
    detected = rate * np.where(FINE < ERA, law @ early, 1.0)

    simulated = pp.simulate(model, START, END, n_catalogs=40)
    edges = np.arange(START, END + 1, 2.0)
    expected = 40 * np.diff(np.interp(edges, FINE + STEP / 2, STEP * np.cumsum(detected)))
    misfit = np.sum((np.histogram(simulated.time, edges)[0] - expected) ** 2 / expected)
    assert abs(misfit - len(expected)) < 4 * np.sqrt(2 * len(expected))

    catalog = simulated.catalog(0)
    bins = np.rint(10 * catalog.magnitude - 30).astype(int)
    at_events = np.interp(catalog.time, FINE, rate) * law[bins] * np.where(catalog.time < ERA, early[bins], 1)
    wanted = np.sum(np.log(at_events / REGION.area_km2)) - between(detected, START, END)
    data = pp.prepare(model, catalog, START, END)
    fast = pp.approximate(pp.with_parameters(model, {"lag": 15.0, "swing": 0.2}), data)
    assert fast.value_and_gradient(pp.parameters(model))[0] == pytest.approx(wanted, abs=0.2)
    scores = pp.score(model, catalog, START, END)
    terms = scores.temporal_terms + scores.spatial_terms + scores.magnitude_terms
    assert terms.sum() - between(detected, catalog.time[-1], END) == pytest.approx(wanted, abs=0.2)


def test_a_forecast_knows_a_scenario_and_not_the_later_record(x64):
    history = qj.Catalog([], [], [], [])
    held, planned = (WELL[0][:-1], WELL[1][:-1]), ([END + 30], [12.0])
    cases = [(DRIVEN, held), (pp.with_scenario(DRIVEN, {"well": planned}), np.hstack([held, planned]))]
    for model, series in cases:
        wanted = between(driven_rate(series), END, END + 100)
        simulated = pp.forecast(model, history, END, 100, n_catalogs=100)
        assert simulated.expected_count() == pytest.approx(wanted, abs=4 * np.sqrt(wanted / 100))
        large = wanted * np.sum(10.0 ** -BINS[BINS > 5.95]) / np.sum(10.0**-BINS)
        chance = pp.short_term_probability(model, history, END, 100, 6.0)
        assert -np.log1p(-chance) == pytest.approx(large, rel=1e-3)
        step = (np.array([END]), np.array([100.0]), model.background.grid)
        assert expected_founders(model, history, *step, 6.0, 0).background.sum() == pytest.approx(
            large, rel=1e-3
        )


def test_the_commands_recover_a_lag_and_forecast_a_shut_in(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_catalog(pp.simulate(DRIVEN, START, END).catalog(0), "events.csv")
    dates = WELL[0].astype(int).astype("datetime64[D]")
    lines = [f"{date};{value},0" for date, value in zip(dates, WELL[1].astype(int), strict=True)]
    (tmp_path / "well.csv").write_text("\n".join(["Date;Well (m3/day)", *lines]))
    events = qj.select(qj.read_catalog("events.csv"), mc=3.0, region=REGION, start=START, end=END)
    fit = qj.fit(
        qj.OwnModel(model=poisson(), in_time=qj.InTime(covariate="well.csv")), events, progress=False
    )
    typical = fit.model.modulations[0].typical
    truth = {"well_lag": 25.0, "well_share": 0.8 * typical / (0.6 + 0.8 * typical)}
    for name, true in truth.items():
        assert abs(fit.result.parameters[name] - true) < 3.5 * fit.result.sd[name] < 0.5 * true
    fit.save("fit")
    assert "What changes with time" in (tmp_path / "fit/report.html").read_text()
    assert (tmp_path / "fit/through_time.csv").exists()

    with pytest.warns(qj.QuakejaxWarning, match="No scenario is given for well, so it is taken to stay at 3"):
        going_on = qj.load("fit").forecast(days=100, n_catalogs=100).expected_count()
    assert going_on == pytest.approx(200, rel=0.1)
    options = ["--days", "100", "--simulations", "100", "--scenario", "well=0", "--out", "shut"]
    assert main(["forecast", "fit", "events.csv", *options]) == 0
    shut_in = between(driven_rate((np.append(WELL[0][:-1], END), np.append(WELL[1][:-1], 0))), END, END + 100)
    summary = json.loads((tmp_path / "shut/summary.json").read_text())
    assert summary["expected_count"] == pytest.approx(shut_in, rel=0.15)
    assert main(["forecast", "fit", "events.csv", "--scenario", "other=1", "--out", "other"]) == 1
    assert "no covariate named 'other'. It has well" in capsys.readouterr().err


def test_a_latent_rate_finds_what_drove_the_events_and_grows_unsure_after_them():
    covered = []
    # A curve's errors are correlated, so the coverage of one catalog's band scatters by 0.07.
    for seed in range(8):
        catalog = pp.simulate(DRIVEN, START, END, seed=seed).catalog(0)
        fit = pp.fit(pp.with_latent_rate(poisson(), catalog, START, END), catalog, START, END)
        found = pp.through_time(fit)
        true = np.interp(found.time, FINE, driven_rate())
        assert fit.converged
        assert np.std(np.log(found.rate / true)) < 0.25
        covered.append(np.mean((found.rate_low < true) & (true < found.rate_high)))
    assert np.mean(covered) > 0.78

    curve = fit.model.modulations[0].curve
    later = pp.through_time(fit, END + np.array([0, 3, 7.3]) * curve.timescale)
    spread = np.log(later.rate_high / later.rate_low) / (2 * 1.645)
    assert spread[0] < 0.5 * curve.spread
    assert spread[1:] == pytest.approx(float(curve.spread), rel=0.25)
    mean = pp.forecast(fit, catalog, END + 3 * curve.timescale, 1, n_catalogs=100).expected_count()
    assert mean == pytest.approx(later.rate[1], rel=0.5)

    steady = pp.simulate(poisson(mu=2.0), START, END).catalog(0)
    assert pp.with_latent_rate(poisson(), steady, START, END).modulations[0].curve.spread == 0.1


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ((WELL[0][1:], WELL[1][1:]), "begins on 1997-08-27, after the fit's start"),
        ((WELL[0], 0 * WELL[1]), "does not change"),
        ((WELL[0], WELL[1][1:]), "8 times and 7 values"),
        ((WELL[0], np.append(WELL[1][1:], np.nan)), "row 8"),
        (([START, START], [1, 2]), "two values for"),
        ((WELL[0], WELL[1] - 1), "cannot be proportional"),
        (3.0, "must be a pair"),
    ],
)
def test_bad_series_are_explained(series, words):
    catalog = qj.Catalog([START + 1, START + 2], [10.5] * 2, [44.5] * 2, [3.0] * 2)
    with pytest.raises(QuakejaxError, match=words):
        pp.with_time_covariates(
            poisson(), catalog, START, END, series={"well": series}, response="proportional"
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,a\n2001,1\n2002,\n", "line 3 has 1 cells"),
        ('time,a\n2001,"1,250"\n', "line 2: '1,250' is not a plain number"),
        ("time,a\n01/02/2001,1\n", "line 2: Cannot read the time"),
        ("2001,1\n2002,2\n", "needs a header"),
        ("time,a,A\n2001,1,2\n", "heading of its own"),
        ("", "is empty"),
    ],
)
def test_bad_files_are_explained(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(QuakejaxError, match=words):
        read_series(tmp_path / "a.csv")


def test_a_column_is_picked_by_its_heading(tmp_path):
    (tmp_path / "a.csv").write_text("# Two wells\nNorth well,Date,South,note\n2.5,1971,3,new\n")
    assert list(read_series(tmp_path / "a.csv")) == ["north_well", "south"]
    ((name, series),) = read_series(f"{tmp_path / 'a.csv'}:north well").items()
    assert (name, *np.ravel(series)) == ("north_well", 365.0, 2.5)
