"""Catalogs without places or in a site's metres, and models that use depth."""

import io
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import quakejax as qj
from quakejax import aftershocks, kernels
from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.io import inspect_catalog, write_catalog
from quakejax.io.csep import write_catalog_forecast
from quakejax.point_process.history import points
from quakejax.point_process.presets.depth import depth_doubts
from quakejax.point_process.presets.setting import usual_max_magnitude
from quakejax.workflows import FittedPointProcess

COUNT, END, MC = 150, 50.0, -1.0
TIME, EAST, NORTH, DEPTH, SIZE = (
    np.random.default_rng(0)
    .uniform([0, 484_000, 6_022_000, 2.9, 0], [END, 484_800, 6_022_600, 3.2, 1], (COUNT, 5))
    .T
)
MAGNITUDE = np.round(MC - 0.0499 - 0.43 * np.log(SIZE), 1)
SITE = qj.Catalog.from_metres(TIME, EAST, NORTH, MAGNITUDE, DEPTH)
BOX = (483_900, 484_900, 6_021_900, 6_022_700)
VALUES = {"mu": 2.0, "k": 0.02, "alpha": 1.2, "c": 0.01, "p": 1.2, "tau": 1e6}
IN_SPACE = {"d": 4e-4, "gamma": 0.8, "rho": 0.7, "height": 0.02, "thickening": 0.6, "slope": 0.4}
ABOVE, LAG = MAGNITUDE - MC + 0.05, TIME[:, None] - TIME
IN_TIME = (LAG > 0) * 0.02 * np.exp(1.2 * ABOVE) * (np.abs(LAG) + 0.01) ** -1.2 * np.exp(-np.abs(LAG) / 1e6)


def selected(catalog, **options):
    return qj.select(catalog, mc=MC, bin_width=0.1, start=0.0, end=END, **options)


def as_fitted(model, events):
    return FittedPointProcess(
        result=pp.Fit(model=model, start=0, end=END, method="given"), events=events, settings={}
    )


@pytest.fixture(scope="module")
def temporal():
    return pp.with_parameters(qj.Etas().build(selected(SITE.without_places())), VALUES)


@pytest.fixture(scope="module")
def solid():
    return pp.with_parameters(qj.Etas(depth=True).build(selected(SITE, region=BOX)), VALUES | IN_SPACE)


def scored(model, catalog):
    with pytest.warns(qj.HindsightWarning):
        return pp.score(model, catalog, 0.0, END)


def test_the_score_in_time_alone_matches_a_plain_sum(temporal):
    scores, last = scored(temporal, SITE.without_places()), TIME.max()
    offspring = 0.02 * np.exp(1.2 * ABOVE) * (0.01**-0.2 - (last - TIME + 0.01) ** -0.2) / 0.2
    plain = np.log(2.0 + IN_TIME.sum(axis=1)).sum() - 2.0 * last - offspring.sum()
    assert scores.temporal * COUNT == pytest.approx(plain, abs=2e-3)
    assert scores.spatial == 0 and "spatial" not in str(scores)
    assert set(pp.parameters(temporal)) == {"b", *VALUES}


def test_a_model_in_time_alone_is_stored_and_forecasts_without_places(temporal, tmp_path):
    as_fitted(temporal, selected(SITE.without_places())).save(tmp_path / "fit")
    loaded = qj.load(tmp_path / "fit")
    day = loaded.forecast(days=0.5, n_catalogs=4000)
    ends = (END - TIME + 0.01 + wait for wait in (0.0, 0.5))
    expected = 1.0 + np.sum(0.02 * np.exp(1.2 * ABOVE) * np.subtract(*(end**-0.2 for end in ends)) / 0.2)
    assert np.mean(day.counts() == 0) == pytest.approx(np.exp(-expected), abs=0.03)
    assert "longitude" not in day.to_dataframe() and not day.catalog(0).frame.has_places
    write_catalog_forecast(day, tmp_path / "catalogs.csv")
    assert (tmp_path / "catalogs.csv").read_text().splitlines()[1].startswith(",,")
    with pytest.raises(QuakejaxError, match="A map needs epicentres"):
        day.plot(kind="chances")


def test_events_that_all_lie_at_zero_have_no_places():
    zeros = qj.Catalog(TIME, 0 * TIME, 0 * TIME, MAGNITUDE)
    assert pp.etas(zeros, mc=MC).name == "etas (time alone)"
    assert pp.etas_plus(zeros, mc=MC).name == "etas-plus (time alone)"


def test_what_needs_places_refuses_a_catalog_without(temporal, solid):
    bare, zeros = SITE.without_places(), qj.Catalog(TIME, 0 * TIME, 0 * TIME, MAGNITUDE)
    spatial = temporal.replace(triggers=(replace(temporal.triggers[0], spatial=kernels.PowerLaw()),))
    for refused in (
        lambda: pp.holden(bare, mc=MC),
        lambda: qj.Etas(strain="scaled").build(selected(bare)),
        lambda: qj.Etas(depth=True).build(selected(bare)),
        lambda: pp.etas(zeros, mc=MC, region=qj.Region.box(-1, 1, -1, 1)),
        lambda: pp.prepare(spatial, bare, 0.0, END),
        lambda: pp.prepare(solid, bare, 0.0, END),
        lambda: qj.decluster(selected(bare)),
        lambda: qj.fit(qj.Spacetime(), selected(bare)),
    ):
        with pytest.raises(QuakejaxError, match="epicentres"):
            refused()


def test_aftershocks_without_places_name_none_and_have_no_regime():
    shock = qj.Catalog([100.0, 100.1, 100.2], None, None, [6.5, 4.0, 3.5])
    with pytest.warns(qj.QuakejaxWarning) as caught:
        week = aftershocks.forecast(shock, mc=3.0, n_catalogs=20, model="reasenberg-jones")
    said = " ".join(str(each.message) for each in caught)
    assert "no longitudes" in said and "regime is not known" in said
    assert week.expected_count() > 1 and len(week.observed(qj.Catalog([101.0], None, None, [4.0]))) == 1
    assert "0.00N" not in str(week) and "longitude" not in week.to_dataframe()


def test_a_site_is_read_joined_and_written_in_its_own_metres(tmp_path):
    def table(*rows):
        return io.StringIO("\n".join(["time,Easting (km),Northing (m),TVD (m),mag", *rows]))

    files = [table("2020-01-01,484.1,6022100,3000,-0.5"), table("2020-01-02,487.25,6025000,3100,0.2")]
    found = inspect_catalog(files, crs="local")
    write_catalog(found.catalog, tmp_path / "site.csv")
    for catalog in (found.catalog, qj.read_catalog(tmp_path / "site.csv", crs="local")):
        places = catalog.to_dataframe()[["easting", "northing", "depth"]].to_numpy()
        np.testing.assert_allclose(places, [[484_100, 6_022_100, 3.0], [487_250, 6_025_000, 3.1]], atol=1e-3)
    with pytest.raises(
        QuakejaxError, match="longitude and latitude, and the catalog has epicentres in metres"
    ):
        qj.select(found.catalog, region=qj.Region.box(-1, 1, -1, 1))


def test_the_rate_in_three_dimensions_matches_a_plain_sum_in_metres(solid):
    (top, bottom), floor = (solid.depths.top, solid.depths.bottom), solid.triggers[0].spatial.floor
    squared = ((EAST[:, None] - EAST) ** 2 + (NORTH[:, None] - NORTH) ** 2) / 1e6
    width = 4e-4 * np.exp(0.8 * ABOVE)
    # The law of depth is Student's t with two degrees of freedom.
    in_depth = stats.t(2, DEPTH, np.sqrt((floor**2 + 0.02**2 * np.exp(0.6 * ABOVE) + 0.16 * squared) / 2))
    kernel = 0.7 / (np.pi * width) * (1 + squared / width) ** -1.7 * in_depth.pdf(DEPTH[:, None])
    kernel /= in_depth.cdf(bottom) - in_depth.cdf(top)
    thickness = (bottom - top) / len(solid.depths.shares)
    background = 2.0 / 0.8 * solid.depths.shares[((DEPTH - top) // thickness).astype(int)] / thickness
    # Another file of the same site may have another origin.
    scores = scored(solid, SITE.in_frame(replace(SITE.frame, easting=470_000.0)))
    plain = np.log(background + np.sum(IN_TIME * kernel, axis=1))[np.argsort(TIME)]
    np.testing.assert_allclose(scores.log_rate + scores.spatial_terms, plain, atol=1e-3)


def test_depths_are_drawn_from_the_density_and_stay_in_the_layer(solid, x64):
    kernel = replace(solid.triggers[0].spatial, layer=(2.9, 3.3))
    parent = points(solid, 0.0, 0.0, 0.0, 2.93)
    draw = jax.jit(jax.vmap(lambda key: kernel.sample(key, parent)))
    east, north, down = map(np.asarray, draw(jax.random.split(jax.random.key(0), 2000)))
    steps = np.linspace(-0.03, 0.37, 401)
    seen = kernels.Separation((east**2 + north**2)[:, None], east[:, None], north[:, None], steps)
    ratio = jax.jit(lambda: kernel.log_density(seen, parent) - kernel.point.log_density(seen, parent))()
    below = integrate.cumulative_trapezoid(np.exp(ratio), steps, initial=0)
    np.testing.assert_allclose(below[:, -1], 1, atol=1e-3)
    shares = [np.interp(depth, steps, row) for depth, row in zip(down, below, strict=True)]
    assert down.min() >= -0.03 and down.max() <= 0.37 and stats.kstest(shares, "uniform").pvalue > 0.01


def test_a_site_with_depth_is_stored_with_its_frame(solid, tmp_path):
    as_fitted(solid, selected(SITE, region=BOX)).save(tmp_path / "fit")
    loaded = qj.load(tmp_path / "fit")
    assert loaded.events.region == loaded.model.region and str(loaded.model.region) == ",".join(map(str, BOX))
    assert scored(loaded.model, loaded.events.catalog).total == scored(solid, SITE).total


def test_kernels_and_depths_must_cover_the_same_layer(solid):
    flat = replace(solid.triggers[0], spatial=kernels.PowerLaw())
    for model in (solid.replace(depths=None), solid.replace(triggers=(flat,))):
        with pytest.raises(QuakejaxError, match="covers"):
            pp.prepare(model, SITE, 0.0, END)


def test_kernels_read_the_real_depth_and_the_usual_one_where_it_is_unknown():
    depth = np.where(np.arange(COUNT) % 10, SITE.depth, np.nan)
    catalog = qj.Catalog(SITE.time, 7.6 + SITE.longitude, 47.6 + SITE.latitude, SITE.magnitude, depth)
    seen = pp.history(pp.etas(catalog, mc=MC), catalog).depth[:COUNT]
    np.testing.assert_allclose(seen, np.nan_to_num(depth, nan=np.nanmedian(depth)), atol=2e-3)
    with pytest.raises(QuakejaxError, match="15 of 150 events have none"):
        pp.with_depth(pp.etas(catalog, mc=MC), catalog)
    stuck = qj.Catalog(SITE.time, None, None, SITE.magnitude, np.where(np.arange(COUNT) % 4, SITE.depth, 3.0))
    assert "exactly 3 km" in depth_doubts(stuck)[0] and not depth_doubts(SITE)


def test_the_largest_magnitude_follows_the_size_of_the_region():
    sizes = [usual_max_magnitude(2.0, qj.Region.box(0, side, 0, side)) for side in (0.006, 0.06, 1, 10)]
    assert sizes == [4.5, 6.0, 8.0, 8.0]
    assert usual_max_magnitude(6.2, qj.Region.box(0, 0.006, 0, 0.006)) == 7.0
