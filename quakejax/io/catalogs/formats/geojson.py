"""GeoJSON points, as ComCat, GeoNet, INGV and EMSC serve them, and JSON lists of records."""

import json
import re
from typing import Any

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.headings import match_headings, pick_columns
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.table import NotACatalogError, Table, numbered, text_cells
from quakejax.io.catalogs.text import Text

_START = re.compile(rb'\s*(?://[^\n]*\n\s*)*(?=\x1e?\{\s*["}]|\[\s*[{\]])')
_BETWEEN = re.compile(r"[\s\x1e]*")
_PYCSEP_FIELDS = ("event_id", "time", "latitude", "longitude", "depth", "magnitude")
_EMPTY = ("time", "longitude", "latitude", "magnitude")
_AXES = ("longitude", "latitude", "depth")


def read(text: Text, options: Options) -> Table | None:
    if not (start := _START.match(text.content)):
        return None
    items = [item for document in _parse(text, start.end()) for item in _items(document)]
    if stray := [number for number, item in enumerate(items, 1) if not isinstance(item, dict)]:
        raise NotACatalogError(f"{text.source}, item {stray[0]}: this is not an event with named values.")
    is_geojson = any("geometry" in item for item in items) or (not items and b"features" in text.content)
    records = [_properties(item) for item in items] if is_geojson else items
    headings = list(dict.fromkeys(key for record in records for key in record)) if items else list(_EMPTY)
    beside: dict[str, list[Any]] = {}
    if is_geojson and items:
        # EMSC's third coordinate is a height, so a property wins over the geometry.
        named = match_headings(headings, {})
        points = [_point(text.source, number, item) for number, item in enumerate(items, 1)]
        beside = {axis: [point[i] for point in points] for i, axis in enumerate(_AXES) if axis not in named}
        if "event_id" not in named:
            beside["event_id"] = [item.get("id") for item in items]
    headings.extend(beside)

    def cells(index: int) -> Any:
        return text_cells(beside.get(key := headings[index]) or (record.get(key) for record in records))

    columns = pick_columns(text.source, headings, options.columns, cells)
    name, noun = ("GeoJSON", "feature") if is_geojson else ("JSON", "record")
    return Table(text.source, name, columns, numbered(noun))


def _parse(text: Text, start: int) -> list[Any]:
    """One document, or one after another as in JSON Lines."""
    content, documents = text.content.decode(), []
    position, decoder = len(text.content[:start].decode()), json.JSONDecoder(strict=False)
    try:
        while (gap := _BETWEEN.match(content, position)) and gap.end() < len(content):
            document, position = decoder.raw_decode(content, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise QuakejaxError(
            f"{text.source}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}). Is the file cut short, or a comma out of place?"
        ) from None
    except (RecursionError, ValueError):
        raise QuakejaxError(
            f"{text.source} is nested too deeply, or has a number that is too long."
        ) from None
    return documents


def _items(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    if isinstance(rows := document.get("catalog"), list) and all(isinstance(row, list) for row in rows):
        return [dict(zip(_PYCSEP_FIELDS, row, strict=False)) for row in rows]
    for key in ("features", "events", "earthquakes", "catalog", "data", "results", "result"):
        if isinstance(document.get(key), list):
            return document[key]
    return [document]


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _point(source: str, number: int, feature: dict[str, Any]) -> list[Any]:
    geometry = feature.get("geometry")
    point = (geometry.get("coordinates") if isinstance(geometry, dict) else None) or []
    if not isinstance(point, list) or (point and isinstance(point[0], list)):
        raise NotACatalogError(f"{source}, feature {number}: this is not a point, so not an earthquake.")
    return [*point, None, None, None]
