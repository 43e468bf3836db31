"""Fault traces, coasts and region outlines from GeoJSON files and shapefiles."""

import io
import json
import re
import struct
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.geometry import Region, Trace
from quakejax.io.decoding import to_text

__all__ = ["read_region", "read_traces", "trace_name", "trace_number"]

_NAME_ATTRIBUTES = ("fault_name", "name", "section_name", "fault", "fz_name", "label", "title")
_SHAPEFILE_SUFFIXES = (".shp", ".shx", ".dbf", ".prj")
_NESTING = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}

_Feature = tuple[Any, Mapping[str, Any]]
_Line = tuple[str, Trace]


def read_traces(path: str | Path) -> list[Trace]:
    """Every line and polygon ring of a GeoJSON file or a shapefile (zipped or not), in degrees.

    Coordinates in another reference system are converted if the file names it. Points and features without
    a geometry have no line, and are passed over.
    """
    traces = [trace for _, trace in _read_lines(Path(path))]
    if not traces:
        raise QuakejaxError(f"{path} holds no lines or polygons.")
    return traces


def read_region(path: str | Path) -> Region:
    """The one polygon of a GeoJSON file or a shapefile."""
    lines = _read_lines(Path(path))
    rings = [
        trace.points
        for kind, trace in lines
        if kind.endswith("Polygon") or (len(lines) == 1 and np.array_equal(*trace.points[[0, -1]]))
    ]
    if len(rings) != 1:
        raise QuakejaxError(f"{path} must hold one polygon without holes, but has {len(rings)} outlines.")
    longitude, latitude = rings[0][: -1 if np.array_equal(*rings[0][[0, -1]]) else None].T
    # A jump of over half the globe crosses the antimeridian, unless it spans the globe from edge to edge.
    if np.ptp(longitude) < 360:
        longitude = np.unwrap(longitude, period=360)
    try:
        return Region(tuple(zip(longitude, latitude, strict=True)))
    except QuakejaxError as error:
        raise QuakejaxError(f"{path}: {error}") from None


def trace_name(trace: Trace) -> str:
    """The fault's name under any of the usual attributes, such as FaultName or name, or else ""."""
    given = (str(value) for value in _values(trace, _NAME_ATTRIBUTES) if value is not None)
    texts = (" ".join(text.replace("\0", " ").split()) for text in given)
    return next((text for text in texts if text), "")


def trace_number(trace: Trace, *names: str) -> float:
    """The first of these attributes that holds a number, or text that is one, or else NaN.

    Names match whatever their case and underscores. Of "(best, least, most)", as GEM's fault files have
    it, the best value is taken.
    """
    for value in _values(trace, names):
        if isinstance(value, str) and (triple := re.fullmatch(r"\s*\(([^,]*),[^,]*,[^,]*\)\s*", value)):
            value = triple[1]
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, bool) and np.isfinite(number := float(value)):
                return number
    return float("nan")


def _values(trace: Trace, names: Sequence[str]) -> list[Any]:
    def plain(name: str) -> str:
        return re.sub(r"[\s_-]", "", str(name)).casefold()

    return [value for name in names for key, value in trace.attributes.items() if plain(key) == plain(name)]


def _read_lines(path: Path) -> list[_Line]:
    if not path.is_file():
        raise QuakejaxError(f"{path} is not a file.")
    is_shapefile = path.suffix.lower() in _SHAPEFILE_SUFFIXES or zipfile.is_zipfile(path)
    try:
        features, system = _read_shapefile(path) if is_shapefile else _read_geojson(path)
    except OSError as error:
        raise QuakejaxError(f"Cannot read {path}: {error.strerror or error}.") from None
    transformer = _to_degrees(path, system)
    lines = []
    for number, (geometry, attributes) in enumerate(features, start=1):
        try:
            for kind, points in _lines_of(geometry):
                if transformer is not None:
                    points = np.column_stack(transformer.transform(*points.T))
                _check_degrees(points)
                lines.append((kind, Trace(points, attributes)))
        except QuakejaxError as error:
            raise QuakejaxError(f"{path}, feature {number}: {error}") from None
    return lines


def _read_geojson(path: Path) -> tuple[list[_Feature], str | None]:
    text = to_text(path.read_bytes())
    documents, position, decoder = [], 0, json.JSONDecoder()
    try:
        # GeoJSON sequences hold one feature after another.
        while True:
            while position < len(text) and text[position] in " \t\r\n\x1a\x1e":
                position += 1
            if position == len(text):
                break
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise QuakejaxError(
            f"{path} is neither GeoJSON nor a shapefile: {error.msg} at line {error.lineno}, "
            f"column {error.colno}."
        ) from None
    features = [feature for document in documents for feature in _features_of(document)]
    crs = documents[0].get("crs") if documents and isinstance(documents[0], dict) else None
    properties = crs.get("properties") if isinstance(crs, dict) else None
    system = properties.get("name", properties.get("code")) if isinstance(properties, dict) else None
    return features, None if system is None else str(system)


def _features_of(document: Any) -> Iterator[_Feature]:
    if isinstance(document, list):
        for item in document:
            yield from _features_of(item)
    elif isinstance(document, dict) and "features" in document:
        yield from _features_of(document["features"])
    elif isinstance(document, dict) and "geometry" in document:
        properties = document.get("properties")
        yield document["geometry"], properties if isinstance(properties, dict) else {}
    else:
        yield document, {}


def _read_shapefile(path: Path) -> tuple[list[_Feature], str | None]:
    import shapefile

    try:
        parts = _shapefile_parts(path)
        files: dict[str, Any] = {key: io.BytesIO(parts[key]) for key in ("shp", "shx", "dbf") if key in parts}
        with shapefile.Reader(**files, encoding=_encoding(parts), encodingErrors="replace") as reader:
            shapes = [shape.__geo_interface__ if shape.points else None for shape in reader.iterShapes()]
            attributes: list[Any] = [{}] * len(shapes)
            if "dbf" in parts:
                attributes = [row and row.as_dict() for row in reader.iterRecords(deleted_as_None=True)]
            rows = zip(shapes, attributes, strict=True)
            features: list[_Feature] = [(shape, row) for shape, row in rows if row is not None]
    except (shapefile.ShapefileException, struct.error, zipfile.BadZipFile, ValueError, LookupError) as error:
        raise QuakejaxError(f"{path} is not a readable shapefile: {error}") from None
    return features, to_text(parts["prj"]) if "prj" in parts else None


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """The files of a shapefile by suffix, from beside it or from its zip archive."""
    wanted = (*_SHAPEFILE_SUFFIXES, ".cpg")
    if not zipfile.is_zipfile(path):
        beside = [file for file in path.parent.iterdir() if file.stem == path.stem]
        parts = {
            file.suffix[1:].lower(): file.read_bytes() for file in beside if file.suffix.lower() in wanted
        }
        if "shp" not in parts:
            raise QuakejaxError(f"{path} has no .shp file beside it.")
        return parts
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
        layers = [name[:-4] for name in names if name.lower().endswith(".shp")]
        if len(layers) != 1:
            raise QuakejaxError(f"{path} must hold one shapefile, but has {len(layers)}. Unzip it.")
        ours = [name for name in names if name[:-4] == layers[0] and name[-4:].lower() in wanted]
        return {name[-3:].lower(): archive.read(name) for name in ours}


def _encoding(parts: Mapping[str, bytes]) -> str:
    name = parts.get("cpg", b"").decode("ascii", errors="ignore").strip().removeprefix("ANSI ")
    try:
        "a".encode(name)
    except LookupError:
        return "utf-8"
    return name


def _to_degrees(path: Path, system: str | None) -> Any:
    if system is None or system.endswith(("CRS84", "4326")):
        return None
    import pyproj

    try:
        return pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise QuakejaxError(
            f"{path} is in an unknown reference system, {system[:60]!r}. Save it in WGS 84 degrees."
        ) from None


def _lines_of(geometry: Any) -> Iterator[tuple[str, Float[np.ndarray, "points 2"]]]:
    if geometry is None:
        return
    kind = str(geometry.get("type")) if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
        for member in geometry["geometries"]:
            yield from _lines_of(member)
    elif kind in _NESTING:
        try:
            parts = [geometry["coordinates"]]
            for _ in range(_NESTING[kind]):
                parts = [part for group in parts for part in group]
            arrays = [np.array([(point[0], point[1]) for point in part], dtype=float) for part in parts]
        except (TypeError, ValueError, LookupError):
            raise QuakejaxError(f"the {kind}'s coordinates are not lists of longitude, latitude.") from None
        if any(points.ndim > 2 for points in arrays):
            raise QuakejaxError(f"the {kind}'s coordinates are nested too deeply.")
        yield from ((kind, points) for points in arrays if len(points) >= 2)
    elif kind not in ("Point", "MultiPoint"):
        raise QuakejaxError("it has no GeoJSON geometry, such as a LineString or a Polygon.")


def _check_degrees(points: Float[np.ndarray, "points 2"]) -> None:
    if not np.isfinite(points).all():
        raise QuakejaxError("a coordinate is missing or not finite.")
    if np.abs(points).max() > 360:
        raise QuakejaxError(
            "the coordinates are not degrees, and no reference system is named (a shapefile's .prj). "
            "Save the file in WGS 84 degrees."
        )
    if (latitude := np.abs(points[:, 1]).max()) > 90:
        raise QuakejaxError(f"a latitude reaches {latitude:g}. The order must be longitude, latitude.")
