"""Every component of the library passes the public check, and the check sees planted faults.

A new class is found by itself. If it needs arguments or a model, give it an entry in `EXAMPLES`.
With QUAKEJAX_RECOVERY=1 each is simulated and fitted too, which takes several minutes.
"""

import dataclasses
import functools
import inspect
import os
import pkgutil
from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import quakejax.point_process
from quakejax import kernels
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels.b_map import EvolvingGutenbergRichter
from quakejax.kernels.background import DepthProfile
from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.covariates import Covariate
from quakejax.kernels.curve import Curve
from quakejax.kernels.drift import Drift
from quakejax.kernels.events import Time
from quakejax.kernels.fields import FieldMarker
from quakejax.kernels.lag_table import LagTable
from quakejax.kernels.modulation import ExponentialForcing, LatentRate, ProportionalForcing
from quakejax.kernels.rupture import RuptureMarker, TransferRelease
from quakejax.kernels.smoothed import SmoothedBackground
from quakejax.kernels.zones import ZoneMarker
from quakejax.point_process import PointProcess, check_component, etas_plus, simulate, with_strain
from quakejax.point_process.contract.bench import parts_of
from quakejax.point_process.presets.time_alone import in_time_alone

KINDS = (
    kernels.Background,
    kernels.MagnitudeLaw,
    kernels.Marker,
    kernels.Modifier,
    kernels.Modulation,
    kernels.Productivity,
    kernels.Release,
    kernels.SpatialKernel,
    kernels.TemporalKernel,
)
REGION = Region.box(-117.0, -115.0, 33.0, 35.0)
GRID, KM = Grid.in_degrees(REGION, 1.0), kernels.Kilometres(REGION.centre)
UNIFORM = kernels.MapBackground.from_map(GRID, np.ones(4), REGION, KM, 0.2)


def model(spatial=None, modifiers=(), **parts):
    spatial = kernels.PowerLaw(1.0, 1.0, 1.0, 3.0) if spatial is None else spatial
    productivity = kernels.ExponentialProductivity(0.02, 1.0, 3.0)
    trigger = kernels.Trigger(productivity, kernels.Omori(0.01, 1.2), spatial, modifiers)
    plain = PointProcess(REGION, KM, kernels.GutenbergRichter(3.0, 0.1, 1.0, 7.0), UNIFORM, (trigger,))
    return plain.replace(**parts)


def cells(*values):
    return CellMap(GRID, np.resize(np.array(values, float), 4))


RUPTURES = RuptureMarker(4.0, cells(0.6), cells(0.8), np.zeros(0), np.zeros((0, 4)))
CURVE = Curve.over(11_000.0, 15_000.0, 1000.0, 0.2)
SERIES = ("rate", np.array([11_000.0, 12_500.0, 13_500.0]), np.array([1.0, 3.0, 0.5]), 1.5)
ZONES = ZoneMarker(cells(0, 1, 2, -1))


def releasing(release):
    plain = model(markers=(RUPTURES,))
    strained = with_strain(plain, simulate(model(triggers=()), "2000", "2010").catalog(0), "2000", "2010")
    return release, strained.replace(strain=dataclasses.replace(strained.strain, release=release))


@functools.cache
def default_model():
    catalog = simulate(model(triggers=()), "2007", "2010").catalog(0)
    return etas_plus(catalog, mc=3.0, region=REGION, without=("background", "incompleteness"))


def in_default_model(name):
    return [
        next((part, default_model()) for _, part in parts_of(default_model()) if type(part).__name__ == name)
    ]


def fixed_table():
    with jax.enable_x64(True):
        table = jax.jit(LagTable.of, static_argnums=1)(kernels.Omori(*np.array([0.01, 1.2, 1e9])), 1024)
    return table, model(fixed=("pieces",))


class OnlyADensity(kernels.TemporalKernel):
    def log_density(self, lag, parent):
        return -jnp.sqrt(lag)


class WithoutATail(kernels.SpatialKernel):
    def log_density(self, separation, parent):
        return -jnp.sqrt(separation.squared) - jnp.log(2 * jnp.pi)

    def sample(self, key, parent):
        first, second, turn = jax.random.uniform(key, (3,))
        radius = -jnp.log(first * second)
        return radius * jnp.cos(2 * jnp.pi * turn), radius * jnp.sin(2 * jnp.pi * turn), 0.0


# By class, what gives a list of components, or of pairs of a component and a model.
EXAMPLES = {
    "AlongRupture": lambda: [
        (kernels.AlongRupture(kernels.PowerLaw(2.0, 0.0, 0.7)), model(markers=(RUPTURES,)))
    ],
    "Anywhere": lambda: [(kernels.Anywhere(), in_time_alone(model(), "plain"))],
    "CovariateBackground": lambda: [
        (
            kernels.CovariateBackground(
                GRID, UNIFORM.area, UNIFORM.shape, 0.2, covariates=(Covariate("x", np.arange(4.0), 0.3),)
            ),
            model(),
        )
    ],
    "Drift": lambda: [Drift("productivity.k", Time(14_000.0, 0.0), 500.0, 0.5, np.ones(4))],
    "Elongated": lambda: [kernels.Elongated(0.3, 1.0, 0.8, 3.0, 0.0, 1.5)],
    "EvolvingGutenbergRichter": lambda: [EvolvingGutenbergRichter(3.0, 0.1, curve=CURVE)],
    "ExponentialForcing": lambda: [ExponentialForcing(*SERIES, effect=0.5)],
    "ExponentialRelease": lambda: [releasing(kernels.ExponentialRelease(scale=111.2))],
    "FadingOmori": lambda: [kernels.FadingOmori(1e-3, 0.95, 50.0)],
    "FieldMarker": lambda: [FieldMarker(("heat",), (cells(0.5, 2.0),))],
    "Gaussian": lambda: [
        kernels.Gaussian(0.3),
        (kernels.Gaussian(0.3, (0.0, 12.0), 1.0), model(depths=DepthProfile(0.0, 12.0, np.ones(1)))),
    ],
    "GutenbergRichter": lambda: [
        kernels.GutenbergRichter(3.0, 0.1, 1.1, 4.5),
        kernels.GutenbergRichter(3.0, 0.0, 0.9, 5.0),
        kernels.GutenbergRichter(3.0, 0.1, 1.0, 4.5, True),
    ],
    "Hypocentral": lambda: [
        (
            kernels.Hypocentral(kernels.PowerLaw(0.3, 1.0, 0.6, 3.0), (0.0, 12.0), reference=3.0, floor=0.1),
            model(depths=DepthProfile(0.0, 12.0, np.ones(1))),
        )
    ],
    "LagTable": lambda: [fixed_table()],
    "LatentRate": lambda: [LatentRate(CURVE, np.zeros(len(CURVE.days)))],
    "LearntMarker": lambda: in_default_model("LearntMarker"),
    "MapBackground": lambda: [(UNIFORM, model())],
    "MappedGutenbergRichter": lambda: [kernels.MappedGutenbergRichter(3.0, 0.1, ratio=cells(0.8, 1.2))],
    "MarkEffect": lambda: [kernels.MarkEffect("productivity.k", ("burst", "gap"), np.array([0.2, -0.1]))],
    "MarkFactor": lambda: in_default_model("MarkFactor"),
    "NeighbourMarker": lambda: in_default_model("NeighbourMarker"),
    "Omori": lambda: [kernels.Omori(0.01, 1.2), kernels.Omori(0.01, 1.0), kernels.Omori(1e-4, 0.8, 30.0)],
    "OnlyADensity": lambda: [OnlyADensity()],
    "PowerLaw": lambda: [kernels.PowerLaw(0.3, 1.0, 0.6, 3.0, 0.5)],
    "ProportionalForcing": lambda: [ProportionalForcing(*SERIES)],
    "RuptureMarker": lambda: [RUPTURES],
    "RuptureRelease": lambda: [releasing(kernels.RuptureRelease(kernels.ExponentialRelease(scale=111.2)))],
    "ScaledRelease": lambda: [releasing(kernels.ScaledRelease(scale=111.2))],
    "SequenceMarker": lambda: [kernels.SequenceMarker(3.0, 1.0)],
    "SmoothedBackground": lambda: [(SmoothedBackground(GRID, UNIFORM.area, UNIFORM.shape, 0.2), model())],
    "TaperedOmori": lambda: [kernels.TaperedOmori(1e-4, 0.9, 20.0), kernels.TaperedOmori(0.01, 1.3, 1e5)],
    "TransferRelease": lambda: [releasing(TransferRelease(kernels.ExponentialRelease(scale=111.2)))],
    "ZoneEffect": lambda: [(kernels.ZoneEffect("productivity.k", 0.3, np.ones(3)), model(markers=(ZONES,)))],
    "ZoneMarker": lambda: [ZONES],
}
# A rupture's tail is a five-point quadrature, which is good to 2%.
TOLERANCES = {"AlongRupture": 0.02}


def library_classes():
    for package in (kernels, quakejax.point_process):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for name, kind in vars(import_module(module.name)).items():
                is_ours = inspect.isclass(kind) and kind.__module__ == module.name and name[0] != "_"
                if is_ours and issubclass(kind, KINDS) and not inspect.isabstract(kind):
                    yield kind


@pytest.mark.parametrize(
    "kind", [*library_classes(), OnlyADensity, WithoutATail], ids=lambda kind: kind.__name__
)
def test_a_component_keeps_the_contract(kind):
    tolerance, recovery = TOLERANCES.get(kind.__name__, 1e-4), bool(os.environ.get("QUAKEJAX_RECOVERY"))
    for example in EXAMPLES.get(kind.__name__, lambda: [kind()])():
        component, host = example if isinstance(example, tuple) else (example, None)
        passed = check_component(component, host, tolerance=tolerance, recovery=recovery)
        assert kind.__name__ in {name for name, _ in passed.errors}


class Bump(kernels.TaperedOmori):
    """It exceeds the envelope that it inherits, but only once `height` has left its default."""

    height: float = kernels.parameter(0.0, prior=("Normal", 0.0, 1.0))

    def log_density(self, lag, parent):
        return super().log_density(lag, parent) + self.height**2 * lag / (1 + lag**2)


class Shifted(kernels.Omori):
    def log_density(self, lag, parent):
        return super().log_density(lag + 0.01 * (parent.magnitude > 5), parent)


class Hasty(kernels.Omori):
    def quantile(self, share, lag, duration, parent):
        return super().quantile(share**1.1, lag, duration, parent)


class Undefined(kernels.Omori):
    def log_density(self, lag, parent):
        return super().log_density(lag, parent) + 0 * jnp.where(lag > 1, jnp.sqrt(self.p * (lag - 1)), 0.0)


class Branching(kernels.Omori):
    def log_density(self, lag, parent):
        return super().log_density(lag, parent) if lag < 1 else -jnp.inf


class Lopsided(kernels.Gaussian):
    def sample(self, key, parent):
        east, north, down = super().sample(key, parent)
        return 1.3 * east, north, down

    def total(self, parent):
        return 1.0


class Steeper(kernels.GutenbergRichter):
    def sample_unrounded(self, key, place):
        return self.lowest + 0.9 * (super().sample_unrounded(key, place) - self.lowest)


class Overcounted(kernels.MapBackground):
    def density(self, cell):
        return 2 * super().density(cell)


class Weekly(kernels.Modulation):
    def log_factor(self, days):
        return jnp.cos(2 * jnp.pi * days / 7)

    def breaks(self, start, end):
        return np.zeros(0)


class Careless(kernels.Marker):
    memory = 2

    def marks(self, event, earlier, distance):
        return {"mean": earlier.magnitude.mean()}


@pytest.mark.parametrize(
    ("component", "host", "words"),
    [
        (Bump(), None, "exceeds the envelope.*inherits envelope from TaperedOmori.*parameters moved"),
        (Shifted(), None, "The integral from lag 0.*inherits integral from Omori.*parent of M6"),
        (Hasty(), None, "simulated lags are wrong"),
        (Undefined(), None, "derivative in a parameter is not finite"),
        (Branching(), None, "jnp.where in place of if"),
        (
            Lopsided(0.3),
            None,
            "(?s)total is 1, but.*tail is off.*distances that sample.*directions that sample",
        ),
        (Steeper(3.0, 0.1), None, "do not follow survival"),
        (
            Overcounted(GRID, UNIFORM.area, UNIFORM.shape, 0.2),
            model(),
            "0.2 events a day, but the cells sum to 0.4",
        ),
        (Weekly(), None, "not straight between the breaks"),
        (Careless(), None, "mean is not finite"),
        (kernels.MarkEffect("productivity.k", ("colour",), np.zeros(1)), None, "'colour', which is no mark"),
        (kernels.MarkEffect("temporal.q", ("gap",), np.zeros(1)), None, "no temporal.q"),
        (UNIFORM, None, "Give a model that holds it"),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, KINDS) else "",
)
def test_a_planted_fault_is_named(component, host, words):
    with pytest.raises(QuakejaxError, match=words):
        check_component(component, host, recovery=False)


class Restless(kernels.GutenbergRichter):
    """It agrees with itself where the check first looks, but draws with another b early in the period."""

    def sample_unrounded(self, key, place):
        drawn = super().sample_unrounded(key, place)
        return (
            drawn if place is None else jnp.where(place.time.days < 12_500, (drawn + self.lowest) / 2, drawn)
        )


def test_a_recovery_sees_a_simulation_that_strays_from_the_likelihood():
    with pytest.raises(QuakejaxError, match=r"does not follow the likelihood.* b = 1\.\d+ \(true 1\)"):
        check_component(Restless(3.0, 0.1), model(triggers=()))
