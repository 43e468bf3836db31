"""`quakejax btime`."""

from dataclasses import asdict, dataclass
from typing import Annotated

from typer import Option

from quakejax.cli.options import Files, Reading, Run, Selecting
from quakejax.errors import QuakejaxError
from quakejax.notices import warn


@dataclass(frozen=True)
class Following:
    """How to follow b."""

    all_events: Annotated[
        bool,
        Option("--all-events", help="Use every complete event. Intervals shrink, but missed events lower b."),
    ] = False
    days: Annotated[
        float, Option(metavar="DAYS", help="Compare b over so long before and after the largest events.")
    ] = 365.0


def command(files: Files, following: Following, selection: Selecting, reading: Reading, run: Run) -> None:
    """Follow the b-value through time, with intervals.

    Only rises in magnitude are used (b-positive), so events missed after a mainshock do little harm. Writes
    btime.csv and a report. Without --mc, Mc is the catalog's completeness column, or is estimated by place
    and era. Events before --start are not used.
    """
    from quakejax.bvalue.samples import LEAST_EVENTS
    from quakejax.cli.loading import load_catalog
    from quakejax.workflows.bvalue_events import followed_events
    from quakejax.workflows.bvalue_series import follow_b

    if not following.days > 0:
        raise QuakejaxError(f"--days must be positive, not {following.days:g}.")
    events = load_catalog(
        files,
        selection,
        reading,
        at_least=LEAST_EVENTS,
        need_locations=False,
        cut_at_mc=False,
        prepare=followed_events,
    )
    warn(*events.warnings)
    with run.folder("btime", events, asdict(following) | {"mc": selection.mc}) as folder:
        print(*follow_b(events, folder, **asdict(following)), sep="\n")
