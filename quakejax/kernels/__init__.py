"""The parts of a point process. Subclass an abstract one to write a variant."""

from quakejax.kernels.background import Background, MapBackground
from quakejax.kernels.component import parameter
from quakejax.kernels.detection import Completeness, Detection, Shadow
from quakejax.kernels.distance import Degrees, Distance, Kilometres
from quakejax.kernels.events import Event, Separation
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.marks import Marker
from quakejax.kernels.productivity import ExponentialProductivity, Productivity
from quakejax.kernels.spatial import Gaussian, PowerLaw, SpatialKernel
from quakejax.kernels.strain import ExponentialRelease, Release, ScaledRelease
from quakejax.kernels.temporal import Omori, TaperedOmori, TemporalKernel
from quakejax.kernels.trigger import MarkEffect, Modifier, Trigger

__all__ = [
    "Background",
    "Completeness",
    "Degrees",
    "Detection",
    "Distance",
    "Event",
    "ExponentialProductivity",
    "ExponentialRelease",
    "Gaussian",
    "GutenbergRichter",
    "Kilometres",
    "MagnitudeLaw",
    "MapBackground",
    "MarkEffect",
    "Marker",
    "Modifier",
    "Omori",
    "PowerLaw",
    "Productivity",
    "Release",
    "ScaledRelease",
    "Separation",
    "Shadow",
    "SpatialKernel",
    "TaperedOmori",
    "TemporalKernel",
    "Trigger",
    "parameter",
]
