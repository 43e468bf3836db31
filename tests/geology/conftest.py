import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.geometry import Region, Trace
from quakejax.kernels import (
    ExponentialProductivity,
    GutenbergRichter,
    Kilometres,
    MapBackground,
    Omori,
    PowerLaw,
    Trigger,
)

REGION = Region.box(10.0, 12.0, 44.0, 45.5)


@pytest.fixture(scope="session")
def faults():
    """One fault to the north-east and one to the east."""
    lines = ([(10.2, 44.2), (11.2, 45.2)], [(11.2, 44.3), (11.9, 44.3)])
    return pp.FaultMap([Trace(np.array(line)) for line in lines], REGION)


@pytest.fixture(scope="session")
def plain():
    distance = Kilometres(REGION.centre)
    trigger = Trigger(
        ExponentialProductivity(0.02, 1.5, 3.0), Omori(0.01, 1.15), PowerLaw(1.0, 0.5, 0.9, 3.0)
    )
    law, background = GutenbergRichter(3.0, 0.1, 1.0, 7.0), MapBackground.uniform(REGION, distance, 0.3)
    return pp.PointProcess(REGION, distance, law, background, (trigger,))


@pytest.fixture(scope="session")
def geological(plain, faults):
    """Every part but strain, with known effects. The west is zone 0, and has the lower b."""
    nothing = Catalog([], [], [], [])
    model = pp.with_covariates(plain, {"fault_distance": faults.log_distance})
    model = pp.with_ruptures(model, nothing, faults=faults, smallest=5.0)
    model = pp.with_b_map(model, lambda longitude, _: np.where(longitude < 11.0, 0.8, 1.2))
    zones = [Region.box(10.0, 11.0, 44.0, 45.5)]
    model = pp.with_zones(model, nothing, zones=zones, spreads={"productivity.k": 0.5})
    return pp.with_parameters(model, {"fault_distance": -0.8, "k_zones": np.array([-1.0])})


@pytest.fixture(scope="session")
def simulated(geological):
    return pp.simulate(geological, 0.0, 5000.0, seed=0).catalog(0)
