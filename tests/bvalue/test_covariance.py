import jax
import jax.numpy as jnp
import numpy as np
import pytest

from quakejax.bvalue.faults import axial_median, fault_directions
from quakejax.bvalue.priors import two_scale_covariance
from quakejax.bvalue.sites import cross_covariance, event_sites, point_sites, site_covariance, square_sites
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region, Trace
from quakejax.kernels.covariance import (
    AbstractCovariance,
    DirectionField,
    FaultCovariance,
    IsotropicCovariance,
)

pytestmark = pytest.mark.usefixtures("x64")

ANGLES, LAYOUT = np.array([[0.3, 2.0], [np.nan, 1.2]]), np.array([0.0, 0.0, 40.0])
FAULT = FaultCovariance(directions=DirectionField(ANGLES, LAYOUT))
POINTS = np.random.default_rng(0).uniform(25, 55, (24, 2))
matrix = jax.jit(cross_covariance)


class Exponential(AbstractCovariance):
    amplitude: float = 0.2

    def between(self, x, y, local_x, local_y):
        return self.amplitude**2 * jnp.exp(-jnp.linalg.norm(x - y) / 15)


def test_the_fault_covariance_is_the_overlap_of_two_bells():
    lattice = np.stack(np.meshgrid(*[np.arange(-80.0, 160.0, 2.0)] * 2), axis=-1).reshape(-1, 2)

    def bell(point):
        angle = ANGLES[int(point[1] // 40), int(point[0] // 40)]
        sds, angle = ((10, 10), 0.0) if np.isnan(angle) else ((20, 5), angle)
        axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        values = np.exp(-0.5 * (((lattice - point) @ axes / sds) ** 2).sum(axis=1))
        return 0.2 * values / np.linalg.norm(values)

    bells = np.array([bell(point) for point in POINTS])
    np.testing.assert_allclose(
        matrix(FAULT, point_sites(POINTS), point_sites(POINTS)), bells @ bells.T, atol=1e-10
    )


@pytest.mark.parametrize(
    "covariance",
    [
        FaultCovariance(directions=DirectionField(ANGLES, LAYOUT, blend=True))
        + IsotropicCovariance(0.1, 6.0),
        Exponential(),
    ],
    ids=["sum", "own"],
)
def test_draws_over_clouds_have_the_covariance(covariance):
    site = np.repeat(np.arange(len(POINTS)), 4)
    sites = event_sites(POINTS[site] + np.random.default_rng(1).normal(0, 4, (len(site), 2)), site)
    expected = np.asarray(matrix(covariance, sites, sites))
    assert np.linalg.eigvalsh(expected).min() > 0
    draws = np.asarray(covariance.draw(jax.random.key(0), sites.clouds(), 2048))
    np.testing.assert_array_equal(
        *(covariance.draw(jax.random.key(1), sites.clouds(), 256) for _ in range(2))
    )
    assert np.abs(np.cov(draws) - expected).max() < 4.5 * np.sqrt(2 / 2048) * expected.max()


def test_a_cloud_is_the_average_over_its_events():
    events = np.random.default_rng(2).multivariate_normal([20, 20], [[9, 4], [4, 5]], 4000)
    cloud = matrix(FAULT, event_sites(events, np.zeros(4000, int)), point_sites(POINTS))[0]
    np.testing.assert_allclose(
        cloud, matrix(FAULT, point_sites(events), point_sites(POINTS)).mean(axis=0), atol=1e-4
    )


def test_quadrature_converges_and_tiles_equal_the_whole():
    centres = np.array([[15.0, 15.0], [25.0, 15.0], [45.0, 25.0]])
    offsets = np.stack(np.meshgrid(*[np.arange(-4.8, 5, 0.4)] * 2), axis=-1).reshape(-1, 2)
    fine = [
        np.mean(matrix(FAULT, point_sites(centres[0] + offsets), point_sites(other + offsets)))
        for other in centres
    ]
    sites = square_sites(centres, 10.0, 3)
    np.testing.assert_allclose(matrix(FAULT, sites, sites)[0], fine, atol=2e-5)
    many = point_sites(np.random.default_rng(3).uniform(0, 80, (640, 2)))
    np.testing.assert_allclose(jax.jit(site_covariance)(FAULT, many), matrix(FAULT, many, many), atol=1e-15)


def test_the_axial_median_has_the_least_distance():
    found = np.degrees(axial_median(np.radians([172, 176, 178, 2, 4, 8]), np.ones(6)))
    assert round(found) in (178, 2)
    for seed in range(20):
        angles, weights = np.random.default_rng(seed).uniform(0, 7, (2, 1 + seed))
        trials = np.append(np.linspace(0, np.pi, 999), axial_median(angles, weights))
        distance = np.abs((angles - trials[:, None] + np.pi / 2) % np.pi - np.pi / 2) @ weights
        assert distance[-1] <= distance.min() + 1e-7


def test_directions_are_taken_in_km_and_only_near_faults():
    cells = Grid.in_km(Region.box(8, 12, 59, 61), 10.0)
    angle = fault_directions([Trace(np.array([[9.8, 59.9], [10.2, 60.1]]))], cells).angle
    assert np.isnan(angle[0, 0])
    np.testing.assert_allclose(np.degrees(angle[np.isfinite(angle)]), 45, atol=0.5)
    with pytest.raises(QuakejaxError, match="swapped"):
        fault_directions([Trace(np.array([[59.9, 9.8], [60.1, 10.2]]))], cells)


def test_a_small_region_between_faults_takes_their_direction(faults):
    covariance = two_scale_covariance(Region.box(-116.65, -116.6, 33.7, 33.75), faults)
    np.testing.assert_allclose(np.degrees(covariance.first.directions.angle), 130, atol=1)
