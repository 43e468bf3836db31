"""Aftershock forecasts"""

import warnings

import numpy as np

from benchmarks.harness import Bench
from quakejax import aftershocks
from quakejax.aftershocks.forecasting import running_counts
from quakejax.aftershocks.sequence import Survey
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxWarning
from quakejax.example import example_catalog
from quakejax.io import read_catalog, write_catalog
from quakejax.mainshocks import Mainshock, find_mainshocks
from quakejax.times import format_time, to_days

_CALIFORNIA = "comcat_california_2003_2019.csv.xz"
_RIDGECREST = "2019-07-06T03:19:53"
_MC = 3.0


def run(bench: Bench) -> None:
    warnings.simplefilter("ignore", QuakejaxWarning)  # Of hindsight, which costs no time.
    bench.size_name = "sequences"
    if (path := bench.find(_CALIFORNIA)) is None:
        bench.note("The catalog is the simulated example, and its largest event stands in for Ridgecrest.")
        write_catalog(catalog := example_catalog(bench.seed), path := bench.scratch / "example.csv")
        largest = float(catalog.time[catalog.magnitude.argmax()])
    else:
        catalog, largest = read_catalog(path), to_days(_RIDGECREST)
    _updates(bench, catalog)
    if not bench.quick:
        bench.note(
            "The whole command is cold: the table from 10,000 simulated years, the files, a replay and the "
            "page."
        )
        times = ["--mainshock", format_time(largest), "--start", format_time(largest + 1 / 24)]
        arguments = ["aftershocks", str(path), *times, "--mc", str(_MC), "--out", str(bench.scratch / "out")]
        bench.command("quakejax aftershocks, an hour after Ridgecrest", arguments)


def _updates(bench: Bench, catalog: Catalog) -> None:
    bench.note(
        "An update is `aftershocks.forecast` a day after a mainshock of M5 or more, from the whole catalog "
        "to 1,000 catalogs of a week. Only the first compiles. Side by side, sequences are updated and "
        "simulated in one batch, and only their counts are kept."
    )
    survey = Survey(catalog, _MC)
    mainshocks = [Mainshock.at(survey.catalog, row) for row in find_mainshocks(survey.catalog, 5.0)]

    def update(mainshock: Mainshock) -> float:
        week = aftershocks.forecast(
            catalog, mainshock.time, mainshock.time + 1, 7, _MC, n_catalogs=1000, seed=bench.seed
        )
        return week.expected_count()

    by_size = sorted(mainshocks, key=lambda mainshock: mainshock.magnitude)
    bench.measure("the first update", update, by_size[0])
    for label, mainshock in (("a typical update", by_size[len(by_size) // 2]), ("the largest", by_size[-1])):
        found = bench.measure(label, update, mainshock)
        found.figures |= {"magnitude": mainshock.magnitude, "events a catalog": found.output}

    model = aftershocks.WorldModel()

    def side_by_side(chosen: list[Mainshock]) -> np.ndarray:
        beliefs = model.condition([survey.sequence(each, 1.0) for each in chosen])
        return running_counts(beliefs, np.array([7.0]), 1000, np.random.default_rng(bench.seed))

    for size in (8,) if bench.quick else (8, 32, 128):
        found = bench.measure("side by side", side_by_side, (mainshocks * size)[:size], size=size)
        found.figures["CPU seconds a sequence"] = found.cpu_seconds / size
        found.output = None
