"""The benchmark's daily test: one-day forecasts from each midnight of the test years, in CSEP's tests."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.earthquakenpp.ladder import BEST
from experiments.earthquakenpp.sets import BenchmarkSet
from experiments.study import Study
from quakejax import __version__
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.display import Display
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate
from quakejax.evaluation.track_record import TESTS, TrackRecord
from quakejax.io import read_result
from quakejax.io.stored import to_plain
from quakejax.notices import say, warn
from quakejax.reports.backtest.findings import TEST_TITLES, gain_text, share_text
from quakejax.reports.page import Report
from quakejax.workflows.backtest_plan import Options, Plan
from quakejax.workflows.backtesting import Replay
from quakejax.workflows.base import Job

CATALOGS = 10_000
QUICK_EVERY = 10
"""A --quick run, or one on simulated data, tests one day in so many."""

_TARGET = 0.9
_DOUBTS = "doubts"


def daily_test(
    study: Study, dataset: BenchmarkSet, fits: Mapping[str, pp.Fit], events: Catalog
) -> dict[str, Any]:
    """The backtest's summary. Its windows go into a table of the study's folder.

    Each model is tested on its own, so a result beside this one that has the same test of it is reused.
    """
    every = QUICK_EVERY if study.quick or study.simulated else 1
    options = Options(
        start=dataset.test,
        end=dataset.end,
        every=every,
        n_catalogs=CATALOGS,
        cell_size=dataset.daily_cell_size,
    )
    # The benchmark freezes the parameters, so no model draws them from their uncertainty.
    frozen = {name: replace(fit, draws={}) for name, fit in fits.items()}
    plan = Plan.for_events(frozen, dataset.select(events), options)
    records, doubts, reused = {}, list[str](), {}
    for entrant, (name, fit) in zip(plan.entrants, frozen.items(), strict=True):
        file = f"daily/{dataset.name}-{name}-{_fingerprint(plan, fit, study.seed)}.npz"
        if earlier := _made_earlier(study, file):
            arrays, reused[name] = earlier
            say(f"{dataset.name}, {name}: the daily test is that of the result {reused[name]}.")
        else:
            job = Job(study.seed, study.precision, study.folder)
            found = Replay(replace(plan, entrants=[entrant]), job).findings()
            arrays = vars(found.records[name]) | {_DOUBTS: np.array(found.doubts, str)}
        study.folder.write_arrays(file, arrays)
        doubts += [doubt for doubt in arrays.pop(_DOUBTS).tolist() if doubt not in doubts]
        records[name] = TrackRecord(**arrays)
    no_stack = np.empty((0, len(frozen)))
    tested = plan.findings(records, no_stack, {name: [frozen[name]] for name in frozen}, study.seed, doubts)
    warn(*tested.warnings)
    study.folder.summary.setdefault("warnings", []).extend(tested.warnings)
    study.folder.write_table(f"daily_{dataset.name}.csv", tested.table_of_windows())
    return {"every": every, "reused": reused, **tested.summary()}


def _fingerprint(plan: Plan, fit: pp.Fit, seed: int) -> str:
    """Of whatever decides one model's record."""
    days = [plan.starts, plan.ends, plan.options.n_catalogs, plan.grid.step, plan.magnitudes]
    content = [__version__, seed, plan.later.catalog.sha256(), days, pp.parameters(fit.model)]
    return hashlib.sha256(json.dumps(to_plain(content), sort_keys=True).encode()).hexdigest()[:12]


def _made_earlier(study: Study, file: str) -> tuple[dict[str, np.ndarray], str] | None:
    """The file's arrays and its folder's name, from another result beside this one."""
    own = study.folder.path.resolve()
    for path in sorted(own.parent.glob(f"*/{file}")):
        folder = path.parents[len(Path(file).parts) - 1]
        with suppress(QuakejaxError):
            if folder != own:  # One that is being replaced is not to be reused.
                return read_result(folder).read_arrays(file), folder.name
    return None


def add_daily_test(report: Report, found: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Returns the table as text, and for each set whether etas-plus met the project's target."""
    report.heading("The daily test")
    every = max(summary["every"] for summary in found.values())
    days = "each midnight" if every == 1 else f"one midnight in {every}"
    report.text(
        f"From {days} of the test years, each model simulates {CATALOGS:,} catalogs of one day at its "
        "estimates. The number test applies to every such day, and the others to days with an event."
    )
    rows = []
    for name, summary in found.items():
        for model, entry in summary["models"].items():
            gain = gain_text(Estimate(entry["gain"], *entry["gain_interval"]))
            shares = [_share(entry, test) for test in TESTS]
            rows.append([name, model, *shares, None if model == summary["reference"] else gain])
    caption = "Days passed at the 5% level. The gain of these forecasts is in nats per event."
    header = ["Set", "Model", *TEST_TITLES, "Gain"]
    report.table(header, rows, caption)
    lines = [_verdict(name, summary) for name, summary in found.items() if len(summary["models"]) > 1]
    report.bullets(lines)
    for name, summary in found.items():
        for warning in summary["warnings"]:
            report.note(f"{name}, {warning}")
    return [Display(caption, header=header, rows=rows).text(), *lines]


def _share(entry: Mapping[str, Any], test: str) -> str | None:
    tested = entry["tested"][test]
    return share_text(round(entry["passed"][test] * tested), tested) if tested else None


def _verdict(name: str, summary: Mapping[str, Any]) -> str:
    reference = summary["reference"]
    ours, theirs = (summary["models"][model]["passed"] for model in (BEST, reference))
    faults = [f"{test} less often than {reference}" for test in TESTS if ours[test] < theirs[test]]
    faults += [f"{test} on under {_TARGET:.0%} of days" for test in TESTS if ours[test] < _TARGET]
    if faults:
        return f"{name}: {BEST} misses its target. It passes {'; '.join(faults).replace('_', '-')}."
    return f"{name}: {BEST} passes each test at least as often as {reference}, and on {_TARGET:.0%} of days."
