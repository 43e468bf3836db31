"""Any costly function of the strain release's parameters, tabulated once and then interpolated.

Strain depends on the coupling through a factor, and on the background and the aftershocks not at all. So its
whole history is a smooth function of one or two numbers, and a few patterns span it.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from quakejax.arrays import map_in_batches
from quakejax.compiling import tuned_jit
from quakejax.kernels.events import take
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Entry, list_parameters, parameters, with_parameters
from quakejax.point_process.strain.state import loading

Tabulated = Callable[[PointProcess, PyTree], Float[Array, " values"]]

_MOST_PARAMETERS = 2
_PRIOR_WIDTHS = 4.0
_ESTIMATES = 3.0
_WIDEST = 20.0  # In prior widths. A bound further out leaves too few nodes for the usual values.
_PATTERNS = 40


class Table(NamedTuple):
    """Chebyshev series for the weights of a few patterns.

    Attributes:
        knee: by parameter, the value above which the nodes are spaced as its logarithm.
        top: the end of the table. Beyond it only the mean release goes on changing.
    """

    knee: Float[np.ndarray, " parameters"]
    top: Float[np.ndarray, " parameters"]
    series: Float[np.ndarray, "*orders patterns"]
    patterns: Float[np.ndarray, "patterns values"]

    @classmethod
    def of(cls, function: Tabulated, model: PointProcess, data: PyTree, order: int) -> "Table | None":
        """Of `function(model, data)`. None unless the release has at most two half-normal parameters."""
        entries, now = release_parameters(model), parameters(model)
        if len(entries) > _MOST_PARAMETERS or not all(map(_has_usual_range, entries)):
            return None
        widths = np.array([entry.spec.prior[1] for entry in entries])
        knee = np.maximum(widths, [now[entry.name] for entry in entries])
        bounds = np.array([entry.spec.upper for entry in entries])
        top = np.where(np.isfinite(bounds), bounds, np.maximum(_PRIOR_WIDTHS * widths, _ESTIMATES * knee))
        # Lobatto nodes include 0, where the estimates often end.
        nodes = np.polynomial.chebyshev.chebpts2(order)
        corners = np.array(list(itertools.product((nodes + 1) / 2, repeat=len(entries))))
        table = np.asarray(_tabulate(function, model, data, knee * np.expm1(corners * np.log1p(top / knee))))
        if not np.isfinite(table).all():
            return None
        wide = table.astype(float)
        weights = np.linalg.eigh(wide @ wide.T)[1][:, -_PATTERNS:]
        series = weights.reshape((order,) * len(entries) + (-1,))
        to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, order - 1))
        for axis in range(len(entries)):
            series = np.moveaxis(np.tensordot(to_series, series, (1, axis)), 0, axis)
        return cls(knee, top, series, (weights.T @ wide).astype(table.dtype))

    def at(self, model: PointProcess) -> Float[Array, " values"]:
        """The function at the model's parameters."""
        weights, now = jnp.asarray(self.series), parameters(model)
        for entry, knee, top in zip(release_parameters(model), self.knee, self.top, strict=True):
            share = jnp.log1p(now[entry.name] / knee) / jnp.log1p(top / knee)
            x = jnp.where(share < 1, 2 * share - 1, 1.0)
            terms = [jnp.ones_like(x), x]
            while len(terms) < len(weights):
                terms.append(2 * x * terms[-1] - terms[-2])
            weights = jnp.tensordot(jnp.stack(terms), weights, 1)
        return jnp.dot(weights.astype(self.patterns.dtype), self.patterns, precision="highest")


def release_parameters(model: PointProcess) -> list[Entry]:
    return [entry for entry in list_parameters(model) if entry.path[:2] == ("strain", "release")]


def mean_release(model: PointProcess) -> Float[Array, ""]:
    """The strain that an event releases at the busiest place, on average: the natural unit of S."""
    assert model.strain is not None
    typical, rates = jax.tree.map(jnp.asarray, (model.strain.typical, model.strain.typical_rate))
    return loading(model, take(typical, jnp.argmax(rates))) / rates.sum()


@functools.partial(tuned_jit, static_argnums=0)
def _tabulate(
    function: Tabulated, model: PointProcess, data: PyTree, corners: Float[Array, "corners parameters"]
) -> Float[Array, "corners values"]:
    def at(corner: Array) -> Array:
        values = {entry.name: corner[index] for index, entry in enumerate(release_parameters(model))}
        return function(with_parameters(model, values) if values else model, data)

    return map_in_batches(at, corners, on_cpu=1, on_gpu=32)


def _has_usual_range(entry: Entry) -> bool:
    spec = entry.spec
    if entry.shape or spec.prior[0] != "HalfNormal" or spec.lower < 0:
        return False
    return not np.isfinite(spec.upper) or spec.upper <= _WIDEST * spec.prior[1]
