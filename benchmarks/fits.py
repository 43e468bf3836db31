"""Whole fits of the point process, from a cold start"""

import json

from benchmarks._cases import Case, benchmark_set
from benchmarks.harness import Bench


def run(bench: Bench) -> None:
    bench.note(
        "Each case is `quakejax fit` in a new process with nothing compiled: reading, fitting, residuals and "
        "the report. For scale, lmizrahi/etas 3.0 took 972 CPU seconds for SanJac_10 on one core."
    )
    case = benchmark_set(bench, "SanJac_10")
    _time(bench, case, "etas", "mle")
    if not bench.quick:
        _time(bench, case, "etas", "nuts")
        _time(bench, case, "etas-plus", "mle")
        _time(bench, benchmark_set(bench, "SCEDC_20"), "etas", "mle")


def _time(bench: Bench, case: Case, model: str, method: str) -> None:
    command = case.fit_command(bench.scratch, "--model", model, "--method", method)
    command += ["--seed", str(bench.seed), "--precision", bench.precision]
    size = len(case.catalog.select(start=case.start, end=case.end))
    measured = bench.command(f"{model} by {method}, {case.name}", command, size=size)
    summary = json.loads((bench.scratch / "fit" / "summary.json").read_text())
    measured.error, measured.error_unit = summary["likelihood_error"], "nats"
    if diagnostics := summary.get("diagnostics"):
        measured.figures |= {"R-hat": diagnostics["max_rhat"], "ESS": diagnostics["min_ess"]}
        measured.figures["ESS/s"] = diagnostics["min_ess"] / measured.seconds
