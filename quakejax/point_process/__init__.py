"""The marked point process: build a model, then fit, score and simulate that same object."""

from quakejax.point_process.assessment.residuals import residuals_in_space, residuals_in_time
from quakejax.point_process.assessment.scoring import Scores, expected_counts, score
from quakejax.point_process.assessment.through_time import ThroughTime, through_time
from quakejax.point_process.contract.check import check_component
from quakejax.point_process.factor import LikelihoodFactor
from quakejax.point_process.fitting.estimation import fit
from quakejax.point_process.forecasting import (
    Outlook,
    forecast,
    gridded_forecast,
    outlook,
    rolling_forecasts,
    short_term_probability,
)
from quakejax.point_process.forecasting.steps import step_forecast
from quakejax.point_process.history import history, points
from quakejax.point_process.likelihood.dataset import prepare
from quakejax.point_process.likelihood.exact import log_likelihood
from quakejax.point_process.likelihood.intensity import intensity, strain_state
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import parameters, with_parameters
from quakejax.point_process.presets.depth import with_depth
from quakejax.point_process.presets.drift import with_drift
from quakejax.point_process.presets.etas import etas, from_mizrahi, from_ogata, to_mizrahi, to_ogata
from quakejax.point_process.presets.etas_plus import etas_plus
from quakejax.point_process.presets.geology import with_b_map, with_covariates, with_zones
from quakejax.point_process.presets.geology_faults import FaultMap, earlier_strain
from quakejax.point_process.presets.geology_ruptures import KnownRupture, with_ruptures
from quakejax.point_process.presets.hierarchical import hierarchical_etas
from quakejax.point_process.presets.holden import holden
from quakejax.point_process.presets.strain import with_strain
from quakejax.point_process.presets.strain_sources import (
    SlowSlip,
    with_aseismic_slip,
    with_loading,
    with_starting_strain,
)
from quakejax.point_process.presets.varying_b import with_varying_b
from quakejax.point_process.presets.varying_background import with_latent_rate, with_time_covariates
from quakejax.point_process.results import Fit
from quakejax.point_process.scenario import with_scenario
from quakejax.point_process.simulation import simulate
from quakejax.point_process.strain.bootstrap import bootstrap_strain
from quakejax.point_process.surrogate.sparsify import approximate

__all__ = [
    "FaultMap",
    "Fit",
    "KnownRupture",
    "LikelihoodFactor",
    "Outlook",
    "PointProcess",
    "Scores",
    "SlowSlip",
    "ThroughTime",
    "approximate",
    "bootstrap_strain",
    "check_component",
    "earlier_strain",
    "etas",
    "etas_plus",
    "expected_counts",
    "fit",
    "forecast",
    "from_mizrahi",
    "from_ogata",
    "gridded_forecast",
    "hierarchical_etas",
    "history",
    "holden",
    "intensity",
    "log_likelihood",
    "outlook",
    "parameters",
    "points",
    "prepare",
    "residuals_in_space",
    "residuals_in_time",
    "rolling_forecasts",
    "score",
    "short_term_probability",
    "simulate",
    "step_forecast",
    "strain_state",
    "through_time",
    "to_mizrahi",
    "to_ogata",
    "with_aseismic_slip",
    "with_b_map",
    "with_covariates",
    "with_depth",
    "with_drift",
    "with_latent_rate",
    "with_loading",
    "with_parameters",
    "with_ruptures",
    "with_scenario",
    "with_starting_strain",
    "with_strain",
    "with_time_covariates",
    "with_varying_b",
    "with_zones",
]
