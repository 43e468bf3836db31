"""From files and flags to a selection, with every choice printed."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quakejax.cli.options import Reading, Selecting
from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, Frame, Region
from quakejax.io import CatalogReading, inspect_catalog
from quakejax.io.catalogs.epicentres import LOCAL
from quakejax.io.traces import read_region
from quakejax.notices import say, warn
from quakejax.selection import Selection, select, steps
from quakejax.selection.account import describe, require
from quakejax.selection.periods import read_periods

if TYPE_CHECKING:
    from quakejax.point_process import PointProcess
    from quakejax.workflows import FittedPointProcess


def load_catalog(
    files: Sequence[Path],
    selecting: Selecting,
    reading: Reading,
    *,
    at_least: int = 2,
    need_locations: bool = True,
    cut_at_mc: bool = True,
    model: "PointProcess | None" = None,
    prepare: Callable[[Selection], Selection] | None = None,
) -> Selection:
    """Read and select, and say what was chosen and what was left out.

    Args:
        at_least: the fewest events between start and end that the command can work with.
        cut_at_mc: False for a command that finds completeness itself, so that only a given --mc is stated.
        model: its threshold, bins and region stand in for those that were not given.
        prepare: turns the selection into the one that the command's model takes.
    """
    # A mistyped option need not wait for the reading, but the file says what a region's numbers mean.
    selection_options(replace(selecting, region=None))
    found = read_files(files, reading, need_locations=need_locations)
    if not len(found.catalog):
        raise QuakejaxError(f"{', '.join(map(str, files))} holds no earthquake with a magnitude.")
    options = selection_options(selecting, found.catalog.frame)
    if model is not None:
        rules = {"mc": model.magnitudes.mc, "bin_width": model.magnitudes.bin_width, "region": model.region}
        options |= {name: value for name, value in rules.items() if options[name] is None}
    events = select(found, **options)
    if prepare is not None:
        events = prepare(events)
    require(events, at_least)
    say(*describe(events, with_mc=cut_at_mc or selecting.mc is not None))
    return events


def selection_options(selecting: Selecting, frame: Frame = DEGREES) -> dict[str, Any]:
    """The flags as `select` takes them."""
    options = asdict(selecting)
    steps.read_period(selecting.start, selecting.end)
    options["depth"] = parse_depths(options.pop("depth_range"))
    options["region"] = None if selecting.region is None else parse_region(selecting.region, frame)
    return options | {"exclude": read_periods(selecting.exclude)}


def inspect_files(files: Sequence[Path], reading: Reading, *, need_locations: bool) -> CatalogReading:
    """A command that needs no places on the Earth takes eastings and northings as a site's own."""
    options: dict[str, Any] = asdict(reading) | {"crs": reading.crs or (None if need_locations else LOCAL)}
    return inspect_catalog(list(files), need_locations=need_locations, **options)


def read_files(files: Sequence[Path], reading: Reading, *, need_locations: bool = True) -> CatalogReading:
    found = inspect_files(files, reading, need_locations=need_locations)
    say(*found.describe())
    warn(*found.warnings)
    return found


def load_fit(path: str, mc: float | None, region: str | None) -> "FittedPointProcess":
    """A fit's folder, or published parameters with the threshold and region that they are for."""
    from quakejax.io.fits import read_fit
    from quakejax.io.results import read_result
    from quakejax.io.selections import read_selection
    from quakejax.workflows import FittedPointProcess

    result = read_fit(path, mc=mc, region=None if region is None else parse_region(region))
    events = read_selection(read_result(path)) if Path(path).is_dir() else None
    return FittedPointProcess(result=result, events=events, settings={})


def parse_depths(text: str | None) -> steps.Depths | None:
    try:
        return None if text is None else steps.read_depths(text.split(","))  # type: ignore[arg-type]
    except QuakejaxError:
        raise QuakejaxError(f"--depth-range takes two depths in km, as in 0,30, not {text!r}.") from None


def parse_region(text: str, frame: Frame = DEGREES) -> Region:
    """A box written west,east,south,north, each corner's longitude and latitude, or the polygon in a file."""
    if not frame.has_places:
        raise QuakejaxError("--region needs epicentres, and the catalog has none.")
    try:
        numbers = [float(number) for number in text.split(",")]
        if len(numbers) >= 6:
            return frame.polygon(numbers[::2], numbers[1::2])
        west, east, south, north = numbers
    except ValueError:
        if Path(text).expanduser().exists():
            return read_region(Path(text).expanduser())
        raise QuakejaxError(
            f"--region {text} is neither a file nor four numbers. Write west,east,south,north in degrees, "
            "as in -117,-116,33,34, or name a GeoJSON polygon."
        ) from None
    return frame.box(west, east, south, north)
