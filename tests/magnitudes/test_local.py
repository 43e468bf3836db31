import numpy as np
import pytest

from quakejax.magnitudes import bin_magnitudes, estimate_b, estimate_mc_by_era
from quakejax.magnitudes.local import aftershock_mc, estimate_local_mc
from quakejax.times import to_days


def events(count, lowest):
    generator = np.random.default_rng(1)
    times = np.sort(generator.uniform(to_days("2000"), to_days("2020"), count))
    magnitudes = bin_magnitudes(lowest - 0.05 + generator.exponential(1 / np.log(10), count), 0.1)
    return times, generator.uniform(0, 100, (count, 2)), magnitudes, generator.standard_normal(count)


def test_eras_follow_the_network():
    times, _, magnitudes, _ = events(100_000, 1.0)
    seen = (times >= to_days("2012")) | (magnitudes >= 2.0)
    eras = estimate_mc_by_era(times[seen], magnitudes[seen], 0.1)
    assert (eras.starts, eras.mc) == ((to_days("2000"), to_days("2012")), (2.0, 1.0))


def test_local_mc_removes_the_bias_of_a_network_that_varies_in_place_and_time():
    times, points, magnitudes, noise = events(400_000, 0.0)
    half_seen = 0.5 + 0.008 * points[:, 0] + 0.5 * (times < to_days("2010"))
    seen = magnitudes > half_seen + 0.15 * noise
    local = estimate_local_mc(times[seen], points[seen], magnitudes[seen], 0.1)
    assert np.corrcoef(local.mc, half_seen[seen])[0, 1] > 0.85
    for side in (points[seen, 0] < 50, points[seen, 0] >= 50):
        assert estimate_b(magnitudes[seen][side], local.mc[side], 0.1).b == pytest.approx(1.0, abs=0.05)
    assert estimate_b(magnitudes[seen & (points[:, 0] >= 50)], np.median(local.mc), 0.1).b < 0.9


def test_a_complete_catalog_keeps_nearly_every_event_and_its_b():
    times, points, magnitudes, _ = events(20_000, 3.0)
    found = estimate_b(magnitudes, estimate_local_mc(times, points, magnitudes, 0.1).mc, 0.1)
    assert found.n_events > 19_000
    assert found.b == pytest.approx(estimate_b(magnitudes, 3.0, 0.1).b, abs=0.01)


def test_mc_rises_only_after_and_near_a_large_event():
    times, magnitudes = np.array([-0.01, 0.0, 0.01, 0.01, 1000.0]), np.array([1.0, 7.0, 1.0, 1.0, 1.0])
    points = np.array([[0, 0], [0, 0], [10, 0], [900, 0], [0, 0]], dtype=float)
    np.testing.assert_allclose(aftershock_mc(times, points, magnitudes), [1, 1, 4, 1, 1])
