"""Bins of elapsed time, five a decade. The first is [0, 8.6 s) and the last, from 43 years, has no end."""

from typing import Any

import numpy as np

PER_DECADE = 5
SHORTEST = 1e-4
BINS = 43

_STEPS = np.arange(BINS)
STARTS = np.where(_STEPS > 0, SHORTEST * 10.0 ** ((_STEPS - 1) / PER_DECADE), 0.0)
STOPS = np.append(STARTS[1:], np.inf)
CENTRES = SHORTEST * 10.0 ** ((_STEPS - 0.5) / PER_DECADE)


def bin_of(days: Any) -> Any:
    """The bin of each duration, for NumPy and JAX arrays alike."""
    xp = days.__array_namespace__()
    position = PER_DECADE * xp.log10(xp.maximum(days, CENTRES[0]) / SHORTEST) + 1
    return xp.minimum(position, BINS - 1).astype(xp.int32)
