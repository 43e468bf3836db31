"""A background map smoothed from weighted events, with each event's width set by its neighbours."""

import numpy as np
from jaxtyping import Float, Int

from quakejax.arrays import pad, padded_size
from quakejax.catalog import Catalog
from quakejax.geometry import KM_PER_DEGREE, Grid, Region
from quakejax.kernels.background import MapBackground
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event
from quakejax.kernels.spreading import FlatSpread, SphericalSpread, finest_grid, is_nearly_flat

_NEIGHBOURS = (1, 4, 16)
_FOLDS = 6
_LEAST_UNIFORM_SHARE = 0.02

Weights = Float[np.ndarray, " events"]


class SmoothedBackground(MapBackground):
    """A map that was built from the very events that it is fitted to.

    So that a fit does not trust it too much, each of those events sees the map of the other periods.

    Attributes:
        own_days: the times of those events.
        own_factors: the other periods' map at each, over the whole map.
    """

    own_days: Float[np.ndarray, " events"] | None = None
    own_factors: Float[np.ndarray, " events"] | None = None

    def left_out(self, events: Event) -> Float[np.ndarray, " events"]:
        if self.own_days is None or self.own_factors is None:
            return super().left_out(events)
        days, own_days = np.asarray(events.time.days), np.asarray(self.own_days)
        row = np.minimum(np.searchsorted(own_days, days - 1e-9), len(own_days) - 1)
        return np.where(np.abs(own_days[row] - days) < 1e-9, np.asarray(self.own_factors)[row], 1.0)


class Smoother:
    """Adaptive kernel estimates of one catalog's density (after Helmstetter et al., 2007), for any weights.

    Each event spreads as (r^2 + h^2)^-1.5, h being the distance to its n-th neighbour. The maps for a few n
    and a uniform one are mixed in the proportions that best predict each period from the others.
    """

    def __init__(
        self, events: Catalog, region: Region, distance: Distance, floor_km: float, grid: Grid | None = None
    ) -> None:
        flat = bool(np.isinf(distance.diameter)) or is_nearly_flat(region)
        grid = grid or finest_grid(region, flat=flat)
        self.uniform = MapBackground.from_map(grid, np.ones(grid.size), region, distance, 1.0)
        self._events, longitude = events, region.wrap(events.longitude)
        self._cell = np.asarray(self.uniform.cell_of(longitude, events.latitude))
        self._place = np.column_stack(distance.position(longitude, events.latitude)) * distance.km_per_unit
        tall = grid.step * KM_PER_DEGREE
        self._narrowest = max(floor_km, tall / 2)
        self._widths = self._narrowest * 2.0 ** np.arange(8)
        self._spreader: FlatSpread | SphericalSpread
        if flat or not SphericalSpread.fits(grid):
            self._spreader = FlatSpread(grid, self._widths, region.centre[1])
        else:
            self._spreader = SphericalSpread(grid, self._widths)

    def __call__(self, weights: Weights, mu: float) -> SmoothedBackground:
        fold = np.minimum((np.cumsum(weights) / weights.sum() * _FOLDS).astype(int), _FOLDS - 1)
        area, flat = np.asarray(self.uniform.area), np.asarray(self.uniform.shape)
        whole, held_out = [flat], [flat[self._cell]]
        for width_class in self._width_classes(weights):
            parts = np.stack([self._spread(weights * (fold == k), width_class) for k in range(_FOLDS)])
            total, others = parts.sum(axis=0), np.maximum(parts.sum(axis=0) - parts, 0.0)
            whole.append(total / (total @ area))
            held_out.append(others[fold, self._cell] / np.maximum(others @ area, 1e-300)[fold])
        shares = mixing_shares(np.stack(held_out), weights)
        shape = shares @ np.stack(whole)
        factors = shares @ np.stack(held_out) / shape[self._cell]
        # Padded, so that a catalog that has grown a little reuses the compiled code.
        size = padded_size(len(factors))
        own = pad(self._events.time, size), pad(factors, size, 1.0)
        return SmoothedBackground(self.uniform.grid, area, shape, mu, *own)

    def density_at_events(self, background: SmoothedBackground) -> Weights:
        """The map of the other periods at each event. It integrates to 1."""
        return (
            np.asarray(background.shape)[self._cell] * np.asarray(background.own_factors)[: len(self._cell)]
        )

    def _width_classes(self, weights: Weights) -> Int[np.ndarray, "maps events"]:
        from scipy.spatial import KDTree

        # Neighbours are counted in a declustered catalog, in which each event appears by its weight.
        declustered = self._place[np.diff(np.floor(np.cumsum(weights) + 0.5), prepend=0.0) > 0]
        gaps, _ = KDTree(declustered).query(self._place, [count + 1 for count in _NEIGHBOURS])
        octaves = np.log2(np.clip(gaps.T, self._narrowest, self._widths[-1]) / self._narrowest)
        return np.round(octaves).astype(int)

    def _spread(
        self, weights: Weights, width_class: Int[np.ndarray, " events"]
    ) -> Float[np.ndarray, " cells"]:
        grid, classes = self.uniform.grid, len(self._widths)
        counts = np.bincount(width_class * grid.size + self._cell, weights, classes * grid.size)
        return np.maximum(self._spreader(counts.reshape(classes, *grid.shape)), 0.0).ravel().astype(float)


def mixing_shares(
    densities: Float[np.ndarray, "maps events"], weights: Weights
) -> Float[np.ndarray, " maps"]:
    """By EM. The first map is the uniform one, which keeps a share for places that have been quiet so far."""
    shares = np.full(len(densities), 1 / len(densities))
    for _ in range(100):
        shares = shares * (densities @ (weights / (shares @ densities))) / weights.sum()
    shares *= 1 - _LEAST_UNIFORM_SHARE
    shares[0] += _LEAST_UNIFORM_SHARE
    return shares
