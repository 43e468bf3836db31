"""Where events come in the long run: maps of each cell's share, smoothed from a catalog."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammaln, logsumexp

from quakejax.catalog import Catalog
from quakejax.geometry import KM_PER_DEGREE, Grid, Region
from quakejax.kernels.distance import Kilometres
from quakejax.kernels.smoothed import Smoother, Weights, mixing_shares

_PERIODS = 6
_UNIFORM_SHARE = 0.02
_TRIAL_DRAWS = 40
_SCATTERS = np.geomspace(0.05, 3.0, 25)


class LongTermSmoother(Smoother):
    """The adaptive kernels of the background map, for the mainshocks and for the other events.

    Seven maps are mixed: a uniform one, and three widths each of the mainshocks and of the others. The
    proportions are those that best predict each of six periods from the other five. The map of mainshocks
    takes only the first four.
    """

    def __init__(self, events: Catalog, region: Region, grid: Grid, mainshock: Weights) -> None:
        super().__init__(events, region, Kilometres(region.centre), 0.0, grid)
        self._area, flat = np.asarray(self.uniform.area), np.asarray(self.uniform.shape)
        self._classes, other = self._width_classes(mainshock), 1 - mainshock
        # Periods of equally many mainshocks seldom cut a sequence, whose halves would predict each other.
        period = np.minimum((np.cumsum(mainshock) / mainshock.sum() * _PERIODS).astype(int), _PERIODS - 1)
        held_out = [flat[self._cell]]
        for weights in (mainshock, other):
            for classes in self._classes:
                rest = np.stack([self._density(weights * (period != k), classes) for k in range(_PERIODS)])
                held_out.append(rest[period, self._cell])
        # An event on the very outline may lie in a cell that has no area, where the uniform map is zero.
        densities = np.maximum(held_out, 1e-30)
        self._of_mainshocks = mixing_shares(densities[: 1 + len(self._classes)], mainshock)
        self._of_others = mixing_shares(densities, other if other.any() else mainshock)

    def shares(
        self, mainshock: Weights, other: Weights, random: np.random.Generator | None = None
    ) -> Float[np.ndarray, "2 cells"]:
        """Each cell's share of the mainshocks and of the other events, for any weights of the events.

        With `random`, the proportions of the maps are drawn about the best ones. The width that suits a whole
        region need not suit a cell.
        """
        maps = self._maps([mainshock, other], self._classes)
        mixes = [self._of_mainshocks, self._of_others]
        if random is not None:
            mixes = [random.dirichlet(mix + 1e-9) for mix in mixes]
        return np.stack([mix @ maps[: len(mix)] for mix in mixes])

    def scatter(self, mainshock: Bool[np.ndarray, " events"], random: np.random.Generator) -> float:
        """How far the true rates of cells lie from the draws of `shares`: a coefficient of variation.

        Those draws vary the events, but all are smooth: too low on a narrow fault, and too high beside it. So
        a cell's rate is taken to be a draw's times a gamma factor of mean 1. Its spread is the one under
        which the draws from each half of the mainshocks best predict the other half's counts.
        """
        early, inside = np.cumsum(mainshock) <= mainshock.sum() / 2, self._area > 0
        scores = np.zeros(len(_SCATTERS))
        for known in (early, ~early):
            weights = (mainshock & known).astype(float)
            classes, draws = self._width_classes(weights), []
            for _ in range(_TRIAL_DRAWS):
                maps = self._maps([weights * random.exponential(size=len(weights))], classes)
                draws.append(random.dirichlet(self._of_mainshocks + 1e-9) @ maps[:, inside])
            counts = np.bincount(self._cell[mainshock & ~known], minlength=len(inside))[inside]
            expected = counts.sum() * np.maximum(draws, 1e-30)
            scores += [_log_chance(counts, expected, scatter**-2) for scatter in _SCATTERS]
        return float(_SCATTERS[scores.argmax()])

    def _maps(self, kinds: list[Weights], classes: np.ndarray) -> Float[np.ndarray, "maps cells"]:
        """Each cell's share: under the uniform map, and under each width for each kind of event."""
        smoothed = [self._density(weights, widths) for weights in kinds for widths in classes]
        return np.stack([self.uniform.shape, *smoothed]) * self._area

    def _density(self, weights: Weights, classes: np.ndarray) -> Float[np.ndarray, " cells"]:
        if not weights.any():
            return np.asarray(self.uniform.shape)
        spread = self._spread(weights, classes)
        return spread / (spread @ self._area)


def _log_chance(counts: np.ndarray, expected: Float[np.ndarray, "draws cells"], shape: float) -> float:
    """Of the cells' counts, each negative binomial about any one of its draws. Up to a constant."""
    by_draw = counts * np.log(expected / shape) - (counts + shape) * np.log1p(expected / shape)
    return float(np.sum(gammaln(counts + shape) - gammaln(shape) + logsumexp(by_draw, axis=0)))


def fixed_smoothing(
    events: Catalog, weights: Weights, grid: Grid, area: Float[np.ndarray, " cells"], km: float
) -> Float[np.ndarray, " cells"]:
    """Each cell's share under the kernel exp(-r^2 / km^2), as in Frankel (1995).

    2% is spread evenly, as in the adaptive map, or one distant event would decide any comparison.
    """
    from scipy.ndimage import gaussian_filter

    cell = grid.cell_of(events.longitude, events.latitude)
    counts = np.bincount(cell[cell >= 0], weights[cell >= 0], grid.size).reshape(grid.shape)
    cells = km / np.sqrt(2) / (grid.step * KM_PER_DEGREE)
    sigma = (cells, cells / np.cos(np.radians(grid.y_edges.mean())))
    mass = gaussian_filter(counts, sigma, mode="constant").ravel() * area
    return (1 - _UNIFORM_SHARE) * mass / mass.sum() + _UNIFORM_SHARE * area / area.sum()
