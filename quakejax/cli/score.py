"""`quakejax score`."""

import json
from typing import Annotated

from typer import Argument, Option

from quakejax.cli.options import Excluded, Files, Hardware, Reading


def command(
    fit: Annotated[
        str,
        Argument(metavar="FIT", help="A fit's folder, or published ETAS parameters as FILE or FILE:SET."),
    ],
    files: Files,
    reading: Reading,
    hardware: Hardware,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Earlier events are history. Default: the end of the fit.")
    ] = None,
    end: Annotated[
        str | None, Option(metavar="TIME", help="Events from this time on are left out. Default: none is.")
    ] = None,
    mc: Annotated[
        float | None, Option(metavar="M", help="The threshold of published parameters. A fit has its own.")
    ] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N|FILE", help="The region of published parameters, likewise.")
    ] = None,
    exclude: Excluded = None,
    as_json: Annotated[
        bool, Option("--json", help="Print n_events, temporal, spatial and magnitude as JSON.")
    ] = False,
    scenario: Annotated[
        str | None,
        Option(metavar="FILE", help="Later values of the fit's covariates, if its own series end."),
    ] = None,
) -> None:
    """Score a fit on a period of a catalog, in nats per event.

    The model is frozen, and sees each event's whole past. The temporal score is the mean of ln(events per
    day) less the number expected since the event before. The spatial score is the mean of ln(density per
    km^2), and the total is the sum of those two. The magnitude score is the mean of ln(the chance of the
    event's magnitude bin). Higher is better.
    """
    from quakejax.cli.loading import load_fit, read_files
    from quakejax.selection.steps import read_period

    fitted = load_fit(fit, mc, region)
    first, last = read_period(start, end)
    scores = fitted.score(
        read_files(files, reading, need_locations=fitted.model.region.frame.on_earth),
        start=first,
        end=last,
        exclude=exclude,
        precision=hardware.precision,
        scenario=scenario,
    )
    if as_json:
        names = ("temporal", "spatial", "magnitude")
        values = {name: getattr(scores, name) if name in scores._shown else None for name in names}
        print(json.dumps({"n_events": scores.n_events, **values}))
        return
    print(f"events    {scores.n_events:>8,}")
    for name in scores._shown:
        print(f"{name:<9} {getattr(scores, name):8.4f} nats per event")
