"""Simulated catalogs with b = 1 above M 3, made without the library's own simulator."""

import numpy as np
import pytest

from quakejax.catalog import Catalog
from quakejax.geometry import Region
from quakejax.next_event import Division, fit_next_event

REGION = Region.box(-119, -116, 33, 35)


def _background(rng, days, rate):
    count = rng.poisson(days * rate)
    magnitude = 3 + rng.exponential(1 / np.log(10), count)
    return np.array(
        [rng.uniform(0, days, count), -119 + 3 * rng.beta(2, 2, count), rng.uniform(33, 35, count), magnitude]
    )


@pytest.fixture(autouse=True)
def fewer_forecasts(monkeypatch):
    """For speed, fits within a test tune and score at fewer times. Shared fixtures use them all."""
    monkeypatch.setattr("quakejax.next_event.analogues._TUNING_TIMES", 64)
    monkeypatch.setattr("quakejax.next_event.scoring._MOST_ISSUES", 250)


@pytest.fixture(scope="session")
def region():
    return REGION


@pytest.fixture(scope="session")
def poisson_catalog():
    """A maker of catalogs with one event a day."""
    return lambda days, seed=0: Catalog(*_background(np.random.default_rng(seed), days, 1.0))


@pytest.fixture(scope="session")
def clustered():
    """A branching process of 20,000 days, with Omori delays and offspring a few km from their parents."""
    rng = np.random.default_rng(0)
    generations = [_background(rng, 20_000, 0.2)]
    while generations[-1].size:
        parents = generations[-1]
        children = np.repeat(parents, rng.poisson(0.4 * np.exp(parents[3] - 3)), axis=1)
        count = children.shape[1]
        children[0] += 0.01 * rng.pareto(0.3, count)
        children[1:3] += rng.normal(0, 0.03, (2, count))
        children[3] = 3 + rng.exponential(1 / np.log(10), count)
        generations.append(children)
    return Catalog(*np.concatenate(generations, axis=1)).select(end=20_000, region=REGION)


@pytest.fixture(scope="session")
def model(clustered):
    """Fitted to the first 12,000 days of `clustered`."""
    return fit_next_event(
        clustered, small=3, large=4.2, end=12_000, region=REGION, zones=Division("grid", 100)
    )
