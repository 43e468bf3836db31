"""The earthquake catalog: plain NumPy columns in time order."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from quakejax.display import Display, dataframe
from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, NO_PLACES, WIDEST_SITE_DEGREES, Frame, Region, wrap_longitude
from quakejax.notices import option
from quakejax.times import TimeLike, format_time, to_days

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Catalog"]

MAGNITUDE_TOLERANCE = 1e-6
"""Slack in comparisons with a threshold, so that 2.3 read as float32 still counts as M >= 2.3."""

_PLACES = {
    "degrees": "epicentres in longitude and latitude",
    "metres": "epicentres in metres east and north",
    "none": "no places",
}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Catalog:
    """Earthquakes, sorted by time on construction.

    Attributes:
        time: days since 1970-01-01 UTC.
        longitude: degrees east, from -180 to 180. For a catalog without places, give None for this and
            for the latitude. Both are then 0.
        latitude: degrees north.
        magnitude: as given; see `quakejax.magnitudes` for binning.
        depth: km below sea level, NaN where unknown.
        extra: further columns by name. Models read `completeness`, the magnitude above which the
            catalog is complete at each event's time and place.
        frame: whether the places are on the Earth, in a site's own grid (see `from_metres`), or absent.

    Example:
        >>> from quakejax import Catalog
        >>> from quakejax.times import to_days
        >>> times = [to_days("2019-07-06T03:19"), to_days("2019-07-04T17:33")]
        >>> catalog = Catalog(times, [-117.6, -117.5], [35.8, 35.7], magnitude=[7.1, 6.4])
        >>> catalog.magnitude
        array([6.4, 7.1])
        >>> len(catalog.select(start="2019-07-05"))
        1
    """

    time: Float[np.ndarray, " events"]
    longitude: Float[np.ndarray, " events"]
    latitude: Float[np.ndarray, " events"]
    magnitude: Float[np.ndarray, " events"]
    depth: Float[np.ndarray, " events"]
    extra: Mapping[str, Shaped[np.ndarray, " events"]]
    frame: Frame

    def __init__(
        self,
        time: ArrayLike,
        longitude: ArrayLike | None,
        latitude: ArrayLike | None,
        magnitude: ArrayLike,
        depth: ArrayLike | None = None,
        extra: Mapping[str, ArrayLike] | None = None,
        frame: Frame = DEGREES,
    ) -> None:
        if (longitude is None and latitude is None) or not frame.has_places:
            longitude = latitude = np.zeros(np.shape(time))
            frame = NO_PLACES
        object.__setattr__(self, "frame", frame)
        given = {"time": time, "longitude": longitude, "latitude": latitude, "magnitude": magnitude}
        columns = {name: np.asarray(values, dtype=float) for name, values in given.items()}
        for name, values in columns.items():
            if not np.isfinite(values).all():
                raise QuakejaxError(f"Event {np.argmin(np.isfinite(values)) + 1} has no {name}.")
        if (beyond := np.abs(columns["latitude"]) > 90).any():
            raise QuakejaxError(
                f"Event {np.argmax(beyond) + 1} has latitude {columns['latitude'][beyond][0]:g}. "
                "Are latitude and longitude swapped?"
            )
        shape = columns["time"].shape
        columns["depth"] = np.full(shape, np.nan) if depth is None else np.asarray(depth, dtype=float)
        columns["longitude"] = wrap_longitude(columns["longitude"])
        further = {name: np.asarray(values) for name, values in (extra or {}).items()}
        for name, values in (columns | further).items():
            if values.ndim != 1 or values.shape != shape:
                raise QuakejaxError(f"Column {name!r} has shape {values.shape}, but time has {shape}.")
        order = _time_order(columns)
        for name, values in columns.items():
            object.__setattr__(self, name, values[order])
        object.__setattr__(self, "extra", {name: values[order] for name, values in further.items()})

    @classmethod
    def from_metres(
        cls,
        time: ArrayLike,
        easting: ArrayLike,
        northing: ArrayLike,
        magnitude: ArrayLike,
        depth: ArrayLike | None = None,
        extra: Mapping[str, ArrayLike] | None = None,
    ) -> "Catalog":
        """A catalog in the metres east and north of a mine or an injection site. Depths are in km still.

        Example:
            >>> from quakejax import Catalog
            >>> site = Catalog.from_metres([1.0, 2.0], [120, 180], [-40, 15], [-0.2, 0.1], depth=[3.6, 3.9])
            >>> site.to_dataframe().easting.tolist()
            [120.0, 180.0]
        """
        east, north = np.asarray(easting, dtype=float), np.asarray(northing, dtype=float)
        if east.shape != north.shape or not np.isfinite(east + north).all():
            raise QuakejaxError("Every event needs an easting and a northing.")
        frame = Frame.about(east, north)
        longitude, latitude = frame.to_degrees(east, north)
        check_site(longitude, latitude)
        return cls(time, longitude, latitude, magnitude, depth, extra, frame)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: slice | Bool[np.ndarray, " events"] | Int[np.ndarray, " kept"]) -> "Catalog":
        columns = (self.time, self.longitude, self.latitude, self.magnitude, self.depth)
        time, longitude, latitude, magnitude, depth = (values[which] for values in columns)
        extra = {name: values[which] for name, values in self.extra.items()}
        return Catalog(time, longitude, latitude, magnitude, depth, extra, self.frame)

    def __repr__(self) -> str:
        if not len(self):
            return "Catalog(0 events)"
        return (
            f"Catalog({len(self):,} events, {format_time(self.time[0])} to {format_time(self.time[-1])}, "
            f"M {self.magnitude.min():g} to {self.magnitude.max():g})"
        )

    def _repr_html_(self) -> str:
        places, digits = self.frame.columns(self.longitude, self.latitude), 4 if self.frame.on_earth else 1

        def row(at: int) -> list[str | float]:
            place = [f"{values[at]:.{digits}f}" for values in places.values()]
            return [format_time(self.time[at]), *place, self.depth[at], self.magnitude[at]]

        count = len(self)
        rows = [row(at) for at in (range(count) if count <= 10 else (*range(5), *range(count - 5, count)))]
        if count > 10:
            rows.insert(5, ["..."] * (3 + len(places)))
        header = ("time (UTC)", *places, "depth (km)", "magnitude")
        return Display(repr(self), header=header, rows=rows).html()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row an event, with times in UTC. `read_catalog` takes it back."""
        places = self.frame.columns(self.longitude, self.latitude)
        columns = {"time": self.time, **places, "depth": self.depth, "magnitude": self.magnitude}
        return dataframe(columns | dict(self.extra), times=["time"])

    def select(
        self,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        mc: float | None = None,
        region: Region | None = None,
    ) -> "Catalog":
        """The events in [start, end) and in the region whose magnitude is at least `mc`."""
        if region is not None and region.frame != self.frame:
            return self.in_frame(region.frame).select(start=start, end=end, mc=mc, region=region)
        keep = np.ones(len(self), dtype=bool)
        if start is not None:
            keep &= self.time >= to_days(start)
        if end is not None:
            keep &= self.time < to_days(end)
        if mc is not None:
            keep &= self.magnitude >= mc - MAGNITUDE_TOLERANCE
        if region is not None:
            keep &= region.contains(self.longitude, self.latitude)
        return self[keep]

    def with_magnitudes(self, magnitude: Float[np.ndarray, " events"]) -> "Catalog":
        """The same events with other magnitudes, such as binned ones."""
        return Catalog(
            self.time, self.longitude, self.latitude, magnitude, self.depth, self.extra, self.frame
        )

    def without_places(self) -> "Catalog":
        """The same events with times, magnitudes and depths alone, for a model in time alone."""
        return self.in_frame(NO_PLACES)

    def in_frame(self, frame: Frame) -> "Catalog":
        """The same events, with their places as a region or a model in that frame takes them."""
        if frame == self.frame:
            return self
        places = self.longitude, self.latitude
        if len(self) and frame.has_places and frame.kind != self.frame.kind:
            raise QuakejaxError(
                f"The model or region needs {_PLACES[frame.kind]}, and the catalog has "
                f"{_PLACES[self.frame.kind]}."
            )
        if frame.is_local:
            places = frame.to_degrees(*self.frame.to_metres(*places))
            check_site(*places)
        return Catalog(self.time, *places, self.magnitude, self.depth, self.extra, frame)

    @property
    def stated_mc(self) -> float | None:
        """The lowest completeness that the catalog's own column gives to its last tenth of events, if any."""
        levels = np.asarray(self.extra.get("completeness", ()), dtype=float)
        levels = levels[np.isfinite(levels)]
        return float(levels[-(len(levels) // 10 + 1) :].min()) if len(levels) else None

    def sha256(self) -> str:
        """A fingerprint of the events, whatever file format they came from."""
        columns = np.stack([self.time, self.longitude, self.latitude, self.magnitude, self.depth])
        return hashlib.sha256(np.nan_to_num(columns, nan=-999.0).astype("<f8").tobytes()).hexdigest()


def check_site(longitude: Float[np.ndarray, " events"], latitude: Float[np.ndarray, " events"]) -> None:
    """Refuse places in a local grid that lie too far from its origin for the Earth to be flat."""
    if np.any(np.maximum(np.abs(longitude), np.abs(latitude)) > WIDEST_SITE_DEGREES):
        raise QuakejaxError(
            "Some eastings or northings lie over 500 km from the site. If they are right, name their map "
            f"grid with {option('crs')}."
        )


def joined(first: Catalog, second: Catalog) -> Catalog:
    """The events of both, with the first's further columns. Those that the second lacks are blank in it."""
    if not len(second):
        return first
    names = ("time", "longitude", "latitude", "magnitude", "depth")
    columns = {name: np.append(getattr(first, name), getattr(second, name)) for name in names}
    extra = {}
    for name, values in first.extra.items():
        blank = (
            np.full(len(second), np.nan) if values.dtype.kind == "f" else np.zeros(len(second), values.dtype)
        )
        extra[name] = np.append(values, second.extra.get(name, blank))
    return Catalog(**columns, extra=extra, frame=first.frame)


def _time_order(columns: Mapping[str, Float[np.ndarray, " events"]]) -> Int[np.ndarray, " events"]:
    """Sort by time. Ties go by size, then place, so that the order of a file's rows never matters."""
    order = np.argsort(columns["time"], kind="stable")
    same = np.diff(columns["time"][order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False)) if same.any() else order[:0]
    rows = order[tied]
    keys = (columns["latitude"], columns["longitude"], -columns["magnitude"], columns["time"])
    order[tied] = rows[np.lexsort([key[rows] for key in keys])]
    return order
