"""Meters for the time spent compiling and for peak memory."""

import ctypes
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax

from quakejax.io.provenance import peak_memory_mb


@dataclass
class Compiling:
    """The spans of time in which JAX traced, lowered or compiled."""

    spans: list[tuple[float, float]] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        """The length of their union, since one trace may hold others."""
        total, reached = 0.0, 0.0
        for start, end in sorted(self.spans):
            total += max(end - max(start, reached), 0.0)
            reached = max(reached, end)
        return total


@contextmanager
def watch_compiling() -> Iterator[Compiling]:
    compiling = Compiling()

    def listen(event: str, start_time: float, end_time: float, **kwargs: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
            compiling.spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield compiling
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)


def reset_peak_memory() -> float:
    """Start a new peak from what is resident now, and return that in MB.

    Only Linux can. Elsewhere the peak is that of the benchmark's process so far.
    """
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)  # Or memory freed by the last case would hide this one's.
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
    return peak_memory_mb() or 0.0


def device_peak_memory_mb() -> float | None:
    """An accelerator's peak since the process began. None on the CPU."""
    peak = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return peak / 1e6 if peak else None


def program_memory_mb(function: Callable[..., Any], arguments: Sequence[Any]) -> float | None:
    """The arguments, outputs and temporaries of a jitted function, as XLA plans them. None for any other."""
    if not hasattr(function, "lower"):
        return None
    compiled = function.lower(*arguments).compile()
    plan = getattr(compiled, "compiled", compiled).memory_analysis()  # Equinox wraps JAX's object.
    if plan is None:
        return None
    held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    return (held + plan.temp_size_in_bytes) / 1e6
