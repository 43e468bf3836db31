"""The hierarchical space-time model of Holden et al., section 3: earthquake potential on a grid.

The samplers' kernels are in `quakejax.spacetime.hamiltonian` and `quakejax.spacetime.gibbs`.
"""

from quakejax.spacetime.assessment import Assessment, assess
from quakejax.spacetime.baseline import long_run_forecast
from quakejax.spacetime.fit import SpacetimeFit, fit_spacetime
from quakejax.spacetime.forecasts import Outlook, forecast_period, forecast_steps
from quakejax.spacetime.gibbs import Gibbs
from quakejax.spacetime.layout import Layout, calendar_edges
from quakejax.spacetime.model import build_model
from quakejax.spacetime.samplers import Hamiltonian

__all__ = [
    "Assessment",
    "Gibbs",
    "Hamiltonian",
    "Layout",
    "Outlook",
    "SpacetimeFit",
    "assess",
    "build_model",
    "calendar_edges",
    "fit_spacetime",
    "forecast_period",
    "forecast_steps",
    "long_run_forecast",
]
