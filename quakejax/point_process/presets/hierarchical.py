"""The hierarchical space-time ETAS model of Ogata, Katsura and Tanemura (2003), drawn from its prior.

The background, the productivity and the decays in time and space vary with place. Each one's logarithm is
linear on the triangles of a Delaunay tessellation, and its prior penalises the integral of |gradient|^2.
"""

from collections.abc import Mapping
from operator import attrgetter
from types import MappingProxyType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

from quakejax.arrays import with_float64
from quakejax.errors import QuakejaxError
from quakejax.kernels.background import MapBackground
from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.events import Event, Time
from quakejax.kernels.fields import FieldMarker
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.trigger import MarkEffect, Trigger
from quakejax.point_process.model import PointProcess
from quakejax.times import DAYS_PER_YEAR

_BACKGROUND, _PRODUCTIVITY = "background", "productivity.k"
_SPREADS = MappingProxyType(
    {
        _BACKGROUND: 1.0,
        _PRODUCTIVITY: 0.3,
        "productivity.alpha": 0.08,
        "temporal.p": 0.05,
        "spatial.rho": 0.25,
    }
)
_FEWEST_VERTICES, _MOST_VERTICES = 4, 3000
_FOREVER_DAYS = 1000 * DAYS_PER_YEAR


@with_float64
def hierarchical_etas(
    model: PointProcess,
    *,
    spreads: Mapping[str, float] | None = None,
    vertices: int = 200,
    max_branching: float = 0.9,
    seed: int = 0,
) -> PointProcess:
    """An ETAS model with random smooth fields as factors on its parameters, to simulate catalogs from.

    A parent's kernels take the fields' values in its cell of the background's grid. The total background rate
    stays as it is. The fields are drawn and not fitted; `with_zones` fits parameters that vary by zone.

    Args:
        model: with one trigger and no marks, such as an `etas` fit.
        spreads: what varies, and the standard deviation of its logarithm over the region. The default is
            "background" 1, "productivity.k" 0.3, "productivity.alpha" 0.08, "temporal.p" 0.05 and
            "spatial.rho" 0.25.
        vertices: of the tessellation: its four corners, and places drawn from the background, so that the
            fields are finest where events are many.
        max_branching: k is lowered wherever a parent would have more direct aftershocks than this on average,
            so that every cascade dies out.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_model
        >>> model = pp.hierarchical_etas(example_model(), seed=1)
        >>> catalog = pp.simulate(model, "2000", "2020").catalog(0)  # doctest: +SKIP
        >>> model.name
        'hierarchical etas'
    """
    spreads = {_BACKGROUND: 0.0, _PRODUCTIVITY: 0.0, **(_SPREADS if spreads is None else spreads)}
    _check(model, spreads, vertices, max_branching, seed)
    rng, background = np.random.default_rng(seed), model.background
    grid, area, rates = background.grid, np.asarray(background.area), np.asarray(background.cell_rates())
    squeeze = np.array([np.cos(np.radians(model.region.centre[1])), 1.0])
    centres = np.column_stack(grid.centres())
    inner = centres[rng.choice(grid.size, vertices - 4, p=rates / rates.sum())]
    inner += grid.step * rng.uniform(-0.5, 0.5, inner.shape)
    corners = [(x, y) for x in grid.x_edges[[0, -1]] for y in grid.y_edges[[0, -1]]]
    mesh = Delaunay(np.concatenate([corners, inner]) * squeeze)
    drawn = LinearNDInterpolator(mesh, draw_fields(mesh, len(spreads), rng))(centres * squeeze)
    drawn -= np.average(drawn, axis=0, weights=area)
    drawn /= np.sqrt(np.average(drawn**2, axis=0, weights=area))
    fields = {name: spread * values for (name, spread), values in zip(spreads.items(), drawn.T, strict=True)}

    density = np.asarray(background.density(jnp.arange(grid.size))) * np.exp(fields.pop(_BACKGROUND))
    plain = model.triggers[0]
    effects = tuple(MarkEffect(name, (name,), np.ones(1)) for name in fields)
    trigger = Trigger(plain.productivity, plain.temporal, plain.spatial, effects, plain.smaller_only)
    ratio = np.asarray(_branching_ratios(trigger, model.magnitudes, fields))
    fields[_PRODUCTIVITY] -= np.log(np.maximum(ratio / max_branching, 1.0))
    return model.replace(
        background=MapBackground(grid, area, density / (density @ area), float(rates.sum())),
        triggers=(trigger,),
        markers=(FieldMarker(tuple(fields), tuple(CellMap(grid, values) for values in fields.values())),),
        name="hierarchical etas",
    )


def draw_fields(mesh: Delaunay, count: int, rng: np.random.Generator) -> Float[np.ndarray, "vertices count"]:
    """Values at the vertices, with density proportional to exp(-roughness / 2) and a sum of zero."""
    stiffness, modes = np.linalg.eigh(roughness(mesh))
    # The first mode is the constant, which the prior leaves free.
    return modes[:, 1:] / np.sqrt(stiffness[1:]) @ rng.standard_normal((len(modes) - 1, count))


def roughness(mesh: Delaunay) -> Float[np.ndarray, "vertices vertices"]:
    """The matrix R for which f R f is the integral of |gradient|^2 of the piecewise linear f."""
    corners = mesh.points[mesh.simplices]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    area = np.abs(np.linalg.det(opposite[:, :2])) / 2
    matrix = np.zeros((len(mesh.points), len(mesh.points)))
    by_triangle = opposite @ opposite.transpose(0, 2, 1) / (4 * area[:, None, None])
    np.add.at(matrix, (mesh.simplices[:, :, None], mesh.simplices[:, None, :]), by_triangle)
    return matrix


@jax.jit
def _branching_ratios(
    trigger: Trigger, law: MagnitudeLaw, fields: dict[str, Float[Array, " cells"]]
) -> Float[Array, " cells"]:
    """The mean number of direct aftershocks on the whole plane, of a parent in each cell."""

    def offspring(marks: dict[str, Array], magnitude: Array) -> Array:
        parent = Event(Time(0.0, 0.0), 0.0, 0.0, 0.0, magnitude, (), marks)
        return trigger.amplitude(parent) * trigger.decay_integral(0.0, _FOREVER_DAYS, parent)

    magnitudes, weights = law.quadrature()
    return jax.vmap(jax.vmap(offspring, (None, 0)), (0, None))(fields, magnitudes) @ weights


def _check(
    model: PointProcess, spreads: Mapping[str, float], vertices: int, max_branching: float, seed: int
) -> None:
    if (
        len(model.triggers) != 1
        or model.markers
        or model.triggers[0].modifiers
        or model.magnitudes.varies_in_space
    ):
        raise QuakejaxError("Fields need a model with one trigger, no marks and one b-value, such as etas.")
    for name, spread in spreads.items():
        try:
            if name != _BACKGROUND:
                float(attrgetter(name)(model.triggers[0]))
        except (AttributeError, TypeError):
            raise QuakejaxError(f"The model's aftershock term has no number {name} to vary.") from None
        if not 0 <= spread < np.inf:
            raise QuakejaxError(f"The spread of {name} must be zero or more, not {spread:g}.")
    if not _FEWEST_VERTICES <= vertices <= _MOST_VERTICES:
        raise QuakejaxError(
            f"There can be from {_FEWEST_VERTICES} to {_MOST_VERTICES:,} vertices, not {vertices}."
        )
    if not 0 < max_branching < 1:
        raise QuakejaxError(f"max_branching must be between 0 and 1, not {max_branching:g}.")
    if seed < 0:
        raise QuakejaxError("The seed must not be negative.")
