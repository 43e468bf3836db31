"""What a real-time forecast remembers, and the pure step that takes in one event.

The state holds only differences of times, so it keeps its precision in float32.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from quakejax.next_event.events import Events

MEMORY = 32
"""The number of small events remembered."""


class State(NamedTuple):
    """The running upper interval, as of its latest event.

    Attributes:
        age: days from the large event to the latest event.
        large_zone: the large event's zone.
        count: small events since it.
        lags: days from each remembered small event to the latest event, newest first.
        zones: their zones. Slots from `count` on stand for the large event.
    """

    age: Float[Array, ""]
    large_zone: Int[Array, ""]
    count: Int[Array, ""]  # type: ignore[assignment]
    lags: Float[Array, " memory"]
    zones: Int[Array, " memory"]


def init(zone: ArrayLike) -> State:
    """The state at a large event in `zone`."""
    zone = jnp.asarray(zone, jnp.int32)
    return State(jnp.zeros(()), zone, jnp.zeros((), jnp.int32), jnp.zeros(MEMORY), jnp.full(MEMORY, zone))


@jax.jit
def update(state: State, gap: ArrayLike, zone: ArrayLike, is_large: ArrayLike) -> State:
    """Take in an event that comes `gap` days after the one before. A large event starts afresh."""
    fresh = init(zone)
    longer = State(
        age=state.age + gap,
        large_zone=state.large_zone,
        count=state.count + 1,
        lags=jnp.roll(state.lags + gap, 1).at[0].set(0),
        zones=jnp.roll(state.zones, 1).at[0].set(fresh.large_zone),
    )
    return jax.tree.map(lambda new, old: jnp.where(is_large, new, old), fresh, longer)


def window_of(state: State, length: int) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """Duration and number of the last `length` lower intervals, or of all since the large event."""
    return state.lags[..., length], state.count.clip(max=length)


def states_after(
    events: Events, zone: Int[np.ndarray, " events"], which: Int[np.ndarray, " states"]
) -> State:
    """The states that `update` reaches at the chosen events, by look-up and as NumPy arrays."""
    opener = events.opener[which]
    remembered = np.maximum(which[:, None] - np.arange(MEMORY), opener[:, None])
    lags = events.time[which, None] - events.time[remembered]
    return State(events.age[which], zone[opener], which - opener, lags, zone[remembered])  # type: ignore[arg-type]
