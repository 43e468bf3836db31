"""Run a study: `python -m experiments.run NAME`.

A study is the package experiments/NAME. It has `FILES`, the data files that it needs, and `run(study)`.
It may have `OPTIONAL_FILES`, which --download gets as well.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run
from quakejax.errors import QuakejaxError
from quakejax.notices import say, warn

if TYPE_CHECKING:
    from experiments.study import Study

STUDIES = {
    "socal_mpp": "The strain point process of Holden et al. on Southern California",
    "socal_extensions": "What Holden et al. propose to add, and what it gains on later years",
    "earthquakenpp": "ETAS and its extensions on the EarthquakeNPP benchmark",
    "earthquakenpp_validation": "The same on its validation periods, for trying variants",
    "socal_spacetime": "The gridded space-time model on Southern California",
    "socal_bvalue": "A Bayesian map of the b-value in Southern California",
    "socal_next_event": "The time to the next large event, from the small ones",
    "synthetic_next_event": "The same on spring-block and hierarchical ETAS catalogs",
    "world_precursors": "Quiescence, gaps and foreshocks in twelve catalogs, against ETAS",
    "socal_league": "Every model's forecasts, scored side by side",
    "induced": "Induced seismicity: a background that varies in time, against a constant one",
    "world_regions": "etas-plus in eleven regions: large sequences, ordinary years and small catalogs",
    "world_regions_validation": "The same on earlier years, for trying variants",
    "regional_prior": "The priors that etas-plus ships with",
    "world_aftershocks": "Aftershock forecasts worldwide against the USGS's, and the prior that ships",
}


def command(
    run: Run,
    name: Annotated[str | None, Argument(metavar="NAME", help=", ".join(STUDIES))] = None,
    list_studies: Annotated[bool, Option("--list", help="Name the studies.")] = False,
    quick: Annotated[bool, Option("--quick", help="Shorter chains and fewer simulations.")] = False,
    download: Annotated[bool, Option("--download", help="First download the data that are missing.")] = False,
) -> None:
    """Run a study on the data in QUAKEJAX_DATA, else on downloaded data, else on a simulated catalog."""
    if list_studies:
        print("\n".join(f"{study:<26}{about}" for study, about in STUDIES.items()))
        return
    if name not in STUDIES:
        problem = "Name a study" if name is None else f"There is no study named {name!r}"
        raise QuakejaxError(f"{problem}. The studies are {', '.join(STUDIES)}.")

    from experiments.study import FAULTS, OUTLINE, download_folder, find_data

    if (named := os.environ.get("QUAKEJAX_DATA")) and not Path(named).expanduser().is_dir():
        warn(f"QUAKEJAX_DATA is {named}, which is not a folder.")
    module = import_module(f"experiments.{name}")
    if download:
        wanted = dict.fromkeys([*module.FILES, *getattr(module, "OPTIONAL_FILES", ()), FAULTS, OUTLINE])
        if absent := [file for file in wanted if find_data(file) is None]:
            say(f"Downloading {', '.join(absent)} to {download_folder()}")
            download_folder().mkdir(parents=True, exist_ok=True)
            import_module("experiments.datasets").download(absent, download_folder())
    with opened(name, module.FILES, run, quick) as study:
        module.run(study)


@contextmanager
def opened(name: str, files: Sequence[str], run: Run, quick: bool) -> Iterator["Study"]:
    """A study in its result folder. Simulated data are pointed out before the work, and again after it."""
    from experiments.study import Study, find_data

    missing = [file for file in files if find_data(file) is None]
    with run.folder(name, settings={"quick": quick}) as folder:
        study = Study(name, folder, run.seed, quick, run.precision, missing)
        if study.simulated:
            warn(study.notice)
        yield study
    if study.simulated:
        say(f"Warning: {study.notice}")  # `warn` says each thing only once.


def main(arguments: Sequence[str] | None = None) -> int:
    app = new_app()
    add_command(app, command)
    return run_app(app, arguments, "python -m experiments.run")


if __name__ == "__main__":
    raise SystemExit(main())
