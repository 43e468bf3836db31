"""Equations 13-19."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quakejax.errors import QuakejaxError
from quakejax.next_event import Division, Pairs, Updater, count_densities, find_pairs, fit_updater

EXACT = {"shrinkage": 1e-9, "joint_shrinkage": 1e-9, "bandwidth": 1e9}


def pairs_from(upper, lower_zones):
    """Upper pairs as (zone, length), each with the zones of its lower pairs, which last 0.001 days."""
    zone, length = np.array(upper).T
    owner = np.repeat(np.arange(len(upper)), [len(each) for each in lower_zones])
    lower = np.concatenate(lower_zones)
    return Pairs("right", length, zone.astype(int), np.full(len(lower), 1e-3), lower, owner, np.ones(2), 1.0)


@pytest.fixture(scope="module")
def pairs(clustered, region):
    return find_pairs(
        clustered,
        small=3,
        large=4,
        zones=Division("grid", 6).zones(clustered.longitude, clustered.latitude, region),
    )


def test_equation_15_is_not_normalised_as_printed():
    updater = Updater(pairs_from([(0, 5.0), (1, 5.0)], [[0] * 9 + [1], [1] * 9 + [0]]), 2, **EXACT)
    totals = [updater.printed_total([0] * n) for n in (1, 2, 3, 5)]
    assert_allclose(totals, [1, 1.64, 2.92, 9.448], rtol=1e-6)
    assert_allclose(updater.location([0, 0]), [81 / 82, 1 / 82], rtol=1e-6)
    assert_allclose(updater.location([]), 0.5)
    assert_allclose(replace(updater, tempering=0.5).location([0, 0]), [0.9, 0.1], rtol=1e-6)


def test_proximity_favours_a_zone_that_has_had_no_large_event():
    pairs = pairs_from([(0, 5.0)] * 2, [[0, 1]] * 2)
    plain, near = (Updater(pairs, 1, shrinkage=1e9, proximity=share) for share in (0.0, 0.2))
    assert_allclose([plain.location([1]), near.location([1])], [[0.5, 0.5], [0.4, 0.6]], rtol=1e-6)
    assert near.printed_total([1]) == pytest.approx(1)


def test_equation_17_and_its_printed_marginals():
    upper = [(0, 5.0), (1, 5.0), (0, 50.0), (1, 50.0)]
    likelihood = np.array([[0.9, 0.5], [0.1, 0.3]])  # Of zone 0, by X and tau_M.
    lower = [[0] * k + [1] * (10 - k) for k in (9, 1, 5, 3)]
    updater = Updater(pairs_from(upper, lower), 2, correlated=True, **EXACT)
    found = updater.update([1e-3, 1e-3], [0, 0])
    seen = found.time > 1e-3
    assert_allclose(found.probability[:, seen], likelihood**2 / np.sum(likelihood**2), rtol=1e-6)
    time, space = updater.printed_marginals([1e-3, 1e-3], [0, 0])
    assert_allclose(time[seen], np.array([0.25, 0.16]) / 0.41, rtol=1e-6)
    assert_allclose(space, np.array([0.49, 0.04]) / 0.53, rtol=1e-6)
    assert abs(time[seen][0] - found.time[seen][0]) > 0.05


def test_one_correlated_pair_gives_equation_6(pairs):
    counted = count_densities(pairs, over="space")
    expected = counted.inverse().toarray()[:, 2] * counted.upper_volume
    assert_allclose(Updater(pairs, 1, True, **EXACT).update([1e-9], [2]).space, expected, atol=0.01)


@pytest.mark.parametrize("correlated", [False, True])
def test_updates_are_normalised(pairs, correlated):
    rng = np.random.default_rng(0)
    for n in (1, 3, 20):
        lengths, zones = 10 ** rng.uniform(-7, 5, n), rng.integers(len(pairs.zone_area), size=n)
        found = Updater(pairs, n, correlated).update(lengths, zones)
        assert found.probability.min() >= 0
        assert found.probability.sum() == pytest.approx(1, rel=1e-12)
        if not correlated:  # Equation 13.
            assert_allclose(found.probability, np.outer(found.space, found.time), rtol=1e-9)


def test_strong_shrinkage_removes_the_correlations(pairs):
    window = [0.1, 2.0], [1, 3]
    joint = Updater(pairs, 2, True, joint_shrinkage=1e14).update(*window)
    assert_allclose(joint.probability, Updater(pairs, 2).update(*window).probability, rtol=1e-6)


def test_held_out_intervals_decide_whether_positions_count():
    rng = np.random.default_rng(0)
    zone = rng.integers(2, size=100)
    upper = [(x, 5.0) for x in zone]
    telling = pairs_from(upper, [np.where(rng.random(2) < 0.9, x, 1 - x) for x in zone])
    idle = pairs_from(upper, [rng.integers(2, size=2) for _ in zone])
    assert fit_updater(telling, n=2).location([0, 0])[0] > 0.9
    assert fit_updater(idle, n=2).location([0, 0])[0] == pytest.approx(np.mean(zone == 0), abs=0.07)


@pytest.mark.parametrize(
    ("lengths", "zones"), [([1.0], [0, 0]), ([1.0, -1], [0, 0]), ([1.0, 1], [0]), ([1.0, 1], [0, 99])]
)
def test_a_bad_window_is_refused(pairs, lengths, zones):
    with pytest.raises(QuakejaxError):
        Updater(pairs, 2).update(lengths, zones)
