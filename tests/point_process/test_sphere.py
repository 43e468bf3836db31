"""Regions of any size and sources outside them, against plain sums that share no code with the library."""

import jax
import numpy as np
import pytest

import quakejax as qj
from quakejax import Catalog, Grid, Region
from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.kernels import Kilometres, SequenceMarker
from quakejax.kernels.spreading import SphericalSpread
from quakejax.point_process.history import points
from quakejax.point_process.likelihood.boundary import boundaries
from quakejax.point_process.margin import outside_sources
from quakejax.point_process.presets.etas import from_ogata
from quakejax.workflows import FittedPointProcess
from tests.point_process.plain import RADIUS, on_sphere

EARTH = Region.box(-180, 180, -90, 90)
REGIONS = {
    "the whole Earth": EARTH,
    "300 degrees": Region.box(30, 330, -60, 70),
    "all but a slit": Region.box(-179, 178, -87, 88),
    "a band": Region.box(0, 360, -30, 45),
    "a polar cap": Region.box(-180, 180, 70, 90),
    "a sector to the pole": Region.box(150, -120, -90, -50),
    "a slanted ring": Region(((-180, -50), (0, -10), (180, -40), (180, 60), (0, 30), (-180, 20))),
}
# Kernels so wide that a tenth of their mass lies past the antipode.
OGATA = {"mu": 0.2, "K": 0.03, "alpha": 1.0, "c": 0.01, "p": 1.2, "D": 9e4, "q": 1.3, "gamma": 0.5}
MC, END = 5.0, 400.0


def model_in(region, **values):
    return from_ogata(OGATA | values, mc=MC, region=region)


def width(magnitude):
    return OGATA["D"] * np.exp(OGATA["gamma"] * (magnitude - MC))


def density(squared, width):
    return 0.3 / (np.pi * width) * (1 + squared / width) ** -1.3


def plain_mass(region, longitude, latitude, width):
    """A sum over half-degree cells."""
    lon, lat = (
        axis.ravel() for axis in np.meshgrid(np.arange(-179.75, 180, 0.5), np.arange(-89.75, 90, 0.5))
    )
    inside = region.contains(lon, lat)
    area = (RADIUS * np.radians(0.5)) ** 2 * np.cos(np.radians(lat[inside]))
    squared = 2 * RADIUS**2 - 2 * on_sphere(longitude, latitude) @ on_sphere(lon[inside], lat[inside]).T
    return density(squared, width[:, None]) @ area, area.sum()


def scattered(count):
    """All over the Earth, with both poles, the date line and a pair of antipodes."""
    random = np.random.default_rng(0)
    longitude, latitude = (
        random.uniform(-180, 180, count),
        np.degrees(np.arcsin(random.uniform(-1, 1, count))),
    )
    longitude[:8], latitude[:8] = [0, 40, 180, -179.9, 30, -150, 179, 5], [90, -90, 10, 10, 45, -45, 75, 89]
    magnitude = MC + 0.1 * random.geometric(0.2, count).clip(max=25) - 0.1
    return Catalog(random.uniform(0, END, count), longitude, latitude, magnitude)


@pytest.mark.parametrize("name", REGIONS)
def test_share_of_a_kernel_in_the_region_matches_a_sum_over_cells(name):
    model, events = model_in(REGIONS[name]), scattered(24)
    rays = boundaries(model, points(model, 0.0, events.longitude, events.latitude))
    within = 1 - (1 + (rays.east**2 + rays.north**2) / OGATA["D"]) ** -0.3
    mass, _ = plain_mass(model.region, events.longitude, events.latitude, np.full(24, OGATA["D"]))
    np.testing.assert_allclose(np.sum(within * rays.turn, axis=1), mass, atol=4e-3)
    assert np.sum(model.background.area) == pytest.approx(model.region.area_km2, rel=1e-4)


@pytest.fixture(scope="module")
def wide():
    """A model whose margin takes some of the events outside, a catalog, and its sources by brute force."""
    model, catalog = model_in(REGIONS["300 degrees"]).replace(margin=200.0), scattered(120)
    places, edge = on_sphere(catalog.longitude, catalog.latitude), model.region.outline(0.1)
    gap = np.linalg.norm(places[:, None] - on_sphere(*edge.T), axis=-1).min(axis=1)
    inside = model.region.contains(catalog.longitude, catalog.latitude)
    kept = inside | (gap < 200 * 10 ** ((catalog.magnitude - 4) / 2))
    assert inside.sum() + 5 < kept.sum() < len(catalog) - 5
    sources = catalog[kept]
    mass, area = plain_mass(model.region, sources.longitude, sources.latitude, width(sources.magnitude))
    return model, catalog, sources, inside[kept], mass, area


def plain_count(sources, mass, start, end):
    """The background and the direct aftershocks."""
    first, last = (np.maximum(time - sources.time, 0) + OGATA["c"] for time in (start, end))
    productivity = OGATA["K"] * np.exp(sources.magnitude - MC)
    return OGATA["mu"] * (end - start) + np.sum(productivity * mass * (first**-0.2 - last**-0.2) / 0.2)


def test_likelihood_and_score_match_a_plain_sum_with_sources_outside(wide):
    model, catalog, sources, inside, mass, area = wide
    np.testing.assert_array_equal(outside_sources(model, catalog).time, sources.time[~inside])
    places, lag = on_sphere(sources.longitude, sources.latitude), sources.time[:, None] - sources.time
    in_space = density(np.sum((places[:, None] - places) ** 2, axis=-1), width(sources.magnitude))
    in_time = (lag > 0) * OGATA["K"] * np.exp(sources.magnitude - MC) * (np.abs(lag) + OGATA["c"]) ** -1.2
    scored = inside & (sources.time >= 100)
    log_rate = np.log(OGATA["mu"] / area + np.sum(in_time * in_space, axis=1))[scored]
    sizes = np.log(10 ** -sources.magnitude[scored] / np.sum(10 ** -np.arange(MC, 8.05, 0.1)))
    with jax.enable_x64(True):
        value = jax.jit(pp.log_likelihood)(model, pp.prepare(model, catalog, 100.0, END))
    assert float(value) == pytest.approx(
        np.sum(log_rate + sizes) - plain_count(sources, mass, 100, END), abs=0.03
    )
    scores = pp.score(model, catalog, 100.0, END)
    waited = plain_count(sources, mass, sources.time[inside & ~scored][-1], sources.time[scored][-1])
    assert scores.total * scored.sum() == pytest.approx(log_rate.sum() - waited, abs=0.03)


def test_a_forecast_starts_at_the_rate_that_is_scored(wide):
    """The wait for the first event is exact. It would be shorter if the mass past the antipode were kept."""
    model, _, _, _, _, _ = wide
    history = Catalog(
        [END - 0.02, END - 0.01], [25.0, 180.0], [0.0, 10.0], [7.0, 7.0]
    )  # Outside, and inside.
    mass, _ = plain_mass(model.region, history.longitude, history.latitude, width(history.magnitude))
    simulated = pp.simulate(model, END, END + 0.5, history=history, n_catalogs=20_000)
    assert model.region.contains(simulated.longitude, simulated.latitude).all()
    quiet = np.exp(-plain_count(history, mass, END, END + 0.5))
    assert np.mean(simulated.counts() == 0) == pytest.approx(quiet, abs=4 * np.sqrt(quiet / 20_000))


def test_spread_on_the_sphere_matches_a_plain_sum():
    grid, widths = Grid.in_degrees(EARTH, 10.0), np.array([600.0, 2000.0])
    counts = np.zeros((2, grid.size))
    counts[0, grid.cell_of([179.0, 20.0], [5.0, 88.0])], counts[1, grid.cell_of(-60.0, -40.0)] = 1.0, 2.0
    places = on_sphere(*grid.centres())
    kernels = (np.sum((places[:, None] - places) ** 2, axis=-1) + widths[:, None, None] ** 2) ** -1.5
    plain = np.einsum("ws,wsc->c", counts / (kernels @ grid.areas_km2()), kernels)
    found = SphericalSpread(grid, widths)(counts.reshape(2, *grid.shape))
    np.testing.assert_allclose(found.ravel(), plain, rtol=5e-3)


def test_a_step_past_the_antipode_lands_in_no_region():
    distance = Kilometres((0.0, 0.0))
    source = points(model_in(EARTH), 0.0, np.zeros(2), np.zeros(2))
    reached = distance.move(source, np.array([1.999, 2.001]) * RADIUS, np.zeros(2))
    assert EARTH.contains(*reached).tolist() == [True, False]


def test_a_region_cannot_overlap_itself():
    with pytest.raises(QuakejaxError, match="more than 360"):
        Region.box(-180, 200, 0, 10)


def test_a_source_outside_has_marks_and_sets_those_of_others(wide):
    model, catalog, sources, *_ = wide
    marked = model.replace(markers=(SequenceMarker(MC, 500.0, events=16),))
    everywhere = pp.history(marked.replace(region=Region.box(0, 360, -90, 90)), sources)
    for name, values in pp.history(marked, catalog).marks.items():
        np.testing.assert_array_equal(values, everywhere.marks[name])


def test_the_session_keeps_the_sources_outside_and_stores_them(wide, tmp_path):
    model, catalog, _, inside, _, _ = wide
    events = qj.select(catalog, mc=MC, bin_width=0.1, region=model.region, end=END)
    given = pp.Fit(model=model, start=0.0, end=END, method="given")
    fit = FittedPointProcess(result=given, events=events, settings={})
    scores = fit.score(events.during(100.0, END))
    assert scores.total == pp.score(model, catalog, 100.0, END).total
    fit.save(tmp_path / "fit")
    assert qj.io.read_result(tmp_path / "fit").summary["outside_sources"] == np.sum(~inside)
    loaded = qj.load(tmp_path / "fit")
    assert len(loaded.events.catalog) == inside.sum()
    simulated = loaded.forecast(days=0.5, n_catalogs=2000)
    plain, blind = (
        pp.simulate(model, END, END + 0.5, history=history, n_catalogs=2000)
        for history in (catalog, events.catalog)
    )
    assert np.array_equal(simulated.time, plain.time) and not np.array_equal(plain.time, blind.time)


def test_only_the_recipes_without_strain_have_a_margin(wide):
    events = qj.select(wide[1], mc=MC, bin_width=0.1)
    assert [recipe.build(events).margin for recipe in (qj.Etas(), qj.Etas(margin=0))] == [10, 0]
    assert model_in(EARTH).margin == 0
    with pytest.raises(QuakejaxError, match="strain takes no margin"):
        qj.Holden(margin=5)
