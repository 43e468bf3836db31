"""Aftershock forecasts anywhere on Earth, from the first minutes, with no fit to make first.

`forecast` simulates the catalogs that may follow a mainshock. Its model is trained on the world's sequences,
and the region's history and the aftershocks so far update it.
"""

from quakejax.aftershocks.forecasting import AftershockForecast, forecast
from quakejax.aftershocks.models import ReasenbergJones, WorldModel
from quakejax.aftershocks.prior import Prior, world_prior
from quakejax.aftershocks.table import Table
from quakejax.mainshocks import Mainshock, zone_radius

__all__ = [
    "AftershockForecast",
    "Mainshock",
    "Prior",
    "ReasenbergJones",
    "Table",
    "WorldModel",
    "forecast",
    "world_prior",
    "zone_radius",
]
