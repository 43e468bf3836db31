"""The figures of a fitted point process. Each draws on the axes that it is given, or on new ones.

Those of a sampled fit's parameters are in `quakejax.reports.posterior`.
"""

from quakejax.reports.point_process.background import (
    plot_background,
    plot_background_count,
    plot_background_rate,
)
from quakejax.reports.point_process.geology import plot_geology
from quakejax.reports.point_process.in_time import plot_through_time
from quakejax.reports.point_process.residuals import plot_spatial_residuals, plot_time_residuals

__all__ = [
    "plot_background",
    "plot_background_count",
    "plot_background_rate",
    "plot_geology",
    "plot_spatial_residuals",
    "plot_through_time",
    "plot_time_residuals",
]
