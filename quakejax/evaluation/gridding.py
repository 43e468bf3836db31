"""Gridded forecasts from simulated catalogs, and from one grid to another."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import shapely
from jaxtyping import Bool, Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast, GriddedForecast, magnitude_bin, magnitude_edges
from quakejax.geometry import METRES_PER_DEGREE, Grid, Region

_STEPS_IN_DEGREES = tuple(float(f"{digit}e{power}") for power in range(-5, 1) for digit in (1, 2, 5))
_STEPS_IN_METRES = tuple(digit * 10.0**power for power in range(-2, 5) for digit in (1, 2, 5))
_UNIFORM_SHARE = 0.02
_WIDTHS_IN_CELLS = (0.0, 0.7, 1.5, 3.0, 6.0)
_ENOUGH_EVENTS = 6.0
_LAST_BIN = 8.0


def default_grid(region: Region) -> Grid:
    """CSEP's 0.1-degree cells, or the nearest round size that gives the region 400 to 10,000 of them.

    A local grid gets a round number of metres, and a forecast without places one cell.
    """
    if not region.frame.has_places:
        return Grid.in_degrees(region, region.bounds[1] - region.bounds[0])
    steps = _STEPS_IN_DEGREES
    if region.frame.is_local:
        steps = tuple(metres / METRES_PER_DEGREE for metres in _STEPS_IN_METRES)
    grids = {step: Grid.in_degrees(region, step) for step in steps}
    fitting = [step for step, grid in grids.items() if 400 <= grid.size <= 10_000] or [steps[0]]
    return grids[min(fitting, key=lambda step: abs(np.log(step / 0.1)))]


@lru_cache(maxsize=4)  # A series of forecasts asks again and again.
def areas_inside(grid: Grid, region: Region) -> Float[np.ndarray, " cells"]:
    """The km^2 of each cell that lie in the region."""
    areas = grid.areas_km2() * grid.share_inside(region)
    areas.flags.writeable = False
    return areas


def gridded_rates(
    forecast: CatalogForecast, grid: Grid | None = None, *, guess: Float[np.ndarray, " cells"] | None = None
) -> GriddedForecast:
    """The mean counts of simulated catalogs, made positive in every cell of the region and magnitude bin.

    A cell that no simulation reached would otherwise make one real event there infinitely unlikely. Cells and
    bins with many simulated events keep their counts; sparse ones borrow from their surroundings and from the
    Gutenberg-Richter law. The total is kept, and all cells share one distribution of magnitudes. A runaway
    counts in full towards the total, but only as a usual catalog towards the shape of the map.

    `guess` is a density, in any unit, that shapes the rates where few events were simulated. Without one
    that shape is uniform.
    """
    grid = default_grid(forecast.region) if grid is None else grid
    area = areas_inside(grid, forecast.region)
    if not area.any():
        raise QuakejaxError("The grid does not touch the forecast's region.")
    mean = 0.0 if guess is None else area @ guess / area.sum()
    guess = guess / mean + _UNIFORM_SHARE if guess is not None and mean > 0 else np.ones(grid.size)
    cell = grid.cell_of(forecast.longitude, forecast.latitude)
    inside = cell >= 0
    counts = np.bincount(cell[inside], _weights(forecast)[forecast.catalog_id[inside]], grid.size)
    total = max(inside.sum(), 0.5) / forecast.n_catalogs  # Jeffreys' half an event, if none was simulated.
    edges = magnitude_edges(
        forecast.mc, forecast.bin_width, max(_LAST_BIN, forecast.magnitude.max(initial=0.0))
    )
    in_space = _spatial_shares(*(values.reshape(grid.shape) for values in (counts, area, guess))).ravel()
    rate = total * np.outer(in_space, _magnitude_shares(forecast.magnitude, edges))
    return GriddedForecast(grid, forecast.start, forecast.end, edges, rate, area > 0, forecast.region.frame)


def rates_at(
    forecast: GriddedForecast, events: Catalog
) -> tuple[Float[np.ndarray, " events"], Float[np.ndarray, " events"]]:
    """The expected number in each event's cell, and in its cell and magnitude bin. All must lie in one.

    Bins from M 8 up count as one, since simulated catalogs give their forecast as many of those as they need.
    """
    edges = forecast.magnitude_edges
    top = max(int(magnitude_bin(np.array(_LAST_BIN), edges)), 0)
    in_cell = forecast.rate[forecast.grid.cell_of(events.longitude, events.latitude)]
    by_bin = np.column_stack([in_cell[:, :top], in_cell[:, top:].sum(axis=1)])
    size = np.minimum(magnitude_bin(events.magnitude, edges), top)
    return in_cell.sum(axis=1), by_bin[np.arange(len(events)), size]


def in_cells(events: Catalog, grid: Grid, active: Bool[np.ndarray, " cells"]) -> Catalog:
    """The events in the active cells."""
    cell = grid.cell_of(events.longitude, events.latitude)
    return events[(cell >= 0) & active[cell]]


def _weights(forecast: CatalogForecast) -> Float[np.ndarray, " catalogs"]:
    """Each runaway would otherwise leave a peak wherever it happened to begin."""
    weights, stopped = np.ones(forecast.n_catalogs), forecast.stopped
    if stopped.any() and not stopped.all():
        counts = np.maximum(forecast.counts(), 1)
        weights[stopped] = np.minimum(counts[~stopped].mean() / counts[stopped], 1.0)
    return weights


def on_degree_cells(forecast: GriddedForecast, step: float = 0.1) -> GriddedForecast:
    """A forecast on km cells, moved to cells of `step` degrees by their overlap. The total rate is kept."""
    if forecast.grid.projection is None:
        return forecast
    corners = np.stack(forecast.grid.corners(), axis=-1)
    sources = _cell_polygons(corners)[forecast.active]
    west, south, east, north = shapely.total_bounds(sources)
    west, south = (np.floor(np.array([west, south]) / step) * step).round(9)
    grid = Grid.in_degrees(Region.box(west, east, south, north), step)
    targets = _cell_polygons(np.stack(grid.corners(), axis=-1))
    source, target = shapely.STRtree(targets).query(sources, predicate="intersects")
    overlap = shapely.area(shapely.intersection(sources[source], targets[target]))
    overlap *= grid.areas_km2()[target]
    share = overlap / np.bincount(source, overlap)[source]
    rate = np.zeros((grid.size, forecast.rate.shape[1]))
    np.add.at(rate, target, share[:, None] * forecast.rate[forecast.active][source])
    return replace(forecast, grid=grid, rate=rate, active=np.bincount(target, share, grid.size) > 0)


def _cell_polygons(corners: Float[np.ndarray, "rows+1 columns+1 2"]) -> np.ndarray:
    rings = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], axis=2)
    return shapely.polygons(rings.reshape(-1, 4, 2))


def _spatial_shares(
    counts: Float[np.ndarray, "rows columns"],
    area: Float[np.ndarray, "rows columns"],
    guess: Float[np.ndarray, "rows columns"],
) -> Float[np.ndarray, "rows columns"]:
    """Spread each event as far as it takes to meet enough others, leaning toward the guess.

    What even the widest kernel leaves over, and half an event more, follows the guess alone.
    """
    from scipy.ndimage import gaussian_filter  # Slow to import, and only this needs it.

    left, expected, pull = counts * (area > 0), np.zeros(counts.shape), area * np.sqrt(guess)
    for width in _WIDTHS_IN_CELLS:
        smooth = partial(gaussian_filter, sigma=width, mode="constant", output=float)
        nearby = smooth(counts) * max(2 * np.pi * width**2, 1.0)
        placed = left * nearby**2 / (nearby**2 + _ENOUGH_EVENTS**2)
        expected += pull * smooth(placed / np.maximum(smooth(pull), 1e-300))
        left = left - placed
    expected += (left.sum() + 0.5) * area * guess / np.sum(area * guess)
    return expected / expected.sum()


def _magnitude_shares(
    magnitude: Float[np.ndarray, " events"], edges: Float[np.ndarray, " bins+1"]
) -> Float[np.ndarray, " bins"]:
    """The simulated histogram, shrunk toward the geometric law that fits it."""
    bins = np.arange(len(edges) - 1)
    counts = np.bincount(np.maximum(magnitude_bin(magnitude, edges), 0), minlength=len(bins))
    usual_ratio, weight = 10 ** (edges[0] - edges[1]), 10.0  # b = 1 decides when few events were simulated.
    mean_bin = (counts @ bins + weight * usual_ratio / (1 - usual_ratio)) / (counts.sum() + weight)
    expected = max(counts.sum(), 1) * -np.diff((mean_bin / (1 + mean_bin)) ** bins, append=0.0)
    expected *= (counts + weight) / (expected + weight)
    return expected / expected.sum()
