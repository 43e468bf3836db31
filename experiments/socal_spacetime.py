"""Section 3.2 of Holden et al.: the space-time model on Southern California, 1932-1995, and its forecast."""

import numpy as np

from quakejax.geometry import Grid, Projection, Region
from quakejax.spacetime.layout import Layout, calendar_edges

FILES = ("scedc_m3.csv",)

REGION = Region.box(-120, -115, 32, 36)
"""The paper's box, less the strip south of 32N that the catalog does not cover."""
GRID = Grid(-240.0, -240.0, 20.0, 25, 25, Projection(*REGION.centre))
"""25 x 25 cells of 20 km. The 22 x 22 that lie wholly in the region are observed, and the rest masked."""
MAGNITUDE, BIN_WIDTH = 4.0, 0.1
"""Forecasts are of events whose magnitude, rounded to BIN_WIDTH, is MAGNITUDE or more."""

_QUICK_GRID = Grid(-260.0, -260.0, 40.0, 13, 13, GRID.projection)


def study_layout(quick: bool = False) -> Layout:
    """1932-1970 by months with k = 4.0, then 1971-1995 by half-months with k = 3.0. Quick doubles the sizes."""
    early = calendar_edges("1932", "1971", months=2 if quick else 1)
    late = calendar_edges("1971", "1996", months=1 if quick else 0.5)
    return Layout(
        grid=_QUICK_GRID if quick else GRID,
        edges=np.concatenate([early, late[1:]]),
        limits=np.repeat([4.0, 3.0], [len(early) - 1, len(late) - 1]),
        reset_magnitude=MAGNITUDE,
        bin_width=BIN_WIDTH,
        region=REGION,
    )


def forecast_edges(end: str = "2000") -> np.ndarray:
    """The half-months from the end of the fit."""
    return calendar_edges("1996", end, months=0.5)
