"""The marked point process of Holden, Natvig, Sannan and Bungum (equations 1-9), in days and plain degrees.

    lambda = mu map(x) exp(beta6 S) + sum beta1 e^(beta2 Mi) (dt + beta4)^-beta3 exp(-beta5 r^2)

times the Gutenberg-Richter density. beta7 and beta8 shape the release of strain.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import tuned_jit
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE, Grid, Region
from quakejax.kernels.background import DepthProfile, MapBackground
from quakejax.kernels.component import Scalar, learnt_until
from quakejax.kernels.distance import Degrees
from quakejax.kernels.productivity import ExponentialProductivity
from quakejax.kernels.spatial import Gaussian
from quakejax.kernels.temporal import Omori
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.history import modelled_events
from quakejax.point_process.likelihood.dataset import prepare
from quakejax.point_process.model import PointProcess, Tie
from quakejax.point_process.parameters import as_arrays, parameters, with_parameters
from quakejax.point_process.presets.setting import Setting
from quakejax.point_process.presets.strain import with_strain
from quakejax.point_process.strain.path import balanced
from quakejax.times import DAYS_PER_YEAR, TimeLike, to_days

CELL_DEGREES = 0.125
_MOST_CELLS_ACROSS = 160
_FEWEST_CELLS_ACROSS = 16
_UNIFORM_SHARE = 0.02
_LAYERS = 12
_ALIASES = (
    ("triggers.0.productivity.k", "beta1"),
    ("triggers.0.productivity.alpha", "beta2"),
    ("triggers.0.temporal.p", "beta3"),
    ("triggers.0.temporal.c", "beta4"),
    ("triggers.0.spatial.sharpness", "beta5"),
    ("strain.coupling", "beta6"),
)


def holden(
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    mc: float | None = None,
    region: Region | None = None,
    bin_width: float | None = None,
    max_magnitude: float | None = None,
    tapered: bool = False,
    strain: str | None = "exponential",
    aftershocks: bool = True,
    smaller_only: bool = False,
    depth: bool = False,
    smoothing: float = 1.0,
) -> PointProcess:
    """The model, with start values for the events in [start, end). The first options are those of `etas`.

    Args:
        strain: the release, "exponential" (equation 6) or "scaled" (section 2.4), or None for no strain.
        aftershocks: False leaves out the aftershock term.
        smaller_only: aftershocks are smaller than their parent.
        depth: depth is a third coordinate.
        smoothing: of the background map, in cells. The paper's 0 gives plain counts, which reproduce its fit
            but cannot forecast, since they are zero wherever nothing has happened yet.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> catalog = example_catalog().select(start="2005")
        >>> model = pp.holden(catalog, end="2015", mc=3.0, strain="scaled")
        >>> model.strain is None
        False
    """
    setting = Setting.of(catalog, start, end, mc, region, bin_width, max_magnitude, tapered)
    if not setting.region.frame.has_places:
        raise QuakejaxError(
            "holden needs epicentres, and the catalog has none. etas can be fitted in time alone."
        )
    distance, depths = Degrees(setting.region.centre), _depth_profile(setting.events) if depth else None
    sharpest = (KM_PER_DEGREE / setting.location_error_km()) ** 2 / 2
    spatial = Gaussian(min(1000.0, sharpest / 4), None if depths is None else (depths.top, depths.bottom))
    mass = np.pi / spatial.sharpness * (np.sqrt(np.pi / spatial.sharpness) * KM_PER_DEGREE if depth else 1.0)
    productivity = ExponentialProductivity(setting.amplitude_for(0.6, 1.0, 0.0, 11.5 * float(mass)), 1.0)
    trigger = Trigger(productivity, Omori(memory=10 * DAYS_PER_YEAR), spatial, (), smaller_only)
    release = (
        ("strain.release.growth", "beta7"),
        ("strain.release.falloff", "beta7" if strain == "scaled" else "beta8"),
    )
    model = PointProcess(
        setting.region,
        distance,
        setting.magnitudes,
        _background(setting, distance, smoothing, 0.4 if aftershocks else 1.0),
        (trigger,) if aftershocks else (),
        depths=depths,
        name="holden",
        aliases=_ALIASES + release,
        bounds=(("beta5", 1e-3, sharpest),),
    )
    if strain is not None:
        model = with_strain(model, catalog, setting.start, setting.end, release=strain)
    return learnt_until(model, setting.end)


class StationaryTie(Tie):
    """The paper's estimator: the background is (1 - n) times the catalog's mean rate, n being the branching.

    As the published estimates imply, n integrates the Omori law to infinity although its memory is 10 years.

    Attributes:
        rate: the catalog's events per day.
        magnitudes: the magnitudes that occur in it.
        shares: how often each does.
    """

    rate: Scalar
    magnitudes: Float[Array | np.ndarray, " kinds"]
    shares: Float[Array | np.ndarray, " kinds"]

    def __call__(self, model: PointProcess) -> PointProcess:
        beta = parameters(model)
        omori = beta["beta4"] ** (1 - beta["beta3"]) / (beta["beta3"] - 1)
        utsu = beta["beta1"] * jnp.sum(self.shares * jnp.exp(beta["beta2"] * self.magnitudes))
        return with_parameters(model, {"mu": (1 - utsu * omori * np.pi / beta["beta5"]) * self.rate})


def with_paper_estimator(model: PointProcess, catalog: Catalog, end: TimeLike) -> PointProcess:
    """A `holden` model that `fit` estimates as the paper does. See `StationaryTie`.

    With strain, the likelihood also divides the background by the mean of s at each place. Pass the fitted
    model through `untied` before it scores or forecasts.
    """
    if model.name != "holden" or model.depths is not None or not model.triggers:
        raise QuakejaxError("The paper's estimator needs a holden model with aftershocks, and without depth.")
    events = modelled_events(model, catalog, end)
    magnitudes, counts = np.unique(events.magnitude, return_counts=True)
    tie = StationaryTie(len(events) / (to_days(end) - events.time[0]), magnitudes, counts / len(events))
    tie = learnt_until(tie, end)
    tied = model.replace(tie=tie, fixed=(*model.fixed, "mu"), bounds=(*model.bounds, ("beta3", 1.001, 5.0)))
    return with_parameters(tied, {"beta3": 1.3, "beta4": 0.02, "beta1": 0.8 * parameters(model)["beta1"]})


@with_float64
def untied(model: PointProcess, catalog: Catalog, start: TimeLike, end: TimeLike) -> PointProcess:
    """An ordinary model with the background that the paper's estimator gave it in [start, end)."""
    model = as_arrays(model.tied())
    if model.strain is not None:
        data = prepare(model, catalog, start, end, pairs=False, lapses=False)
        background = as_arrays(_balanced(model, data)).background
        model = model.replace(background=learnt_until(background, end))
    return model.replace(tie=None, fixed=tuple(name for name in model.fixed if name != "mu"))


_balanced = tuned_jit(balanced)


def _background(setting: Setting, distance: Degrees, smoothing: float, share: float) -> MapBackground:
    west, east, south, north = setting.region.bounds
    side, step = max(east - west, north - south), CELL_DEGREES
    while side / step > _MOST_CELLS_ACROSS:
        step *= 2
    while side / step < _FEWEST_CELLS_ACROSS:
        step /= 2
    grid = Grid.in_degrees(setting.region, step)
    counts = grid.count(setting.events.longitude, setting.events.latitude).astype(float)
    if smoothing > 0:
        from scipy.ndimage import gaussian_filter

        counts = (
            gaussian_filter(counts.reshape(grid.shape), smoothing).ravel() + _UNIFORM_SHARE * counts.mean()
        )
    return MapBackground.from_map(grid, counts, setting.region, distance, share * setting.rate)


def _depth_profile(events: Catalog) -> DepthProfile:
    if missing := int(np.sum(~np.isfinite(events.depth))):
        raise QuakejaxError(f"Depth cannot be a coordinate: {missing:,} of {len(events):,} events have none.")
    top, bottom = (
        min(float(np.floor(events.depth.min())), 0.0) - 3.0,
        float(np.ceil(events.depth.max())) + 3.0,
    )
    counts = np.histogram(events.depth, _LAYERS, (top, bottom))[0] + 1.0
    return DepthProfile(top, bottom, counts / counts.sum())  # type: ignore[arg-type]
