"""A fit as a floatCSEP model: writing its folder, and the forecast that the folder makes when it is run."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.io import inspect_catalog
from quakejax.io.csep import write_catalog_forecast
from quakejax.io.fits import write_fit
from quakejax.io.floatcsep import ARGUMENTS, CATALOG, FORECASTS, read_arguments, write_package
from quakejax.io.results import ResultFolder
from quakejax.io.selections import record_selection, write_outside, write_selection
from quakejax.notices import option, say, warn
from quakejax.point_process.history import modelled_events
from quakejax.point_process.margin import outside_sources
from quakejax.selection import select
from quakejax.selection.outside import with_outside
from quakejax.selection.source import CatalogReading
from quakejax.times import SECONDS_PER_DAY, format_time, to_days
from quakejax.workflows.base import Events, source_and_period
from quakejax.workflows.experiment import Experiment
from quakejax.workflows.point_process import FittedPointProcess, _rules
from quakejax.workflows.session import load

_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_MILLISECONDS_PER_DAY = 1000 * SECONDS_PER_DAY
_CUT_ABOVE_MC = 0.5


def write_model(
    fit: FittedPointProcess,
    path: str | Path,
    history: Events | CatalogReading | None,
    *,
    name: str,
    min_magnitude: float | None,
    depths: Sequence[float] | None,
    n_catalogs: int,
    seed: int,
    overwrite: bool,
) -> None:
    """See `FittedPointProcess.to_floatcsep`."""
    _check_name(name)
    if n_catalogs < 1:
        raise QuakejaxError(f"A forecast needs at least one catalog, not {n_catalogs}.")
    experiment, events = Experiment(min_magnitude=min_magnitude, depths=depths), fit.events
    if history is not None:
        source, _, end = source_and_period(history, None)
        events = select(source, **_rules(fit.model), depth=fit._depth, end=end)
    if events is None:
        raise QuakejaxError("This fit holds no events, so the model needs a catalog as its history.")
    doubts = [*fit.warnings, *experiment._check(fit.model, events.catalog)]
    if min_magnitude is None:
        doubts.append(
            f"The model will write every event of M >= {events.mc:g}, and floatCSEP counts them all. If the "
            f"experiment starts higher, give its mag_min as {option('min_magnitude')}."
        )
    top, bottom = (None, None) if depths is None else depths
    arguments = {"name": name, "n_sims": n_catalogs, "seed": seed, "mag_min": min_magnitude}
    arguments |= {"depth_min": top, "depth_max": bottom}
    with ResultFolder(path, "floatcsep", settings=arguments, seed=seed, overwrite=overwrite) as folder:
        record_selection(events, folder)
        write_selection(events, folder)
        write_outside(outside_sources(fit.model, with_outside(events)), folder)
        write_fit(fit.result, folder)
        write_package(folder, name, arguments)
        folder.summary |= {
            "model": fit.model.name,
            "history_until": format_time(events.end),
            "warnings": doubts,
        }
    say(f"The model holds {len(events.catalog):,} events of history, up to {format_time(events.end)}.")
    warn(*doubts)


def forecast_window(folder: Path, arguments_file: Path | None = None) -> Path:
    """Forecast the window that floatCSEP has asked for, and return the file."""
    arguments_file = arguments_file or folder / ARGUMENTS
    arguments = read_arguments(arguments_file)
    for key in ("start_date", "end_date", "name"):
        if key not in arguments:
            raise QuakejaxError(f"{arguments_file} has no line `{key} = ...`.")
    _check_name(arguments["name"])
    start, end = to_days(arguments["start_date"]), to_days(arguments["end_date"])
    top, bottom = (_number(arguments, key, float, None) for key in ("depth_min", "depth_max"))
    experiment = Experiment(
        min_magnitude=_number(arguments, "mag_min", float, None),
        depths=None if top is None and bottom is None else (top or 0.0, 6371.0 if bottom is None else bottom),
    )
    fit = load(folder)
    assert isinstance(fit, FittedPointProcess)
    # As in `rolling_forecasts`, each window has random numbers of its own.
    seed = (_number(arguments, "seed", int, 0) % 2**32, round(start * _MILLISECONDS_PER_DAY) % 2**64)
    history = _history(fit, arguments_file.parent / Path(CATALOG).name, start)
    request = fit._request(
        history, start, days=end - start, n_catalogs=_number(arguments, "n_sims", int, 10_000), seed=seed
    )
    past = modelled_events(fit.model, request.source.catalog, start)
    warn(*experiment._check(fit.model, past))
    request.warn_of_doubts()
    simulated = request.simulate()
    if stopped := int(simulated.stopped.sum()):
        warn(f"{stopped:,} of the catalogs ran away and were cut short, so counts are lower bounds.")
    written = experiment._catalogs(simulated, fit.model, past, seed)
    path = folder / FORECASTS / f"{arguments['name']}_{format_time(start)[:10]}_{format_time(end)[:10]}.csv"
    path.parent.mkdir(exist_ok=True)
    write_catalog_forecast(written, path)
    say(f"Wrote {path}: {written.n_catalogs:,} catalogs, {written.expected_count():.4g} events on average.")
    return path


def _history(fit: FittedPointProcess, given: Path, start: float) -> Catalog:
    """The folder's own events, and after their end the centre's, which are cut at its own magnitude."""
    assert fit.events is not None
    own = with_outside(fit.events).select(end=start)
    if start <= fit.events.end:
        return own
    later = own[:0]
    if given.is_file() and len(given.read_bytes().split()) > 1:  # It may be a header alone.
        reading = inspect_catalog(given)
        warn(*reading.warnings)
        later = reading.catalog.select(start=fit.events.end, end=start)
    smallest = later.magnitude.min(initial=np.inf)
    if smallest > fit.events.mc + _CUT_ABOVE_MC and start > fit.events.end + 1:
        lacking = f"no event below M {smallest:g}" if len(later) else "no event"
        warn(
            f"From {format_time(fit.events.end)} on, the history has {lacking}, and the model is for M >= "
            f"{fit.events.mc:g}. The aftershocks of any that are missing are missing from the forecast."
        )
    names = ("time", "longitude", "latitude", "magnitude", "depth")
    columns: dict[str, Any] = {name: np.append(getattr(own, name), getattr(later, name)) for name in names}
    return Catalog(**columns)


def _number(arguments: Mapping[str, str], key: str, kind: Callable[[str], Any], default: Any) -> Any:
    try:
        return kind(arguments[key]) if key in arguments else default
    except ValueError:
        raise QuakejaxError(f"Cannot read {key} = {arguments[key]!r} as a number.") from None


def _check_name(name: str) -> None:
    if not _PLAIN_NAME.fullmatch(name):
        raise QuakejaxError(
            f"The name {name!r} goes into file names. Begin with a letter, and use letters, digits, - and _."
        )
