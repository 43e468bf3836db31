"""The daily test of `earthquakenpp` alone, or one model's half of it: `python -m experiments.daily_test`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from typer import Option

import quakejax as qj
from experiments import earthquakenpp
from experiments.earthquakenpp.daily import add_daily_test, daily_test
from experiments.earthquakenpp.ladder import BEST, ETAS, PUBLISHED
from experiments.earthquakenpp.sets import PARAMETERS, BenchmarkSet
from experiments.run import opened
from experiments.study import Study
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run
from quakejax.io import read_fit

_NAME = "daily_test"


def command(
    options: Run,
    only: Annotated[
        Literal["published", "etas-plus"] | None, Option(help="Test this model alone. Default: both.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="One day in ten.")] = False,
) -> None:
    """EarthquakeNPP's daily test. A model's half that a result beside this one holds is reused."""
    with opened(_NAME, earthquakenpp.FILES, options, quick) as study:
        sets = [each for each in earthquakenpp.chosen_sets(study) if each.daily_cell_size is not None]
        events = {
            each.name: study.use(each.events(study.read(each.file, keep_blasts=True), study.seed), each.name)
            for each in sets
        }
        names = [PUBLISHED, BEST] if only is None else [only]
        if study.simulated:  # There are no published parameters then.
            names = [ETAS if name == PUBLISHED else name for name in names]
        found = {}
        for each in sets:
            fits = {name: _frozen(study, each, name, events[each.name]) for name in names}
            with study.folder.timed(each.name):
                found[each.name] = daily_test(study, each, fits, events[each.name])
        study.folder.summary["daily_test"] = found
        report = study.report("Daily forecasts on the EarthquakeNPP benchmark")
        print(*add_daily_test(report, found), sep="\n")
        report.write(study.folder)


def _frozen(study: Study, dataset: BenchmarkSet, name: str, events: Catalog) -> pp.Fit:
    if name == PUBLISHED:
        return read_fit(f"{study.find(PARAMETERS)}:{dataset.name}", mc=dataset.mc, region=dataset.region)
    past, _ = dataset.select(events).split(dataset.test)
    return study.fit(f"{dataset.name}-{name}", qj.EtasPlus() if name == BEST else qj.Etas(), past)[0].result


def main(arguments: Sequence[str] | None = None) -> int:
    app = new_app()
    add_command(app, command)
    return run_app(app, arguments, f"python -m experiments.{_NAME}")


if __name__ == "__main__":
    raise SystemExit(main())
