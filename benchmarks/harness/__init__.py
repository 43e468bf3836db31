"""Measuring, apart from what is measured. A benchmark is benchmarks/NAME.py, with `run(bench)`."""

from benchmarks.harness.bench import Bench, Measurement

__all__ = ["Bench", "Measurement"]
