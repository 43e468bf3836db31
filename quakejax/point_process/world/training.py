"""Learn the prior of etas-plus from many catalogs at once, by stochastic gradients of their likelihoods.

The networks are shared. Each catalog has its own parameters, as it would in a fit, and their spread between
catalogs becomes the prior of a new region's.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.compiling import one_thread_jit
from quakejax.geometry import Region
from quakejax.kernels.background import MapBackground
from quakejax.kernels.component import Prior
from quakejax.kernels.distance import Kilometres
from quakejax.kernels.events import Event, Separation, Time, cast, take
from quakejax.kernels.learnt import AMOUNTS, SHAPES, learnt_marks
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.kernels.perceptron import Perceptron, descend, untrained
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Entry, Layout, as_arrays, with_parameters
from quakejax.point_process.world import form
from quakejax.point_process.world.lessons import (
    LAG_EDGES,
    MARKS,
    SEQUEL_EDGES,
    Facts,
    Lesson,
    Mainshocks,
    Sources,
    Targets,
)
from quakejax.point_process.world.prior import RegionalPrior
from quakejax.progress import progress

_LAG_BINS: tuple[Any, Any] = LAG_EDGES[:-1].astype(np.float32), np.diff(LAG_EDGES).astype(np.float32)
_TARGETS_A_STEP = 128
_PARENTS_A_STEP = 384
_MAINSHOCKS_A_STEP = 32
_AMPLIFICATION = np.array([1.1, 1.7, 2.2, 3.0, 4.5], np.float32)
"""Between the `SEQUEL_EDGES`, a sequence is to be this many times its mainshock's direct aftershocks.

In simulations it is about a third more. That makes up for the likelihood, which pulls the direct ones down.
"""
_SEQUEL_WEIGHT = 1.5
"""In nats an event."""
_LARGE, _ENOUGH_LARGE = 3.25, 100
"""With so many mainshocks from this size on, their own surroundings are used half of the time."""
_CONTEXT_NOISE = 0.3
"""Keeps the networks from knowing a catalog by its mc and length."""
_PULL = 0.01
"""In nats an event, on the squared departure of a catalog's parameters from the world's."""
_GIVEN = {"alpha": 2.6, "c": 0.002, "p": 0.6, "tau": 40.0}
"""The world's first trigger, about as training finds it where it has many large events."""
_HELD = ("alpha", "flat", "c", "p", "alpha_2", "flat_2")
"""The same in every catalog, and nearly so in a fit, whose likelihood would undo `sequel_loss` by them."""
_SET_SPREADS = dict.fromkeys(_HELD, 0.003) | {"k": 1.3, "k_2": 1.3}
"""The amounts are left free, since a catalog may have far fewer aftershocks than any that trains."""
_LEAST_SPREAD = 0.05
_WIDENING = 2.5
"""A fit departs further than a catalog does here, under `_PULL`."""


class Effort(NamedTuple):
    """`penalty` multiplies the sum of the networks' squared weights."""

    units: int = 24
    steps: int = 9000
    penalty: float = 3e-4
    rate: float = 0.01


class Learnt(NamedTuple):
    """What training changes. `world` and `own` add up to a catalog's parameters, on their natural scale."""

    amounts: tuple
    shapes: tuple
    world: Float[Any, " parameters"]
    own: Float[Any, "catalogs parameters"]
    log_mu: Float[Any, " catalogs"]


class Course(NamedTuple):
    """The lessons joined, with the catalog of each row."""

    sources: Sources
    targets: Targets
    mainshocks: Mainshocks
    facts: Facts
    of_source: Int[Any, " events"]
    of_target: Int[Any, " targets"]

    @classmethod
    def of(cls, lessons: Sequence[Lesson]) -> "Course":
        sizes = np.array([len(each.sources.size) for each in lessons])
        targets = [
            each.targets._replace(source=each.targets.source + np.int32(first))
            for each, first in zip(lessons, np.cumsum(sizes) - sizes, strict=True)
        ]
        mainshocks = [
            each.mainshocks._replace(source=each.mainshocks.source + np.int32(first))
            for each, first in zip(lessons, np.cumsum(sizes) - sizes, strict=True)
        ]
        numbers = np.arange(len(lessons), dtype=np.int32)
        return cls(
            jax.tree.map(lambda *parts: np.concatenate(parts), *(each.sources for each in lessons)),
            jax.tree.map(lambda *parts: np.concatenate(parts), *targets),
            jax.tree.map(lambda *parts: np.concatenate(parts), *mainshocks),
            jax.tree.map(lambda *parts: np.array(parts, np.float32), *(each.facts for each in lessons)),
            np.repeat(numbers, sizes),
            np.repeat(numbers, [len(each.background) for each in targets]),
        )

    def surroundings(self, rows: Any) -> Any:
        marks, context = (
            self.sources.marks[rows, : len(form.INPUTS)],
            self.facts.context[self.of_source[rows]],
        )
        return jnp.concatenate([marks, context], axis=-1)


class Batch(NamedTuple):
    """Rows that stand for all.

    Attributes:
        weight: makes the mean over the parents one for each fitted event.
        places: the sources whose surroundings the mainshocks are given.
    """

    targets: Int[Any, "steps targets"]
    parents: Int[Any, "steps parents"]
    weight: Float[Any, "steps parents"]
    mainshocks: Int[Any, "steps mainshocks"]
    places: Int[Any, "steps mainshocks"]
    noise: Float[Any, "steps catalogs context"]


def train(
    lessons: Sequence[Lesson], seen_until: float, record: Mapping[str, Any], effort: Effort, seed: int
) -> RegionalPrior:
    """Each catalog counts as the square root of its number of events."""
    course, generator = Course.of(lessons), np.random.default_rng(seed)
    shares = np.sqrt(course.facts.events, dtype=float)
    shares /= shares.sum()
    with jax.enable_x64(False), progress("Training the prior"):
        start, networks = _start(course, effort, generator)
        batches = draw_batches(course, shares, effort.steps, generator)
        found = jax.device_get(
            _descend(start, networks, course, batches, shares, effort.penalty, effort.rate)
        )
    amounts, shapes = (network.with_weights(each) for network, each in zip(networks, found[:2], strict=True))
    return RegionalPrior(amounts, shapes, _priors(found, course.facts), seen_until, record)


def draw_batches(course: Course, shares: np.ndarray, steps: int, generator: np.random.Generator) -> Batch:
    targets = (shares / np.bincount(course.of_target))[course.of_target]
    importance = (1 + 0.1 * 10 ** (0.85 * course.sources.size.astype(float))) * (
        course.sources.seen.max(1) > 0
    )
    within = importance / np.bincount(course.of_source, importance)[course.of_source]
    parents = generator.choice(len(within), (steps, _PARENTS_A_STEP), p=within * shares[course.of_source])
    weight = 1 / (within[parents] * course.facts.events[course.of_source[parents]])
    noise = generator.normal(0, _CONTEXT_NOISE, (steps, *course.facts.context.shape))
    rows = generator.choice(len(targets), (steps, _TARGETS_A_STEP), p=targets)
    mainshocks, places = _draw_mainshocks(course, (steps, _MAINSHOCKS_A_STEP), generator)
    return Batch(rows, parents, weight.astype(np.float32), mainshocks, places, noise.astype(np.float32))


def _draw_mainshocks(
    course: Course, shape: tuple[int, int], generator: np.random.Generator
) -> tuple[Int[np.ndarray, "steps mainshocks"], Int[np.ndarray, "steps mainshocks"]]:
    """The larger ones more often, as they matter more and are rarer; and the source of their surroundings.

    The networks would learn the few largest by heart, and know nothing of one that strikes elsewhere. So the
    fewer there are, the more often each is moved to the place of any mainshock of its catalog.
    """
    source = course.mainshocks.source
    size, catalog = course.sources.size[source].astype(float), course.of_source[source]
    chances = 10 ** (0.7 * np.minimum(size, 4.0))
    chances /= np.sqrt(np.bincount(catalog, chances)[catalog])
    drawn = generator.choice(len(chances), shape, p=chances / chances.sum())
    first, last = (np.searchsorted(catalog, catalog[drawn], side=side) for side in ("left", "right"))
    most = _ENOUGH_LARGE / (_ENOUGH_LARGE + np.count_nonzero(size >= _LARGE))
    moved = generator.random(shape) < np.interp(size[drawn], [2.0, _LARGE], [0.0, most])
    return drawn, source[np.where(moved, generator.integers(first, last), drawn)]


def log_rate(learnt: Learnt, networks: tuple[Perceptron, ...], course: Course, row: Array) -> Array:
    """ln lambda at one target."""
    target, catalog = take(course.targets, row), course.of_target[row]
    triggers = _triggers(learnt, course.facts, catalog)

    def rate(source: Array, lag: Array, east: Array, north: Array) -> Array:
        parent = _parent(learnt, networks, course, source, source)
        return sum(each.rate(lag, Separation.of(east, north), parent) for each in triggers)  # type: ignore[return-value]

    rates = jax.vmap(rate)(target.source, target.lag, target.east, target.north)
    return jnp.log(jnp.exp(learnt.log_mu[catalog]) * target.background + rates @ target.weight)


def offspring(learnt: Learnt, networks: tuple[Perceptron, ...], course: Course, row: Array) -> Array:
    """One parent's expected number of detected aftershocks in the region and period."""
    parent, source = _parent(learnt, networks, course, row, row), take(course.sources, row)
    total = jnp.zeros(())
    for trigger in _triggers(learnt, course.facts, course.of_source[row]):
        own = trigger.for_parent(parent)
        tails = jax.vmap(own.spatial.tail, (0, None))(Separation.of(*source.boundary[:2]), parent)
        in_time = jax.vmap(own.decay_integral, (0, 0, None))(*_LAG_BINS, parent) @ source.seen
        total += own.amplitude(parent) * ((1 - tails) @ source.boundary.turn) * in_time
    return total


def sequel_loss(
    learnt: Learnt, networks: tuple[Perceptron, ...], course: Course, index: Array, place: Array
) -> Array:
    """How far a mainshock's direct aftershocks are from their share of what followed it, on a log scale.

    The likelihood alone hands a large sequence over to its small events, which show better where the next
    will fall. Such a cascade is nearly critical, and in simulation a slight error halves it.
    """
    mainshock = take(course.mainshocks, index)
    parent = _parent(learnt, networks, course, mainshock.source, place)
    seen = course.sources.seen[mainshock.source]
    direct, turn = jnp.zeros(len(seen)), np.linspace(0, np.pi, 16, endpoint=False, dtype=np.float32)
    rim = Separation.of(mainshock.radius * np.cos(turn), mainshock.radius * np.sin(turn))
    for trigger in _triggers(learnt, course.facts, course.of_source[mainshock.source]):
        own = trigger.for_parent(parent)
        beyond = jnp.minimum(jax.vmap(own.spatial.tail, (0, None))(rim, parent).mean(), 1.0)
        direct += (
            own.amplitude(parent)
            * (1 - beyond)
            * jax.vmap(own.decay_integral, (0, 0, None))(*_LAG_BINS, parent)
        )
    in_windows = jnp.stack([jnp.sum((direct * seen)[first:last]) for first, last in pairwise(SEQUEL_EDGES)])
    miss = jnp.log1p(_AMPLIFICATION * in_windows) - jnp.log1p(mainshock.sequel)
    return jnp.mean(jnp.sqrt(1 + miss**2) - 1)


@one_thread_jit
def _descend(
    start: Learnt,
    networks: tuple[Perceptron, ...],
    course: Course,
    batches: Batch,
    shares: Array,
    penalty: float,
    rate: float,
) -> Learnt:
    def objective(learnt: Learnt, batch: Batch) -> Array:
        noisy = course._replace(facts=course.facts._replace(context=course.facts.context + batch.noise))
        density = jax.vmap(functools.partial(log_rate, learnt, networks, noisy))(batch.targets)
        expected = jax.vmap(functools.partial(offspring, learnt, networks, noisy))(batch.parents)
        background = jnp.exp(learnt.log_mu) * course.facts.days / course.facts.events
        size = sum(
            network.with_weights(each).squared_size
            for network, each in zip(networks, learnt[:2], strict=True)
        )
        own = background + _PULL * jnp.sum(learnt.own**2, axis=1)
        sequels = jax.vmap(functools.partial(sequel_loss, learnt, networks, noisy))(
            batch.mainshocks, batch.places
        )
        misfit = jnp.mean(batch.weight * expected) - density.mean() + shares @ own
        return misfit + _SEQUEL_WEIGHT * sequels.mean() + penalty * size

    return descend(objective, start, batches, rate)


@functools.cache
def _template() -> tuple[PointProcess, Layout]:
    """A model whose magnitudes are measured from mc, and its triggers' parameters. The rest is not read."""
    region, law = Region.box(0, 1, 0, 1), GutenbergRichter(0.0, 0.1)
    distance = Kilometres(region.centre)
    triggers = form.triggers(0.0, form.EFFECTS, learnt=True, elongated=True, lowest=law.lowest)
    background = MapBackground.uniform(region, distance, 1.0)
    model = as_arrays(PointProcess(region, distance, law, background, triggers, fixed=("b", "mu")))
    return model, Layout.of(model)


def _mask(chosen: Callable[[Entry], bool]) -> np.ndarray:
    """Which numbers of the parameter vector belong to the chosen parameters."""
    layout = _template()[1]
    return layout.join({entry.name: np.full(entry.shape, chosen(entry)) for entry in layout.entries})


def _is_logarithmic() -> np.ndarray:
    return _mask(lambda entry: entry.spec.lower >= 0)


def _triggers(learnt: Learnt, facts: Facts, catalog: Array) -> tuple[Trigger, ...]:
    model, layout = _template()
    # The world's own effects, which are the vectors, are 0, since its networks hold them.
    shared, free = _mask(lambda entry: not entry.shape), _mask(lambda entry: entry.name not in _HELD)
    is_given = _mask(lambda entry: entry.name in _GIVEN)
    world = jnp.where(is_given, jax.lax.stop_gradient(learnt.world), learnt.world)
    natural = world * shared + learnt.own[catalog] * free
    values = layout.split(jnp.where(_is_logarithmic(), jnp.exp(natural), natural))

    def known(trigger: Trigger) -> list[Any]:
        return [trigger.productivity.b, trigger.productivity.span, trigger.spatial.floor]  # type: ignore[attr-defined]

    own = [facts.b[catalog], facts.span[catalog], facts.floor[catalog]]
    return tuple(
        eqx.tree_at(known, each, own) for each in cast(with_parameters(model, values).triggers, "float32")
    )


def _parent(
    learnt: Learnt, networks: tuple[Perceptron, ...], course: Course, row: Array, place: Array
) -> Event:
    """The source at `row`, in the surroundings of the one at `place`."""
    size, is_input = course.sources.size[row], np.isin(MARKS, form.INPUTS)
    values = jnp.where(is_input, course.sources.marks[place], course.sources.marks[row])
    marks = dict(zip(MARKS, jnp.unstack(values), strict=True))
    amounts, shapes = (network.with_weights(each) for network, each in zip(networks, learnt[:2], strict=True))
    squared_length = course.facts.length[course.of_source[row]] ** 2
    marks |= learnt_marks(amounts, shapes, course.surroundings(place), size, squared_length, jnp.matmul)
    return Event(Time(0.0, 0.0), 0.0, 0.0, 0.0, size, (), marks)


def _start(
    course: Course, effort: Effort, generator: np.random.Generator
) -> tuple[Learnt, tuple[Perceptron, ...]]:
    model, layout = _template()
    # Large events are drawn more often, so that the networks' range takes in the largest and their sequences.
    rows = draw_batches(
        course, np.full(len(course.facts.b), 1 / len(course.facts.b)), 50, generator
    ).parents.ravel()
    read, count = np.asarray(course.surroundings(rows)), len(model.triggers)
    networks = (
        untrained(read, effort.units, count * (len(AMOUNTS) + 1), generator),
        untrained(
            np.column_stack([read, course.sources.size[rows]]), effort.units, count * len(SHAPES), generator
        ),
    )
    values, logarithmic = layout.join(layout.of_model(model) | _GIVEN), _is_logarithmic()
    world = np.where(logarithmic, np.log(np.where(logarithmic, values, 1.0)), values)
    own, log_mu = (
        np.zeros((len(course.facts.b), layout.size)),
        np.log(0.2 * course.facts.events / course.facts.days),
    )
    return Learnt(networks[0].weights, networks[1].weights, *cast((world, own, log_mu), "float32")), networks


def _priors(found: Learnt, facts: Facts) -> dict[str, Prior]:
    layout = _template()[1]
    by_catalog = layout.split(np.asarray(found.world + found.own, float))
    by_catalog |= {"b": np.log(facts.b), "offset": facts.offset, "blur": np.log(facts.blur)}
    logarithmic = {entry.name for entry in layout.entries if entry.spec.lower >= 0} | {"b", "blur"}

    def prior(name: str, values: np.ndarray) -> Prior:
        centre = float(values.mean()) if values.ndim == 1 else 0.0
        spread = np.sqrt(np.mean((values - centre) ** 2) + _LEAST_SPREAD**2)
        spread = _SET_SPREADS.get(name, spread if name in Facts._fields else _WIDENING * spread)
        return "LogNormal" if name in logarithmic else "Normal", round(centre, 4), round(float(spread), 4)

    return {name: prior(name, values) for name, values in by_catalog.items()}
