import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.magnitudes import bin_magnitudes, estimate_b, estimate_b_positive, estimate_mc


def complete(count, b=1.0, mc=2.0, width=0.1, seed=0):
    return bin_magnitudes(
        mc - width / 2 + np.random.default_rng(seed).exponential(1 / (b * np.log(10)), count), width
    )


def incomplete(count, seed):
    magnitudes = complete(count, mc=0.0, seed=seed)
    return magnitudes[magnitudes > np.random.default_rng(seed + 100).normal(1.0, 0.2, count)]


@pytest.fixture(scope="module")
def judge():
    return pytest.importorskip("seismostats.analysis")


@pytest.mark.parametrize("width", [0, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("b", [0.7, 1.3])
def test_b_is_unbiased_at_any_bin_width(b, width):
    found = estimate_b(complete(100_000, b, width=width), 2.0, width)
    assert abs(found.b - b) < 4 * found.sd < 0.025


@pytest.mark.parametrize("seed", range(3))
def test_b_and_b_positive_agree_with_seismostats(judge, seed):
    magnitudes = incomplete(50_000, seed)
    theirs = judge.ClassicBValueEstimator()
    theirs.calculate(magnitudes, mc=1.4, delta_m=0.1)
    ours = estimate_b(magnitudes, 1.4, 0.1)
    assert (ours.b, ours.sd, ours.n_events) == pytest.approx((theirs.b_value, theirs.std, theirs.n), rel=1e-9)
    for least in (0.1, 0.3):
        theirs = judge.BPositiveBValueEstimator()
        theirs.calculate(magnitudes, mc=1.0, delta_m=0.1, dmc=least)
        ours = estimate_b_positive(np.arange(len(magnitudes)), magnitudes, 1.0, 0.1, min_difference=least)
        assert (ours.b, ours.n_events) == pytest.approx((theirs.b_value, theirs.n), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_mc_agrees_with_seismostats(judge, seed):
    magnitudes = incomplete(50_000, seed)
    assert estimate_mc(magnitudes, 0.1, method="maxc") == pytest.approx(
        judge.estimate_mc_maxc(magnitudes, 0.1)[0]
    )
    stable = judge.estimate_mc_b_stability(magnitudes, 0.1)[0]
    assert estimate_mc(magnitudes, 0.1, method="stability") == pytest.approx(stable)


def test_a_catalog_complete_from_zero_keeps_zero():
    assert estimate_mc(complete(5000, mc=0.0), 0.1) == 0.0


def test_b_positive_ignores_the_order_of_rows():
    magnitudes, times = complete(2000), np.arange(2000) // 2
    assert estimate_b_positive(times, magnitudes, 2.0, 0.1) == estimate_b_positive(
        times[::-1], magnitudes[::-1], 2.0, 0.1
    )


def test_b_positive_survives_a_threshold_that_drifts():
    magnitudes, times = complete(400_000), np.linspace(0, 1, 400_000)
    seen = magnitudes >= 3.2 - 1.2 * times**0.5
    positive = estimate_b_positive(times[seen], magnitudes[seen], 2.0, 0.1)
    assert estimate_b(magnitudes[seen], 2.0, 0.1).b < 0.8
    assert abs(positive.b - 1) < 4 * positive.sd < 0.03


@pytest.mark.parametrize("magnitudes", [[], [2.5], [1.0, 1.1], [2.0, 2.0, 2.0]])
def test_too_little_gives_a_message(magnitudes):
    with pytest.raises(QuakejaxError, match="Mc"):
        estimate_b(magnitudes, 2.0, 0.1)
