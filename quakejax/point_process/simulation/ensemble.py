"""A model with its parameter draws, and simulated events as rows of one table."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import pad, padded_size
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.events import Event, Values, cast
from quakejax.point_process.depths import depths_read
from quakejax.point_process.history import make_event, mark
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import for_draws
from quakejax.point_process.parameters import (
    as_arrays,
    check_names,
    list_parameters,
    parameters,
    with_parameters,
)
from quakejax.point_process.simulation.lag_tables import Tables, tables_of, with_tables
from quakejax.point_process.simulation.ragged import at

TIME, LONGITUDE, LATITUDE, DEPTH, MAGNITUDE, TRIGGERED = range(6)
COLUMNS = 6
"""A row has these columns. A parent's row goes on with its marks."""

SOURCE, TRIGGER = LONGITUDE, LATITUDE
"""A child of the history that is yet to be born has only a time, and here its parent's row and trigger."""

Rows = Float[np.ndarray, "events columns"]


class Ensemble(eqx.Module):
    """The models to simulate from.

    Attributes:
        draws: parameter values by name, padded along the first axis. Empty if there is only the model.
        marks: the name, shape and type of each mark, in the order in which a row holds them.
    """

    model: PointProcess
    draws: dict[str, Float[Any, "draws ..."]]
    marks: tuple[tuple[str, tuple[int, ...], str], ...] = eqx.field(static=True)
    lag_tables: Tables

    @classmethod
    def of(cls, model: PointProcess, draws: Mapping[str, Any], count: int) -> "Ensemble":
        """With the first `count` of the draws."""
        model = as_arrays(for_draws(model) if draws else model)
        size = padded_size(count, smallest=128)
        padded = {name: pad(np.asarray(values, float)[:count], size) for name, values in draws.items()}
        marks = jax.eval_shape(_some_marks, model) if model.markers else {}
        layout = tuple((name, like.shape, like.dtype.name) for name, like in marks.items())
        return cls(model, padded, layout, tables_of(model, padded))

    @property
    def size(self) -> int:
        """The number of draws with their padding."""
        return max([1, *map(len, self.draws.values())])

    @property
    def width(self) -> int:
        """The length of a parent's row."""
        return COLUMNS + sum(math.prod(shape) for _, shape, _ in self.marks)

    def member(self, draw: Values) -> PointProcess:
        """The model with the parameters of one draw."""
        if not self.draws:
            return with_tables(self.model, self.lag_tables, 0)
        return with_tables(with_parameters(self.model, at(self.draws, draw)).tied(), self.lag_tables, draw)

    def parent(self, row: Float[Any, "*rows width"]) -> Event:
        """The event in a row, with its marks; or the events in many."""
        marks, first = {}, COLUMNS
        for name, shape, dtype in self.marks:
            values = row[..., first : first + math.prod(shape)]
            marks[name] = values.reshape(row.shape[:-1] + shape).astype(dtype)
            first += math.prod(shape)
        return event_of(self.model, row)._replace(marks=marks)

    def marked(self, row: Float[Array, " columns"], earlier: Event | None) -> Float[Array, " width"]:
        """A row with the marks that the `model.memory` events before it give it.

        As everywhere, pairs of events are taken in float32.
        """
        parts = self.model, event_of(self.model, row), earlier
        marks = mark(*(cast(parts, "float32") if self.model.memory else parts)).marks
        return jnp.concatenate([row, *(jnp.ravel(marks[name]).astype(float) for name, _, _ in self.marks)])


def event_of(model: PointProcess, rows: Values) -> Event:
    """The events in one row or many, without marks."""
    return make_event(model, *(rows[..., column] for column in (TIME, LONGITUDE, LATITUDE, DEPTH, MAGNITUDE)))


def history_rows(model: PointProcess, history: Catalog | None, start: float) -> Rows:
    """The sources before `start`, without marks."""
    if history is None or not len(kept := source_events(model, history, start)):
        return np.zeros((0, COLUMNS))
    zeros, depth = np.zeros(len(kept)), depths_read(model, kept)
    return np.column_stack(
        [kept.time, model.region.wrap(kept.longitude), kept.latitude, depth, kept.magnitude, zeros]
    )


def no_events(model: PointProcess, count: int, time: float) -> Rows:
    """Harmless rows that stand for no event: their magnitude is -inf."""
    return np.tile([time, *model.region.centre, 0.0, -np.inf, 0.0], (count, 1))


def count_draws(model: PointProcess, draws: Mapping[str, Any]) -> int:
    """The number of draws, once they are found to fit the model. No draws count as one."""
    check_names(draws, list_parameters(model))
    known, lengths = parameters(model), set()
    for name, values in draws.items():
        shape = np.shape(values)
        if not shape or not shape[0] or shape[1:] != np.shape(known[name]):
            wanted = ", ".join(map(str, ("draws", *np.shape(known[name]))))
            raise QuakejaxError(f"The draws of {name} have shape {shape}, not ({wanted}).")
        if not np.isfinite(values).all():
            raise QuakejaxError(f"The draws of {name} are not all finite.")
        lengths.add(shape[0])
    if len(lengths) > 1:
        raise QuakejaxError(f"Every parameter needs the same number of draws, not {sorted(lengths)}.")
    return lengths.pop() if lengths else 1


def _some_marks(model: PointProcess) -> dict[str, Values]:
    earlier = event_of(model, jnp.zeros((model.memory, COLUMNS)))
    return jax.tree.map(jnp.asarray, mark(model, event_of(model, jnp.zeros(COLUMNS)), earlier).marks)
