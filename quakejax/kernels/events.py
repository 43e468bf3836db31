"""Events as kernels see them. Each field holds one number, or one per event."""

from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float

Values = Float[Array, "*events"] | Any
Stored = Array | np.ndarray
"""An array that is NumPy's outside `jit`, and traced inside it."""
Tree = TypeVar("Tree")


class Time(NamedTuple):
    """Days since 1970 as a whole day and its fraction, which resolves 5 ms even in float32."""

    day: Values
    fraction: Values

    @classmethod
    def from_days(cls, days: Values) -> "Time":
        """Split float64 days. Call it outside `jit` unless 64-bit mode is on."""
        day = days // 1.0
        return cls(day, days - day)

    @property
    def days(self) -> Values:
        """One number again, as precise as its type allows."""
        return self.day + self.fraction

    def since(self, earlier: "Time") -> Values:
        """Days from `earlier` to this time."""
        return (self.day - earlier.day) + (self.fraction - earlier.fraction)


class Event(NamedTuple):
    """An earthquake, or a point in space and time at which a rate is wanted.

    Attributes:
        time: when.
        longitude: degrees, written as the model's region writes them.
        latitude: degrees.
        depth: km. One that is unknown is the median of the model's `usual_depths`, or 0 without those.
        magnitude: the bin centre. In a padded history, -inf marks the rows that are no events.
        position: coordinates that the model's distance component derives from the epicentre.
        marks: the state that the model's markers derive from this event and earlier ones.
    """

    time: Time
    longitude: Values
    latitude: Values
    depth: Values
    magnitude: Values
    position: tuple[Values, ...]
    marks: dict[str, Values]


class Separation(NamedTuple):
    """Where a point lies as seen from an event, in the model's unit of length.

    `squared` is east^2 + north^2, and is cheaper than either. `down` is the difference of the depths.
    """

    squared: Values
    east: Values
    north: Values
    down: Values

    @classmethod
    def of(cls, east: Values, north: Values) -> "Separation":
        return cls(east**2 + north**2, east, north, 0.0 * east)


def take(tree: Tree, index: Any) -> Tree:
    """Index the first axis of every array in a tree, such as a batch of events."""
    return jax.tree.map(lambda values: values[index], tree)


def cast(tree: Tree, dtype: Any) -> Tree:
    """Convert the floating-point arrays of a tree and leave the others."""

    def convert(values: Any) -> Any:
        floating = hasattr(values, "dtype") and np.issubdtype(values.dtype, np.floating)
        return values.astype(dtype) if floating else values

    return jax.tree.map(convert, tree)
