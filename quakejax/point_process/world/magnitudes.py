"""The b-value and the shadows of large events, from a catalog's magnitudes alone."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

_FINEST_BIN = 0.01


def detected_shares(b: float, offset: float, blur: float, shadow: np.ndarray, bin_width: float) -> np.ndarray:
    """The share of events that each shadow, measured from mc, lets through."""
    bin_width = max(bin_width, _FINEST_BIN)
    sizes, grid = np.arange(0, 5, bin_width), np.linspace(-1, 14, 301)
    chances = (1 - 10 ** (-b * bin_width)) * 10 ** (-b * sizes)
    return np.interp(shadow, grid, expit((sizes - grid[:, None] + offset) / blur) @ chances / chances.sum())


def magnitude_law(size: np.ndarray, shadow: np.ndarray, bin_width: float) -> tuple[float, float, float]:
    """b, and the shadows' offset and blur, which lean on their usual values where shadows are few."""
    bin_width = max(bin_width, _FINEST_BIN)

    def loss(free: np.ndarray) -> float:
        b, offset, blur = np.exp(free[0]), free[1], np.exp(free[2])
        plain = np.log1p(-(10 ** (-b * bin_width))) - np.log(10) * b * size
        detected = -np.logaddexp(0, (shadow - offset - size) / blur)
        shares = detected_shares(b, offset, blur, shadow, bin_width)
        return (
            ((offset - 4.8) / 0.5) ** 2 / 2
            + ((free[2] + 1.2) / 0.4) ** 2 / 2
            - np.sum(plain + detected - np.log(shares))
        )

    best = minimize(loss, np.array([0.0, 4.8, -1.2]), bounds=[(-1, 1), (3, 7), (-3, 0)]).x
    return float(np.exp(best[0])), float(best[1]), float(np.exp(best[2]))
