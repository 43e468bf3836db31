"""The parts of a point process. Subclass an abstract one to write a variant."""

from quakejax.kernels.b_map import EvolvingGutenbergRichter, MappedGutenbergRichter
from quakejax.kernels.background import Background, DepthProfile, MapBackground
from quakejax.kernels.component import learnt_until, parameter
from quakejax.kernels.covariates import CovariateBackground
from quakejax.kernels.depth import Hypocentral
from quakejax.kernels.detection import Completeness, Detection, Shadow
from quakejax.kernels.distance import Degrees, Distance, Kilometres
from quakejax.kernels.drift import Drift
from quakejax.kernels.events import Event, Separation
from quakejax.kernels.footprint import Footprint
from quakejax.kernels.latent import LatentProductivity
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.marks import Marker
from quakejax.kernels.modulation import Modulation
from quakejax.kernels.neighbours import Count, NeighbourMarker
from quakejax.kernels.nowhere import Anywhere
from quakejax.kernels.productivity import BoundedProductivity, ExponentialProductivity, Productivity
from quakejax.kernels.rupture import AlongRupture, RuptureRelease
from quakejax.kernels.sequence import Elongated, FadingOmori, SequenceMarker
from quakejax.kernels.spatial import Gaussian, PowerLaw, SpatialKernel
from quakejax.kernels.strain import ExponentialRelease, Release, ScaledRelease
from quakejax.kernels.temporal import Omori, TaperedOmori, TemporalKernel
from quakejax.kernels.trigger import MarkEffect, Modifier, Trigger
from quakejax.kernels.zones import ZoneEffect

__all__ = [
    "AlongRupture",
    "Anywhere",
    "Background",
    "BoundedProductivity",
    "Completeness",
    "Count",
    "CovariateBackground",
    "Degrees",
    "DepthProfile",
    "Detection",
    "Distance",
    "Drift",
    "Elongated",
    "Event",
    "EvolvingGutenbergRichter",
    "ExponentialProductivity",
    "ExponentialRelease",
    "FadingOmori",
    "Footprint",
    "Gaussian",
    "GutenbergRichter",
    "Hypocentral",
    "Kilometres",
    "LatentProductivity",
    "MagnitudeLaw",
    "MapBackground",
    "MappedGutenbergRichter",
    "MarkEffect",
    "Marker",
    "Modifier",
    "Modulation",
    "NeighbourMarker",
    "Omori",
    "PowerLaw",
    "Productivity",
    "Release",
    "RuptureRelease",
    "ScaledRelease",
    "Separation",
    "SequenceMarker",
    "Shadow",
    "SpatialKernel",
    "TaperedOmori",
    "TemporalKernel",
    "Trigger",
    "ZoneEffect",
    "learnt_until",
    "parameter",
]
