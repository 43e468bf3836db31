"""Small models that use every kind of component, some of them written as a user would."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from quakejax.catalog import Catalog
from quakejax.geometry import Grid, Region
from quakejax.kernels.background import DepthProfile, MapBackground
from quakejax.kernels.detection import Completeness, Detection, Shadow
from quakejax.kernels.distance import Degrees, Kilometres
from quakejax.kernels.events import Time
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.kernels.marks import Marker
from quakejax.kernels.productivity import ExponentialProductivity
from quakejax.kernels.spatial import Gaussian, PowerLaw
from quakejax.kernels.strain import ExponentialRelease, Strain
from quakejax.kernels.temporal import Omori, TaperedOmori, TemporalKernel
from quakejax.kernels.trigger import MarkEffect, Trigger
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess

START, END = 18_000.0, 18_020.0
REGION = Region(((-117.0, 33.0), (-116.0, 33.0), (-116.0, 33.6), (-116.7, 34.0), (-117.0, 34.0)))
GRID = Grid.in_degrees(REGION, 0.25)
HISTORY = Catalog(
    time=START - np.array([30.0, 3.0, 0.5, 0.2, 1e-4, -1.0]),
    longitude=[-116.5, -116.1, -115.0, -116.8, -116.95, -116.5],
    latitude=[33.5, 33.1, 33.5, 33.3, 33.8, 33.2],
    magnitude=[5.0, 4.0, 7.0, 3.3, 6.0, 7.0],
    depth=[5.0, 1.0, 5.0, 12.0, 3.0, 5.0],
)
"""One event is outside the region and one is after the start. Neither may trigger anything."""


class Crowding(Marker):
    """The share of the latest events that are within a day and 20 km."""

    count: int = eqx.field(static=True, default=4)

    @property
    def memory(self):
        return self.count

    def marks(self, event, earlier, distance):
        near = distance.separation(event, earlier).squared < 400.0
        recent = event.time.since(earlier.time) < 1.0
        return {"crowding": jnp.mean(jnp.isfinite(earlier.magnitude) & near & recent)}


class Eastern(Marker):
    def marks(self, event, earlier, distance):
        return {"eastern": event.longitude > -116.5}


class Fading(TemporalKernel):
    """Only a density: the library finds the integral and the sampler."""

    def log_density(self, lag, parent):
        return -lag / 2.0


class SteeperInTheNorth(GutenbergRichter):
    @property
    def varies_in_space(self):
        return True

    def b_at(self, place):
        return self.b if place is None else jnp.where(place.latitude > 33.5, 1.6, 0.8)


def etas(k=0.03, **parts):
    distance = Kilometres(REGION.centre)
    trigger = Trigger(
        ExponentialProductivity(k, 1.4, 3.0), TaperedOmori(0.01, 1.05, 10.0), PowerLaw(4.0, 0.8, 0.6, 3.0)
    )
    background = MapBackground.from_map(GRID, 1.0 + np.arange(GRID.size) % 5, REGION, distance, 0.6)
    law = GutenbergRichter(3.0, 0.1, 1.0, upper=6.5)
    return PointProcess(REGION, distance, law, background, (trigger,)).replace(**parts)


def varied():
    """Two triggers, a mark without memory and a b-value map."""
    slow = Trigger(
        ExponentialProductivity(0.04, 0.5, 3.0),
        Fading(),
        PowerLaw(50.0, 0.0, 1.5, 3.0),
        (MarkEffect("productivity.k", ("eastern",), np.array([1.2])),),
    )
    law = SteeperInTheNorth(3.0, 0.1, 1.0, upper=6.5)
    return etas(triggers=(*etas(0.02).triggers, slow), markers=(Eastern(),), magnitudes=law)


def incomplete():
    return etas(detection=Detection(Completeness(np.array([START + 8.0]), np.array([3.6, 3.0]), 2.0)))


def shadowed(memory=4):
    """Shadows, changing completeness, and productivity that depends on the latest events."""
    (plain,) = etas(0.04).triggers
    effect = MarkEffect("productivity.k", ("crowding",), np.array([-1.5]))
    trigger = Trigger(plain.productivity, plain.temporal, plain.spatial, (effect,))
    completeness = Completeness(np.array([START + 8.0]), np.array([3.2, 3.0]), 2.0)
    detection = Detection(completeness, Shadow(3.0, offset=3.3))
    return etas(triggers=(trigger,), markers=(Crowding(memory),), detection=detection)


def holden(coupling=0.15):
    """Plain degrees, depth, aftershocks smaller than their parent, and strong strain."""
    distance = Degrees(REGION.centre)
    trigger = Trigger(
        ExponentialProductivity(0.2, 1.2, 3.0),
        Omori(0.02, 1.2, 5.0),
        Gaussian(200.0, layer=(0.0, 15.0)),
        smaller_only=True,
    )
    model = PointProcess(
        REGION,
        distance,
        GutenbergRichter(3.0, 0.1, 0.9, upper=6.5, tapered=True),
        MapBackground.from_map(GRID, 1.0 + np.arange(GRID.size) % 5, REGION, distance, 0.6),
        (trigger,),
        depths=DepthProfile(0.0, 15.0, np.array([0.2, 0.7, 0.1])),
    )
    nodes = points(model, 0.0, np.array([-116.75, -116.25] * 2), np.repeat([33.25, 33.75], 2))
    row, column = np.divmod(np.arange(GRID.size), GRID.columns)
    strain = Strain(
        ExponentialRelease(0.1, 4.0),
        Time.from_days(np.float64(START - 10.0)),
        nodes,
        2 * (row // 2) + column // 2,
        jax.tree.map(np.copy, nodes),
        np.array([0.5, 0.1, 0.2, 0.1]),
        coupling,
    )
    return model.replace(strain=strain)
