"""One model that has every feature of the likelihood, and one awkward catalog, shared to spare compiling."""

import jax.numpy as jnp
import numpy as np

from quakejax import kernels
from quakejax.catalog import Catalog
from quakejax.geometry import Grid, Region
from quakejax.point_process import PointProcess, with_parameters

START, ERA, END = 18_000.0, 18_100.0, 18_300.0
MC, UPPER = 3.0, 7.0
CORNERS = ((-117.0, 33.0), (-116.0, 33.0), (-116.0, 33.5), (-116.5, 33.5), (-116.5, 34.0), (-117.0, 34.0))
REGION = Region(CORNERS)
GRID = Grid.in_degrees(REGION, 0.25)
MAP = 1.0 + np.arange(GRID.size) % 3
VALUES = {
    "b": 1.05,
    "mu": 0.5,
    "k": 0.02,
    "alpha": 1.2,
    "c": 2e-4,
    "p": 1.05,
    "tau": 400.0,
    "d": 1.5,
    "gamma": 0.8,
    "rho": 0.7,
    "k_effect": np.array([0.3, -0.2]),
    "k_2": 1e-4,
    "alpha_2": 0.6,
    "lifetime": 3.0,
    "sharpness": 0.02,
    "dropoff": 2.0,
    "offset": 4.2,
    "blur": 0.3,
}


class Fading(kernels.TemporalKernel):
    """A user's kernel that gives only its density."""

    lifetime: float = kernels.parameter(2.0, prior=("LogNormal", 1.0, 1.0), unit="days", lower=0.01)

    def log_density(self, lag, parent):
        return -lag / self.lifetime


class Recency(kernels.Marker):
    @property
    def memory(self):
        return 1

    def marks(self, event, earlier, distance):
        wait = jnp.where(jnp.isfinite(earlier.magnitude[0]), event.time.since(earlier.time)[0], jnp.inf)
        return {"recent": 1 / (1 + wait), "north": event.latitude - 33.5}


def rich_model():
    distance = kernels.Kilometres(REGION.centre)
    first = kernels.Trigger(
        kernels.ExponentialProductivity(reference=MC),
        kernels.TaperedOmori(),
        kernels.PowerLaw(reference=MC, floor=0.3),
        (kernels.MarkEffect("productivity.k", ("recent", "north"), np.zeros(2)),),
    )
    second = kernels.Trigger(kernels.ExponentialProductivity(reference=MC), Fading(), kernels.Gaussian())
    completeness = kernels.Completeness(np.array([ERA]), np.array([3.3, MC]))
    model = PointProcess(
        REGION,
        distance,
        kernels.GutenbergRichter(MC, 0.1, upper=UPPER),
        kernels.MapBackground.from_map(GRID, MAP, REGION, distance, 1.0),
        (first, second),
        detection=kernels.Detection(completeness, kernels.Shadow(MC)),
        markers=(Recency(),),
    )
    return with_parameters(model, VALUES)


def awkward_catalog():
    """Clusters with history, tied times, repeated epicentres, and events on an edge and on two corners."""
    random = np.random.default_rng(0)
    time = random.uniform(START - 40, END, 190)
    place = random.uniform((-117, 33), (-116, 34), (190, 2))
    magnitude = MC + np.floor(random.exponential(0.4, 190) * 10) / 10
    time[:3], magnitude[:3] = (START - 0.2, START + 50, ERA + 90), (6.0, 5.6, 6.6)
    place[:3] = (-116.7, 33.3), (-116.52, 33.48), (-116.97, 33.8)
    parent = np.append(random.integers(3, size=60), random.integers(190, size=30))
    time = np.append(time, time[parent] + 10 ** random.uniform(-3, 1, 90))
    place = np.vstack([place, place[parent] + random.normal(0, 0.02, (90, 2))])
    magnitude = np.append(magnitude, MC + np.floor(random.exponential(0.5, 90) * 10) / 10)
    time[10:13], place[10:13] = START + 20, (-116.8, 33.2)
    place[13:16], time[13:16] = [(-117.0, 33.0), (-116.5, 33.5), (-116.3, 33.0)], START + np.arange(1, 4)
    place[16:19] = place[1]
    return Catalog(time, *place.T, magnitude)
