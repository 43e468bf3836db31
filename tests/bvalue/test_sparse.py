import numpy as np
import pytest

from quakejax.bvalue import fit_bvalue_map, memory
from quakejax.bvalue.evidence import as_traceable
from quakejax.bvalue.restoring import restore_posterior
from quakejax.bvalue.sites import point_sites
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.bvalue.split_prior import split_prior
from quakejax.compiling import gpu_schedule
from quakejax.kernels.covariance import IsotropicCovariance


def plain(scales, a, b):
    squares = ((a[:, None] - b) ** 2).sum(axis=-1)
    return 0.25 + sum(size**2 * np.exp(-squares / (4 * length**2)) for size, length in scales)


def covariance_of(scales):
    return as_traceable(IsotropicCovariance(*scales[0]) + IsotropicCovariance(*scales[1]))


@pytest.mark.parametrize(("length", "smooth"), [(1.5, 0), (15.0, 1), (300.0, 1)])
def test_the_sparse_solve_equals_plain_algebra(x64, length, smooth):
    generator, scales = np.random.default_rng(0), [(0.2, length), (0.1, 0.4)]
    places, points = generator.uniform(0, 50, (1200, 2)), generator.uniform(-10, 60, (700, 2))
    noise, data = 1 / generator.choice([1.0, 10.0, 1000.0], 1200), generator.normal(0, 0.2, 1200)
    cross = plain(scales, points, places)
    gain = np.linalg.solve(plain(scales, places, places) + np.diag(noise), cross.T).T
    sd = np.sqrt(0.3 - (gain * cross).sum(axis=1))

    posterior = SparsePosterior.given(covariance_of(scales), point_sites(places), 0.0, 0.25, data, noise)
    found = posterior.moments(points)
    assert len(posterior.factor.prior.smooth) == smooth
    assert np.abs((found.mean - gain @ data) / sd).max() < 0.01
    np.testing.assert_allclose(np.sqrt(found.variance), sd, rtol=0.005)
    np.testing.assert_allclose(posterior._spread_out(points, posterior.alpha[:, None])[:, 0], found.mean)


def test_a_few_scattered_points_get_their_own_neighbours(x64):
    generator, scales = np.random.default_rng(0), [(0.2, 1.0), (0.1, 0.4)]
    places, points, noise = (
        generator.uniform(0, 45, (2000, 2)),
        generator.uniform(0, 45, (200, 2)),
        np.full(2000, 0.02),
    )
    cross = plain(scales, points, places)
    gain = np.linalg.solve(plain(scales, places, places) + np.diag(noise), cross.T).T
    posterior = SparsePosterior.given(covariance_of(scales), point_sites(places), 0.0, 0.25, 0 * noise, noise)
    sd = np.sqrt(0.3 - (gain * cross).sum(axis=1))
    np.testing.assert_allclose(np.sqrt(posterior.moments(points).variance), sd, rtol=0.005)


def test_storage_grows_as_the_cells_do(x64):
    sizes = []
    for count in (1000, 4000):
        places = np.random.default_rng(0).uniform(0, count**0.5, (count, 2))
        prior = split_prior(covariance_of([(0.2, count**0.5 / 4), (0.1, 0.5)]), point_sites(places), 0.25)
        sizes.append(prior.half.nnz + prior.features.size)
    assert sizes[1] < 4.6 * sizes[0]


def test_a_sparse_map_equals_the_dense_one_and_is_restored(step_map, monkeypatch):
    monkeypatch.setattr(memory, "_MOST_CELLS_OF_A_QUICK_DENSE_SOLVE", 0)
    options = {"covariance": step_map.covariance, "tune": False, "cell_km": 8.0}
    fit, places = fit_bvalue_map(step_map.sample, **options), (np.linspace(-117.1, -115.9, 40), 33.5)
    found, dense = fit.at(*places), step_map.at(*places)
    assert isinstance(fit._posterior, SparsePosterior) and not fit.warnings
    assert np.abs((found.nu - dense.nu) / np.sqrt(dense.nu_variance)).max() < 0.005
    np.testing.assert_allclose(found.nu_variance, dense.nu_variance, rtol=0.002)
    np.testing.assert_allclose(found.information_gain, dense.information_gain, atol=0.002)
    np.testing.assert_allclose(
        fit.draw(places[0][::2][:19], 33.5, 128), step_map.draw(places[0][::2][:19], 33.5, 128), rtol=1e-3
    )

    parts = {name: value for name, value in vars(fit._posterior).items() if name != "factor"}
    points = step_map.sample.points[:20]
    np.testing.assert_allclose(restore_posterior(**parts).moments(points), fit._posterior.moments(points))
    with gpu_schedule():
        assert memory.solves_densely(fit.covariance, 5000, memory_gb=8.0)
        assert not memory.solves_densely(fit.covariance, 50_000, memory_gb=8.0)


def test_many_events_of_one_b_leave_the_error_of_the_regional_b(sample_of):
    sample = sample_of(lambda *_: 1.0, count=100_000)
    fit = fit_bvalue_map(sample, covariance=covariance_of([(1e-5, 9.0), (1e-5, 1.0)]), tune=False, cell_km=50)
    assert fit.at(-116.5, 33.5).nu_variance == pytest.approx(1 / len(sample), rel=0.02)
