"""A point process in time and magnitude alone, for a catalog without places."""

from dataclasses import replace

import numpy as np

from quakejax.geometry import Grid, nowhere
from quakejax.kernels.background import MapBackground
from quakejax.kernels.nowhere import Anywhere, NoDistance
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters

SPATIAL_PARTS = ("background", "sequences", "elongation")
"""The parts of etas-plus that read distances."""


def in_time_alone(model: PointProcess, name: str) -> PointProcess:
    """A preset without its spatial kernels and its map. Its region has unit area, and nothing leaves it."""
    region = nowhere()
    west, east, _, _ = region.bounds
    background = MapBackground(
        Grid.in_degrees(region, east - west), np.ones(1), np.ones(1), model.background.total()
    )
    model = model.replace(
        region=region,
        distance=NoDistance(region.centre),
        background=background,
        triggers=tuple(replace(trigger, spatial=Anywhere()) for trigger in model.triggers),
        whole_plane=True,
        margin=0.0,
        name=f"{name} (time alone)",
    )
    left = {entry.name for entry in list_parameters(model.replace(bounds=()))}
    return model.replace(bounds=tuple(bound for bound in model.bounds if bound[0] in left))
