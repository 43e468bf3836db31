"""What a magnitude law reads of an event. It is found by tracing the law, so a law need not declare it."""

import functools
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp

from quakejax.errors import QuakejaxError
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Time
from quakejax.kernels.magnitude import GutenbergRichter, MagnitudeLaw
from quakejax.kernels.tracing import inputs_read


class Reading(NamedTuple):
    """The `place` includes the depth. Marks may depend on anything, so to read them is to read it all."""

    time: bool = False
    place: bool = False
    marks: bool = False
    depth: bool = False

    @property
    def anything(self) -> bool:
        return any(self)

    @property
    def beyond_epicentre(self) -> bool:
        """Whether one fixed map is too little to describe the law."""
        return self.time or self.depth


def reading_of(law: MagnitudeLaw, distance: Distance) -> Reading:
    if type(law) is GutenbergRichter:
        return Reading()
    leaves, structure = jax.tree.flatten((law, distance))
    shapes = tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
    found = _traced(structure, shapes)
    return found._replace(place=found.place or law.varies_in_space)


class _MarksRead(Exception):
    """Ends the tracing of a law at its first look at the marks."""


@jax.tree_util.register_static
class _WatchedMarks:
    def _stop(self, *arguments: Any) -> NoReturn:
        raise _MarksRead

    __getitem__ = __iter__ = __contains__ = __len__ = get = keys = values = items = _stop


@functools.lru_cache(maxsize=64)
def _traced(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Reading:
    def chances(where: tuple[Any, ...] | None, parts: tuple[MagnitudeLaw, Distance]) -> tuple[Any, Any]:
        (law, distance), place = parts, None
        size = jnp.asarray(law.mc, float)
        if where is not None:
            day, fraction, longitude, latitude, depth = where
            position, marks = distance.position(longitude, latitude), _WatchedMarks()
            place = Event(Time(day, fraction), longitude, latitude, depth, size, position, marks)  # type: ignore[arg-type]
        return law.survival(size, place), law.probability(size, place)

    parts = jax.tree.unflatten(structure, shapes)
    try:
        jax.eval_shape(chances, None, parts)
    except AttributeError as error:
        if error.obj is not None:
            raise
        raise QuakejaxError(
            f"The magnitude law {type(parts[0]).__name__} must give the regional law when its place is None, "
            f"but it asks for the place's {error.name}."
        ) from None
    try:
        read = inputs_read(jax.make_jaxpr(chances)((0.0,) * 5, parts).jaxpr)
    except _MarksRead:
        return Reading(time=True, place=True, marks=True, depth=True)
    return Reading(time=any(read[:2]), place=any(read[2:5]), depth=read[4])
