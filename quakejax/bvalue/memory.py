"""Choose a map's solver, and refuse a map that would not fit in memory before any of it is built."""

import os

import jax
import numpy as np
from jaxtyping import Float

from quakejax.compiling import on_gpu_schedule
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.magnitudes.local import split_busy_cells

_MATRICES_AT_THE_PEAK = 7
_BYTES_A_SPARSE_CELL = 60_000
_MOST_CELLS_OF_A_QUICK_DENSE_SOLVE = 1024
_BYTES_A_NODE = 1500
"""The arrays, the figures and the CSV text of one node of an output grid."""
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(-6, 5), [1, 2, 2.5, 5]).ravel()


def round_up(size: float) -> float:
    """The next of 1, 2, 2.5, 5, 10, ..."""
    return float(
        f"{_ROUND_NUMBERS[min(int(np.searchsorted(_ROUND_NUMBERS, size)), len(_ROUND_NUMBERS) - 1)]:g}"
    )


def round_nearest(size: float) -> float:
    return float(f"{_ROUND_NUMBERS[np.argmin(np.abs(np.log(_ROUND_NUMBERS / size)))]:g}")


def memory_limit_gb(given: float | None) -> float:
    """`given`, or else what a GPU has, or else four fifths of the machine's memory."""
    if given is not None:
        if not given > 0:
            raise QuakejaxError(f"The memory limit must be positive, not {given:g} GB.")
        return given
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit / 1e9
    if not hasattr(os, "sysconf"):
        return 8.0
    return 0.8 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9


def most_cells(memory_gb: float) -> int:
    return int(np.sqrt(memory_gb * 1e9 / (8 * _MATRICES_AT_THE_PEAK)))


def can_be_sparse(covariance: AbstractCovariance) -> bool:
    return all(term._longest() is not None for term in covariance._terms())


def solves_densely(covariance: AbstractCovariance, cells: int, memory_gb: float | None = None) -> bool:
    """The dense solve takes few cells, a covariance whose tails are unknown, and whatever fits a GPU."""
    if cells <= _MOST_CELLS_OF_A_QUICK_DENSE_SOLVE or not can_be_sparse(covariance):
        return True
    return on_gpu_schedule() and cells <= most_cells(memory_limit_gb(memory_gb))


def check_cells(
    points: Float[np.ndarray, "events 2"],
    cell_km: float,
    least: int,
    memory_gb: float,
    *,
    dense: bool = False,
) -> None:
    """Refuse cells so small that the solve over those with `least` events would not fit."""

    def count(size: float) -> int:
        return int((np.bincount(split_busy_cells(points / size, np.inf, levels=0)) >= least).sum())

    def needed_gb(cells: int) -> float:
        of_dense = 8e-9 * _MATRICES_AT_THE_PEAK * cells**2
        return of_dense if dense else min(of_dense, 1e-9 * _BYTES_A_SPARSE_CELL * cells)

    if needed_gb(cells := count(cell_km)) > memory_gb:
        larger = (round_up(size) for size in _ROUND_NUMBERS if size > cell_km)
        fits = next((size for size in larger if needed_gb(count(size)) <= memory_gb), None)
        raise QuakejaxError(
            f"Cells of {cell_km:g} km put the events in {cells:,} cells, which need about "
            f"{needed_gb(cells):,.3g} GB of memory, and the limit is {memory_gb:.3g} GB. "
            + (f"Cells of {fits:g} km fit." if fits else "Raise the limit.")
        )


def check_grid(cells: Grid, fields: int) -> None:
    """Refuse a sparse solve of fields over every cell of a grid, if it would not fit."""
    needed, limit = 1e-9 * _BYTES_A_SPARSE_CELL * fields * cells.size, memory_limit_gb(None)
    if needed > limit:
        raise QuakejaxError(
            f"{cells.size:,} cells of {cells.step:g} km need about {needed:,.3g} GB of memory, and the "
            f"limit is {limit:.3g} GB. Cells of {round_up(1.05 * cells.step * np.sqrt(needed / limit)):g} "
            "km fit."
        )


def output_grid(region: Region, spacing: float | None = None, memory_gb: float | None = None) -> Grid:
    """A grid in degrees whose cells' centres are the points of a map. By default it has about 50,000."""
    west, east, south, north = region.bounds
    area, limit = (east - west) * (north - south), memory_limit_gb(memory_gb)
    if spacing is not None and not 0 < spacing < np.inf:
        raise QuakejaxError(f"The grid spacing must be positive, not {spacing:g} degrees.")
    grid = Grid.in_degrees(region, spacing or round_nearest(np.sqrt(area / 50_000)))
    if (needed := grid.size * _BYTES_A_NODE / 1e9) > limit:
        raise QuakejaxError(
            f"A spacing of {grid.step:g} degrees gives {grid.size:,} points, which need about {needed:,.3g} "
            f"GB of memory, and the limit is {limit:.3g} GB. A spacing of "
            f"{round_up(1.05 * grid.step * np.sqrt(needed / limit)):g} degrees fits."
        )
    if not region.contains(*grid.centres()).any():
        raise QuakejaxError(f"A spacing of {grid.step:g} degrees is too coarse for the region {region}.")
    return grid
