"""Expected counts by cell and magnitude, from simulated catalogs and what the model says besides."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.evaluation.gridding import default_grid, gridded_rates
from quakejax.forecast import CatalogForecast, GriddedForecast
from quakejax.geometry import Grid
from quakejax.point_process.forecasting.catalogs import model_and_draws
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess
from quakejax.point_process.results import Fit

_POINTS_ACROSS = 4
_SMALLEST_SHARE = 1e-15
_TIMES = 8
_ENOUGH_EVENTS = 200


def gridded_forecast(
    fit: Fit | PointProcess, simulated: CatalogForecast, grid: Grid | None = None
) -> GriddedForecast:
    """The mean counts of a fit's simulated catalogs, positive in every cell of the region and every bin.

    Where few events were simulated, the rates lean on the model's background map. Under a b-value map, each
    cell has its own distribution of magnitudes. Under a law that reads depth or marks, all have the
    simulated one.

    The default grid has CSEP's 0.1-degree cells, or finer or
    coarser ones for a region that would have fewer than 400 or more than 10,000 of those.
    """
    model, _ = model_and_draws(fit)
    grid = default_grid(simulated.region) if grid is None else grid
    return gridded_over(background_by_cell(model, grid), model, simulated, grid)


@with_float64
def background_by_cell(model: PointProcess, grid: Grid) -> Float[np.ndarray, " cells"]:
    """The background's mean density in each cell."""
    n = _POINTS_ACROSS
    longitude, latitude = replace(
        grid, step=grid.step / n, rows=n * grid.rows, columns=n * grid.columns
    ).centres()
    density = np.asarray(_background_at(model, model.region.wrap(longitude), latitude))
    return density.reshape(grid.rows, n, grid.columns, n).mean(axis=(1, 3)).ravel()


@with_float64
def gridded_over(
    background: Float[np.ndarray, " cells"], model: PointProcess, simulated: CatalogForecast, grid: Grid
) -> GriddedForecast:
    """`gridded_forecast`, for a series of forecasts that share one `background_by_cell`."""
    gridded = gridded_rates(simulated, grid, guess=background)
    if not model.law_reads.place or model.law_reads.depth:
        return gridded
    times = [simulated.start]
    if model.law_reads.time and len(simulated.time):
        times = np.quantile(simulated.time, (np.arange(_TIMES) + 0.5) / _TIMES).tolist()
    survival = jax.vmap(jax.vmap(model.magnitudes.survival, (0, None)), (None, 0))
    edges = jnp.asarray(gridded.magnitude_edges[:-1])
    above = np.mean([survival(edges, points(model, time, *grid.centres())) for time in times], axis=0)
    shares = np.maximum(-np.diff(above, append=0.0), _SMALLEST_SHARE)
    if model.detection is not None:
        shares *= _detected_by_bin(gridded, gridded.rate.sum(axis=1) @ shares, simulated)
        shares /= shares.sum(axis=1, keepdims=True)
    return replace(gridded, rate=gridded.rate.sum(axis=1, keepdims=True) * shares)


def _detected_by_bin(
    gridded: GriddedForecast, complete: np.ndarray, simulated: CatalogForecast
) -> np.ndarray:
    """The simulated counts over a complete catalog's, up to a factor. The sparse large bins count as one."""
    counts = gridded.rate.sum(axis=0)
    sparse = np.cumsum(counts[::-1])[::-1] * simulated.n_catalogs < _ENOUGH_EVENTS
    sparse |= np.roll(sparse, -1)
    sparse[-1] = True
    return np.where(sparse, counts[sparse].sum() / complete[sparse].sum(), counts / complete)


@jax.jit
def _background_at(model: PointProcess, longitude: jax.Array, latitude: jax.Array) -> jax.Array:
    return model.background.density(model.background.cell_of(longitude, latitude))
