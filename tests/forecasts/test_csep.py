"""The files and the consistency tests, judged by pyCSEP itself."""

import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.evaluation import consistency_tests, gridded_rates, magnitude_test, spatial_test
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid
from quakejax.io.csep import (
    read_catalog_forecast,
    read_gridded_forecast,
    write_catalog_forecast,
    write_gridded_forecast,
)


@pytest.fixture(scope="module")
def csep():
    return pytest.importorskip("csep")


def load_in_pycsep(csep, forecast, observed, folder):
    write_catalog_forecast(forecast, folder / "catalogs.csv")
    write_catalog_forecast(observed, folder / "observed.csv")
    write_gridded_forecast(gridded_rates(forecast), folder / "gridded.dat")
    gridded = csep.load_gridded_forecast(str(folder / "gridded.dat"))
    catalogs = csep.load_catalog_forecast(str(folder / "catalogs.csv"), region=gridded.region)
    (events,) = csep.load_catalog_forecast(str(folder / "observed.csv"))
    events.region = gridded.region
    return catalogs, gridded, events


def read_back(forecast, path):
    limits = {name: getattr(forecast, name) for name in ("start", "end", "region", "mc", "bin_width")}
    return read_catalog_forecast(path, **limits)


@pytest.mark.parametrize("west", [-117.0, 179.5])
def test_catalog_tests_agree_with_pycsep(csep, clustered, tmp_path, west):
    forecast = clustered(np.random.default_rng(0).negative_binomial(1, 0.08, 60), west=west)
    observed = clustered([25], seed=1, west=west)
    catalogs, _, events = load_in_pycsep(csep, forecast, observed, tmp_path)
    ours = consistency_tests(forecast, observed.catalog(0))
    assert ours["spatial"].unreached > 0
    for name, test in ours.items():
        theirs = getattr(csep.core.catalog_evaluations, f"{name}_test")(catalogs, events)
        assert test.observed == pytest.approx(theirs.observed_statistic)
        np.testing.assert_allclose(test.simulated, theirs.test_distribution)
        assert (test.at_least, test.at_most) == pytest.approx(theirs.quantile)


def test_gridded_tests_agree_with_pycsep(csep, clustered, tmp_path):
    forecast, observed = clustered([20] * 200), clustered([25], seed=1)
    _, gridded, events = load_in_pycsep(csep, forecast, observed, tmp_path)
    ours = consistency_tests(gridded_rates(forecast), observed.catalog(0))
    judge = csep.core.poisson_evaluations
    number = ours.pop("number")
    assert (number.at_least, number.at_most) == pytest.approx(judge.number_test(gridded, events).quantile)
    for name, test in ours.items():
        theirs = getattr(judge, f"{name}_test")(gridded, events, num_simulations=2000, seed=1)
        assert test.observed == pytest.approx(theirs.observed_statistic)
        assert test.at_most == pytest.approx(theirs.quantile, abs=0.06)  # Three Monte Carlo errors.


@pytest.mark.parametrize("sizes", [[0, 0, 0, 2, 0, 0, 0, 1, 0, 0], [0, 0, 0], [0], [1, 0, 3]])
def test_empty_catalogs_survive(csep, clustered, tmp_path, sizes):
    forecast, path = clustered(sizes), tmp_path / "catalogs.csv"
    write_catalog_forecast(forecast, path)
    assert [catalog.event_count for catalog in csep.load_catalog_forecast(str(path))] == sizes
    assert read_back(forecast, path).counts().tolist() == sizes


def test_files_read_back(clustered, tmp_path):
    forecast = clustered([5, 0, 9], start=-13000.0)
    write_catalog_forecast(forecast, tmp_path / "catalogs.csv")
    again = read_back(forecast, tmp_path / "catalogs.csv")
    for name, error in {
        "time": 1e-10,
        "longitude": 1e-5,
        "latitude": 1e-5,
        "magnitude": 1e-9,
        "depth": 0,
    }.items():
        np.testing.assert_allclose(getattr(again, name), getattr(forecast, name), rtol=0, atol=error)
    gridded = gridded_rates(forecast)
    write_gridded_forecast(gridded, tmp_path / "gridded.dat")
    rates = read_gridded_forecast(tmp_path / "gridded.dat", start=forecast.start, end=forecast.end)
    assert rates.grid == gridded.grid
    np.testing.assert_allclose(rates.rate, gridded.rate, rtol=1e-8)
    np.testing.assert_allclose(rates.magnitude_edges, gridded.magnitude_edges)


def test_km_cells_export_with_their_rate_in_place(csep, clustered, tmp_path):
    grid = Grid.in_km(clustered([0]).region, 20.0)
    probability = np.full((1, grid.size), 1e-4)
    probability[0, 8] = 0.5
    forecast = StepForecast(grid, [0.0, 15.0], 4.0, probability, np.arange(grid.size) > 0).to_gridded()
    write_gridded_forecast(forecast, tmp_path / "gridded.dat")
    loaded = csep.load_gridded_forecast(str(tmp_path / "gridded.dat"))
    assert loaded.event_count == pytest.approx(forecast.expected_count(), rel=1e-7)
    assert loaded.data.min() > 0
    centroid = np.average(loaded.region.midpoints(), weights=loaded.spatial_counts(), axis=0)
    np.testing.assert_allclose(centroid, np.array(grid.centres())[:, 8], atol=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "lon,lat,mag,time_string,depth,catalog_id,event_id\n-116.5,33.5,,2019-04-15T00:00:00,,0,0\n",
            "row 2",
        ),
        ("-116.5,33.5,3\n", "not a CSEP catalog forecast"),
        ("", "not a CSEP catalog forecast"),
    ],
)
def test_broken_files_are_refused(clustered, tmp_path, text, message):
    (path := tmp_path / "broken").write_text(text)
    with pytest.raises(QuakejaxError, match=message):
        read_back(clustered([0]), path)
    with pytest.raises(QuakejaxError, match="broken"):
        read_gridded_forecast(path, start=0.0, end=1.0)


def test_true_forecasts_pass_and_wrong_ones_fail(clustered):
    forecast = clustered(np.random.default_rng(0).poisson(60, 1000))
    truths = clustered(np.random.default_rng(1).poisson(60, 100), seed=1)
    results = [consistency_tests(forecast, truths.catalog(index)) for index in range(100)]
    for name in results[0]:
        assert sum(result[name].passed for result in results) >= 88
    for kind in (forecast, gridded_rates(forecast)):
        assert not consistency_tests(kind, clustered([120], seed=2).catalog(0))["number"].passed
        assert not spatial_test(kind, clustered([60], seed=2, spot=0.7).catalog(0)).passed
        assert not magnitude_test(kind, clustered([60], seed=2, b_value=0.4).catalog(0)).passed
        nothing = consistency_tests(kind, clustered([0]).catalog(0))
        assert [test.passed for test in nothing.values()] == [False, None, None]


@pytest.mark.parametrize("sizes", [[0, 0], [1, 0], [30] * 1000])
def test_gridded_rates_are_positive_and_keep_the_counts(clustered, sizes):
    forecast = clustered(sizes)
    gridded = gridded_rates(forecast)
    assert gridded.rate.min() > 0
    assert gridded.expected_count() == pytest.approx(max(sum(sizes), 0.5) / len(sizes))
    rates = forecast.cell_rates(gridded.grid)
    busy = rates * len(sizes) > 100
    np.testing.assert_allclose(gridded.rate.sum(axis=1)[busy], rates[busy], rtol=0.01)
