"""A selection within a result folder: `selection.json` has its choices, and `selection.npz` its events."""

from dataclasses import asdict, replace
from typing import Any

from quakejax.catalog import Catalog, joined
from quakejax.errors import QuakejaxError
from quakejax.geometry import Frame, Region, nowhere
from quakejax.io.results import Result, ResultFolder
from quakejax.selection import Selection
from quakejax.selection.account import account, is_simulated
from quakejax.selection.periods import merged
from quakejax.selection.source import CatalogReading, SourceRead

_COLUMNS = ("time", "longitude", "latitude", "magnitude", "depth")
_NUMBERS = ("mc", "bin_width", "start", "end", "estimated_until")
_OTHERS = ("depth", "exclude", "complete_from", "left_out")
_EXTRA = "extra."


def record_selection(events: Selection, folder: ResultFolder) -> None:
    """Note the events in the summary, before any sampling, so that a resumed run can check them."""
    folder.record_data(events.catalog, simulated=is_simulated(events))
    folder.summary["input"] = account(events)


def write_selection(events: Selection, folder: ResultFolder) -> None:
    """Store the events of every magnitude that the selection holds, and no later one."""
    source, kept = events.source, events.all_magnitudes
    content: dict[str, Any] = {name: getattr(events, name) for name in (*_NUMBERS, *_OTHERS)}
    content |= {
        "region": events.region.vertices,
        "frame": asdict(events.region.frame),
        "from_data": sorted(events.from_data),
        "allowed_for": sorted(events.allowed_for),
        "has_history": len(events.history) > 0,
        "source": {name: getattr(source, name) for name in ("sources", "left_out", "warnings", "located")},
    }
    folder.write_json("selection.json", content)
    _write_catalog(kept, folder, "selection.npz")


def write_outside(outside: Catalog, folder: ResultFolder) -> None:
    """Store a model's sources outside the region. When read, they rejoin the selection's source."""
    if len(outside):
        _write_catalog(outside, folder, "outside.npz")


def _write_catalog(kept: Catalog, folder: ResultFolder, file: str) -> None:
    extra = {_EXTRA + name: values for name, values in kept.extra.items() if values.dtype != object}
    folder.write_arrays(file, {name: getattr(kept, name) for name in _COLUMNS} | extra)


def _region(content: dict[str, Any]) -> Region:
    if "frame" not in content and not content["source"]["located"]:  # As 0.1.0 stored one without places.
        return nowhere()
    return Region(content["region"], Frame(**content.get("frame", {})))


def _catalog(arrays: Any, frame: Frame) -> Catalog:
    extra = {key.removeprefix(_EXTRA): values for key, values in arrays.items() if key not in _COLUMNS}
    return Catalog(**{name: arrays[name] for name in _COLUMNS}, extra=extra, frame=frame)


def read_selection(result: Result) -> Selection | None:
    """None for a folder that was written without its events."""
    if not result.has("selection.json"):
        return None
    content, arrays = result.read_json("selection.json"), result.read_arrays("selection.npz")
    try:
        region = _region(content)
        kept = whole = _catalog(arrays, region.frame)
        if result.has("outside.npz"):
            whole = joined(kept, _catalog(result.read_arrays("outside.npz"), region.frame))
        read = content["source"]
        files = tuple(SourceRead(**entry) for entry in read["sources"])
        events = Selection(
            catalog=kept.select(mc=content["mc"]),
            all_magnitudes=kept,
            region=region,
            depth=content["depth"] and tuple(content["depth"]),
            exclude=merged(content.get("exclude", ())),
            complete_from=content.get("complete_from"),
            allowed_for=frozenset(content.get("allowed_for", ())),
            from_data=frozenset(content["from_data"]),
            left_out=content["left_out"],
            source=CatalogReading(whole, files, read["left_out"], tuple(read["warnings"]), read["located"]),
            **{name: float(content[name]) for name in _NUMBERS},
        )
        return events if content["has_history"] else replace(events, catalog=events.targets)
    except (KeyError, TypeError, ValueError) as error:
        raise QuakejaxError(f"The selection in {result.path} is damaged: {error!r}.") from None
