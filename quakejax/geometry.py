"""Regions, projections, grids and fault traces: plain data on a spherical Earth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from quakejax.errors import QuakejaxError

__all__ = ["Frame", "Grid", "Projection", "Region", "Trace"]

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
METRES_PER_DEGREE = 1000 * KM_PER_DEGREE
WIDEST_SITE_DEGREES = 4.5  # From the origin, where a local grid's distances are 0.3% off.

Coordinates = Float[np.ndarray, "*points"]


def wrap_longitude(longitude: Coordinates | float, centre: float = 0.0) -> Coordinates:
    """The same meridians, written within 180 degrees of `centre`. Those already there keep every bit."""
    longitude = np.asarray(longitude, dtype=float)
    return longitude - 360.0 * np.round((longitude - centre) / 360.0)


def on_sphere(
    longitude: Coordinates, latitude: Coordinates, radius: float = EARTH_RADIUS_KM
) -> Float[np.ndarray, "*points 3"]:
    """Positions from the Earth's centre, by default in km. Distances need no care at the antimeridian."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    return radius * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


@dataclass(frozen=True)
class Frame:
    """What the longitudes and latitudes of a catalog or a region stand for.

    A site's own metres are laid on the sphere at longitude 0 and latitude 0, where degrees are square. So all
    distances and areas are true, and only what is read or shown needs converting.

    Attributes:
        kind: "degrees" on the Earth; "metres" east and north in a local grid; or "none" without places.
        easting: in a local grid, the metres that lie at longitude 0.
        northing: and those at latitude 0.

    Example:
        >>> from quakejax import Catalog
        >>> site = Catalog.from_metres([1.0, 2.0], [484_535, 484_685], [6_023_072, 6_023_172], [-0.2, 0.1])
        >>> site.frame.to_metres(site.longitude, site.latitude)[0]
        array([484535., 484685.])
    """

    kind: Literal["degrees", "metres", "none"] = "degrees"
    easting: float = 0.0
    northing: float = 0.0

    @classmethod
    def about(cls, easting: Coordinates, northing: Coordinates) -> "Frame":
        """A local grid whose origin is the whole kilometre nearest to the middle of these points."""
        known = np.isfinite(easting + northing)
        middle = [np.median(values[known]) if known.any() else 0.0 for values in (easting, northing)]
        return cls("metres", *(float(round(value, -3)) for value in middle))

    @property
    def has_places(self) -> bool:
        return self.kind != "none"

    @property
    def on_earth(self) -> bool:
        return self.kind == "degrees"

    @property
    def is_local(self) -> bool:
        return self.kind == "metres"

    def to_degrees(self, easting: Any, northing: Any) -> tuple[Coordinates, Coordinates]:
        """From the metres of a local grid."""
        east, north = np.asarray(easting, float) - self.easting, np.asarray(northing, float) - self.northing
        return east / METRES_PER_DEGREE, north / METRES_PER_DEGREE

    def to_metres(self, longitude: Any, latitude: Any) -> tuple[Coordinates, Coordinates]:
        """The inverse of `to_degrees`, to a tenth of a millimetre."""
        east, north = (np.asarray(angle) * METRES_PER_DEGREE for angle in (longitude, latitude))
        return (east + self.easting).round(4), (north + self.northing).round(4)

    def columns(self, longitude: Coordinates, latitude: Coordinates) -> dict[str, Coordinates]:
        """Places as a table shows them: `longitude` and `latitude`, `easting` and `northing`, or nothing."""
        if self.is_local:
            return dict(zip(("easting", "northing"), self.to_metres(longitude, latitude), strict=True))
        return {"longitude": longitude, "latitude": latitude} if self.on_earth else {}

    def box(self, west: float, east: float, south: float, north: float) -> "Region":
        """A box in this frame's own units."""
        if self.on_earth:
            return Region.box(west, east, south, north)
        if not self.has_places:
            raise QuakejaxError("A region needs epicentres, and the catalog has none.")
        if not (west < east and south < north):
            raise QuakejaxError("A region in metres is west,east,south,north, each less than the next.")
        return self.polygon([west, east, east, west], [south, south, north, north])

    def polygon(self, x: Any, y: Any) -> "Region":
        """The region with corners at these longitudes and latitudes, or eastings and northings."""
        if not self.is_local:
            return Region(tuple(zip(x, y, strict=True)), self)
        longitude, latitude = self.to_degrees(x, y)
        if np.abs([longitude, latitude]).max() > WIDEST_SITE_DEGREES:
            raise QuakejaxError(
                f"The catalog is in metres, near {self.easting:.0f} east and {self.northing:.0f} north, and "
                "the region reaches over 500 km from there. Give it in the same metres."
            )
        return Region(tuple(zip(longitude, latitude, strict=True)), self)

    @property
    def per_degree(self) -> float:
        """A degree in this frame's own unit."""
        return METRES_PER_DEGREE if self.is_local else 1.0

    def size_of(self, grid: "Grid") -> float | None:
        """The side of a grid's cells in this frame's own unit."""
        return round(grid.step * self.per_degree, 9) if self.has_places else None

    def length(self, degrees: float) -> str:
        """Of a cell's side, in words."""
        return f"{degrees * METRES_PER_DEGREE:.6g} m" if self.is_local else f"{degrees:g}°"


DEGREES, NO_PLACES = Frame(), Frame("none")


@dataclass(frozen=True)
class Region:
    """A polygon whose edges are straight in longitude and latitude. Points on an edge are inside.

    Longitudes run on past 180 across the antimeridian, so that west is always less than east.

    Example:
        >>> from quakejax import Region
        >>> fiji = Region.box(175, -175, -22, -14)  # West, east, south, north: across 180 degrees.
        >>> fiji.contains([178.0, -178.0, 170.0], [-18.0, -18.0, -18.0])
        array([ True,  True, False])
    """

    vertices: tuple[tuple[float, float], ...]
    frame: Frame = field(default=DEGREES, repr=False)

    def __post_init__(self) -> None:
        corners = np.array(self.vertices, dtype=float)
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3 or not np.isfinite(corners).all():
            raise QuakejaxError("A region needs at least three corners, each a longitude and a latitude.")
        if np.abs(corners[:, 1]).max() > 90:
            raise QuakejaxError(
                "The region has a latitude beyond 90 degrees. Are latitude and longitude swapped? "
                "A box is west,east,south,north, and a polygon's corners are longitude, latitude."
            )
        if np.ptp(corners[:, 0]) > 360 + 1e-9:
            raise QuakejaxError(
                "The region spans more than 360 degrees of longitude. The whole Earth is -180,180,-90,90."
            )
        object.__setattr__(self, "vertices", tuple((lon, lat) for lon, lat in corners.tolist()))
        if not self.polygon.is_valid or self.polygon.area == 0:
            raise QuakejaxError("The region's outline crosses itself or encloses no area.")

    @classmethod
    def box(cls, west: float, east: float, south: float, north: float) -> "Region":
        """A box in degrees. An `east` below `west` crosses the antimeridian."""
        if south >= north:
            raise QuakejaxError(
                f"The region's south ({south:g}) must be below its north ({north:g}). "
                "The order is west,east,south,north."
            )
        east = east + 360.0 if east < west else east
        return cls(((west, south), (east, south), (east, north), (west, north)))

    @classmethod
    def around(cls, longitude: Coordinates, latitude: Coordinates, step: float = 0.1) -> "Region":
        """The smallest box with edges on multiples of `step` degrees that has every point well inside."""
        ordered = np.sort(wrap_longitude(longitude))
        widest_gap = int(np.argmax(np.diff(ordered, append=ordered[0] + 360.0)))
        west, east = ordered[(widest_gap + 1) % len(ordered)], ordered[widest_gap]
        east = east + 360.0 if east < west else east
        low = np.floor(np.array([west, np.min(latitude)]) / step - 1e-6) * step
        high = np.ceil(np.array([east, np.max(latitude)]) / step + 1e-6) * step
        (west, south), (east, north) = low.round(9), high.round(9)
        return cls.box(west, min(east, west + 360.0), max(south, -90.0), min(north, 90.0))

    @cached_property
    def polygon(self) -> shapely.Polygon:
        polygon = shapely.Polygon(self.vertices)
        shapely.prepare(polygon)
        return polygon

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, east, south, north."""
        west, south, east, north = self.polygon.bounds
        return west, east, south, north

    @property
    def centre(self) -> tuple[float, float]:
        west, east, south, north = self.bounds
        return (west + east) / 2, (south + north) / 2

    @property
    def area_km2(self) -> float:
        """R^2 |contour integral of sin(latitude) d longitude|, exact along each edge."""
        lon, lat = np.radians(self.vertices).T
        rise = np.roll(lat, -1) - lat
        mean_sine = np.sin(lat + rise / 2) * np.sinc(rise / (2 * np.pi))
        return float(EARTH_RADIUS_KM**2 * abs(np.sum((np.roll(lon, -1) - lon) * mean_sine)))

    @property
    def length_km(self) -> float:
        """About the longest distance within it."""
        west, east, south, north = self.bounds
        widest = (east - west) * np.cos(np.radians(np.clip(0, south, north)))
        return float(min(np.hypot(widest, north - south), 180) * KM_PER_DEGREE)

    @property
    def share_of_earth(self) -> float:
        return self.area_km2 / (4 * np.pi * EARTH_RADIUS_KM**2)

    def wrap(self, longitude: Coordinates) -> Coordinates:
        """Longitudes written the way this region writes them."""
        return wrap_longitude(longitude, self.centre[0])

    def contains(self, longitude: Coordinates, latitude: Coordinates) -> Bool[np.ndarray, "*points"]:
        return shapely.intersects_xy(self.polygon, self.wrap(longitude), latitude)

    def outline(self, step: float = 0.05) -> Float[np.ndarray, "points 2"]:
        """The closed outline, anticlockwise, with a point at least every `step` degrees."""
        return shapely.get_coordinates(shapely.orient_polygons(self.polygon).exterior.segmentize(step))

    def borders(self, step: float = 0.05) -> list[Float[np.ndarray, "points 2"]]:
        """The outline on the sphere, as lines with the region on their left. The whole Earth has none.

        A region that goes all the way round has no border where it meets itself, nor at a pole.
        """
        west, east, _, _ = self.bounds
        if east - west < 360 - 1e-9:
            return [self.outline(step)]
        ring = shapely.orient_polygons(self.polygon).exterior
        sides = [ring & shapely.LineString([(edge, -90), (edge, 90)]) for edge in (west, east)]
        seams = [
            shapely.transform(side, lambda points, edge=edge: points * [0, 1] + [edge, 0]) & other
            for side, other, edge in zip(sides, sides[::-1], (east, west), strict=True)
        ]
        poles = [shapely.LineString([(west, pole), (east, pole)]) for pole in (-90, 90)]
        lines = shapely.line_merge(ring - shapely.union_all([*seams, *poles]), directed=True)
        parts = [line for line in shapely.get_parts(lines) if not line.is_empty]
        return [shapely.get_coordinates(line.segmentize(step)) for line in parts]

    def is_near(
        self,
        longitude: Float[np.ndarray, " points"],
        latitude: Float[np.ndarray, " points"],
        km: Float[np.ndarray, " points"],
    ) -> Bool[np.ndarray, " points"]:
        """Whether each point lies within its own distance, as a chord, of the outline."""
        from scipy.spatial import KDTree

        west, east, south, north = self.bounds
        ring = on_sphere(*self.outline(max(east - west, north - south) / 500)[:-1].T)
        places, middle = on_sphere(longitude, latitude), ring.mean(axis=0)
        near = np.linalg.norm(places - middle, axis=1) <= km + np.linalg.norm(ring - middle, axis=1).max()
        nearest = KDTree(ring).query(places[near])[1]
        offset, gap = places[near] - ring[nearest], np.inf
        for neighbour in (nearest - 1, (nearest + 1) % len(ring)):
            edge = ring[neighbour] - ring[nearest]
            along = np.sum(offset * edge, axis=1) / np.maximum(np.sum(edge**2, axis=1), 1e-30)
            gap = np.minimum(gap, np.linalg.norm(offset - along.clip(0, 1)[:, None] * edge, axis=1))
        near[near] = gap <= km[near]
        return near

    def as_given(self) -> tuple[Any, ...] | None:
        """A box's west, east, south and north, or a polygon's corners, in the frame's own unit."""
        if not self.frame.has_places:
            return None
        x, y = (values.tolist() for values in self.frame.columns(*np.transpose(self.vertices)).values())
        is_box = self.polygon.equals(self.polygon.envelope)
        return (min(x), max(x), min(y), max(y)) if is_box else tuple(zip(x, y, strict=True))

    def __str__(self) -> str:
        if not self.frame.has_places:
            return "no region"
        box = ",".join(f"{edge:g}" for edge in self.bounds)
        if self.frame.is_local:
            box = ",".join(
                f"{edge:.9g}" for edge in np.ravel(self.frame.to_metres(*np.reshape(self.bounds, (2, 2))))
            )
        is_box = self.polygon.equals(self.polygon.envelope)
        return box if is_box else f"a polygon of {len(self.vertices)} corners within {box}"


@cache
def nowhere() -> Region:
    """The region of a catalog without places. It has 1 km^2, so that a rate per km^2 is the whole rate."""
    half = 0.5 / KM_PER_DEGREE
    return Region(((-half, -half), (half, -half), (half, half), (-half, half)), NO_PLACES)


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal equal-area projection about a centre, in km east and north.

    Areas are exact. Lengths are true to 0.3% within 1,000 km of the centre.
    """

    longitude: float
    latitude: float

    def to_km(self, longitude: Coordinates, latitude: Coordinates) -> tuple[Coordinates, Coordinates]:
        x, y = _lambert(self.longitude, self.latitude)(longitude, latitude)
        return np.asarray(x), np.asarray(y)

    def to_degrees(self, x: Coordinates, y: Coordinates) -> tuple[Coordinates, Coordinates]:
        longitude, latitude = _lambert(self.longitude, self.latitude)(x, y, inverse=True)
        return wrap_longitude(longitude, self.longitude), np.asarray(latitude)


@cache
def _lambert(longitude: float, latitude: float) -> Any:
    import pyproj  # Slow to import, and the point process never needs it.

    return pyproj.Proj(proj="laea", lon_0=longitude, lat_0=latitude, R=EARTH_RADIUS_KM * 1000, units="km")


@dataclass(frozen=True)
class Grid:
    """Square cells, in degrees or, with a projection, in km.

    Rows run south to north and columns west to east. Cell `row * columns + column` holds its west and
    south edges; the last column and row hold their outer edges too.

    Example:
        >>> from quakejax import Grid, Region
        >>> grid = Grid.in_degrees(Region.box(-118, -116, 33, 34), 0.5)
        >>> grid.shape
        (2, 4)
        >>> grid.cell_of([-117.9, -116.1], [33.1, 33.9])
        array([0, 7])
    """

    west: float
    south: float
    step: float
    rows: int
    columns: int
    projection: Projection | None = None

    @classmethod
    def in_degrees(cls, region: Region, step: float) -> "Grid":
        """Cells of `step` degrees that cover the region, from its south-west corner."""
        west, east, south, north = region.bounds
        return cls(west, south, step, _cells_across(north - south, step), _cells_across(east - west, step))

    @classmethod
    def in_km(cls, region: Region, step: float) -> "Grid":
        """Cells of `step` km that cover the region, centred on it."""
        projection = Projection(*region.centre)
        x, y = projection.to_km(*region.outline().T)
        rows, columns = _cells_across(np.ptp(y), step), _cells_across(np.ptp(x), step)
        west, south = (x.min() + x.max() - columns * step) / 2, (y.min() + y.max() - rows * step) / 2
        return cls(float(west), float(south), step, rows, columns, projection)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def x_edges(self) -> Float[np.ndarray, " columns+1"]:
        return self.west + self.step * np.arange(self.columns + 1)

    @property
    def y_edges(self) -> Float[np.ndarray, " rows+1"]:
        return self.south + self.step * np.arange(self.rows + 1)

    def cell_of(self, longitude: Coordinates, latitude: Coordinates) -> Int[np.ndarray, "*points"]:
        """Each point's cell, or -1 outside the grid."""
        if self.projection is None:
            x, y = wrap_longitude(longitude, self.west + self.step * self.columns / 2), np.asarray(latitude)
        else:
            x, y = self.projection.to_km(longitude, latitude)
        column = _bin((x - self.west) / self.step, self.columns)
        row = _bin((y - self.south) / self.step, self.rows)
        return np.where((row >= 0) & (column >= 0), row * self.columns + column, -1)

    def count(self, longitude: Coordinates, latitude: Coordinates) -> Int[np.ndarray, " cells"]:
        """The number of points in each cell."""
        cell = self.cell_of(longitude, latitude)
        return np.bincount(cell[cell >= 0], minlength=self.size)

    def centres(self) -> tuple[Float[np.ndarray, " cells"], Float[np.ndarray, " cells"]]:
        """Longitude and latitude of each cell's centre."""
        x, y = np.meshgrid(self.x_edges[:-1] + self.step / 2, self.y_edges[:-1] + self.step / 2)
        return self._to_degrees(x.ravel(), y.ravel())

    def corners(self) -> tuple[Float[np.ndarray, "rows+1 columns+1"], Float[np.ndarray, "rows+1 columns+1"]]:
        """Longitude and latitude of the cell corners, as `pcolormesh` takes them."""
        return self._to_degrees(*np.meshgrid(self.x_edges, self.y_edges))

    def areas_km2(self) -> Float[np.ndarray, " cells"]:
        if self.projection is not None:
            return np.full(self.size, float(self.step) ** 2)
        bands = np.diff(np.sin(np.radians(np.clip(self.y_edges, -90, 90))))
        return np.repeat(EARTH_RADIUS_KM**2 * np.radians(self.step) * bands, self.columns)

    def share_inside(self, region: Region) -> Float[np.ndarray, " cells"]:
        """The share of each cell's area that lies in the region."""
        return self._share_inside(region, flat=self.projection is not None)

    def _share_inside(self, region: Region, *, flat: bool) -> Float[np.ndarray, " cells"]:
        """`flat` measures area in the grid's own coordinates, and otherwise it is that on the sphere."""
        lon, lat = region.outline().T
        if self.projection is None:
            x, y = lon + 360.0 * np.round((self.x_edges.mean() - region.centre[0]) / 360.0), lat
        else:
            x, y = self.projection.to_km(lon, lat)
        outline = shapely.Polygon(np.column_stack([x, y])).simplify(1e-9)
        shapely.prepare(outline)
        west, south = (edge.ravel() for edge in np.meshgrid(self.x_edges[:-1], self.y_edges[:-1]))
        cells = shapely.box(west, south, west + self.step, south + self.step)
        share = shapely.covers(outline, cells).astype(float)
        cut = shapely.intersects(outline, cells) & (share == 0)
        parts, wholes = shapely.intersection(cells[cut], outline), cells[cut]
        if not flat:
            parts = shapely.transform(shapely.segmentize(parts, self.step / 16), _equal_area)
            wholes = shapely.transform(wholes, _equal_area)
        share[cut] = shapely.area(parts) / np.maximum(shapely.area(wholes), 1e-300)
        return share.round(9)

    def _to_degrees(self, x: Coordinates, y: Coordinates) -> tuple[Coordinates, Coordinates]:
        return (x, y) if self.projection is None else self.projection.to_degrees(x, y)


def _equal_area(points: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 2"]:
    return np.column_stack([points[:, 0], np.sin(np.radians(points[:, 1].clip(-90, 90)))])


def _cells_across(length: float, step: float) -> int:
    if not step > 0:
        raise QuakejaxError(f"The cell size must be positive, not {step:g}.")
    return max(1, int(np.ceil(length / step - 1e-9)))


def _bin(position: Coordinates, count: int) -> Int[np.ndarray, "*points"]:
    # Rounding keeps a point that is on an edge in decimal from falling below it in binary.
    position = np.round(position, 9)
    inside = (position >= 0) & (position <= count)
    return np.where(inside, np.minimum(np.floor(position), count - 1), -1).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Trace:
    """A mapped line, such as a fault or a coast: longitude and latitude, with its file's attributes."""

    points: Float[np.ndarray, "points 2"]
    attributes: Mapping[str, Any] = field(default_factory=dict)
