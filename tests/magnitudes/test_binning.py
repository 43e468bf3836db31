import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.magnitudes import bin_magnitudes, check_bin_width, choose_bin_width, detect_bin_width

CONTINUOUS = 1 + np.random.default_rng(0).exponential(1 / np.log(10), 5000)


def test_rounding_is_half_up_even_from_float32():
    hundredths = np.arange(-200, 900)
    expected = ((hundredths + 5) // 10) / 10
    for dtype in (np.float64, np.float32):
        np.testing.assert_array_equal(bin_magnitudes((hundredths / 100).astype(dtype), 0.1), expected)


@pytest.mark.parametrize("width", [0, 0.01, 0.05, 0.1, 0.25])
def test_the_width_is_detected_and_binning_again_changes_nothing(width):
    binned = bin_magnitudes(CONTINUOUS, width)
    assert detect_bin_width(binned) == choose_bin_width(binned) == width
    np.testing.assert_array_equal(bin_magnitudes(binned, width), binned)


def test_mixed_precisions_get_tenths():
    mixed = np.concatenate([bin_magnitudes(CONTINUOUS[:1000], 0.1), bin_magnitudes(CONTINUOUS[1000:], 0.01)])
    assert (detect_bin_width(mixed), choose_bin_width(mixed)) == (0.01, 0.1)


def test_converted_magnitudes_are_not_binned_twice():
    converted = 0.85 * bin_magnitudes(CONTINUOUS, 0.1)
    assert choose_bin_width(converted) == 0.085
    with pytest.raises(QuakejaxError, match=r"steps of 0\.085"):
        check_bin_width(converted, 0.1)


def test_bad_input_is_named():
    with pytest.raises(QuakejaxError, match="Event 2 has no magnitude"):
        bin_magnitudes([1.0, np.nan], 0.1)
    with pytest.raises(QuakejaxError, match="bin width"):
        bin_magnitudes([1.0], -0.1)
