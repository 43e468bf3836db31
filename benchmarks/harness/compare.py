"""Two runs of the benchmarks, case by case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from quakejax.errors import QuakejaxError
from quakejax.io.stored import read_json

HEADER = (
    "Benchmark",
    "Case",
    "Size",
    "Before, s",
    "After, s",
    "Speed-up",
    "Against the baseline",
    "Memory",
    "Error",
)
CAPTION = (
    "Speed-up is the time before over the time after. Against the baseline is the same for the ratio to the "
    "baseline, which a busy or different machine changes less. Memory and error are after over before."
)


def read_run(path: Path) -> dict[str, Any]:
    """A run's summary, from its folder or its summary.json."""
    summary = read_json(path / "summary.json" if path.is_dir() else path)
    if "benchmarks" not in summary:
        raise QuakejaxError(f"{path} is not a run of the benchmarks.")
    return summary


def compare_runs(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[list[Any]]:
    """Rows under `HEADER`. A case that only one run has keeps its row, with blanks."""
    old, new = _cases(before), _cases(after)
    rows = []
    for key in new | old:
        was, now = old.get(key, {}), new.get(key, {})
        was_ratio, now_ratio = (case.get("baseline_ratios", {}).get("seconds") for case in (was, now))
        rows.append(
            [
                *key,
                was.get("seconds"),
                now.get("seconds"),
                _ratio(was.get("seconds"), now.get("seconds")),
                _ratio(now_ratio, was_ratio),
                _ratio(now.get("peak_memory_mb"), was.get("peak_memory_mb")),
                _ratio(now.get("error"), was.get("error")),
            ]
        )
    return rows


def _cases(run: Mapping[str, Any]) -> dict[tuple[str, str, float | None], dict[str, Any]]:
    return {
        (name, case["label"], case["size"]): case
        for name, benchmark in run["benchmarks"].items()
        for case in benchmark["measurements"]
    }


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None
