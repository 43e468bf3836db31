import numpy as np
import pytest

from quakejax.bvalue import fit_bvalue_map, select_magnitudes
from quakejax.catalog import Catalog
from quakejax.geometry import Region, Trace

REGION = Region.box(-117, -116, 33, 34)


def _simulate(b, count=6000, seed=0, width=0.1):
    """Events with M >= 2 over 20 years in the middle of REGION. `b` takes longitude and time."""
    generator = np.random.default_rng(seed)
    time = np.sort(generator.uniform(10957, 18262, count))
    longitude, latitude = generator.uniform((-117, 33.3), (-116, 33.7), (count, 2)).T
    excess = generator.exponential(1 / np.log(10), count) / b(longitude, time)
    return Catalog(time, longitude, latitude, 2 + (width * np.floor(excess / width) if width else excess))


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture(scope="session")
def sample_of():
    return lambda *arguments, **options: select_magnitudes(
        _simulate(*arguments, **options), region=REGION, mc=2.0
    )


@pytest.fixture(scope="session")
def step():
    return lambda longitude, time: np.where(longitude < -116.5, 0.8, 1.2)


@pytest.fixture(scope="session")
def step_map(sample_of, step):
    return fit_bvalue_map(sample_of(step, count=4000), cell_km=8.0)


@pytest.fixture(scope="session")
def faults():
    return [
        Trace(np.array([[-117.0, 33.9], [-116.6, 33.5]])),
        Trace(np.array([[-116.9, 33.1], [-116.5, 33.15]])),
    ]
