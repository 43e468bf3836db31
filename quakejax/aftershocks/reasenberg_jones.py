"""The USGS's automatic aftershock forecast (Reasenberg and Jones 1989; Page et al. 2016).

The settings are those of opensha/opensha-oaf at f9edf35. With t in days after a mainshock Mm, and b = 1,

    rate of events >= M = 10^(a + b (Mm - M)) (t + c)^-p

Counts are Poisson, mixed over a. The tectonic regime gives p, c and a normal prior of a, and the aftershocks
above the completeness of their time update a alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from scipy.special import gammaincc, softmax

from quakejax.aftershocks.sequence import Sequence
from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.mainshocks import Mainshock

A_GRID = np.linspace(-4.5, -0.5, 401)


class Regime(NamedTuple):
    """A tectonic regime's parameters. The variance of a is sigma0^2 + sigma1^2 / 10^max(Mm, 6)."""

    name: str
    a: float
    sigma0: float
    sigma1: float
    p: float
    c: float = 0.018


GLOBAL_REGIMES = (
    Regime("ANSR-DEEPCON", -2.13, 0.49, 250, 0.98),
    Regime("ANSR-HOTSPOT", -3.00, 0.49, 680, 1.12),
    Regime("ANSR-OCEANBD", -3.19, 0.49, 500, 1.08),
    Regime("ANSR-SHALCON", -2.42, 0.49, 570, 0.98),
    Regime("ANSR-ABSLDEC", -2.29, 0.49, 560, 1.01),
    Regime("ANSR-ABSLOCB", -2.82, 0.49, 890, 0.64),
    Regime("ANSR-ABSLSHC", -2.85, 0.49, 800, 1.06),
    Regime("SCR-ABVSLAB", -2.85, 0.49, 870, 0.73),
    Regime("SCR-GENERIC", -2.85, 0.49, 870, 0.73),
    Regime("SOR-ABVSLAB", -3.04, 0.49, 650, 0.97),
    Regime("SOR-GENERIC", -3.04, 0.49, 650, 0.97),
    Regime("SZ-GENERIC", -2.47, 0.49, 570, 0.88),
    Regime("SZ-INLBACK", -2.43, 0.49, 640, 0.86),
    Regime("SZ-ONSHORE", -2.34, 0.49, 500, 0.81),
    Regime("SZ-OUTERTR", -2.42, 0.49, 540, 0.92),
)
"""In the order of the indices in the grid of Garcia et al. (2012)."""
_CALIFORNIA_REGIMES = (
    Regime("CAL-SCSN", -2.30, 0.50, 0, 0.83, 0.0033),
    Regime("CAL-NCSS", -2.64, 0.48, 0, 0.96, 0.012),
    Regime("CAL-MENDOCINO", -3.18, 0.47, 0, 1.15, 0.05),
    Regime("CAL-HYDROTHERMAL", -1.79, 0.29, 0, 0.94, 0.026),
)
REGIMES = {regime.name: regime for regime in (*GLOBAL_REGIMES, *_CALIFORNIA_REGIMES)}

# Longitude and latitude. The first outline that holds an epicentre gives its regime.
_CALIFORNIA = (
    ("CAL-HYDROTHERMAL", "-119.25 37.25, -118.25 37.25, -118.25 37.825, -119.25 37.825"),
    ("CAL-HYDROTHERMAL", "-115.3 32.9, -115.3 33.3, -116 33.3, -116 32.9"),
    ("CAL-HYDROTHERMAL", "-117.5 35.55, -117.5 36.3, -118.2 36.3, -118.2 35.55"),
    ("CAL-MENDOCINO", "-125.3 39.75, -123 39.75, -123 42.1, -125 43, -125.5 40"),
    (
        "CAL-NCSS",
        "-121.25 34.5, -118.017 37.2167, -118.25 37.75, -119.5 37.75, -120.75 39.5, -121.417 42, "
        "-122.7 42, -123 42.1, -123 39.75, -125.3 39.75",
    ),
    (
        "CAL-SCSN",
        "-116.4 35.8, -114.472 34.0815, -114.333 32, -120.5 32, -121.25 34.5, -118.017 37.2167, "
        "-117.793 36.6847",
    ),
)


def california_regime(longitude: float, latitude: float) -> Regime | None:
    """The regime of a place in California, which overrides the global grid, or None elsewhere."""
    for name, outline in _CALIFORNIA:
        corners = np.array([corner.split() for corner in outline.split(",")], dtype=float)
        if shapely.intersects_xy(shapely.Polygon(corners), longitude, latitude):
            return REGIMES[name]
    return None


@dataclass(frozen=True, eq=False)
class RegimeGrid:
    """The global regimes on a grid of 0.05 degrees, as runs of equal cells from the south-west.

    Attributes:
        starts: the first cell of each run, as row * COLUMNS + column.
        indices: into `GLOBAL_REGIMES`.
    """

    starts: Int[np.ndarray, " runs"]
    indices: Int[np.ndarray, " runs"]

    STEP, ROWS, COLUMNS = 0.05, 3601, 7201

    def at(self, longitude: float, latitude: float) -> Regime:
        row, column = round((latitude + 90) / self.STEP), round((longitude + 180) % 360 / self.STEP)
        run = np.searchsorted(self.starts, row * self.COLUMNS + column, side="right") - 1
        return GLOBAL_REGIMES[self.indices[run]]


class Completeness(NamedTuple):
    """Mc(t) = max(catalog, F Mm - G - H log10 t)."""

    catalog: float
    F: float
    G: float
    H: float

    @classmethod
    def usual(cls, mc: float) -> "Completeness":
        """The world's law for a catalog as coarse as the world's, and California's for a finer one."""
        return cls(mc, 0.5, 0.25, 1.0) if mc > 4.45 else cls(mc, 1.0, 4.5, 0.75)

    def at(self, mainshock: float, lag: Float[np.ndarray, "*lags"]) -> Float[np.ndarray, "*lags"]:
        return np.maximum(
            self.catalog, self.F * mainshock - self.G - self.H * np.log10(np.maximum(lag, 1e-12))
        )


@dataclass(frozen=True, eq=False)
class Formula:
    """The formula for one mainshock, with the weight of each value of a on `A_GRID`.

    Attributes:
        used: the number of aftershocks that updated a, or None for the generic forecast.
    """

    mainshock: Mainshock
    regime: Regime
    completeness: Completeness
    weights: Float[np.ndarray, " grid"]
    used: int | None = None

    @classmethod
    def generic(cls, mainshock: Mainshock, regime: Regime, completeness: Completeness) -> "Formula":
        variance = regime.sigma0**2 + regime.sigma1**2 / 10 ** max(mainshock.magnitude, 6.0)
        return cls(mainshock, regime, completeness, softmax(-((A_GRID - regime.a) ** 2) / (2 * variance)))

    def updated(self, sequence: Sequence) -> "Formula":
        """ln L(a) = N a ln 10 - 10^a times the integral of 10^(b (Mm - Mc(t))) (t + c)^-p."""
        level = self.completeness.at(self.mainshock.magnitude, sequence.lag)
        used = int(
            np.sum(sequence.inside & (sequence.lag > 0) & (sequence.magnitude >= level - MAGNITUDE_TOLERANCE))
        )
        exposure = self.exposure(0.0, sequence.elapsed, self.completeness.catalog, detected=True)
        with np.errstate(divide="ignore"):
            weights = softmax(np.log(self.weights) + used * np.log(10) * A_GRID - 10**A_GRID * exposure)
        return Formula(self.mainshock, self.regime, self.completeness, weights, used)

    @property
    def a(self) -> float:
        """The most likely value."""
        return float(A_GRID[self.weights.argmax()].round(2))

    @property
    def a_sigma(self) -> float:
        return float(np.sqrt(self.weights @ (A_GRID - self.weights @ A_GRID) ** 2))

    @property
    def a_range(self) -> tuple[float, float, float]:
        """The median, and the ends of the 95% range."""
        return tuple(A_GRID[np.searchsorted(np.cumsum(self.weights), [0.5, 0.025, 0.975])].round(2).tolist())

    def exposure(self, lag: float, days: float, magnitude: float, *, detected: bool = False) -> float:
        """The expected number over 10^a in [lag, lag + days); if `detected`, only above Mc(t)."""
        size, regime = self.mainshock.magnitude, self.regime
        edges = np.geomspace(lag + 1e-9, lag + days + 1e-9, 401 if detected else 2)
        level = np.array(magnitude)
        if detected:
            level = np.maximum(magnitude, self.completeness.at(size, np.sqrt(edges[1:] * edges[:-1])))
        decay = np.diff((edges + regime.c) ** (1 - regime.p)) / (1 - regime.p)
        return float(np.sum(10 ** (size - level) * decay))

    def cumulative(self, exposure: float, counts: Int[np.ndarray, " counts"]) -> Float[np.ndarray, " counts"]:
        """The chance of at most so many events."""
        likely = self.weights > 1e-10
        chances = gammaincc(np.maximum(counts, 0)[:, None] + 1, 10 ** A_GRID[likely] * exposure)
        return (counts >= 0) * (chances @ self.weights[likely]) / self.weights[likely].sum()

    def quantiles(self, exposure: float, shares: Float[np.ndarray, " shares"]) -> Int[np.ndarray, " shares"]:
        """The smallest counts whose cumulative chance reaches the shares, by bisection."""
        low, high = np.full(len(shares), -1), np.full(len(shares), int(2 * 10 ** A_GRID[-1] * exposure) + 40)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            tried, which = np.unique(middle, return_inverse=True)
            enough = self.cumulative(exposure, tried)[which] >= shares
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def draw_a(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, " size"]:
        return generator.choice(A_GRID, size, p=self.weights)
