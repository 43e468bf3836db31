"""What a magnitude law is shown: a time and a place, with the marks of an event at the threshold there.

An event's own magnitude is hidden, also from its marks. A law that saw it would be no distribution.
"""

import jax
import jax.numpy as jnp
import numpy as np

from quakejax.arrays import map_in_batches
from quakejax.compiling import tuned_jit
from quakejax.kernels.events import Event, Values, take
from quakejax.point_process.history import latest, mark
from quakejax.point_process.model import PointProcess


def place_of(event: Event, mc: float, marks: dict[str, Values] | None) -> Event:
    return event._replace(magnitude=jnp.full_like(event.magnitude, mc), marks=marks or {})


def marks_of_places(model: PointProcess, events: Event) -> dict[str, Values] | None:
    """For each of a catalog's events, given the earlier ones. None unless the model's law reads marks."""
    if not model.law_reads.marks:
        return None
    places = events._replace(magnitude=np.full_like(events.magnitude, model.magnitudes.mc), marks={})
    return jax.device_get(_marks(_marking(model), places, events, np.arange(len(events.magnitude))))


def after(model: PointProcess, earlier: Event, places: Event) -> Event:
    """A batch of places with the marks that the model's law needs, given the latest `model.memory` events."""
    if not model.law_reads.marks:
        return places
    counts = np.full(len(places.magnitude), model.memory)
    return places._replace(marks=jax.device_get(_marks(_marking(model), places, earlier, counts)))


def _marking(model: PointProcess) -> PointProcess:
    return jax.tree.map(np.asarray, model.replace(background=None, triggers=(), strain=None, tie=None))


@tuned_jit
def _marks(model: PointProcess, places: Event, events: Event, counts: Values) -> dict[str, Values]:
    def marks_of(row: Values) -> dict[str, Values]:
        earlier = latest(events, counts[row], model.memory) if model.memory else None
        return mark(model, take(places, row), earlier).marks

    return map_in_batches(marks_of, jnp.arange(len(counts)), on_cpu=64, on_gpu=32_768)
