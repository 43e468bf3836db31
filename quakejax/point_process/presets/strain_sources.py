"""What else sets the strain (Holden et al., section 2.5): a map of loading, aseismic slip, earlier events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE
from quakejax.kernels.component import Component, learnt_until
from quakejax.kernels.strain import AseismicSlip, EarlierEvents, LoadingMap, Strain
from quakejax.mainshocks import rupture_length_km
from quakejax.point_process.history import make_event, with_marks
from quakejax.point_process.model import PointProcess
from quakejax.point_process.presets.geology import extended, map_grid, seen_by
from quakejax.point_process.presets.geology_faults import FaultMap, Field
from quakejax.point_process.presets.strain import magnitude_nodes
from quakejax.times import TimeLike, format_time, to_days

MOST_EPISODES = 200
MOST_EARLIER_EVENTS = 30
_POINTS_OF_A_RUPTURE = 16
_BATH_GAP = 1.2  # Between a mainshock's magnitude and its largest aftershock's, on average.
_MARGIN_DEGREES = 0.5


class SlowSlip(NamedTuple):
    """One episode of aseismic slip.

    Attributes:
        start: when it began.
        end: when it ended. It slips evenly between the two.
        slip: from longitudes and latitudes to the slip at each, in any unit that all episodes share.
    """

    start: TimeLike
    end: TimeLike
    slip: Field


@with_float64
def with_loading(model: PointProcess, rate: Field) -> PointProcess:
    """The model with a share of its strain's loading in proportion to a map, such as geodetic strain rate.

    The share is the parameter `loading_share`. The rest follows the catalog, by equation 5 of Holden et al.

    Args:
        rate: 0 or more, in any unit, such as `FaultMap.slip_density(rates)` or `read_raster(path).at`.
            Where it is NaN it counts as its mean.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> model = pp.holden(example_catalog().select(start="2005"), mc=3.0)
        >>> "loading_share" in pp.parameters(pp.with_loading(model, lambda east, north: north - 30))
        True
    """
    strain = _strain_without(model, "loading_map", "A map of loading")
    values = _at_nodes(model, rate)
    known = np.isfinite(values)
    if (values[known] < 0).any():
        raise QuakejaxError("A map of loading must be 0 or more. Give the rate itself, not its logarithm.")
    weights = np.bincount(strain.node_of_cell, np.asarray(model.background.cell_rates()))[known]
    if not weights @ values[known] > 0:
        raise QuakejaxError(f"The map of loading has no positive value in the region {model.region}.")
    values = np.where(known, values / np.average(values[known], weights=weights), 1.0)
    return _with_part(model, loading_map=learnt_until(LoadingMap(values), seen_by(rate)))


def with_aseismic_slip(model: PointProcess, episodes: Sequence[SlowSlip]) -> PointProcess:
    """The model with strain that known episodes of slow slip release, by the factor `aseismic_size`.

    The model then counts as having seen the time up to the end of the last episode. So a forecast from an
    earlier time warns of hindsight, as it takes the slip to come as given.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> model = pp.holden(example_catalog().select(start="2005"), mc=3.0)
        >>> episode = pp.SlowSlip("2009-03-01", "2009-09-01", lambda east, north: 1.0 * (north < 33.5))
        >>> "aseismic_size" in pp.parameters(pp.with_aseismic_slip(model, [episode]))
        True
    """
    strain = _strain_without(model, "aseismic", "Aseismic slip")
    if not 1 <= len(episodes) <= MOST_EPISODES:
        raise QuakejaxError(f"There can be from 1 to {MOST_EPISODES} episodes of slip, not {len(episodes)}.")
    origin = float(strain.origin.days)
    begins, ends = np.array([(to_days(each.start), to_days(each.end)) for each in episodes]).T - origin
    for begin, end in zip(begins, ends, strict=True):
        if not 0 <= begin < end < np.inf:
            raise QuakejaxError(
                f"The slip of {format_time(origin + begin)} must end after it starts, and cannot start "
                f"before the strain does, on {format_time(origin)}."
            )
    patterns = np.nan_to_num([_at_nodes(model, each.slip) for each in episodes])
    if not patterns.any():
        raise QuakejaxError(f"No episode has any slip in the region {model.region}.")
    patterns /= np.abs(patterns).max()
    days = ends.max() if strain.seen_until is None else strain.seen_until - origin
    loaded = np.clip((days - begins) / (ends - begins), 0.0, 1.0) / days
    slip = AseismicSlip(begins, ends, patterns, loaded)
    return _with_part(model, aseismic=learnt_until(slip, origin + ends.max()))


@with_float64
def with_starting_strain(
    model: PointProcess,
    earlier: Catalog,
    *,
    faults: FaultMap | None = None,
    magnitude_sd: ArrayLike = 0.3,
    location_km: ArrayLike = 25.0,
) -> PointProcess:
    """The model with a strain that starts as large, earlier earthquakes left it.

    Each releases strain by the model's own law, and so do its aftershocks, of which there are
    10^(b (M - 1.2 - Mc)) along its rupture. Its true magnitude is a parameter, in `magnitude_errors`.

    Args:
        earlier: earthquakes before the strain's origin. Those whose ruptures come near the region are used.
        faults: a rupture runs along the nearest. Without one within 25 km, it is a point.
        magnitude_sd: the standard error of the magnitudes: one for all, or one for each.
        location_km: that of the epicentres along each axis. The release is averaged over it.

    Example:
        >>> from quakejax import Catalog, point_process as pp
        >>> from quakejax.example import example_catalog
        >>> model = pp.holden(example_catalog().select(start="2005"), mc=3.0)
        >>> earlier = Catalog([-40000.0], [-116.5], [33.5], [7.4])
        >>> pp.parameters(pp.with_starting_strain(model, earlier))["magnitude_errors"]
        array([0.])
    """
    origin = float(_strain_without(model, "earlier", "A starting strain").origin.days)
    if len(earlier) and earlier.time[-1] >= origin:
        raise QuakejaxError(
            f"The event of {format_time(earlier.time[-1])} is not before the strain's origin, "
            f"{format_time(origin)}, so its release would count twice."
        )
    magnitude_sd = _for_each(earlier, "magnitude_sd", magnitude_sd)
    epicentres, ruptures = _spread(model, earlier, faults, _for_each(earlier, "location_km", location_km))
    west, east, south, north = model.region.bounds
    low, high = np.array([west, south]) - _MARGIN_DEGREES, np.array([east, north]) + _MARGIN_DEGREES
    near = ((ruptures > low) & (ruptures < high)).all(axis=2).any(axis=1)
    if not 1 <= near.sum() <= MOST_EARLIER_EVENTS:
        raise QuakejaxError(
            f"A starting strain takes from 1 to {MOST_EARLIER_EVENTS} earthquakes near the region, and there "
            f"are {near.sum():,}. Give the largest."
        )
    listed, (sizes, shares) = earlier.magnitude[near], magnitude_nodes(model)
    growth = float(np.log(10) * getattr(model.magnitudes, "b", 1.0))
    aftershocks = np.exp(growth * (listed - _BATH_GAP - model.magnitudes.mc))

    # Axes: the earthquake; itself, then its aftershocks at each of a few magnitudes; the point.
    places = np.stack([epicentres[near], *[ruptures[near]] * len(sizes)], axis=1)
    magnitude = np.column_stack([listed, np.tile(sizes, (len(listed), 1))])[..., None]
    counts = np.column_stack([np.ones(len(listed)), np.outer(aftershocks, shares)])[..., None]
    columns = np.broadcast_arrays(origin, places[..., 0], places[..., 1], 0.0, magnitude)
    sources = with_marks(model, make_event(model, *(np.array(column).ravel() for column in columns)))
    earthquake, kind, _ = np.indices(places.shape[:3]).reshape(3, -1)
    part = EarlierEvents(
        sources=sources,
        counts=np.repeat(counts / _POINTS_OF_A_RUPTURE, _POINTS_OF_A_RUPTURE),
        belongs=np.eye(len(listed))[earthquake],
        is_main=(kind == 0).astype(float),
        magnitude_sd=magnitude_sd[near],
        growth=growth,
        magnitude_errors=np.zeros(len(listed)),
    )
    return _with_part(model, earlier=part)


def _strain_without(model: PointProcess, part: str, name: str) -> Strain:
    if model.strain is None:
        raise QuakejaxError(f"{name} needs a model with strain.")
    if getattr(model.strain, part) is not None:
        raise QuakejaxError(f"{name} can be added only once.")
    return model.strain


def _with_part(model: PointProcess, **part: Component) -> PointProcess:
    strain: Any = model.strain
    return extended(model, strain=replace(strain, **part))


def _at_nodes(model: PointProcess, field: Field) -> Float[np.ndarray, " nodes"]:
    """The mean over each node's cells, or NaN where the field has no value."""
    assert model.strain is not None
    fine, coarse = map_grid(model.region).centres(), model.background.grid.centres()
    longitude, latitude = (np.append(*pair) for pair in zip(fine, coarse, strict=True))
    values = np.broadcast_to(np.asarray(field(longitude, latitude), dtype=float), longitude.shape)
    known, count = np.isfinite(values), len(model.strain.nodes.longitude)
    node = np.asarray(model.strain.node_of_cell)[model.background.cell_of(longitude, latitude)][known]
    points = np.bincount(node, minlength=count)
    return np.where(points > 0, np.bincount(node, values[known], count) / np.maximum(points, 1), np.nan)


def _for_each(events: Catalog, name: str, given: ArrayLike) -> Float[np.ndarray, " events"]:
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (len(events),)) or not (np.isfinite(values) & (values >= 0)).all():
        raise QuakejaxError(f"{name} must be one number of 0 or more, or one for each earlier event.")
    return np.broadcast_to(values, len(events))


def _spread(
    model: PointProcess, events: Catalog, faults: FaultMap | None, location_km: Float[np.ndarray, " events"]
) -> tuple[Float[np.ndarray, "events points 2"], Float[np.ndarray, "events points 2"]]:
    """Longitudes and latitudes that sample each epicentre's error, and the same strung along its rupture."""
    index = np.arange(_POINTS_OF_A_RUPTURE)
    share = (index + 0.5) / _POINTS_OF_A_RUPTURE
    # A sunflower's spiral is an even sample of a normal law. Its order must not follow the rupture's.
    spiral = np.sqrt(-2 * np.log1p(-share)) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    errors = np.column_stack([spiral.real, spiral.imag])[7 * index % _POINTS_OF_A_RUPTURE]
    errors = (errors - errors.mean(axis=0)) / errors.std(axis=0)
    longitude, latitude = model.region.wrap(events.longitude), events.latitude
    per_km = np.column_stack([1 / np.cos(np.radians(latitude)), np.ones(len(events))]) / KM_PER_DEGREE
    epicentres = np.column_stack([longitude, latitude])[:, None]
    epicentres = epicentres + (location_km[:, None] * per_km)[:, None] * errors
    if faults is None or not len(events):
        return epicentres, epicentres
    span = np.column_stack(faults.strike(longitude, latitude)) * rupture_length_km(events.magnitude)[:, None]
    return epicentres, epicentres + (share[:, None] - 0.5) * span[:, None]
