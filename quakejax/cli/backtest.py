"""`quakejax backtest`."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Option

from quakejax.cli.options import DepthRange, Files, Reading, RegionText, Run
from quakejax.errors import QuakejaxError

_USUAL_MODELS = ("etas", "etas-plus")


@dataclass(frozen=True)
class Windows:
    """What is forecast, and how it is judged. The fields are options of `quakejax.backtest`."""

    start: Annotated[
        str | None,
        Option(metavar="TIME", help="Of the first window, UTC. Default: up to a year before the end."),
    ] = None
    end: Annotated[
        str | None, Option(metavar="TIME", help="Of the last window. Default: the catalog's last midnight.")
    ] = None
    days: Annotated[float, Option(metavar="D", help="The length of a window.")] = 1.0
    every: Annotated[
        float | None, Option(metavar="D", help="Start a window only so often, to save time. Default: --days.")
    ] = None
    refit_days: Annotated[
        float | None, Option(metavar="D", help="Fit the presets again so often. Default: never.")
    ] = None
    cell_size: Annotated[
        float | None,
        Option(metavar="DEGREES", help="For gains and tests. Default: 0.1, if that suits the region."),
    ] = None
    block_days: Annotated[
        float | None,
        Option(
            metavar="D", help="The intervals resample blocks so long. Default: a twentieth of the period."
        ),
    ] = None
    max_events: Annotated[
        int | None, Option(min=1, metavar="N", help="Cut a catalog short as a runaway after so many events.")
    ] = None
    keep_forecasts: Annotated[
        bool, Option("--keep-forecasts", help="Also write every forecast and the real events, for pyCSEP.")
    ] = False


def command(
    files: Files,
    windows: Windows,
    reading: Reading,
    run: Run,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]MODEL",
            help="etas-plus, etas, holden or poisson; a fit's folder; or ETAS parameters as FILE[:SET]. "
            "Repeat it for each model. Gains are over the first. Default: etas and etas-plus.",
        ),
    ] = None,
    simulations: Annotated[
        int, Option(min=1, metavar="N", help="Catalogs for each model and window.")
    ] = 1000,
    magnitudes: Annotated[
        str | None,
        Option(metavar="M,...", help="Check the chances of these. Default: three whole ones above --mc."),
    ] = None,
    mc: Annotated[
        float | None,
        Option(metavar="M", help="The smallest magnitude. Default: a stored fit's, or Mc before --start."),
    ] = None,
    bin_width: Annotated[
        float | None, Option(metavar="STEP", help="The magnitude step, 0 if continuous. Default: detected.")
    ] = None,
    region: RegionText = None,
    depth_range: DepthRange = None,
    fit_start: Annotated[
        str | None,
        Option(metavar="TIME", help="Fit the presets from this time on. Earlier events are history."),
    ] = None,
) -> None:
    """Compare models by forecasting past windows, each from the events before it.

    Presets are fitted to the events before --start, and whatever is chosen from the data is chosen from
    those. The report gives each model's gain over the first, its pass rates in CSEP's tests, its calibration
    and a Molchan diagram, for quiet and for active windows, and the same for the stack of the models.
    """
    from quakejax.cli.forecast import _parse_magnitudes
    from quakejax.cli.loading import parse_depths, parse_region, read_files
    from quakejax.io.selections import record_selection
    from quakejax.selection import steps
    from quakejax.workflows.backtest_plan import Options, Plan
    from quakejax.workflows.backtesting import Replay
    from quakejax.workflows.base import Job

    models = _by_name(model or list(_USUAL_MODELS))
    for given in models.values():
        path = Path(given).expanduser().resolve()
        if run.out is not None and run.out.expanduser().resolve() == path and (path / "fit.json").exists():
            raise QuakejaxError(f"The backtest would replace the fit in {given}. Use another --out.")
    options = Options(**asdict(windows), n_catalogs=simulations, magnitudes=_parse_magnitudes(magnitudes))
    steps.read_period(windows.start, windows.end)  # A mistyped time need not wait for the reading.
    stated = {"mc": mc, "bin_width": bin_width, "depth": parse_depths(depth_range), "start": fit_start}
    found = read_files(files, reading, need_locations=False)
    area = None if region is None else parse_region(region, found.catalog.frame)
    plan = Plan.of(models, found, stated | {"region": area}, options)
    with run.folder("backtest", settings=plan.settings) as folder:
        record_selection(plan.later, folder)
        tested = Replay(plan, Job(run.seed, run.precision, folder)).run()
        tested.write(folder)
        print(replace(tested._display(), warnings=()).text())


def _by_name(texts: list[str]) -> dict[str, str]:
    models: dict[str, str] = {}
    for text in texts:
        name, _, model = text.partition("=")
        if not model or Path(text).exists() or "/" in name:
            name, model = text, text
        if name in models:
            raise QuakejaxError(
                f"The name {name!r} is taken. Give each model its own, as in --model NAME=MODEL."
            )
        models[name] = model
    return models
