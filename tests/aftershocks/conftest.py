import numpy as np
import pytest

from quakejax import Catalog
from quakejax.times import to_days

ORIGIN = to_days("2024-03-01T12:00")
"""After the last date that the prior saw, so that nothing warns of hindsight."""


@pytest.fixture(scope="session")
def made_up():
    """Makes a mainshock and its aftershocks, with NumPy alone, so that the truth is known.

    Their rate is 10^(a + b (M - mc)) (t + 0.01)^-p. They lie on a line through the epicentre.
    """

    def made_up(
        magnitude=6.5,
        mc=3.0,
        a=-2.2,
        p=1.1,
        b=1.0,
        days=3.0,
        strike=45.0,
        place=(20.0, 38.0),
        blind=0.0,
        seed=0,
    ):
        random, power = np.random.default_rng(seed), 1 - p
        first, last = 0.01**power, (days + 0.01) ** power
        count = random.poisson(10 ** (a + magnitude - mc) * (last - first) / power)
        lag = (first + random.random(count) * (last - first)) ** (1 / power) - 0.01
        size = np.round(mc - 0.05 + random.exponential(1 / (b * np.log(10)), count), 1).clip(
            mc, magnitude - 1
        )
        along = random.uniform(-0.5, 0.5, count) * 10 ** (-2.44 + 0.59 * magnitude) / 111.2
        across = random.normal(0, 0.01, (2, count))
        longitude = place[0] + along * np.sin(np.radians(strike)) / np.cos(np.radians(place[1])) + across[0]
        latitude = place[1] + along * np.cos(np.radians(strike)) + across[1]
        seen = lag > blind * 10 ** (mc - size)
        columns = zip((ORIGIN + lag, longitude, latitude, size), (ORIGIN, *place, magnitude), strict=True)
        return Catalog(
            *(np.append(values[seen], main) for values, main in columns), np.full(seen.sum() + 1, 10.0)
        )

    made_up.origin = ORIGIN
    return made_up


@pytest.fixture(scope="session")
def joined():
    def joined(*catalogs):
        names = ("time", "longitude", "latitude", "magnitude", "depth")
        return Catalog(*(np.concatenate([getattr(each, name) for each in catalogs]) for name in names))

    return joined
