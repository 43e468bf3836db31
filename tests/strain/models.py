"""Small models that the tests share, and with them their compiled code.

All lie across the antimeridian and before 1678, so that every test checks those too.
"""

from functools import cache

import numpy as np

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.geometry import Region
from quakejax.times import to_days

REGION = Region.box(179, -179, -20, -18)
START = to_days("1600")
END = START + 1000.0
SETTING = {"mc": 3.0, "region": REGION, "bin_width": 0.1}
AFTERSHOCKS = {"beta1": 0.6, "beta2": 1.0, "beta3": 1.2, "beta4": 0.02, "beta5": 1500.0}
OPTIONS = {
    "full": ({}, {**AFTERSHOCKS, "mu": 1.0, "beta6": 0.01, "beta7": 0.4, "beta8": 0.8}),
    "strain off": ({"strain": None}, {**AFTERSHOCKS, "mu": 1.0}),
    "aftershocks off": ({"aftershocks": False}, {"mu": 0.2, "beta6": 0.05, "beta7": 0.2, "beta8": 0.3}),
    "scaled, depth, smaller only": (
        {"strain": "scaled", "depth": True, "smaller_only": True},
        {**AFTERSHOCKS, "beta1": 0.15, "mu": 1.4, "beta6": 0.03, "beta7": 1500.0},
    ),
}


def scattered(count, seed=0):
    """A Poisson catalog that is densest in the middle of the region."""
    random = np.random.default_rng(seed)
    east, north = 2 * random.beta(2, 2, (2, count))
    magnitude = np.round(2.95 + np.minimum(random.exponential(1 / np.log(10), count), 4.0), 1)
    depth = 20 * random.beta(3, 3, count)
    return Catalog(random.uniform(START, END, count), 179 + east, -20 + north, magnitude, depth)


@cache
def models(name):
    """The preset with its own start values, and the same with true parameters."""
    options, values = OPTIONS[name]
    start = pp.holden(scattered(200 if name == "aftershocks off" else 2000), START, END, **SETTING, **options)
    return start, pp.with_parameters(start, values | {"b": 1.0})


@cache
def simulated(name, count=1):
    """Catalogs from the true model, each with the end of its period.

    A period ends at a set number of events, which leaves the likelihood as it is and gives all one shape.
    """
    size = 200 if name == "aftershocks off" else 1900
    forecast = pp.simulate(models(name)[1], START, START + 1500, n_catalogs=count, seed=1)
    catalogs = [forecast.catalog(index)[:size] for index in range(count)]
    assert all(len(catalog) == size for catalog in catalogs)
    return [(catalog, catalog.time[-1] + 1e-6) for catalog in catalogs]
