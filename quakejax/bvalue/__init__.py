"""Maps of the Gutenberg-Richter b-value with their uncertainty, after Holschneider et al."""

from quakejax.bvalue.comparison import MapScore, compare_maps
from quakejax.bvalue.maps import BValueMap, LocalB, fit_bvalue_map
from quakejax.bvalue.priors import paper_covariance
from quakejax.bvalue.samples import MagnitudeSample, select_magnitudes

__all__ = [
    "BValueMap",
    "LocalB",
    "MagnitudeSample",
    "MapScore",
    "compare_maps",
    "fit_bvalue_map",
    "paper_covariance",
    "select_magnitudes",
]
