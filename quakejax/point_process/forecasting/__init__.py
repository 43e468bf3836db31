"""Forecasts from a fitted point process."""

from quakejax.point_process.forecasting.catalogs import forecast, rolling_forecasts
from quakejax.point_process.forecasting.direct import short_term_probability
from quakejax.point_process.forecasting.maps import gridded_forecast
from quakejax.point_process.forecasting.outlook import Outlook, outlook

__all__ = [
    "Outlook",
    "forecast",
    "gridded_forecast",
    "outlook",
    "rolling_forecasts",
    "short_term_probability",
]
