"""`quakejax next-event`: test the forecast of the next large event on a catalog, then issue it."""

from dataclasses import replace
from typing import Annotated, Literal

from typer import Option

from quakejax.cli.options import Files, Reading, Run, Selecting
from quakejax.errors import QuakejaxError
from quakejax.notices import choice, say


def command(
    files: Files,
    selection: Selecting,
    reading: Reading,
    run: Run,
    small: Annotated[
        float | None, Option(metavar="M", help="The lower threshold; another name for --mc.")
    ] = None,
    large: Annotated[
        float | None,
        Option(
            metavar="M", help="Forecast the next event of at least this. Default: one with enough events."
        ),
    ] = None,
    split: Annotated[
        str | None,
        Option(metavar="TIME", help="Fit before this time, and score after it. Default: two thirds through."),
    ] = None,
    horizon: Annotated[
        float | None,
        Option(metavar="DAYS", help="How far ahead to forecast. Default: to suit the rate of large events."),
    ] = None,
    zones: Annotated[
        Literal["auto", "grid", "learnt", "none"],
        Option(help="How to divide space. auto tries both kinds; none forecasts the time alone."),
    ] = "auto",
    zone_count: Annotated[
        int | None,
        Option(min=1, metavar="N", help="About so many zones, with --zones grid or learnt. Default: chosen."),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Intervals between small events to update on. Default: chosen.")
    ] = None,
    early: Annotated[
        float | None,
        Option(metavar="DAYS", help="Early aftershocks, for scores without them. Default: up to 7 days."),
    ] = None,
) -> None:
    """Forecast the time and place of the next large event from the small ones.

    The model is fitted before --split and tested after it, against plainer forecasts. It is then fitted to
    everything, and forecasts from --end on. This real-time forecast is quakejax's own model. It builds on
    the Bayesian updating of Tanaka and Umeno (2023), who give no such forecast.
    """
    from quakejax.cli.loading import load_catalog
    from quakejax.reports.next_event import findings
    from quakejax.workflows import FittedNextEvent, NextEvent, fit

    if small is not None and selection.mc not in (None, small):
        raise QuakejaxError(f"--small ({small:g}) and --mc ({selection.mc:g}) are one threshold. Give one.")
    recipe = NextEvent(
        large=large,
        split=split,
        horizon=horizon,
        zones=zones,
        zone_count=zone_count,
        window=window,
        early=early,
    )
    selection = selection if small is None else replace(selection, mc=small)
    events = load_catalog(files, selection, reading, need_locations=False, prepare=recipe._prepared)
    say(choice("small", events.mc, from_data=selection.mc is None))
    settings = {"small": events.mc, **recipe.resolved(events)._settings()}
    with run.folder("next-event", events, settings) as folder:
        fitted = fit(recipe, events, seed=run.seed, precision=run.precision, folder=folder)
        assert isinstance(fitted, FittedNextEvent)
        fitted.write(folder)
        print(findings.describe_forecast(fitted.issued), findings.describe_inputs(fitted.model), sep="\n")
        print(*findings.describe_skill(fitted.tested, fitted.evaluation), sep="\n")
