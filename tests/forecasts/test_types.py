import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast, GriddedForecast, StepForecast, magnitude_bin, magnitude_edges
from quakejax.geometry import Grid, Region

REGION = Region.box(-117, -116, 33, 34)
GRID = Grid.in_degrees(REGION, 0.5)


def scattered(seed, events, catalogs=7, **changes):
    generator = np.random.default_rng(seed)
    columns = {
        "catalog_id": generator.integers(catalogs, size=events),
        "time": generator.uniform(100, 110, events),
        "longitude": generator.uniform(-117, -116, events),
        "latitude": generator.uniform(33, 34, events),
        "magnitude": 2.0 + 0.1 * generator.integers(8, size=events),
        "depth": np.full(events, np.nan),
        "triggered": generator.random(events) < 0.5,
        "stopped": np.zeros(catalogs, bool),
    }
    return CatalogForecast(100.0, 110.0, REGION, 2.0, 0.1, catalogs, **columns | changes)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 1000), st.integers(0, 40))
def test_summaries_match_a_loop_over_the_catalogs(seed, events):
    forecast = scattered(seed, events)
    catalogs = [forecast.catalog(index).select(mc=2.3) for index in range(7)]
    early = np.array([len(catalog.select(end=104.0)) for catalog in catalogs])
    np.testing.assert_array_equal(forecast.counts(magnitude=2.3, days=4), early)
    np.testing.assert_array_equal(forecast.first_days(4).counts(magnitude=2.3), early)
    assert forecast.probability(magnitude=2.3, days=4) == np.mean(early > 0)
    low, high = forecast.interval(0.5, magnitude=2.3, days=4)
    assert np.mean((early >= low) & (early <= high)) >= 0.5
    cells = np.array([GRID.count(catalog.longitude, catalog.latitude) for catalog in catalogs])
    np.testing.assert_allclose(forecast.cell_rates(GRID, magnitude=2.3), cells.mean(axis=0))
    np.testing.assert_allclose(forecast.cell_probabilities(GRID, magnitude=2.3), (cells > 0).mean(axis=0))


def test_questions_beyond_the_forecast_are_refused():
    with pytest.raises(QuakejaxError, match="covers 10 days"):
        scattered(0, 5).counts(days=11)
    with pytest.raises(QuakejaxError, match="not down to M 1"):
        scattered(0, 5).probability(magnitude=1.0)
    with pytest.raises(QuakejaxError, match="has no time"):
        scattered(0, 2, time=[np.nan, 101.0])
    with pytest.raises(QuakejaxError, match="ids must run"):
        scattered(0, 2, catalog_id=[0, 7])


def test_magnitudes_on_an_edge_fall_in_the_upper_bin():
    edges = magnitude_edges(2.0, 0.0)
    np.testing.assert_array_equal(magnitude_bin(np.float32([1.99, 2.0, 2.3, 9.9]), edges), [-1, 0, 3, 60])
    np.testing.assert_allclose(magnitude_edges(2.0, 0.01)[:2], [1.995, 2.095])
    np.testing.assert_allclose(magnitude_edges(2.0, 0.5)[:2], [1.75, 2.25])


def test_step_outcomes_and_rates():
    active = np.array([True, True, True, False])
    forecast = StepForecast(GRID, [0.0, 10.0, 20.0], 4.0, np.full((2, 4), 0.5), active, bin_width=0.1)
    catalog = Catalog(
        time=[0, 1, 10, 11, 12, 13, 20],
        longitude=[-116.9, -116.9, -116.1, -116.9, -116.1, -120.0, -116.9],
        latitude=[33.1, 33.1, 33.1, 33.9, 33.9, 33.1, 33.1],
        magnitude=[4.0, 5.0, 3.95, 3.94, 6.0, 6.0, 6.0],
    )
    np.testing.assert_array_equal(forecast.observed(catalog), [[1, 0, 0, 0], [0, 1, 0, 0]])
    np.testing.assert_array_equal(forecast.steps(1).observed(catalog), [[0, 1, 0, 0]])
    gridded = forecast.to_gridded(b_value=1.0)
    np.testing.assert_allclose(np.exp(-gridded.rate.sum(axis=1)), [0.25, 0.25, 0.25, 1.0])
    assert gridded.rate[0, 10] / gridded.rate[0, 0] == pytest.approx(0.1)
    np.testing.assert_array_equal(gridded.observed(catalog).sum(axis=1), [2, 1, 0, 0])


def test_impossible_forecasts_are_refused():
    with pytest.raises(QuakejaxError, match="from 0 to 1"):
        StepForecast(GRID, [0.0, 1.0], 4.0, np.full((1, 4), np.nan))
    with pytest.raises(QuakejaxError, match="steps by cells"):
        StepForecast(GRID, [0.0, 1.0], 4.0, np.zeros((4, 1)))
    with pytest.raises(QuakejaxError, match="not negative"):
        GriddedForecast(GRID, 0.0, 1.0, [4.0, 5.0], -np.ones((4, 1)), np.ones(4, bool))
