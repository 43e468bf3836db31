"""Priors that vary in space: a known pattern of b, and a mean or an amplitude that follows a covariate."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import ndimage
from scipy.spatial import KDTree

from quakejax.bvalue.samples import to_points
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Grid, Region, Trace, on_sphere
from quakejax.kernels.component import Scalar
from quakejax.kernels.covariance import AbstractCovariance, Clouds, Point, Spread

PlaceFunction = Callable[[Coordinates, Coordinates], Coordinates]
"""Values at longitudes and latitudes, such as a raster's `at`. NaN is unknown."""

_NODES_ACROSS = 256
_MOST_SDS = 3.0
_TRACE_STEP_DEGREES = 0.005


class Surface(eqx.Module):
    """Values at the centres of square cells, and linear between them.

    Attributes:
        layout: the west edge, the south edge and the side of a cell, in km.
    """

    values: Float[np.ndarray | Array, "rows columns"]
    layout: Float[np.ndarray | Array, "3"]

    def at(self, x: Point) -> Scalar:
        return map_coordinates(self.values, self._index(x), order=1, mode="nearest")

    def at_points(self, points: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, " points"]:
        return ndimage.map_coordinates(self.values, self._index(points.T), order=1, mode="nearest")

    def _index(self, x: Any) -> list[Any]:
        return [(x[axis] - self.layout[axis]) / self.layout[2] - 0.5 for axis in (1, 0)]


class TrendCovariance(AbstractCovariance):
    """The covariate times an unknown coefficient, whose prior sd is `trend`."""

    trend: Scalar
    covariate: Surface

    def local(self, x: Point) -> Scalar:
        return self.trend * self.covariate.at(x)

    def between(self, x: Point, y: Point, local_x: Scalar, local_y: Scalar) -> Scalar:
        return local_x * local_y

    def averaged(
        self, x: Point, y: Point, local_x: Scalar, local_y: Scalar, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        return local_x * local_y

    def draw(self, key: PRNGKeyArray, clouds: Clouds, count: int) -> Float[Array, "points count"]:
        return jnp.outer(jax.vmap(self.local)(clouds.anchors), jax.random.normal(key, (count,)))

    def _longest(self) -> float:
        return np.inf


class ModulatedCovariance(AbstractCovariance):
    """A field times gamma(x) = growth^covariate(x), as in appendix 5.3 of Holschneider et al."""

    base: AbstractCovariance
    growth: Scalar
    covariate: Surface

    def local(self, x: Point) -> Any:
        return self.base.local(x), self._gamma(x)

    def between(self, x: Point, y: Point, local_x: Any, local_y: Any) -> Scalar:
        return self.averaged(x, y, local_x, local_y, None, None)

    def averaged(
        self, x: Point, y: Point, local_x: Any, local_y: Any, spread_x: Spread, spread_y: Spread
    ) -> Scalar:
        return local_x[1] * local_y[1] * self.base.averaged(x, y, local_x[0], local_y[0], spread_x, spread_y)

    def draw(self, key: PRNGKeyArray, clouds: Clouds, count: int) -> Float[Array, "points count"]:
        return (
            self.base.draw(key, clouds, count) * jnp.asarray(jax.vmap(self._gamma)(clouds.anchors))[:, None]
        )

    def _gamma(self, x: Point) -> Scalar:
        return self.growth ** self.covariate.at(x)

    def _longest(self) -> float | None:
        return self.base._longest()


def distance_to_faults(faults: Sequence[Trace]) -> PlaceFunction:
    """A covariate: ln(1 + km to the nearest trace), as a function of longitude and latitude.

    Example:
        >>> import numpy as np
        >>> from quakejax.bvalue import distance_to_faults
        >>> from quakejax.geometry import Trace
        >>> fault = Trace(np.array([[-117.0, 33.0], [-117.0, 34.0]]))
        >>> round(float(np.expm1(distance_to_faults([fault])(-116.9, 33.5))))
        9
    """
    if not len(faults):
        raise QuakejaxError("The distance to the faults needs fault traces.")
    lines = [
        shapely.LineString(np.column_stack([np.unwrap(trace.points[:, 0], period=360), trace.points[:, 1]]))
        for trace in faults
    ]
    tree = KDTree(on_sphere(*shapely.get_coordinates(shapely.segmentize(lines, _TRACE_STEP_DEGREES)).T))
    return lambda longitude, latitude: np.log1p(tree.query(on_sphere(longitude, latitude))[0])


def with_covariates(
    covariance: AbstractCovariance,
    region: Region,
    *,
    mean_with: PlaceFunction | None,
    amplitude_with: PlaceFunction | None,
) -> AbstractCovariance:
    """Each field gets a growth of its own. The trend comes last, so the broad field stays the first."""
    if mean_with is None and amplitude_with is None:
        return covariance
    terms = list(covariance._terms())
    if amplitude_with is not None:
        covariate = _standardised(amplitude_with, region, "The amplitude's covariate")
        terms = [ModulatedCovariance(term, 1.0, covariate) for term in terms]
    if mean_with is not None:
        terms.append(TrendCovariance(0.05, _standardised(mean_with, region, "The mean's covariate")))
    first, *others = terms
    return first + functools.reduce(operator.add, others) if others else first


def prior_offset(prior_b: PlaceFunction, region: Region) -> Surface:
    """-ln b of a map of the prior b. Where that is unknown, it is the average of the rest."""
    values, inside, layout = _sampled(prior_b, region, "The prior b")
    if np.nanmin(values[inside]) <= 0:
        raise QuakejaxError(f"A prior b must be positive, and the map has {np.nanmin(values[inside]):g}.")
    offset = -np.log(np.where(values > 0, values, np.nan))
    return Surface(np.where(np.isnan(offset), np.nanmean(offset[inside]), offset), layout)


def offset_at(offset: Surface | None, points: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, " points"]:
    return np.zeros(len(points)) if offset is None else offset.at_points(points)


def offset_as_prior_b(offset: Surface | None, region: Region) -> PlaceFunction | None:
    """The inverse of `prior_offset`."""
    if offset is None:
        return None
    return lambda longitude, latitude: np.exp(-offset.at_points(to_points(region, longitude, latitude)))


def _standardised(function: PlaceFunction, region: Region, name: str) -> Surface:
    """In sds from its mean over the region, up to 3 of them. An unknown value is the mean."""
    values, inside, layout = _sampled(function, region, name)
    if np.nanmin(values[inside]) == np.nanmax(values[inside]):
        raise QuakejaxError(f"{name} is the same all over the region, so nothing can vary with it.")
    scores = (values - np.nanmean(values[inside])) / np.nanstd(values[inside])
    return Surface(np.clip(np.nan_to_num(scores), -_MOST_SDS, _MOST_SDS), layout)


def _sampled(function: PlaceFunction, region: Region, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values on a grid, which of them are in the region, and the grid's layout."""
    if not callable(function):
        raise QuakejaxError(f"{name} must be a function of longitude and latitude, such as a raster's `at`.")
    grid = Grid.in_km(region, np.sqrt(region.area_km2) / _NODES_ACROSS)
    centres = grid.centres()
    values = np.broadcast_to(np.asarray(function(*centres), dtype=float), grid.size).reshape(grid.shape)
    values, inside = (
        np.where(np.isfinite(values), values, np.nan),
        region.contains(*centres).reshape(grid.shape),
    )
    if np.isnan(values[inside]).all():
        raise QuakejaxError(f"{name} has no value in {region}. Is it a map of another place?")
    return values, inside, np.array([grid.west, grid.south, grid.step])
