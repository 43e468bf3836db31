"""`quakejax forecast`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quakejax.cli.options import Files, Reading, Run
from quakejax.errors import QuakejaxError

if TYPE_CHECKING:
    from quakejax.workflows import Experiment


@dataclass(frozen=True)
class ExperimentRules:
    """A testing centre's bins, cells and depths, for the CSEP files."""

    magnitude_bins: Annotated[
        str | None,
        Option(metavar="FIRST,LAST,WIDTH", help="An experiment's bins, by lower edge, as in 4.95,8.95,0.1."),
    ] = None
    grid: Annotated[
        Path | None,
        Option(metavar="FILE", help="Its cells: a list of corners, or one of its gridded forecasts."),
    ] = None
    depths: Annotated[str | None, Option(metavar="TOP,BOTTOM", help="Its depths in km, as in 0,30.")] = None

    def experiment(self, min_magnitude: float | None, *, always: bool = False) -> "Experiment | None":
        from quakejax.workflows import Experiment

        if self == ExperimentRules() and not always:
            return None
        return Experiment(
            min_magnitude=min_magnitude,
            magnitude_bins=parse_numbers(self.magnitude_bins, "--magnitude-bins", "4.95,8.95,0.1"),
            grid=self.grid,
            depths=parse_numbers(self.depths, "--depths", "0,30"),
        )


def command(
    fit: Annotated[
        str, Argument(metavar="FIT", help="A fit's folder, or published ETAS parameters as FILE or FILE:SET.")
    ],
    files: Files,
    reading: Reading,
    run: Run,
    rules: ExperimentRules,
    start: Annotated[
        str | None,
        Option(
            metavar="TIME", help="UTC. Every earlier event is history. Default: just after the last event."
        ),
    ] = None,
    days: Annotated[float, Option(metavar="D", help="The length of the forecast.")] = 30.0,
    simulations: Annotated[int, Option(min=1, metavar="N", help="The number of catalogs.")] = 10_000,
    magnitudes: Annotated[
        str | None, Option(metavar="M,...", help="Give the chances of these magnitudes. Default: 5,6,7.")
    ] = None,
    cell_size: Annotated[
        float | None,
        Option(metavar="DEGREES", help="Of the gridded forecast. Default: 0.1, if that suits the region."),
    ] = None,
    max_events: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="Cut a catalog short as a runaway after so many events. Default: set from the forecast.",
        ),
    ] = None,
    faults: Annotated[Path | None, Option(metavar="FILE", help="Fault traces to draw on the maps.")] = None,
    mc: Annotated[
        float | None, Option(metavar="M", help="The threshold of published parameters. A fit has its own.")
    ] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N|FILE", help="The region of published parameters, likewise.")
    ] = None,
    csep: Annotated[
        bool,
        Option("--csep", help="Write depths and observed.csv, as any rule of an experiment also does."),
    ] = False,
    min_magnitude: Annotated[
        float | None, Option(metavar="M", help="Write only the events and bins from M up, as in 4.95.")
    ] = None,
    scenario: Annotated[
        str | None,
        Option(
            metavar="FILE|NAME=VALUE",
            help="The future of the fit's covariates. Default: each stays at its value of the start.",
        ),
    ] = None,
) -> None:
    """Forecast the days ahead by simulating catalogs from a fit.

    The catalogs continue the history in FILE up to the very start, and carry the uncertainty of the fit.
    Writes a report, and catalogs.csv and gridded.dat for pyCSEP. If FILE goes on past the start, the forecast
    is also tested against what happened.
    """
    from quakejax.cli.loading import load_fit, read_files
    from quakejax.io.traces import read_traces
    from quakejax.point_process.history import modelled_events
    from quakejax.times import to_days

    begin = None if start is None else to_days(start)
    sizes = _parse_magnitudes(magnitudes)
    experiment = rules.experiment(min_magnitude, always=csep or min_magnitude is not None)
    fitted = load_fit(fit, mc, region)
    traces = () if faults is None else read_traces(faults)
    request = fitted._request(
        read_files(files, reading, need_locations=fitted.model.region.frame.on_earth),
        begin,
        scenario,
        days=days,
        n_catalogs=simulations,
        seed=run.seed,
        max_events=max_events,
        magnitudes=sizes,
        cell_size=cell_size,
    )
    planned = {} if scenario is None else {"scenario": scenario}
    with run.folder("forecast", settings={"fit": fit, **request.settings, **planned}) as folder:
        request.record(folder)
        # Asking for a path refuses a foreign file there, which should not wait for the simulation.
        for name in ("catalogs.csv", "gridded.dat"):
            folder.file(name)
        if experiment is not None:
            folder.file("observed.csv")
            folder.file("observed.json")
            experiment._check(
                fitted.model, modelled_events(fitted.model, request.source.catalog, request.start)
            )
        bulletin = request.issue(folder)
        bulletin.write(folder, traces, experiment=experiment)
        print(replace(bulletin._display(), warnings=()).text())


def _parse_magnitudes(text: str | None) -> list[float] | None:
    sizes = parse_numbers(text, "--magnitudes", "5,6,7")
    return None if sizes is None else sorted(set(sizes))


def parse_numbers(text: str | None, flag: str, example: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise QuakejaxError(
            f"{flag} takes numbers with commas between, as in {example}, not {text!r}."
        ) from None
