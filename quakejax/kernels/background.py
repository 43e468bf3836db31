"""The rate of earthquakes that no earlier one triggers."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import namespace
from quakejax.geometry import Grid, Region
from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Stored, Values

_UNIFORM_CELLS_ACROSS = 64


class DepthProfile(Component):
    """A density over depth: a histogram with equal layers between `top` and `bottom` (km).

    As a model's `depths` it makes depth a third coordinate. The `shares` of the layers add up to 1.

    Example:
        >>> import numpy as np
        >>> from quakejax.kernels import DepthProfile
        >>> print(f"{DepthProfile(0.0, 20.0, np.array([0.75, 0.25])).density(15.0):.3f} per km")
        0.025 per km
    """

    top: float = eqx.field(static=True)
    bottom: float = eqx.field(static=True)
    shares: Float[Stored, " layers"]

    def density(self, depth: Values) -> Values:
        """Per km."""
        thickness = (self.bottom - self.top) / len(self.shares)
        layer = jnp.clip(jnp.floor((depth - self.top) / thickness), 0, len(self.shares) - 1)
        return jnp.asarray(self.shares)[layer.astype(int)] / thickness

    def quantile(self, share: Values) -> Values:
        cumulative = jnp.append(0.0, jnp.cumsum(self.shares))
        return jnp.interp(share, cumulative, jnp.linspace(self.top, self.bottom, len(cumulative)))


class Background(Component):
    """A rate that is constant within each cell of a grid in degrees.

    A subclass gives the rate of every cell. The integral and the sampler follow exactly from that.

    Attributes:
        grid: the cells.
        area: the part of each cell that lies in the region, in the model's unit of area.
    """

    grid: Grid = eqx.field(static=True)
    area: Float[Stored, " cells"]

    @abstractmethod
    def density(self, cell: Int[Array, "*points"]) -> Float[Array, "*points"]:
        """Events per day and unit area in the given cells."""

    def cell_rates(self) -> Float[Array, " cells"]:
        """Events per day in each cell."""
        return self.density(jnp.arange(self.grid.size)) * self.area

    def total(self) -> Scalar:
        """Events per day in the region."""
        return jnp.sum(self.cell_rates())

    def left_out(self, events: Event) -> Float[np.ndarray, " events"]:
        """The factor that takes each event's own contribution out of a map that was built from it."""
        return np.ones(len(events.magnitude))

    def cell_of(self, longitude: Values, latitude: Values) -> Int[Array, "*points"]:
        """The cell of each point, or the nearest cell."""
        grid, xp = self.grid, namespace(longitude, latitude)
        column = xp.clip(xp.floor((longitude - grid.west) / grid.step + 5e-10), 0, grid.columns - 1)
        row = xp.clip(xp.floor((latitude - grid.south) / grid.step + 5e-10), 0, grid.rows - 1)
        return row.astype(int) * grid.columns + column.astype(int)


class MapBackground(Background):
    """mu times a fixed map that integrates to 1 over the region."""

    shape: Float[Stored, " cells"]
    mu: Scalar = parameter(
        1.0, prior=("LogNormal", -1.0, 4.0), unit="events/day", lower=1e-9, upper=1e6, power=1
    )

    @classmethod
    def from_map(
        cls, grid: Grid, values: Float[np.ndarray, " cells"], region: Region, distance: Distance, mu: float
    ) -> "MapBackground":
        """A background whose density is proportional to `values`."""
        area = distance.areas_inside(grid, region)
        return cls(grid, area, np.where(area > 0, values, 0.0) / np.sum(values * area), mu)

    @classmethod
    def uniform(cls, region: Region, distance: Distance, mu: float) -> "MapBackground":
        west, east, south, north = region.bounds
        grid = Grid.in_degrees(region, max(east - west, north - south) / _UNIFORM_CELLS_ACROSS)
        return cls.from_map(grid, np.ones(grid.size), region, distance, mu)

    def density(self, cell: Int[Array, "*points"]) -> Float[Array, "*points"]:
        return self.mu * jnp.asarray(self.shape)[cell]

    def total(self) -> Scalar:
        return self.mu
