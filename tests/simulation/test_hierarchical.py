"""Hierarchical ETAS, against its prior and against a plain branching process with the same fields."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from quakejax import kernels
from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE, Region
from quakejax.io.components import decode, encode
from quakejax.point_process.presets.hierarchical import draw_fields, roughness

REGION, DAYS = Region.box(0.0, 2.0, -1.0, 1.0), 20_000.0
K, ALPHA, C, P, D, RHO, BETA = 0.03, 0.8, 0.01, 1.3, 4.0, 1.5, np.log(10)
SPREADS = {
    "background": 1.0,
    "productivity.k": 0.5,
    "productivity.alpha": 0.2,
    "temporal.p": 0.04,
    "spatial.rho": 0.3,
}


@pytest.fixture(scope="module")
def plain_etas():
    distance = kernels.Kilometres(REGION.centre)
    trigger = kernels.Trigger(
        kernels.ExponentialProductivity(K, ALPHA, 3.0),
        kernels.Omori(C, P),
        kernels.PowerLaw(D, 0.0, RHO, 3.0),
    )
    background = kernels.MapBackground.uniform(REGION, distance, 0.1)
    return pp.PointProcess(
        REGION, distance, kernels.GutenbergRichter(3.0, 0.0, 1.0, 6.0), background, (trigger,)
    )


@pytest.fixture(scope="module")
def model(plain_etas):
    return pp.hierarchical_etas(plain_etas, spreads=SPREADS, vertices=12, max_branching=0.7)


def local_values(model):
    """k, alpha, p and rho in each cell."""
    marker = model.markers[0]
    factors = {name: np.exp(each.values) for name, each in zip(marker.names, marker.maps, strict=True)}
    return np.array(
        [value * factors[name] for value, name in zip((K, ALPHA, P, RHO), list(SPREADS)[1:], strict=True)]
    )


def plain_catalog(model, rng):
    grid, values = model.background.grid, local_values(model)

    def magnitudes(count):
        return 3 - np.log(rng.uniform(1e-3, 1, count)) / BETA

    cell = np.repeat(
        np.arange(grid.size), rng.poisson(DAYS * 0.1 * model.background.shape * model.background.area)
    )
    x, y = np.array(grid.centres())[:, cell] + grid.step * rng.uniform(-0.5, 0.5, (2, len(cell)))
    generations = [np.array([rng.uniform(0, DAYS, len(cell)), x, y, magnitudes(len(cell))])]
    while (parents := generations[-1]).size:
        k, alpha, p, rho = values[:, grid.cell_of(parents[1], parents[2])]
        counts = rng.poisson(k * np.exp(alpha * (parents[3] - 3)) * C ** (1 - p) / (p - 1))
        time, x, y, _, p, rho = np.repeat([*parents, p, rho], counts, axis=1)
        step = np.sqrt(D * rng.pareto(rho)) / KM_PER_DEGREE * np.exp(2j * np.pi * rng.random(len(p)))
        born = np.array([time + C * rng.pareto(p - 1), x + step.real, y + step.imag, magnitudes(len(p))])
        generations.append(born[:, (born[0] < DAYS) & REGION.contains(born[1], born[2])])
    events = np.concatenate(generations, axis=1)
    return events[:, events[0].argsort()]


def test_catalogs_are_those_of_a_plain_branching_process(model, plain_etas):
    def statistics(time, x, y):
        """By quarter of the region: the events, and those close to the one before in time or place."""
        quarter = (2 * (y > 0) + (x > 1))[1:]
        soon, near = np.diff(time) < 0.02, np.hypot(np.diff(x), np.diff(y)) * KM_PER_DEGREE < 1.5
        return np.concatenate([np.bincount(quarter, weight, 4) for weight in (None, soon, near)])

    def errors(first, second):
        return np.abs(first.mean(axis=0) - second.mean(axis=0)) / np.sqrt(
            (first.var(axis=0) + second.var(axis=0)) / 60
        )

    rng, simulated = np.random.default_rng(0), pp.simulate(model, 0.0, DAYS, n_catalogs=60)
    ours = np.array(
        [statistics(each.time, each.longitude, each.latitude) for each in map(simulated.catalog, range(60))]
    )
    even = pp.hierarchical_etas(plain_etas, spreads=dict.fromkeys(SPREADS, 0.0), max_branching=0.7)
    plain, without_fields = (
        np.array([statistics(*plain_catalog(each, rng)[:3]) for _ in range(60)])
        for each in (model, even.replace(background=model.background))
    )
    assert errors(ours, plain).max() < 3.5 and errors(ours, without_fields).max() > 10


def test_fields_have_their_spreads_and_no_place_is_supercritical(model):
    k, alpha, p, rho = local_values(model)
    spreads = np.log([model.background.shape, alpha, p, rho]).std(axis=1)
    assert spreads == pytest.approx([1.0, 0.2, 0.04, 0.3], rel=0.01)
    assert np.sum(model.background.shape * model.background.area) * model.background.mu == pytest.approx(0.1)
    by_magnitude = BETA / (BETA - alpha) * -np.expm1(3 * (alpha - BETA)) / 0.999
    ratio = k * by_magnitude * (C ** (1 - p) - 365_250 ** (1 - p)) / (p - 1)
    assert ratio.max() == pytest.approx(0.7, rel=0.01) and ratio.min() < 0.4


def test_fields_are_drawn_from_the_smoothness_prior():
    rng = np.random.default_rng(0)
    mesh = Delaunay(np.concatenate([[(0, 0), (2, 0), (0, 1), (2, 1)], rng.random((26, 2)) * [2, 1]]))
    plane, matrix = mesh.points @ [3.0, -4.0] + 7, roughness(mesh)
    assert plane @ matrix @ plane == pytest.approx(25 * 2)
    # A Gaussian's quadratic form is chi-squared, with a degree of freedom for each mode but the constant.
    fields = draw_fields(mesh, 4000, rng)
    forms = np.sum(fields * (matrix @ fields), axis=0)
    assert (forms.mean(), forms.var()) == pytest.approx((29, 58), rel=0.08)


def test_the_model_is_stored_whole(model):
    arrays = {}
    assert np.array_equal(local_values(decode(encode(model, arrays), arrays)), local_values(model))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spreads": {"temporal.q": 0.1}}, "no number temporal.q"),
        ({"spreads": {"temporal": 0.1}}, "no number temporal"),
        ({"spreads": {"temporal.p": -1.0}}, "zero or more"),
        ({"vertices": 3}, "vertices"),
        ({"max_branching": 1.0}, "max_branching"),
    ],
)
def test_bad_options_are_named(plain_etas, options, message):
    with pytest.raises(QuakejaxError, match=message):
        pp.hierarchical_etas(plain_etas, **options)


def test_a_model_with_marks_is_refused(model):
    with pytest.raises(QuakejaxError, match="no marks"):
        pp.hierarchical_etas(model)
