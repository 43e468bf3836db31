"""Add the strain factor to any point process."""

import jax
import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE
from quakejax.kernels.component import learnt_until
from quakejax.kernels.events import Time
from quakejax.kernels.strain import ExponentialRelease, Release, ScaledRelease, Strain
from quakejax.point_process.history import make_event, modelled_events, points, with_marks
from quakejax.point_process.model import PointProcess
from quakejax.times import TimeLike, format_time, to_days

RELEASES = {"exponential": ExponentialRelease, "scaled": ScaledRelease}
_MOST_NODES_ACROSS = 40
_SOURCES_ACROSS = 20
_MAGNITUDE_NODES = 4
_MOST_MISSING_EVENTS = 50


@with_float64
def with_strain(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    release: str | Release = "exponential",
) -> PointProcess:
    """The model with a strain that is 0 at `start` and loads at the mean rate of release in [start, end).

    The loading (Holden et al., equation 5) takes its rate and places from those events, and its magnitudes
    from the model's law. `release` is "exponential" (equation 6), "scaled" (section 2.4) or a component.
    The model loses its margin, since no loading would balance what events outside the region release.
    """
    if isinstance(release, str):
        if release not in RELEASES:
            raise QuakejaxError(f"The strain release must be {' or '.join(RELEASES)}, not {release!r}.")
        release = RELEASES[release](scale=KM_PER_DEGREE / model.distance.km_per_unit)
    events = modelled_events(model, catalog, end).select(start=start)
    if not len(events):
        raise QuakejaxError("The loading of strain needs events, and the period holds none.")
    start = events.time[0] if start is None else to_days(start)
    days = (catalog.time[-1] if end is None else to_days(end)) - start
    grid = model.background.grid
    node_of_cell = _blocks(grid.shape, _MOST_NODES_ACROSS)
    nodes = points(model, start, *(_means(node_of_cell, values)[0] for values in grid.centres()))

    longitude = model.region.wrap(events.longitude)
    cell = np.asarray(model.background.cell_of(longitude, events.latitude))
    source_of_cell = _blocks(grid.shape, _SOURCES_ACROSS)
    # Every block is kept, at rate 0 if it is empty, so that catalogs on one grid share compiled code.
    places = []
    for own, centres in zip((longitude, events.latitude), grid.centres(), strict=True):
        centroids, counts = _means(source_of_cell[cell], own, source_of_cell.max() + 1)
        places.append(np.where(counts > 0, centroids, _means(source_of_cell, centres)[0]))
    magnitudes, shares = magnitude_nodes(model)
    columns = np.broadcast_arrays(start, places[0][:, None], places[1][:, None], 0.0, magnitudes)
    typical = with_marks(model, make_event(model, *(np.array(column).ravel() for column in columns)))
    rates = np.outer(counts / days, shares).ravel()
    origin = Time.from_days(np.asarray(start))
    strain = Strain(release, origin, nodes, node_of_cell, typical, rates)  # type: ignore[arg-type]
    return model.replace(strain=learnt_until(strain, start + days), margin=0.0)


def missing_history(model: PointProcess, catalog: Catalog) -> list[str]:
    """A warning if the catalog starts so long after the strain's origin that it lacks many releases."""
    if model.strain is None or not len(catalog):
        return []
    origin = float(model.strain.origin.days)
    if (catalog.time[0] - origin) * np.sum(model.strain.typical_rate) < _MOST_MISSING_EVENTS:
        return []
    return [
        f"Strain has built up since {format_time(origin)}, but the catalog starts on "
        f"{format_time(catalog.time[0])}. The events between are missing, so the strain is too high. Give a "
        "catalog that reaches back that far."
    ]


def magnitude_nodes(model: PointProcess) -> tuple[Float[np.ndarray, " few"], Float[np.ndarray, " few"]]:
    """A few magnitudes and their shares, which stand for the model's law. Needs 64-bit mode."""
    return _gauss_rule(*jax.device_get(model.magnitudes.quadrature()))


def _blocks(shape: tuple[int, int], most_across: int) -> np.ndarray:
    """The number of each cell's square block of cells."""
    side = -(-max(shape) // most_across)
    row, column = np.indices(shape).reshape(2, -1) // side
    return row * (column.max() + 1) + column


def _means(group: np.ndarray, values: np.ndarray, size: int = 0) -> tuple[np.ndarray, np.ndarray]:
    counts = np.bincount(group, minlength=size)
    return np.bincount(group, values, size) / np.maximum(counts, 1), counts


def _gauss_rule(
    values: Float[np.ndarray, " many"], weights: Float[np.ndarray, " many"]
) -> tuple[Float[np.ndarray, " few"], Float[np.ndarray, " few"]]:
    """A few nodes with the same low moments as a discrete law (Golub and Welsch)."""
    powers = np.vander(values - values @ weights, _MAGNITUDE_NODES, increasing=True)
    orthonormal, _ = np.linalg.qr(np.sqrt(weights)[:, None] * powers)
    nodes, vectors = np.linalg.eigh(orthonormal.T @ (values[:, None] * orthonormal))
    return nodes, vectors[0] ** 2
