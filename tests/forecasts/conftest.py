import numpy as np
import pytest

from quakejax.forecast import CatalogForecast
from quakejax.geometry import Region


@pytest.fixture(scope="session")
def clustered():
    """Makes forecasts for ten days of 2019 with given numbers of events, mostly in one spot."""

    def make(sizes, seed=0, west=-117.0, b_value=1.0, spot=0.3, start=18000.0):
        generator = np.random.default_rng(seed)
        count = int(np.sum(sizes))
        triggered = generator.random(count) < 0.8
        x, y = np.where(triggered, generator.normal(spot, 0.05, (2, count)), generator.random((2, count))) % 1
        return CatalogForecast(
            start=start,
            end=start + 10,
            region=Region.box(west, west + 1, 33, 34),
            mc=2.0,
            bin_width=0.1,
            n_catalogs=len(sizes),
            catalog_id=np.repeat(np.arange(len(sizes)), sizes),
            time=start + 10 * generator.random(count),
            longitude=west + x,
            latitude=33 + y,
            magnitude=2.0 + 0.1 * (generator.geometric(1 - 10 ** (-0.1 * b_value), count) - 1),
            depth=np.where(triggered, np.nan, 7.5),
            triggered=triggered,
            stopped=np.zeros(len(sizes), bool),
        )

    return make
