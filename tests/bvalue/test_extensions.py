from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import quad

import quakejax as qj
from quakejax import bvalue
from quakejax.bvalue.sequences import cut_sequences
from quakejax.catalog import Catalog
from quakejax.geometry import Region

BOX = Region.box(-117, -116, 33, 34)
WEST_AND_EAST = np.array([-116.8, -116.2]), np.array([33.5, 33.5])
FAR_NORTH = np.array([-116.8, -116.2]), np.array([33.98, 33.98])


def holds(interval, truth):
    return ((interval[0] < truth) & (truth < interval[1])).all()


def test_a_change_is_found_where_and_when_it_happened(sample_of):
    def b(longitude, time):
        return np.where((longitude < -116.5) & (time > 14600), 0.7, 1.1)

    sample = sample_of(b, count=8000)
    field = bvalue.fit_changing_map(sample.select(end=17000), periods=3, cell_km=25)
    assert not field.warnings
    np.testing.assert_allclose(field.at(*WEST_AND_EAST, 12000).b, [1.1, 1.1], rtol=0.12)
    np.testing.assert_allclose(field.at(*WEST_AND_EAST, 16000).b, [0.7, 1.1], rtol=0.12)
    fell = field.probability_of_fall(*WEST_AND_EAST, 12000, 16000)
    assert fell[0] > 0.999 and 0.01 < fell[1] < 0.99
    np.testing.assert_allclose(field.probability_of_fall(*WEST_AND_EAST, 16000, 12000), 1 - fell, atol=1e-9)
    assert field.score(sample.select(start=17000)).gain > 0
    with pytest.warns(qj.HindsightWarning):
        field.score(sample)
    with pytest.raises(qj.QuakejaxError, match="number of periods"):
        bvalue.fit_changing_map(sample, periods=1)


@pytest.mark.parametrize("method", ["exact", "moments"])
def test_far_from_events_the_map_returns_to_a_given_prior(sample_of, step, method):
    sample = sample_of(step, count=4000, width=0.0)
    fit = bvalue.fit_bvalue_map(
        sample, method=method, prior_b=step, cell_km=8.0 if method == "exact" else None
    )
    for places in (WEST_AND_EAST, FAR_NORTH):
        np.testing.assert_allclose(fit.at(*places).b, [0.8, 1.2], rtol=0.1)
        np.testing.assert_allclose(fit.b_at(*places), fit.at(*places).b)


def test_a_trend_and_an_amplitude_follow_a_raster_and_are_stored(simulate, tmp_path, monkeypatch):
    def b(longitude, time):
        """It rises eastwards, and varies in the east alone."""
        return np.exp(0.5 * (longitude + 116.5) + 0.3 * (longitude > -116.5) * np.sin(40 * longitude))

    longitude, latitude = np.meshgrid(np.linspace(-117, -116, 41), np.linspace(33, 34, 41))
    raster = tmp_path / "east.csv"
    np.savetxt(
        raster, np.column_stack([longitude.ravel(), latitude.ravel(), longitude.ravel() + 118]), "%.4f", ","
    )
    recipe = qj.BValues(cell_km=8.0, spacing=0.1, no_split=True, mean_with=raster, amplitude_with=raster)
    fit = qj.fit(recipe, qj.select(simulate(b, count=8000), mc=2.0, region=BOX), progress=False)
    local = fit.result.at(*FAR_NORTH)
    assert local.b[1] / local.b[0] == pytest.approx(np.exp(0.3), rel=0.15)
    assert local.nu_variance[1] > 3 * local.nu_variance[0]

    monkeypatch.setattr("quakejax.workflows.bvalue_fitted.add_sections", lambda *_: None)
    offset = bvalue.surfaces.prior_offset(lambda longitude, latitude: longitude + 118, BOX)
    shifted = replace(fit, result=replace(fit.result, _offset=offset))
    shifted.save(tmp_path / "fit")
    np.testing.assert_allclose(qj.load(tmp_path / "fit").b_at(*FAR_NORTH), local.b * [1.2, 1.8], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_b": lambda x, y: x}, "must be positive"),
        ({"mean_with": lambda x, y: 1.0}, "same all over"),
        ({"amplitude_with": lambda x, y: np.nan * x}, "no value"),
        ({"mean_with": "faults"}, "must be a function"),
        ({"mean_with": lambda x, y: x, "method": "moments"}, "exact method"),
    ],
)
def test_a_useless_prior_is_refused(step_map, options, message):
    with pytest.raises(qj.QuakejaxError, match=message):
        bvalue.fit_bvalue_map(step_map.sample, **options)


def test_the_rate_is_recovered_where_the_network_is_blind_and_b_follows_it():
    generator, years = np.random.default_rng(0), 20

    def share(latitude):
        return np.exp(-3 * (34 - latitude))

    time, longitude, latitude = generator.uniform((0, -117, 33), (years * 365.25, -116, 34), (60_000, 3)).T
    magnitude = np.round(1.95 + generator.exponential(share(latitude) ** 0.15 / np.log(10)), 1)
    mc = np.where(longitude < -116.5, 2.0, 2.6)
    kept = (generator.uniform(size=len(time)) < share(latitude)) & (magnitude > mc - 0.01)
    catalog = Catalog(
        time[kept], longitude[kept], latitude[kept], magnitude[kept], extra={"completeness": mc[kept]}
    )
    maps = bvalue.fit_rate_and_b(bvalue.select_magnitudes(catalog, region=BOX), cell_km=12.0)

    places = np.meshgrid([-116.8, -116.2], [33.3, 33.8])
    b, rate = share(places[1]) ** -0.15, 60_000 / years / BOX.area_km2 * share(places[1])
    assert not maps.warnings
    np.testing.assert_allclose(maps.at(*places).b, b, rtol=0.1)
    np.testing.assert_allclose(maps.rate_at(*places, 2.0).rate, rate, rtol=0.2)
    large = maps.rate_at(*places, 5.0)
    assert holds(large.interval(0.999), rate * 10 ** (-3 * b))
    assert (large.log_sd > 1.5 * maps.rate_at(*places, 2.6).log_sd).all()
    assert maps.parameters["rate_broad_b_factor"] == pytest.approx(10**-0.15, rel=0.15)
    with pytest.raises(qj.QuakejaxError, match="only the rises"):
        bvalue.fit_rate_and_b(bvalue.select_magnitudes(catalog, positive=True))


def sequences_of(c, p, count=120):
    """An M 4 in BOX every 400 days, with 60 aftershocks in 30 days. c and p are for west and east."""
    generator = np.random.default_rng(0)
    longitude, latitude = generator.uniform((-117, 33.3), (-116, 33.7), (count, 2)).T
    c, p = (np.where(longitude < -116.5, *pair)[:, None] for pair in (c, p))
    low, high = c ** (1 - p), (30 + c) ** (1 - p)
    lag = (low + (high - low) * generator.uniform(size=(count, 60))) ** (1 / (1 - p)) - c
    time = 400.0 * np.arange(count)[:, None] + np.column_stack([np.zeros(count), lag])
    magnitude = np.tile(np.append(4.0, np.resize([2.0, 2.1, 2.3], 60)), count)
    return Catalog(time.ravel(), longitude.repeat(61), latitude.repeat(61), magnitude)


def test_fields_of_c_and_p_are_recovered_and_gain():
    catalog = sequences_of(c=(0.003, 0.05), p=(0.9, 1.3))
    maps = bvalue.fit_omori_map(catalog.select(end=36_000 - 1), mc=2.0, region=BOX)
    local = maps.at(*WEST_AND_EAST)
    assert not maps.warnings and maps.n_sequences == 89
    assert holds(local.c_interval(0.99), np.array([0.003, 0.05])) and local.c[1] > 5 * local.c[0]
    assert holds(local.p_interval(0.99), np.array([0.9, 1.3])) and local.p[1] > 1.25 * local.p[0]
    score = maps.score(catalog)
    assert score.n_sequences == 30 and score.gain > 2 * score.gain_error
    assert all(each.has_data() for each in maps.plot(pyplot.subplots(1, 2)[1]))
    pyplot.close("all")
    with pytest.raises(qj.QuakejaxError, match="need 10 sequences"):
        bvalue.fit_omori_map(catalog, mc=2.0, mainshock=5.0)


def test_one_omori_law_gains_nothing():
    catalog = sequences_of(c=(0.01, 0.01), p=(1.1, 1.1))
    maps = bvalue.fit_omori_map(catalog.select(end=36_000 - 1), mc=2.0, region=BOX)
    score = maps.score(catalog)
    assert (maps.regional_c, maps.regional_p) == (pytest.approx(0.01, rel=0.2), pytest.approx(1.1, abs=0.03))
    assert score.gain < 2 * score.gain_error


def test_a_sequence_ends_at_a_larger_event_and_its_density_is_whole():
    time = np.array([0, 400, 400.1, 400.2, 401, 402, 403, 900])
    catalog = Catalog(time, np.full(8, -116.5), np.full(8, 33.5), np.array([2, 4, 3.5, 2, 5, 2, 2, 2.0]))
    found = cut_sequences(catalog, BOX, mc=2.0, mainshock=3.0, days=30.0)
    np.testing.assert_allclose([found.time, found.last], [[400, 401], [1, 30]])
    np.testing.assert_allclose(found.lag, [0.1, 0.2, 1, 2])
    noisy = replace(found, background=np.array([0.2, 0.2]))
    for p in (0.7, 1.0):
        values = np.log([[0.02, p]] * 2)
        area = quad(
            lambda lag, values=values: np.exp(noisy._log_density(values, 1, lag)),
            found.first[1],
            30,
            points=[0.1, 1],
        )
        assert area[0] == pytest.approx(1)
