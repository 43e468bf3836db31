import numpy as np
import pytest

from quakejax.catalog import Catalog


@pytest.fixture(scope="session")
def catalog():
    """400 Poisson events near the San Jacinto fault in 2000 and 2001, with b = 1 above M 2."""
    random = np.random.default_rng(0)
    return Catalog(
        time=10957 + random.uniform(0, 731, 400),
        longitude=random.uniform(-117, -116, 400),
        latitude=random.uniform(33, 34, 400),
        magnitude=np.round(1.95 + random.exponential(1 / np.log(10), 400), 1),
        depth=random.uniform(1, 15, 400),
    )
