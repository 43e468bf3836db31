"""Fields of the Gutenberg-Richter b-value and its relatives, with uncertainty, after Holschneider et al."""

from quakejax.bvalue.changing import ChangingBValueMap, fit_changing_map
from quakejax.bvalue.comparison import MapScore, compare_maps
from quakejax.bvalue.joint import RateAndBMap, fit_rate_and_b
from quakejax.bvalue.maps import BValueMap, LocalB, fit_bvalue_map
from quakejax.bvalue.omori import OmoriMap, fit_omori_map
from quakejax.bvalue.priors import paper_covariance
from quakejax.bvalue.samples import MagnitudeSample, select_magnitudes
from quakejax.bvalue.series import BValueSeries, fit_b_series
from quakejax.bvalue.surfaces import distance_to_faults

__all__ = [
    "BValueMap",
    "BValueSeries",
    "ChangingBValueMap",
    "LocalB",
    "MagnitudeSample",
    "MapScore",
    "OmoriMap",
    "RateAndBMap",
    "compare_maps",
    "distance_to_faults",
    "fit_b_series",
    "fit_bvalue_map",
    "fit_changing_map",
    "fit_omori_map",
    "fit_rate_and_b",
    "paper_covariance",
    "select_magnitudes",
]
