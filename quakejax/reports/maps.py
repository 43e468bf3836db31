"""Maps in longitude and latitude, true to shape at their centre and continuous across the antimeridian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, METRES_PER_DEGREE, Frame, Grid, Region, Trace, wrap_longitude
from quakejax.reports.geography import View, draw_geography, move_locator
from quakejax.reports.style import BLUE, GREY, INK, width_in_inches

_MOST_EVENTS_DRAWN = 100_000
_MOST_RINGS = 30
_ROUND_STEPS = (1, 2, 5, 10)
_GLOBAL_STEPS = (1, 1.2, 1.8, 3, 6, 9, 10)
_FAULT = "#a9877a"  # Brown, to tell faults from borders.


@dataclass(frozen=True)
class Basemap:
    """Lines of your own for every map of a report. A `coast` replaces the built-in shorelines."""

    faults: Sequence[Trace] = ()
    coast: Sequence[Trace] = ()


def map_size(region: Region, *, rows: int = 1, columns: int = 1, width: float = 8.0) -> tuple[float, float]:
    """A figure size in inches that maps of the region fill, with room for a colour bar beside each."""
    west, east, south, north = region.bounds
    shape = (north - south) * View(*region.bounds).aspect / (east - west)
    panel = width / columns - 1.5
    height = float(np.clip(panel * shape, 1.5, 7.0 if rows == 1 else 4.5))
    return min(width, columns * (max(height / shape, 2.5) + 1.5)), rows * (height + 0.65)


def place_name(longitude: float, latitude: float, region: Region | None = None) -> str:
    """Such as 35.75°N 117.55°W, or as finely as a small region needs."""
    if region is not None and region.frame.is_local:
        return "{:,.0f} m east, {:,.0f} m north".format(*region.frame.to_metres(longitude, latitude))
    digits = 2 if region is None else max(int(np.ceil(np.log10(3000 / region.length_km))), 2)
    return (
        f"{_latitude_label(round(latitude, digits), None)} {_longitude_label(round(longitude, digits), None)}"
    )


def region_name(region: Region) -> str:
    """Such as "from 122°W to 114°W and 32°N to 37°N"."""
    if not region.frame.has_places:
        return "in time alone"
    west, east, south, north = region.bounds
    across = f"{_longitude_label(west, None)} to {_longitude_label(east, None)}"
    box = f"from {across} and {_latitude_label(south, None)} to {_latitude_label(north, None)}"
    if region.frame.is_local:
        edges = np.ravel(region.frame.to_metres([west, east], [south, north]))
        box = "from {:,.0f} to {:,.0f} m east and {:,.0f} to {:,.0f} m north".format(*edges)
    return box if region.polygon.equals(region.polygon.envelope) else f"in a polygon that reaches {box}"


def region_of(grid: Grid, cells: Bool[np.ndarray, " cells"], frame: Frame = DEGREES) -> Region:
    """The box around some cells of a grid, or around all if none is chosen."""
    row, column = np.nonzero(np.reshape(cells | ~cells.any(), grid.shape))
    corners = (np.concatenate([row, row, row + 1, row + 1]), np.concatenate([column, column + 1] * 2))
    longitude, latitude = (values[corners] for values in grid.corners())
    box = Region.box(longitude.min(), longitude.max(), max(latitude.min(), -90), min(latitude.max(), 90))
    return replace(box, frame=frame)


class Map:
    """A map of a region on matplotlib axes. Layers stack as land and sea, grid, faults, borders, events."""

    def __init__(
        self, axes: Axes, region: Region, basemap: Basemap | None = None, *, title: str = ""
    ) -> None:
        if not region.frame.has_places:
            raise QuakejaxError("A map needs epicentres, and the catalog has none.")
        self.axes, self.region, self._locator = axes, region, None
        view, basemap = View(*region.bounds), basemap or Basemap()
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), aspect=view.aspect, title=title)
        axes.spines[:].set_visible(True)
        if not region.polygon.equals(region.polygon.envelope):
            axes.plot(*region.outline().T, color=INK, linewidth=0.8, linestyle="--", zorder=3)
        # Labels such as 116.5°W need room, and those of a small site more.
        across = int(np.clip(width_in_inches(axes) / (0.7 if view.span > 0.1 else 1.0), 2, 8))
        if region.frame.is_local:
            _label_in_metres(axes, region, across)
            return
        steps = _ROUND_STEPS if view.east - view.west < 150 else _GLOBAL_STEPS
        axes.xaxis.set_major_locator(MaxNLocator(across, steps=steps))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=steps))
        axes.xaxis.set_major_formatter(FuncFormatter(_longitude_label))
        axes.yaxis.set_major_formatter(FuncFormatter(_latitude_label))
        self._locator = draw_geography(axes, view, shores=not basemap.coast)
        if basemap.faults:
            self.traces(basemap.faults, color=_FAULT, linewidth=0.45, zorder=2)
        if basemap.coast:
            self.traces(basemap.coast, color=INK, linewidth=0.7, zorder=3)

    def traces(self, traces: Sequence[Trace], **style: Any) -> LineCollection:
        lines = []
        for trace in traces:
            longitude = np.unwrap(trace.points[:, 0], period=360.0)
            shift = self.region.wrap(longitude.mean()) - longitude.mean()
            lines.append(np.column_stack([longitude + shift, trace.points[:, 1]]))
        collection = LineCollection(lines, **style)
        self.axes.add_collection(collection, autolim=False)
        return collection

    def grid(
        self, grid: Grid, values: ArrayLike, *, label: str = "", log: bool = False, **style: Any
    ) -> QuadMesh:
        """One value a cell, with a colour bar if it has a `label`. NaN, and 0 on a log scale, are blank."""
        cells = np.ma.masked_invalid(np.asarray(values, dtype=float).reshape(grid.shape))
        if log and (cells > 0).filled(False).any():
            cells = np.ma.masked_less_equal(cells, 0)
            style["norm"] = LogNorm(style.pop("vmin", None), style.pop("vmax", None))
        longitude, latitude = grid.corners()
        longitude = longitude + (self.region.wrap(longitude.mean()) - longitude.mean())
        mesh = self.axes.pcolormesh(longitude, latitude, cells, **{"cmap": "YlOrRd", "zorder": 1, **style})
        if label:
            self.colour_bar(mesh, label)
        return mesh

    def points(self, longitude: ArrayLike, latitude: ArrayLike, **style: Any) -> PathCollection:
        """`Axes.scatter`, with longitudes written as the region writes them."""
        longitude = self.region.wrap(np.asarray(longitude, dtype=float))
        return self.axes.scatter(longitude, np.asarray(latitude), **{"zorder": 4, **style})

    def events(
        self,
        catalog: Catalog,
        values: ArrayLike | None = None,
        *,
        label: str = "",
        legend: bool = True,
        **style: Any,
    ) -> PathCollection:
        """Epicentres sized by magnitude, the largest on top, and coloured by `values` if given.

        Of a very large catalog only the largest events are drawn, and the map says so.
        """
        catalog = catalog.in_frame(self.region.frame)
        order = np.argsort(catalog.magnitude, kind="stable")[-_MOST_EVENTS_DRAWN:]
        magnitude = catalog.magnitude[order]
        if len(order) < len(catalog):
            self.axes.set_xlabel(f"The largest {len(order):,} of {len(catalog):,} events")
        colour = (
            {"facecolor": style.pop("color", BLUE)} if values is None else {"c": np.asarray(values)[order]}
        )
        area = _marker_area(magnitude, magnitude)
        style = {"alpha": 0.55, "s": area, "linewidths": 0, **colour, **style}
        longitude, latitude = catalog.longitude[order], catalog.latitude[order]
        dots = self.points(longitude, latitude, **style)
        large = np.flatnonzero(area > 35)[-_MOST_RINGS:]  # Or they vanish among their aftershocks.
        if style["s"] is area:
            ring = {"facecolor": "none", "edgecolors": INK, "linewidths": 0.9, "zorder": dots.get_zorder()}
            self.points(longitude[large], latitude[large], s=area[large], **ring)
        if label and values is not None:
            self.colour_bar(dots, label)
        corners = self._emptiest_corners(longitude, latitude)
        if self._locator is not None:
            move_locator(self._locator, self.axes, corners.pop(0))
        if legend and len(order):
            self._magnitude_legend(magnitude, style.get("facecolor", GREY), corners[0])
        return dots

    def colour_bar(self, mappable: ScalarMappable, label: str, **options: Any) -> None:
        """A bar exactly as tall as the map."""
        bar = self.axes.inset_axes((1.03, 0.0, 0.035, 1.0))
        self.axes.figure.colorbar(mappable, cax=bar, label=label, **options)

    def _emptiest_corners(self, longitude: np.ndarray, latitude: np.ndarray) -> list[str]:
        """Where a legend or a locator hides the fewest events, best first. The scale bar has the fourth."""
        west, east, south, north = self.region.bounds
        x, y = (self.region.wrap(longitude) - west) / (east - west), (latitude - south) / (north - south)
        hidden = {
            "lower left": np.sum((x < 0.28) & (y < 0.28)),
            "upper right": np.sum((x > 0.72) & (y > 0.72)),
            "upper left": np.sum((x < 0.28) & (y > 0.72)),
        }
        return sorted(hidden, key=lambda corner: hidden[corner])

    def _magnitude_legend(self, magnitude: Float[np.ndarray, " events"], colour: Any, corner: Any) -> None:
        marks = np.arange(np.ceil(magnitude.min()), np.floor(magnitude.max()) + 1)
        handles = [
            Line2D([], [], marker="o", linestyle="", markersize=area**0.5, color=colour, alpha=0.55, mew=0)
            for area in _marker_area(marks, magnitude)
        ]
        if handles:
            labels = [f"M {mark:g}" for mark in marks]
            self.axes.legend(handles, labels, loc=corner, frameon=True, edgecolor="none", fontsize=8)


def _label_in_metres(axes: Axes, region: Region, across: int) -> None:
    frame = region.frame
    spans = frame.to_metres(*np.reshape(region.bounds, (2, 2)))
    for axis, (low, high), origin, count in zip(
        (axes.xaxis, axes.yaxis), spans, (frame.easting, frame.northing), (across, 6), strict=True
    ):
        ticks = np.asarray(MaxNLocator(count, steps=_ROUND_STEPS).tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        axis.set_ticks((ticks - origin) / METRES_PER_DEGREE, [f"{tick:,.9g}" for tick in ticks])
    axes.set(xlabel="East (m)", ylabel="North (m)")


def _marker_area(magnitude: np.ndarray, drawn: Float[np.ndarray, " events"]) -> np.ndarray:
    if not len(drawn):
        return magnitude
    smallest = float(np.clip(300 / np.sqrt(len(drawn)), 1.5, 14))
    growth = min(3.0, (170 / smallest) ** (1 / max(np.ptp(drawn), 1.0)))
    return smallest * growth ** (magnitude - drawn.min())


def _longitude_label(longitude: float, _: int | None) -> str:
    longitude = round(float(wrap_longitude(longitude)), 6)
    return f"{abs(longitude):.9g}°" + ("" if abs(longitude) in (0, 180) else "E" if longitude > 0 else "W")


def _latitude_label(latitude: float, _: int | None) -> str:
    latitude = round(latitude, 6)
    return f"{abs(latitude):.9g}°" + ("" if latitude == 0 else "N" if latitude > 0 else "S")
