import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from quakejax.bvalue import MapScore, compare_maps, fit_bvalue_map, select_magnitudes
from quakejax.bvalue.findings import completeness_warnings
from quakejax.bvalue.layers import change_layers
from quakejax.bvalue.memory import check_cells, output_grid
from quakejax.bvalue.neighbours import fixed_radius_b, nearest_neighbour_b
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.magnitudes import estimate_b, estimate_b_positive
from quakejax.reports.bvalue.findings import comparison_verdict

LONGITUDE, LATITUDE = np.meshgrid(np.linspace(-116.95, -116.05, 19), np.linspace(33.35, 33.65, 7))


def constant(longitude, time):
    return 1.0


def test_a_step_is_found_and_far_places_know_little(step_map):
    local, regional = (
        step_map.at(np.array([-116.8, -116.2, -116.5]), np.array([33.5, 33.5, 36.0])),
        step_map.regional.b,
    )
    assert not step_map.warnings
    np.testing.assert_allclose(local.b[:2], [0.8, 1.2], rtol=0.12)
    assert local.probability_below(regional)[0] > 0.95 and local.probability_below(regional)[1] < 0.05
    assert local.information_gain[2] < 0.01 < 0.7 < local.information_gain[0]
    np.testing.assert_allclose(local.probability_below(local.interval(0.9)[0][0])[0], 0.05)


def test_draws_match_the_marginals(step_map):
    place = LONGITUDE[3], LATITUDE[3]
    draws, local = step_map.draw(*place, 128, seed=1), step_map.at(*place)
    np.testing.assert_allclose(
        np.log(draws).std(axis=0), np.sqrt(local.nu_variance), rtol=4 / np.sqrt(2 * 128)
    )
    assert (np.abs(np.log(draws / local.b).mean(axis=0)) < 4.5 * np.sqrt(local.nu_variance / 128)).all()


def test_the_map_is_the_same_in_64_bit_mode(step_map):
    with jax.enable_x64(True):
        again = fit_bvalue_map(step_map.sample, cell_km=8.0).b_at(LONGITUDE, LATITUDE)
    np.testing.assert_allclose(again, step_map.at(LONGITUDE, LATITUDE).b, rtol=1e-6)


@pytest.mark.parametrize("width", [0.1, 0.0])
def test_a_constant_b_gives_a_flat_map(sample_of, width):
    fit = fit_bvalue_map(sample_of(constant, count=4000, width=width), cell_km=8.0)
    assert np.abs(fit.at(LONGITUDE, LATITUDE).b - 1).max() < 0.08
    assert fit.at(LONGITUDE, LATITUDE).b.std() < 0.02


def test_intervals_cover_fields_drawn_from_the_prior(step_map):
    sample, generator = step_map.sample, np.random.default_rng(0)
    covariance = jax.tree.map(float, step_map.covariance)
    scales, ranks = list(step_map.parameters.values()), []
    for _ in range(30):
        # Random cosines give a field with the covariance, without the library's own draws.
        nu = np.full(len(sample), -np.log(np.log(10)))
        for amplitude, length in (scales[:2], scales[2:]):
            waves = sample.points @ generator.normal(0, 1 / (2**0.5 * length), (2, 50)) + generator.uniform(
                0, 6.283, 50
            )
            nu += amplitude * np.sqrt(2 / 50) * np.cos(waves).sum(axis=1)
        simulated = replace(sample, excess=0.1 * np.floor(generator.exponential(np.exp(nu)) / 0.1))
        local = fit_bvalue_map(simulated, covariance=covariance, tune=False, cell_km=8.0).at(
            *sample[np.arange(200)].epicentres
        )
        ranks.append((nu[:200] - local.nu) / np.sqrt(local.nu_variance))
    assert 0.85 < np.mean(np.abs(ranks) < 1.645) < 0.95
    assert abs(np.mean(ranks)) < 0.2


def test_local_moments_are_biased_only_by_binning(sample_of):
    for width, expected in ((0.1, 0.919), (0.0, 1.0)):
        fit = fit_bvalue_map(sample_of(constant, count=100_000, width=width), method="moments")
        assert fit.at(LONGITUDE, LATITUDE).b.mean() == pytest.approx(expected, abs=0.015)
        assert bool(fit.warnings) == bool(width)


def test_a_covariance_of_ones_own_is_fitted(step_map):
    class Cauchy(AbstractCovariance):
        amplitude: float = 0.02

        def between(self, x, y, local_x, local_y):
            return self.amplitude**2 / (1 + jnp.sum((x - y) ** 2) / 900)

    fit = fit_bvalue_map(step_map.sample, covariance=Cauchy(), cell_km=8.0)
    assert fit.parameters["amplitude"] > 0.08
    np.testing.assert_allclose(fit.b_at(np.array([-116.8, -116.2]), 33.5), [0.8, 1.2], rtol=0.12)


def test_a_change_is_found_only_where_it_happened(sample_of):
    sample = sample_of(
        lambda longitude, time: np.where((longitude < -116.5) & (time > 14600), 0.7, 1.0), count=4000
    )
    fit, grid = fit_bvalue_map(sample, cell_km=8.0), Grid(-117, 33.4, 0.1, 2, 10)
    fell = change_layers(fit, grid, 14600.0)[0]["p_decrease"].reshape(grid.shape)
    assert fell[:, :3].min() > 0.95
    assert 0.05 < np.median(fell[:, 7:]) < 0.95


def test_maps_show_skill_only_where_b_varies(sample_of, step):
    for field in (constant, step):
        sample = sample_of(field, count=4000)
        scores = compare_maps(sample.select(end=14600), sample.select(start=14600), cell_km=8.0)
        assert len(scores) == 5
        if field is constant:
            assert all(score.gain <= 2 * score.gain_error for score in scores)
            assert comparison_verdict(scores).startswith("No map")
        else:
            assert scores[-1].gain > 3 * scores[-1].gain_error
    with pytest.raises(QuakejaxError, match="come after"):
        compare_maps(sample, sample)


def test_a_gain_by_the_level_alone_is_put_in_plain_words():
    constant, shifted = (
        MapScore("Constant b", 0, 0, 0, 0, 1e-3),
        MapScore("A map", 9e-3, 1e-3, -1e-3, 1e-3, 0),
    )
    assert comparison_verdict([constant, shifted]).endswith(
        "No map's highs and lows clearly help to predict them."
    )
    helpful = replace(shifted, pattern_gain=3e-3)
    assert comparison_verdict([constant, helpful]).endswith("highs and lows gain +3.00 ± 1.00: A map.")


def test_the_baselines_equal_a_plain_search(step_map):
    sample, points = step_map.sample, np.random.default_rng(0).uniform(-60, 60, (150, 2))
    distance = np.linalg.norm(points[:, None] - sample.points, axis=-1)
    nearest = [estimate_b(sample.excess[np.argsort(row)[:70]], 0, 0.1).b for row in distance]
    within = [
        estimate_b(sample.excess[row] if row.sum() >= 50 else sample.excess, 0, 0.1).b
        for row in distance <= 9
    ]
    np.testing.assert_allclose(nearest_neighbour_b(sample, points, [70, 200])[0], nearest)
    np.testing.assert_allclose(fixed_radius_b(sample, points, 9.0), within)


def test_every_event_is_used_or_counted(simulate):
    catalog, region = simulate(constant, count=3000), Region.box(-116.9, -116.1, 33, 34)
    for options in ({}, {"mc": 2.25}, {"positive": True}):
        sample = select_magnitudes(catalog, region=region, **options)
        assert len(sample) + sum(sample.left_out.values()) == len(catalog)
    rises, inside = (
        select_magnitudes(catalog, region=region, mc=2.0, positive=True),
        catalog.select(region=region),
    )
    assert rises.regional.b == pytest.approx(estimate_b_positive(inside.time, inside.magnitude, 2.0, 0.1).b)


def test_a_completeness_column_is_used_and_a_low_mc_is_warned_of(simulate):
    full = simulate(constant, count=20_000)
    mc = np.where(full.longitude < -116.5, 2.0, 2.8)
    catalog = Catalog(full.time, full.longitude, full.latitude, full.magnitude, extra={"completeness": mc})
    catalog = catalog[(catalog.magnitude >= mc - 1e-6)]
    assert len(select_magnitudes(catalog)) == len(catalog)
    assert not completeness_warnings(select_magnitudes(catalog))
    assert "missing" in completeness_warnings(select_magnitudes(catalog, mc=1.7))[0]


def test_too_fine_a_grid_is_refused_with_a_size_that_fits(step_map):
    with pytest.raises(QuakejaxError, match="km fit") as refusal:
        fit_bvalue_map(step_map.sample, cell_km=0.01, memory_gb=0.05)
    check_cells(step_map.sample.points, float(re.findall(r"([\d.]+) km fit", str(refusal.value))[0]), 1, 0.05)
    with pytest.raises(QuakejaxError, match="degrees fits") as refusal:
        output_grid(step_map.sample.region, 1e-6, 4.0)
    assert output_grid(
        step_map.sample.region, float(re.findall(r"([\d.]+) degrees fits", str(refusal.value))[0]), 4.0
    )
