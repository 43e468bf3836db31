"""What a result was computed with: versions, device, time and memory."""

import platform
import sys
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from quakejax import __version__

_PACKAGES = ("jax", "jaxlib", "blackjax", "numpyro", "optax", "equinox", "numpy", "scipy")


def versions() -> dict[str, str]:
    found = {"quakejax": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def device() -> dict[str, Any]:
    first = jax.local_devices()[0]
    return {
        "platform": first.platform,
        "kind": first.device_kind,
        "count": jax.device_count(),
        "processes": jax.process_count(),
        "system": platform.platform(terse=True),
    }


def peak_memory_mb() -> float | None:
    """The most memory that this process has had resident, or None where the system does not say."""
    if sys.platform == "win32":
        return None
    with suppress(OSError, IndexError):  # Linux's rusage would count the parent's memory too.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


class Stopwatch:
    """Wall seconds, and CPU seconds over all threads, since it was made."""

    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def read(self) -> dict[str, float]:
        return {"seconds": time.perf_counter() - self._wall, "cpu_seconds": time.process_time() - self._cpu}
