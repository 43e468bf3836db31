"""Counts in the cells of a grid, each spread as (r^2 + h^2)^-1.5, for a few widths h in km."""

import numpy as np
from jaxtyping import Float

from quakejax.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, Grid, Region

_CELLS_ACROSS = 256
_MOST_DISTORTION = 1.25
_WIDEST_FLAT = 90.0  # Degrees of longitude.
_MOST_PAIRS = 2**22
"""Of a row and a cell. The spread on the sphere holds a number for each, and for each width."""

Counts = Float[np.ndarray, "widths rows columns"]


def is_nearly_flat(region: Region) -> bool:
    """Whether a degree of longitude is about equally long all over a region that is not too wide."""
    west, east, south, north = region.bounds
    lengths = np.cos(np.radians([south, north, np.clip(0, south, north)]))
    distortion = np.abs(np.log(lengths / np.cos(np.radians(region.centre[1])))).max()
    return bool(east - west <= _WIDEST_FLAT and distortion <= np.log(_MOST_DISTORTION))


def finest_grid(region: Region, *, flat: bool) -> Grid:
    west, east, south, north = region.bounds
    wide, tall = east - west, north - south
    if flat:
        return Grid.in_degrees(region, max(wide, tall) / _CELLS_ACROSS)
    step = max(np.sqrt(wide * tall) / _CELLS_ACROSS, np.cbrt(wide * tall**2 / _MOST_PAIRS))
    return Grid.in_degrees(region, wide / np.ceil(wide / step))


class FlatSpread:
    """A convolution on the plane that touches the Earth at one latitude."""

    def __init__(self, grid: Grid, widths: Float[np.ndarray, " widths"], latitude: float) -> None:
        rows, columns = (np.fft.fftfreq(2 * size, 0.5 / size) for size in grid.shape)
        tall = grid.step * KM_PER_DEGREE
        squared = tall**2 * (rows[:, None] ** 2 + (columns * np.cos(np.radians(latitude))) ** 2)
        kernels = (squared + widths[:, None, None] ** 2) ** -1.5
        self._spectra = np.fft.rfft2((kernels / kernels.sum(axis=(1, 2), keepdims=True)).astype(np.float32))

    def __call__(self, counts: Counts) -> Float[np.ndarray, "rows columns"]:
        """The density, up to a factor."""
        from scipy import fft

        _, rows, columns = counts.shape
        spectra = fft.rfft2(counts.astype(np.float32), (2 * rows, 2 * columns))
        return fft.irfft2(np.sum(spectra * self._spectra, axis=0), (2 * rows, 2 * columns))[:rows, :columns]


class SphericalSpread:
    """With r the chord, so across the date line and the poles. Between two rows it is still a convolution."""

    def __init__(self, grid: Grid, widths: Float[np.ndarray, " widths"]) -> None:
        from scipy import fft

        edges = np.radians(grid.y_edges.clip(-90, 90))
        latitude, area = (edges[1:] + edges[:-1]) / 2, grid.areas_km2()[:: grid.columns]
        self._length = 2 * fft.next_fast_len(grid.columns)
        apart = grid.step * np.fft.fftfreq(self._length, 1 / self._length)
        across, once_round = np.sin(np.radians(apart) / 2) ** 2, (apart > -180) & (apart <= 180)
        shape = (self._length // 2 + 1, len(widths), grid.rows, grid.rows)
        self._spectra = np.empty(shape, np.float32)  # Real, as the kernels are even in longitude.
        for row, source in enumerate(latitude):
            along = np.sin((latitude - source) / 2) ** 2
            squared = along[:, None] + np.outer(np.cos(latitude) * np.cos(source), across)
            spread = (4 * EARTH_RADIUS_KM**2 * squared + widths[:, None, None] ** 2).astype(np.float32)
            kernels = 1 / (spread * np.sqrt(spread))
            kernels /= (kernels @ once_round.astype(np.float32) @ area)[:, None, None]
            self._spectra[:, :, row] = fft.rfft(kernels).real.transpose(2, 0, 1)

    @staticmethod
    def fits(grid: Grid) -> bool:
        return grid.rows * grid.size <= 1.5 * _MOST_PAIRS

    def __call__(self, counts: Counts) -> Float[np.ndarray, "rows columns"]:
        """The density per km^2."""
        from scipy import fft

        widths, rows, columns = counts.shape
        waves = fft.rfft(counts.astype(np.float32), self._length).reshape(widths * rows, -1).T
        parts = np.stack([waves.real, waves.imag], axis=1) @ self._spectra.reshape(len(waves), -1, rows)
        return fft.irfft((parts[:, 0] + 1j * parts[:, 1]).T, self._length)[:, :columns]
