"""Simulate the futures of any number of sequences side by side, a generation of events at a time.

The device draws each event's time, magnitude and fertility, in blocks of a fixed size, so nothing is
compiled for a new sequence. The host keeps the ragged lists. No rate depends on where an event falls, so
places are drawn afterwards, and only if they are wanted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.aftershocks.batches import in_blocks
from quakejax.aftershocks.evidence import TRIGGER_C, TRIGGER_P, trigger_integral
from quakejax.aftershocks.futures import EVENT_SCATTER, GAMMA, RAREST
from quakejax.aftershocks.magnitudes import BrokenGutenbergRichter
from quakejax.aftershocks.places import Mixture, draw_offset
from quakejax.aftershocks.update import LN10
from quakejax.arrays import pad
from quakejax.compiling import on_gpu_schedule, one_thread_jit
from quakejax.errors import QuakejaxError
from quakejax.kernels.temporal import Omori
from quakejax.mainshocks import BIN_WIDTH, rupture_length_km
from quakejax.notices import option

MAINSHOCK, EARLIER_EVENT, BACKGROUND = -1, -2, -3
"""What stands for the parent of an event that no simulated event triggered."""

_LAWS_AT_ONCE = 4096
_EVENTS_AT_ONCE = 1_000_000
_MOST_KEPT, _MOST_COUNTED = 6e7, 2e9
_REDRAWS = 1000


class Laws(NamedTuple):
    """The law of each catalog to simulate. The first six are `Rates`, and the last two its magnitudes' law.

    Attributes:
        onset: c of the mainshock's Omori law, in days.
    """

    amplitude: Float[np.ndarray, " catalogs"]
    p: Float[np.ndarray, " catalogs"]
    blind_days: Float[np.ndarray, " catalogs"]
    others: Float[np.ndarray, " catalogs"]
    background: Float[np.ndarray, " catalogs"]
    triggering: Float[np.ndarray, " catalogs"]
    onset: Float[np.ndarray, " catalogs"]
    b: Float[np.ndarray, "catalogs segments"]
    edges: Float[np.ndarray, "catalogs segments+1"]


@dataclass(frozen=True, eq=False)
class Futures:
    """The laws of one sequence's catalogs, and the events that still trigger.

    Attributes:
        elapsed: days from the mainshock to the start.
        ages: of the other events so far at the start, in days.
        strengths: their shares in the triggering.
    """

    laws: Laws
    elapsed: float
    ages: Float[np.ndarray, " sources"]
    strengths: Float[np.ndarray, " sources"]

    def __len__(self) -> int:
        return len(self.laws.p)

    def from_sources(self, days: float) -> Float[np.ndarray, " sources"]:
        return self.strengths * (trigger_integral(self.ages + days) - trigger_integral(self.ages))

    def direct(self, days: float) -> Float[np.ndarray, "3 catalogs"]:
        """The expected numbers from the mainshock, other events and the background, before detection."""
        laws = self.laws
        power, first = 1 - laws.p.astype(float), self.elapsed + laws.onset.astype(float)
        power[np.abs(power) < 1e-9] = 1e-9
        decay = first**power * np.expm1(power * np.log1p(days / first)) / power
        return np.array(
            [laws.amplitude * decay, laws.others * self.from_sources(days).sum(), laws.background * days]
        )


class Events(NamedTuple):
    """Simulated events. A parent always comes before its children.

    Attributes:
        catalog: counted on through all the sequences that are simulated together.
        wait: days from the start.
        steps: bins of 0.1 above mc.
        parent: its row, or `MAINSHOCK`, `EARLIER_EVENT` or `BACKGROUND`.
    """

    catalog: Int[np.ndarray, " events"]
    wait: Float[np.ndarray, " events"]
    steps: Int[np.ndarray, " events"]
    parent: Int[np.ndarray, " events"]

    def running_counts(
        self,
        run: slice,
        waits: Float[np.ndarray, " waits"],
        chosen: Bool[np.ndarray, " events"] | slice = slice(None),
    ) -> Int[np.ndarray, "catalogs waits"]:
        """The number of chosen events in each catalog of their run, up to each of the rising `waits`."""
        cell = (self.catalog[chosen] - run.start) * len(waits)
        cell += np.searchsorted(waits[:-1], self.wait[chosen], side="right")
        counts = np.bincount(cell, minlength=(run.stop - run.start) * len(waits))
        return counts.reshape(-1, len(waits)).cumsum(axis=1)


class _Births(NamedTuple):
    """Events still to be drawn. Each comes after `since`, when its parent is `age` days old."""

    law: Int[np.ndarray, " events"]
    parent: Int[np.ndarray, " events"]
    since: Float[np.ndarray, " events"]
    age: Float[np.ndarray, " events"]


def simulate(
    futures: Sequence[Futures], days: float, generator: np.random.Generator
) -> Iterator[tuple[slice, Events]]:
    """The catalogs of all the sequences in turn, in runs that fit in memory, each with its rows."""
    laws = Laws(
        *(
            np.concatenate(parts, dtype=np.float32)
            for parts in zip(*(each.laws for each in futures), strict=True)
        )
    )
    owner = np.repeat(np.arange(len(futures)), [len(each) for each in futures])
    founders = generator.poisson(np.concatenate([each.direct(days) for each in futures], axis=1))
    for run in _runs(founders.sum(axis=0)):
        law = np.repeat(np.tile(np.arange(run.stop - run.start, dtype=np.int32), 3), founders[:, run].ravel())
        parent = np.repeat(
            np.array([MAINSHOCK, EARLIER_EVENT, BACKGROUND], np.int32), founders[:, run].sum(axis=1)
        )
        ages = [np.repeat([futures[each].elapsed for each in owner[run]], founders[0, run])]
        for index in np.unique(owner[run]):
            count, share = founders[1, run][owner[run] == index].sum(), futures[index].from_sources(days)
            if count:
                ages.append(generator.choice(futures[index].ages, count, p=share / share.sum()))
        age = np.concatenate([*ages, np.zeros(founders[2, run].sum())], dtype=np.float32)
        table = Laws(*(pad(values[run], _LAWS_AT_ONCE) for values in laws))
        events = _cascade(table, _Births(law, parent, np.zeros_like(age), age), days, generator)
        yield run, events._replace(catalog=events.catalog + run.start)


def check_size(futures: Sequence[Futures], days: float, *, kept: bool) -> None:
    """Refuse a simulation whose events would overfill memory if `kept`, or else would take an age."""
    expected = sum(each.direct(days).sum() for each in futures)
    if not expected < (_MOST_KEPT if kept else _MOST_COUNTED):
        raise QuakejaxError(
            f"These catalogs would hold some {expected / 1e6:,.0f} million events or more, which is too "
            f"many. Raise {option('mc')}, or simulate fewer catalogs."
        )


def place(
    events: Events, places: Mixture, radius_km: float, mc: float, generator: np.random.Generator
) -> Float[np.ndarray, "events 2"]:
    """East and north in km, within the zone, for the events of one sequence.

    An event with a simulated parent falls about it, within half its rupture length or the width of the
    mixture's small kernels. Every other is drawn from the mixture.
    """
    weight, centre, stretch, rho = (np.asarray(values, np.float32) for values in places)
    shares = np.cumsum(weight, dtype=float) / weight.sum(dtype=float)
    points = np.zeros((len(events.wait), 2), np.float32)
    small = min(2, len(weight) - 1)
    least = np.sqrt(stretch[small, 0] * stretch[small, 2])
    for generation in _generations(events.parent):
        rows = np.arange(generation.start, generation.stop)
        for _ in range(_REDRAWS):
            if not len(rows):
                break
            if generation.start == 0:
                part = np.minimum(np.searchsorted(shares, generator.random(len(rows))), len(shares) - 1)
                (east, north), (a, b, c) = _offsets(rho[part], generator).T, stretch[part].T
                drawn = centre[part] + np.column_stack([a * east, b * east + c * north])
            else:
                parent = events.parent[rows]
                width = np.hypot(
                    0.7 * least, rupture_length_km(mc + BIN_WIDTH * events.steps[parent]) / (2 * radius_km)
                )
                drawn = points[parent] + width[:, None] * _offsets(np.full(len(rows), rho[small]), generator)
            inside = np.einsum("ij,ij->i", drawn, drawn) < 1 - 1e-5
            points[rows[inside]], rows = drawn[inside], rows[~inside]
    return radius_km * points


def _block_size(on_cpu: int) -> tuple[int]:
    """One size for all, so that a rich sequence after a poor one compiles nothing."""
    return (131_072 if on_gpu_schedule() else on_cpu,)


def _runs(sizes: Int[np.ndarray, " catalogs"]) -> Iterator[slice]:
    first, total = 0, np.cumsum(sizes)
    while first < len(sizes):
        room = np.searchsorted(total, total[first] + _EVENTS_AT_ONCE, side="right")
        yield slice(first, first := int(min(room, first + _LAWS_AT_ONCE)))


def _generations(parent: Int[np.ndarray, " events"]) -> Iterator[slice]:
    edges = [0, int(np.sum(parent < 0))]
    while edges[-1] < len(parent):
        edges.append(edges[-1] + int(np.searchsorted(parent[edges[-1] :], edges[-1])))
    return (slice(*ends) for ends in pairwise(edges))


def _cascade(laws: Laws, births: _Births, days: float, generator: np.random.Generator) -> Events:
    shared, count = jax.device_put((laws, np.float32(days))), 0
    generations: list[Events] = []
    while len(births.law) or not generations:
        shares = generator.random((3, len(births.law)), np.float32)
        noise = generator.standard_normal(len(births.law), np.float32)
        wait, steps, detected, fertility = in_blocks(
            _draw, shared, (births, *shares, noise), _block_size(8192)
        )
        events = Events(births.law[detected], wait[detected], steps[detected], births.parent[detected])
        mother = np.repeat(
            np.arange(len(events.wait), dtype=np.int32), generator.poisson(fertility[detected])
        )
        births = _Births(
            events.catalog[mother], count + mother, events.wait[mother], np.zeros(len(mother), np.float32)
        )
        generations.append(events)
        count += len(events.wait)
    return Events(*map(np.concatenate, zip(*generations, strict=True)))


def _draw_one(
    shared: tuple[Laws, Array], row: tuple[_Births, Array, Array, Array, Array]
) -> tuple[Float[Array, ""], Int[Array, ""], Bool[Array, ""], Float[Array, ""]]:
    (table, days), (birth, when, size, seen, noise) = shared, row
    law = Laws(*(values[birth.law] for values in table))
    of_mainshock = birth.parent == MAINSHOCK
    p = jnp.where(of_mainshock, law.p, jnp.where(birth.parent == BACKGROUND, 0.0, TRIGGER_P))
    decay = Omori(jnp.where(of_mainshock, law.onset, TRIGGER_C), p)
    wait = birth.since + decay.quantile(when, birth.age, days - birth.since, None)  # type: ignore[arg-type]
    wait = jnp.minimum(wait, days * (1 - 2e-7))
    rarity = 1 - size
    steps = jnp.floor(BrokenGutenbergRichter(0.0, 0.0, law.b, law.edges).quantile(rarity) / BIN_WIDTH)
    blind = law.blind_days * jnp.exp(-LN10 * BIN_WIDTH * steps)
    detection = jnp.exp(-law.p * jnp.log1p(blind / (birth.age + wait + law.onset)))
    strength = jnp.exp(EVENT_SCATTER * (noise - EVENT_SCATTER / 2) - GAMMA * jnp.log(rarity + RAREST))
    fertility = law.triggering * strength * Omori(TRIGGER_C, TRIGGER_P).integral(0.0, days - wait, None)  # type: ignore[arg-type]
    return wait, steps.astype(jnp.int32), ~of_mainshock | (seen < detection), fertility


_draw = one_thread_jit(jax.vmap(_draw_one, (None, 0)))


def _offsets(
    rho: Float[np.ndarray, " events"], generator: np.random.Generator
) -> Float[np.ndarray, "events 2"]:
    seeds = generator.integers(1 << 32, size=(len(rho), 2), dtype=np.uint32)
    return in_blocks(_draw_offsets, (), (seeds, rho), _block_size(2048))


@one_thread_jit
def _draw_offsets(_: tuple, rows: tuple[Array, Array]) -> Float[Array, "events 2"]:
    seeds, rho = rows
    return jax.vmap(draw_offset)(jax.random.wrap_key_data(seeds, impl="threefry2x32"), rho)
