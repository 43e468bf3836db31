"""The page of a benchmark run: a table for each benchmark, and plots of how its costs scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from quakejax.reports.page import MISSING, Report, format_value

_Case = Mapping[str, Any]
_KEY = (
    "Run is the median wall time of a compiled call, and CPU its time over all threads. Compile is the time "
    "that the first call spent tracing and compiling; a whole command has it inside its run time. Memory is "
    "the process's peak, what the case added to it, and what a jitted program sets aside on its device. "
    "A figure in brackets is the baseline's over this one, from the same run, so above 1 is better."
)


def build_report(summary: Mapping[str, Any], *, quick: bool) -> Report:
    device, limits = summary["device"], summary["limits"]
    report = Report(
        "Benchmarks", f"{device['count']} of {device['kind']}, {device['cores']} cores, {device['system']}"
    )
    if quick:
        report.note("This is a --quick run: its sizes are small and its timings rough.")
    report.text(_KEY)
    for name, benchmark in summary["benchmarks"].items():
        report.heading(name)
        report.text(benchmark["about"], *benchmark["notes"])
        if benchmark["failure"]:
            report.warning(f"The benchmark {name} failed. {benchmark['failure']}")
        if benchmark["measurements"]:
            _add_table(report, benchmark["measurements"], benchmark["size_name"])
            _add_scaling(report, name, benchmark["measurements"], benchmark["size_name"])
    report.heading("The device's limits")
    report.table(
        ["Operation", "Billions a second"],
        [
            *(
                [f"{name}, {dtype}", rate / 1e9]
                for dtype in ("float32", "float64")
                for name, rate in limits[dtype].items()
            ),
            ["bytes read and written", limits["bytes"] / 1e9],
        ],
        "The best rates of bare loops in this run. A case's share of the limit is the time that its work "
        "would take at these rates, over the time that it took.",
    )
    return report


def growth_exponent(cases: Sequence[_Case]) -> float:
    """The power of the size in the run time, between the two largest sizes."""
    smaller, larger = sorted(cases, key=lambda case: case["size"])[-2:]
    return float(np.log(larger["seconds"] / smaller["seconds"]) / np.log(larger["size"] / smaller["size"]))


def _add_table(report: Report, cases: Sequence[_Case], size_name: str) -> None:
    columns = {
        "Case": [case["label"] for case in cases],
        size_name.capitalize(): [case["size"] for case in cases],
        "Run": [_with_ratio(case, "seconds") for case in cases],
        "CPU": [_with_ratio(case, "cpu_seconds") for case in cases],
        "Compile": [_with_ratio(case, "compile_seconds") for case in cases],
        "Peak MB": [round(case["peak_memory_mb"]) for case in cases],
        "Added MB": [_with_ratio(case, "added_memory_mb") for case in cases],
        "Program MB": [_with_ratio(case, "program_memory_mb") for case in cases],
        "Device MB": [case["device_peak_memory_mb"] for case in cases],
        "Error": [
            None if case["error"] is None else f"{case['error']:.2g} {case['error_unit']}" for case in cases
        ],
        "Share of limit": [
            ", ".join(f"{share:.0%} {name}" for name, share in case["shares_of_limits"].items()) or None
            for case in cases
        ],
    }
    for name in dict.fromkeys(name for case in cases for name in case["figures"]):
        columns[name] = [case["figures"].get(name) for case in cases]
    columns = {
        name: cells for name, cells in columns.items() if any(cell not in (None, MISSING) for cell in cells)
    }
    pairs = dict.fromkeys(f"{case['label']} against {case['baseline']}" for case in cases if case["baseline"])
    report.table(
        list(columns), zip(*columns.values(), strict=True), f"Ratios: {'; '.join(pairs)}." if pairs else ""
    )


def _with_ratio(case: _Case, name: str) -> str:
    value, ratio = case[name], case["baseline_ratios"].get(name)
    if not value:
        return MISSING
    scale, unit = (1, " s") if value >= 1 else (1e3, " ms")
    text = _rounded(value) if "memory" in name else _rounded(value * scale) + unit
    return text if ratio is None else f"{text} ({_rounded(ratio)}\N{MULTIPLICATION SIGN})"


def _rounded(value: float) -> str:
    return format_value(float(f"{value:.3g}"))


def _add_scaling(report: Report, name: str, cases: Sequence[_Case], size_name: str) -> None:
    by_label: dict[str, dict[float, _Case]] = {}
    for case in cases:
        if case["size"] and case["seconds"]:
            by_label.setdefault(case["label"], {})[case["size"]] = case
    if all(len(sizes) < 2 for sizes in by_label.values()):
        return
    caption = f"How costs grow with the {size_name}. A slope of 1, between the two largest sizes, is linear."
    with report.figure(name, caption, columns=2, size=(8.6, 3.6 + 0.12 * len(by_label))) as (figure, panels):
        for label, sizes in by_label.items():
            line = [sizes[size] for size in sorted(sizes)]
            slope = f" (slope {growth_exponent(line):.2f})" if len(line) > 1 else ""
            panels[0].loglog(sorted(sizes), [case["seconds"] for case in line], "o-", label=label + slope)
            panels[1].semilogx(sorted(sizes), [case["peak_memory_mb"] for case in line], "o-")
        panels[0].set(title="Run time, seconds", xlabel=size_name)
        panels[1].set(title="Peak memory, MB", xlabel=size_name, ylim=(0, None))
        figure.legend(loc="outside lower center", ncols=2)
