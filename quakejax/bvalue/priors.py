"""The default prior covariances of nu: the paper's, and the starting point of the exact method."""

from collections.abc import Sequence

import numpy as np

from quakejax.bvalue.faults import fault_directions
from quakejax.bvalue.memory import round_nearest
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region, Trace
from quakejax.kernels.covariance import AbstractCovariance, FaultCovariance, IsotropicCovariance

PAPER_CELL_KM = 10.0
PAPER_PATCH_KM = 40.0


def default_cell_km(region: Region) -> float:
    """A round size near a 64th of the region's width. Southern California gets the paper's 10 km."""
    return round_nearest(np.sqrt(region.area_km2) / 64)


def paper_covariance(region: Region, faults: Sequence[Trace] = ()) -> AbstractCovariance:
    """20% in b over 20 km along the faults of each 40 km patch and 5 km across, or 10 km without faults."""
    if not len(faults):
        return IsotropicCovariance()
    return FaultCovariance(
        directions=fault_directions(faults, Grid.in_km(region, PAPER_CELL_KM), patch_km=PAPER_PATCH_KM)
    )


def two_scale_covariance(region: Region, faults: Sequence[Trace] = ()) -> AbstractCovariance:
    """A broad field that follows the faults, plus a fine one for single clusters, scaled to the region."""
    cell = default_cell_km(region)
    fine = IsotropicCovariance(0.05, cell / 5)
    if not len(faults):
        return IsotropicCovariance(0.15, 1.5 * cell) + fine
    cells = Grid.in_km(region, cell)
    try:
        directions = fault_directions(faults, cells, patch_km=4 * cell, blend=True)
    except QuakejaxError:  # A small region may lie between the faults of a regional file.
        directions = fault_directions(faults, cells, patch_km=max(4 * cell, PAPER_PATCH_KM), blend=True)
    return FaultCovariance(0.15, 2 * cell, cell, 1.5 * cell, directions=directions) + fine
