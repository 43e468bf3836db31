"""A fixed map that a kernel reads at an event's place."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.geometry import Grid
from quakejax.kernels.component import Component
from quakejax.kernels.events import Event


class CellMap(Component):
    """One value for each cell of a grid in degrees. A place off the grid takes the nearest cell's."""

    grid: Grid = eqx.field(static=True)
    values: Float[Array | np.ndarray, " cells"]

    def at(self, place: Event) -> Float[Array, ""]:
        grid = self.grid
        column = jnp.clip(jnp.floor((place.longitude - grid.west) / grid.step), 0, grid.columns - 1)
        row = jnp.clip(jnp.floor((place.latitude - grid.south) / grid.step), 0, grid.rows - 1)
        return jnp.asarray(self.values)[row.astype(int) * grid.columns + column.astype(int)]
