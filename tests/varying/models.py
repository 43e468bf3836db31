"""A Poisson model on four cells, which compiles quickly."""

import numpy as np

from quakejax import kernels
from quakejax import point_process as pp
from quakejax.geometry import Grid, Region

REGION = Region.box(10, 11, 44, 45)
START, ERA, END = 10_000.0, 10_400.0, 11_000.0
BINS = np.arange(30, 71) / 10
INCOMPLETE = kernels.Detection(kernels.Completeness(np.array([ERA]), np.array([3.5, 3.0])))


def poisson(law=kernels.GutenbergRichter, mu=4.0, region=REGION, **parts):
    distance, (west, east, *_) = kernels.Kilometres(region.centre), region.bounds
    grid = Grid.in_degrees(region, (east - west) / 2)
    background = kernels.MapBackground.from_map(grid, np.ones(grid.size), region, distance, mu)
    return pp.PointProcess(region, distance, law(3.0, 0.1, upper=7.0), background, **parts)
