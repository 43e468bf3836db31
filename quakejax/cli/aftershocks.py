"""`quakejax aftershocks`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from quakejax.cli.options import Files, Reading, Run
from quakejax.errors import QuakejaxError
from quakejax.notices import choice, say

if TYPE_CHECKING:
    from quakejax.aftershocks.models import Model

_MOST_ROWS = 1_000_000


def command(
    files: Files,
    reading: Reading,
    run: Run,
    mainshock: Annotated[
        str | None,
        Option(metavar="TIME", help="Its time, UTC. Default: the main event of the latest large sequence."),
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="UTC. No later event is used. Default: the catalog's end.")
    ] = None,
    mc: Annotated[
        float | None,
        Option(
            metavar="M", help="The catalog is complete from here. Default: estimated about the mainshock."
        ),
    ] = None,
    radius_km: Annotated[
        float | None, Option(metavar="R", help="Of the zone that is forecast. Default: from the magnitude.")
    ] = None,
    model: Annotated[
        Literal["world", "reasenberg-jones"],
        Option(help="The model that is trained on the world, or the USGS's automatic forecast."),
    ] = "world",
    days: Annotated[
        float, Option(metavar="D", help="The length of the map, the CSEP files and each replayed forecast.")
    ] = 7.0,
    simulations: Annotated[int, Option(min=1, metavar="N", help="The number of catalogs.")] = 10_000,
    csep_catalogs: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="Of those, how many go in the CSEP files. Default: all, up to about a million events.",
        ),
    ] = None,
    regime: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="For reasenberg-jones: a tectonic regime such as SZ-GENERIC, or the USGS's grid of them.",
        ),
    ] = None,
    prior: Annotated[
        Path | None, Option(metavar="FILE", help="For world: a prior that the study world_aftershocks wrote.")
    ] = None,
    faults: Annotated[Path | None, Option(metavar="FILE", help="Fault traces to draw on the map.")] = None,
) -> None:
    """Forecast the aftershocks of a large earthquake, anywhere, with no fit to make first.

    FILE needs only the mainshock. Its aftershocks so far, and the region's earlier years, sharpen the
    forecast. Writes a page, forecast.json as the USGS lays it out, and catalogs.csv and gridded.dat for
    pyCSEP. If FILE goes on past the start, the forecasts since are replayed against what came.
    """
    from quakejax.aftershocks.forecasting import Update, check_options
    from quakejax.aftershocks.situation import Situation
    from quakejax.cli.loading import read_files
    from quakejax.io.csep import write_catalog_forecast, write_gridded_forecast
    from quakejax.io.traces import read_traces
    from quakejax.io.usgs_forecast import write_usgs_forecast
    from quakejax.reports.aftershocks.findings import Findings
    from quakejax.reports.aftershocks.sections import aftershock_report
    from quakejax.reports.maps import Basemap
    from quakejax.selection.events import count_by_reason
    from quakejax.times import format_time

    check_options(days, simulations, run.seed)
    chosen = _model(model, regime, prior)
    basemap = Basemap(faults=() if faults is None else read_traces(faults))
    found = read_files(files, reading, need_locations=False)
    situation = Situation.of(found, mainshock, start, mc, radius_km, chosen.usual_mc)
    say(f"Forecasting the aftershocks of the {situation.mainshock}.")
    (update,) = Update.of([situation], chosen)
    settings: dict[str, Any] = {
        "mainshock": format_time(situation.mainshock.time),
        "start": format_time(situation.start),
        "mc": situation.mc,
        "radius_km": round(update.radius_km, 2) if situation.mainshock.located else None,
        "model": model,
        "days": days,
        "simulations": simulations,
        "csep_catalogs": min(csep_catalogs or update.catalogs_holding(_MOST_ROWS, days), simulations),
    }
    optional = {"radius_km": radius_km, "csep_catalogs": csep_catalogs}
    from_data = situation.from_data | {name for name, value in optional.items() if value is None}
    say(
        *(
            choice(name, value, from_data=name in from_data)
            for name, value in settings.items()
            if value is not None
        )
    )
    if left_out := situation.left_out(update.belief.sequence.radius_km):
        say(f"No part of the sequence: {count_by_reason(left_out)}.")

    with run.folder(
        "aftershocks", settings=settings | {"regime": regime, "prior": prior and str(prior)}
    ) as folder:
        past = found.catalog.select(end=situation.start)
        folder.record_data(past, simulated="simulated" in past.extra)
        folder.summary["input"] = {"files": found.sources, "left_out": {**found.left_out, **left_out}}
        # Asking for a path refuses a foreign file there, which should not wait for the simulation.
        paths = {name: folder.file(name) for name in ("forecast.json", "catalogs.csv", "gridded.dat")}
        with folder.timed("table"):
            table = update.table(simulations, run.seed)
        with folder.timed("catalogs"):
            findings = Findings.of(update.catalogs(days, settings["csep_catalogs"], run.seed), table)
        with folder.timed("files"):
            write_usgs_forecast(update, table, paths["forecast.json"])
            write_catalog_forecast(findings.forecast, paths["catalogs.csv"])
            if situation.mainshock.located:
                write_gridded_forecast(
                    findings.gridded, paths["gridded.dat"], depths=(0.0, situation.deepest)
                )
            if findings.replay is not None:
                folder.write_table("replay.csv", findings.replay.columns())
        with folder.timed("report"):
            folder.summary |= findings.summary() | {"warnings": [*found.warnings, *update.warnings]}
            aftershock_report(findings, basemap, found.warnings).write(folder)
        print(*findings.sentences(), "", table, *filter(None, [findings.verdict]), sep="\n")


def _model(name: str, regime: str | None, prior: Path | None) -> "Model":
    from quakejax.aftershocks import Prior, ReasenbergJones, WorldModel
    from quakejax.cli.runtime import cache_folder
    from quakejax.io.regimes import FILE_NAME, read_regimes

    if name == WorldModel.name:
        if regime is not None:
            raise QuakejaxError("--regime is for --model reasenberg-jones. The world model needs none.")
        try:
            return (
                WorldModel()
                if prior is None
                else WorldModel(Prior.from_bytes(prior.expanduser().read_bytes()))
            )
        except OSError as error:
            raise QuakejaxError(f"Cannot read {prior}: {error.strerror or error}.") from None
        except QuakejaxError as error:
            raise QuakejaxError(f"{prior}: {error}") from None
    if prior is not None:
        raise QuakejaxError("--prior is for --model world.")
    if regime is not None:
        return ReasenbergJones(read_regimes(regime) if Path(regime).expanduser().is_file() else regime)
    for folder in filter(None, (os.environ.get("QUAKEJAX_DATA"), str(cache_folder() / "data"))):
        if (path := Path(folder).expanduser() / FILE_NAME).is_file():
            say(f"Reading the tectonic regimes from {path}.")
            return ReasenbergJones(read_regimes(path))
    return ReasenbergJones()
