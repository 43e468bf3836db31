"""Simulated events of many catalogs: in a table on each device, and gathered on the host."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import padded_size
from quakejax.compiling import on_gpu_schedule
from quakejax.inference.devices import distribute, to_host
from quakejax.kernels.events import Values, take
from quakejax.point_process.blocks import on_each_device, power_of_two
from quakejax.point_process.simulation.ensemble import COLUMNS, TIME
from quakejax.point_process.simulation.ragged import at, chosen_first

NO_CATALOG = np.iinfo(np.int32).max
"""The catalog of a row that is no event. It sorts last."""

UNBORN, DROPPED = -1.0, -2.0

_FEWEST_ROWS = 1 << 14
"""Fewer are quicker to move than another size is to compile."""


class Events(NamedTuple):
    """Events of a batch of catalogs.

    Attributes:
        catalog: its number within the batch.
        rows: one whose time is infinite says that its catalog was given up.
        stream: the random numbers of each event's descendants, where those are drawn by generation.
        spent: 0 for an event. `UNBORN` for a child of the history with only its time, and `DROPPED` for a
            founder that is no event. Otherwise the row repeats a parent, of whose expected candidates so many
            have been drawn.
    """

    catalog: Int[Any, " events"]
    rows: Float[Any, "events columns"]
    stream: Any = None
    spent: Any = None

    @classmethod
    def join(cls, parts: "list[Events]") -> "Events":
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def where(self, chosen: np.ndarray | slice) -> "Events":
        if isinstance(chosen, slice):
            return take(self, chosen)
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return jax.tree.map(lambda values: values.take(index, axis=0), self)  # Much faster than indexing.

    def in_order(self) -> "Events":
        """By catalog, then time."""
        time, step = self.rows[:, TIME], np.diff(self.catalog)
        if np.all((step > 0) | ((step == 0) & (time[1:] >= time[:-1]))):
            return self
        by_time = np.argsort(time)
        # Short integers get a radix sort, which makes this faster than `lexsort`.
        catalog = self.catalog.astype(np.min_scalar_type(self.catalog.max()))
        return self.where(by_time[np.argsort(catalog[by_time], kind="stable")])


class Table(NamedTuple):
    """Room for events on a device, of which the first `count` rows are used."""

    events: Events
    count: Any

    @classmethod
    def empty(cls, size: int, *, of_parents: bool = False) -> "Table":
        extra = (jnp.zeros(size, "uint64"), jnp.zeros(size)) if of_parents else ()
        return cls(Events(jnp.zeros(size, "int32"), jnp.zeros((size, COLUMNS)), *extra), jnp.zeros((), int))

    @classmethod
    def sent(cls, parts: list[Events], size: int) -> "Table":
        """A part for each device."""

        def stacked(*columns: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(columns), size, *columns[0].shape[1:]), columns[0].dtype)
            for own, column in zip(whole, columns, strict=True):
                own[: len(column)] = column
            return whole

        counts = np.array([len(part.catalog) for part in parts])
        return distribute(cls(jax.tree.map(stacked, *parts), counts))

    def has_room(self, count: int) -> Bool[Array, ""]:
        return self.count + count <= len(self.events.catalog)

    def extended(self, new: Events, kept: Bool[Array, " new"]) -> "Table":
        """With the kept ones added. There must be room for all."""
        order, count = chosen_first(kept)
        return self.followed_by(at(new, order), count)

    def followed_by(self, new: Events, count: Values) -> "Table":
        """With the first `count` added. There must be room for all."""

        def write(old: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(
                old, new.astype(old.dtype), self.count, 0, allow_negative_indices=False
            )

        return Table(jax.tree.map(write, self.events, new), self.count + count)


def fetch(events: Events, counts: Int[np.ndarray, " devices"]) -> Events:
    """The events among the first `counts` rows on each device. A GPU puts them in order first."""
    if not on_gpu_schedule():
        parts = used_rows(events, 0 * counts, counts)
        # Indexing copies, which also frees the device's memory for its next use.
        kept = [np.arange(len(part.catalog)) if part.spent is None else part.spent == 0 for part in parts]
        return Events.join([Events(*part[:2]).where(rows) for part, rows in zip(parts, kept, strict=True)])
    size = min(padded_size(int(counts.max()), _FEWEST_ROWS), events.catalog.shape[1])
    catalogs, columns = to_host(_sorted_columns(Table(events, distribute(counts)), None, size))
    parts = [Events(catalog, each.T) for catalog, each in zip(catalogs, columns, strict=True)]
    return Events.join([part.where(slice(np.searchsorted(part.catalog, NO_CATALOG))) for part in parts])


def used_rows(events: Events, first: Values, last: Values) -> list[Events]:
    """The rows from `first` up to `last` of each device, on the host. A CPU's are read in place."""
    if on_gpu_schedule():
        size = power_of_two(np.max(last - first), _FEWEST_ROWS)
        events, first, last = _rows_from((events, distribute(first)), None, size), 0 * first, last - first
    whole = to_host(events)
    return [take(whole, (device, slice(*span))) for device, span in enumerate(zip(first, last, strict=True))]


@on_each_device
def _rows_from(own: tuple[Events, Array], _: None, size: int) -> Events:
    events, first = own
    return at(events, jnp.minimum(first + jnp.arange(size), len(events.catalog) - 1))


def ordered(founders: Table) -> Table:
    """Each device's founders by catalog, then time. On a CPU, NumPy sorts several times faster than XLA."""
    size = founders.events.catalog.shape[1]
    if on_gpu_schedule():
        return _sorted_founders(founders, None, size)
    counts = to_host(founders.count)
    parts = used_rows(founders.events, 0 * counts, counts)
    kept = [Events(part.catalog, part.rows).where(part.spent != DROPPED) for part in parts]
    return Table.sent([part.in_order() for part in kept], size)


def _sorted(events: Events, real: Bool[Array, " events"]) -> Events:
    catalog = jnp.where(real, events.catalog, NO_CATALOG)
    # Two stable sorts by one key each, which a GPU can do by radix.
    by_time = jnp.argsort(events.rows[:, TIME])
    order = by_time[jnp.argsort(catalog[by_time])]
    return Events(catalog[order], events.rows[order])


@on_each_device
def _sorted_founders(table: Table, _: None, size: int) -> Table:
    real = (jnp.arange(size) < table.count) & (table.events.spent != DROPPED)
    return Table(_sorted(table.events, real), real.sum())


@on_each_device
def _sorted_columns(table: Table, _: None, size: int) -> tuple[Array, Float[Array, "columns events"]]:
    events, real = take(table.events, slice(size)), jnp.arange(size) < table.count
    events = _sorted(events, real if events.spent is None else real & (events.spent == 0))
    return events.catalog, events.rows.T
