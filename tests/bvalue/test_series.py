import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from quakejax.bvalue import fit_b_series, select_magnitudes
from quakejax.bvalue.series import _foretell
from quakejax.catalog import Catalog
from quakejax.cli import main
from quakejax.errors import QuakejaxError
from quakejax.reports import style

FALL = 14600.0


def falling(longitude, time):
    return np.where((time > FALL) & (time < 16400), 0.7, 1.1)


@pytest.fixture(scope="module")
def catalog(simulate):
    return simulate(falling, count=8000)


@pytest.fixture(scope="module")
def series(catalog):
    return fit_b_series(catalog.select(end=15500), mc=2.0)


def test_a_fall_is_found_and_followed(series, catalog):
    for time, truth in ((12500, 1.1), (15200, 0.7)):
        low, high = series.at(time).interval(0.99)
        assert low < truth < high < 1.8 * low
    assert series.change_at(FALL, days=700).p_decrease > 0.99 > series.change_at(12500, days=700).p_decrease
    score = series.score(catalog)
    assert score.start > 15500 and score.gain > 0 and "The series" in repr(score)
    assert series.to_dataframe().n_events.sum() == len(series.sample) and not series.warnings


def test_a_group_is_foretold_from_earlier_ones_alone(series, x64):
    sample, group = series.sample, series.group
    altered = replace(sample, excess=np.where(group >= 50, 3 * sample.excess, sample.excess))
    plain, other = (
        _foretell(series._prior, each, group, -np.log(sample.regional.beta)) for each in (sample, altered)
    )
    np.testing.assert_array_equal(plain[:51], other[:51])
    assert other[51] > plain[51]


def test_events_missed_after_a_mainshock_do_not_lower_b():
    generator = np.random.default_rng(0)
    lags = 1e-3 * 3e4 ** generator.uniform(size=7000)
    time = np.sort(np.concatenate([generator.uniform(0, 2000, 3000), [1000], 1000 + lags]))
    magnitude = np.where(time == 1000, 7.0, 1.95 + generator.exponential(1 / np.log(10), len(time)))
    # The network is blind for 200 s to whatever is smaller than an event, recorded or not.
    first = np.searchsorted(time, time - 200 / 86400)
    seen = np.array(
        [
            size >= magnitude[start : now + 1].max()
            for now, (start, size) in enumerate(zip(first, magnitude, strict=True))
        ]
    )
    catalog = Catalog(time, 0 * time, 0 * time, magnitude.round(1))[seen]

    robust, naive = fit_b_series(catalog, mc=2.0), fit_b_series(select_magnitudes(catalog, mc=2.0))
    assert naive.at(1000.1).interval(0.99)[1] < 0.8
    low, high = robust.values.interval(0.99)
    assert (low < 1).all() and (high > 1).all() and np.abs(robust.values.b - 1).max() < 0.12


def test_a_constant_b_is_foretold_with_no_skill(simulate):
    catalog = simulate(lambda *_: 1.0, count=8000)
    score = fit_b_series(catalog.select(end=15500), mc=2.0).score(catalog)
    assert score.gain < 2 * score.gain_error


def test_bad_requests_are_named(series, catalog):
    for call, message in [
        (lambda: series.at("1990"), "does not hold"),
        (lambda: series.change_at("1990"), "lacks events"),
        (lambda: series.score(catalog.select(end=15000)), "nothing to score"),
        (lambda: fit_b_series(series.sample, mc=2.0), "thresholds already"),
        (lambda: fit_b_series(catalog[np.arange(30)], mc=2.0), "at least 20"),
    ]:
        with pytest.raises(QuakejaxError, match=message):
            call()


def test_the_command_needs_no_epicentres(catalog, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(style._SETTINGS, "savefig.dpi", 30)
    path, out = tmp_path / "events.csv", tmp_path / "out"
    catalog.to_dataframe()[["time", "magnitude"]].to_csv(path, index=False)
    assert main(["btime", str(path), "--mc", "2", "--out", str(out)]) == 0
    assert "b is lower than that" in capsys.readouterr().out
    table, summary = pd.read_csv(out / "btime.csv"), json.loads((out / "summary.json").read_text())
    assert table.n_events.sum() + sum(summary["completeness"]["left_out"].values()) == len(catalog)
    assert table.b[table.start.between("2011", "2014")].max() < 0.9 < table.b[table.start < "2009"].min()
    unlocated = replace(catalog, longitude=0 * catalog.time, latitude=0 * catalog.time)
    score = fit_b_series(unlocated.select(end=summary["test"]["start"] - 1e-6), mc=2.0).score(unlocated)
    assert summary["test"]["gain"] == pytest.approx(score.gain, abs=1e-6)
    assert (out / "figures/b.png").exists()
