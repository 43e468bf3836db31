"""Magnitude binning, completeness and b-values, in NumPy."""

from quakejax.magnitudes.binning import bin_magnitudes, check_bin_width, choose_bin_width, detect_bin_width
from quakejax.magnitudes.completeness import estimate_mc
from quakejax.magnitudes.eras import Eras, estimate_mc_by_era
from quakejax.magnitudes.estimators import BValue, estimate_b, estimate_b_positive

__all__ = [
    "BValue",
    "Eras",
    "bin_magnitudes",
    "check_bin_width",
    "choose_bin_width",
    "detect_bin_width",
    "estimate_b",
    "estimate_b_positive",
    "estimate_mc",
    "estimate_mc_by_era",
]
