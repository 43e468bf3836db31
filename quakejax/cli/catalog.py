"""`quakejax catalog`: show what is read from catalog files, and convert them to plain CSV."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from quakejax.cli.options import DepthRange, Excluded, Files, Reading, Selecting
from quakejax.errors import QuakejaxError
from quakejax.notices import say, warn


def command(
    files: Files,
    reading: Reading,
    out: Annotated[
        Path | None,
        Option(metavar="CSV", help="Write time,longitude,latitude,depth,magnitude: sorted, UTC, km."),
    ] = None,
    extra: Annotated[
        bool, Option("--extra", help="Also write the columns completeness and simulated, if there are any.")
    ] = False,
    csep: Annotated[
        bool, Option("--csep", help="Write --out in pyCSEP's format. An unknown depth becomes 10 km.")
    ] = False,
    mc: Annotated[
        float | None, Option(metavar="M", help="Keep events that round to this or more. Default: all.")
    ] = None,
    bin_width: Annotated[
        float | None, Option(metavar="STEP", help="The magnitude step, 0 if continuous. Default: detected.")
    ] = None,
    region: Annotated[
        str | None, Option(metavar="W,E,S,N|FILE", help="Keep events in a box or a GeoJSON polygon.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Keep events from this time on, as in 1990-06-01, UTC.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Keep events before this time.")] = None,
    depth_range: DepthRange = None,
    exclude: Excluded = None,
) -> None:
    """Show what is read from catalog files and what is left out, with Mc, b and any faults.

    Formats are told by content. Several files are joined, and duplicates reported. --out writes the
    magnitudes as they were read, and cuts at Mc only if --mc is given.
    """
    from quakejax.cli.inspection import describe, select
    from quakejax.cli.loading import inspect_files
    from quakejax.io.catalogs.event_types import EARTHQUAKE, classify
    from quakejax.io.catalogs.reading import list_unreadable
    from quakejax.io.catalogs.writing import write_reading

    if csep and (out is None or extra):
        raise QuakejaxError("--csep needs --out, and its format has no room for --extra.")
    found = inspect_files(files, reading, need_locations=csep)
    # With --out /dev/stdout, standard output is the CSV.
    show = say if out is not None and out.is_relative_to("/dev") else _print
    show(*found.describe())
    show(*(f"Unreadable: {fault}" for fault in found.unreadable))
    already_listed = list_unreadable(found.unreadable)
    warn(*(warning for warning in found.warnings if warning not in already_listed))
    if not len(found.catalog):
        has_others = any(classify(reason) not in (None, EARTHQUAKE) for reason in found.left_out)
        advice = " --keep-blasts keeps other events." if has_others else ""
        raise QuakejaxError(f"{', '.join(map(str, files))} holds no earthquake with a magnitude.{advice}")
    kept = select(found, Selecting(mc, bin_width, region, start, end, depth_range, exclude))
    show(*describe(kept, found))
    warn(*(warning for warning in kept.events.warnings if warning not in found.warnings))
    if out is not None:
        if csep:
            from quakejax.io.csep import write_observed_catalog

            write_observed_catalog(kept.catalog, out)
        else:
            write_reading(kept.catalog, out, extra=extra, located=found.located)
        if kept.catalog.extra and not (extra or csep):
            say(f"--extra would also write: {', '.join(kept.catalog.extra)}.")
        say(f"Wrote {len(kept.catalog):,} events to {out}")


def _print(*lines: str) -> None:
    for line in lines:
        # Text from a file must not steer the terminal, nor fail in its encoding.
        printable = "".join(letter if letter.isprintable() else "?" for letter in line)
        encoding = sys.stdout.encoding or "utf-8"
        print(printable.encode(encoding, errors="replace").decode(encoding), flush=True)
