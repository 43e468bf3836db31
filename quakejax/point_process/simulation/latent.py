"""The latent productivity in a simulation: of the history's large events, and of simulated ones.

Each catalog gets its own path of each factor. A mainshock's starts from what its sequence has shown, and any
other from the prior. The factors never read the simulated events, so nothing feeds on itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtr

from quakejax.kernels.events import Values
from quakejax.kernels.latent import STAGE_EDGES, STAGES, LatentProductivity
from quakejax.mainshocks import expand_ranges
from quakejax.point_process.adaptation.belief import LEVELS, Belief
from quakejax.point_process.blocks import Blocks
from quakejax.point_process.simulation import births
from quakejax.point_process.simulation.ensemble import MAGNITUDE, TIME, Ensemble, Rows
from quakejax.point_process.simulation.streams import Chance

NEXT_STAGE = -1.0
"""In place of a trigger: the parent's turn is for a new stage, and not for a child."""
STAGE_COLUMNS = 2
"""A pending parent carries its level and the number of its stage."""

_ENDS = np.append(STAGE_EDGES[1:], np.inf)
_CATALOGS_A_BLOCK = 1024


def is_unsettled(latent: LatentProductivity, magnitude: Values, age: Values) -> Values:
    """Whether an event's factor has yet to return to 1."""
    return latent.acts_on(magnitude) & (age < STAGE_EDGES[-1])


def stages_after_step(
    latent: LatentProductivity, old: Float[Array, " 2"], moves_on: Bool[Array, ""], chance: Chance
) -> Float[Array, "2 2"]:
    """Of the parent that had its turn, and of a new event. One number serves, as a new stage bears none."""
    noise = chance.sample(3, jax.random.normal)
    following = jnp.stack([latent.next_level(old[0], noise), old[1] + 1])
    return jnp.stack([jnp.where(moves_on, following, old), jnp.stack([noise, 0.0])])


def factor_in_force(latent: LatentProductivity, row: Array, stage: Float[Array, " 2"]) -> tuple[Array, Array]:
    """A simulated parent's factor, and the time until which it holds."""
    level, number = stage[0], stage[1].astype(int)
    acts = latent.acts_on(row[MAGNITUDE]) & (number < STAGES)
    until = row[TIME] + jnp.asarray(_ENDS).at[number].get(mode="clip")
    return jnp.where(acts, latent.factor(level, row[MAGNITUDE]), 1.0), jnp.where(acts, until, jnp.inf)


class Children(NamedTuple):
    """Candidates from the history, by catalog.

    Attributes:
        source: the parent's row times the number of triggers, plus the trigger.
        share: of what that source would give in the period at a factor of 1, that is due by then.
    """

    source: Int[np.ndarray, " children"]
    share: Float[np.ndarray, " children"]


class _Block(NamedTuple):
    running: Float[np.ndarray, "catalogs pieces*triggers+1"]
    counts: Int[np.ndarray, " catalogs"]
    bits: np.random.PCG64


class Unsettled:
    """Draws the children of the history's unsettled events on the host, a piece for each event and stage."""

    def __init__(
        self,
        ensemble: Ensemble,
        n_draws: int,
        past: Rows,
        belief: Belief | None,
        period: tuple[float, float],
        seed: int,
    ) -> None:
        assert ensemble.model.latent is not None
        self._latent, self._seed, (start, end) = ensemble.model.latent, seed, period
        rows = np.flatnonzero(is_unsettled(self._latent, past[:, MAGNITUDE], start - past[:, TIME]))
        first, last = (np.searchsorted(_ENDS, time - past[rows, TIME], side="right") for time in period)
        owner, self._stage = expand_ranges(first, last + 1)
        self._rows, self._depth = rows[owner], self._stage - first[owner]
        self._magnitude = past[self._rows, MAGNITUDE]
        lags = np.stack([STAGE_EDGES[self._stage], _ENDS[self._stage]], axis=1)
        limits = np.clip(past[self._rows, TIME, None] + lags, start, end)
        self._expected = np.zeros((n_draws, len(owner), len(ensemble.model.triggers)))
        if len(owner):
            draw, piece = np.indices((n_draws, len(owner))).reshape(2, -1)
            found = Blocks(ensemble).map(_piece_kernel, (draw, past[self._rows[piece]], limits[piece]))
            self._expected = found.reshape(self._expected.shape)
        self.is_proper = bool(np.all(np.isfinite(self._expected) & (self._expected >= 0)))
        self._known = {} if belief is None else self._running_chances(belief, start)

    def typical_count(self) -> float:
        return float(np.median(self._block(0, np.inf).running[:, -1]))

    def counts(self, n_catalogs: int, most: int) -> tuple[Int[np.ndarray, " n"], Bool[np.ndarray, " n"]]:
        """Each catalog's candidates, and whether they had to be thinned to about `most`."""
        blocks = (self._block(number, most) for number in range(-(-n_catalogs // _CATALOGS_A_BLOCK)))
        counts, thinned = zip(*((each.counts, each.running[:, -1] > most) for each in blocks), strict=True)
        return np.concatenate(counts)[:n_catalogs], np.concatenate(thinned)[:n_catalogs]

    def children(self, first: int, last: int, most: int) -> Children:
        """Of the catalogs from `first` up to `last`."""
        parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for number in range(first // _CATALOGS_A_BLOCK, -(-last // _CATALOGS_A_BLOCK)):
            block, offset = self._block(number, most), number * _CATALOGS_A_BLOCK
            own = np.arange(max(first - offset, 0), min(last - offset, _CATALOGS_A_BLOCK))
            catalog = np.repeat(own, block.counts[own])
            skipped = block.bits.advance(int(block.counts[: max(first - offset, 0)].sum()))
            uniform = np.random.Generator(skipped).random(len(catalog))
            parts.append((offset + catalog, *_locate(block.running, catalog, uniform)))
        catalog, column, within = map(np.concatenate, zip(*parts, strict=True))
        draws, _, triggers = self._expected.shape
        draw, (piece, trigger) = catalog % draws, np.divmod(column, triggers)
        running = np.pad(self._expected.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
        bounds = (np.searchsorted(self._rows, self._rows, side=side)[piece] for side in ("left", "right"))
        low, high = (running[draw, each, trigger] for each in bounds)
        due = running[draw, piece, trigger] + within * self._expected[draw, piece, trigger]
        return Children(self._rows[piece] * triggers + trigger, (due - low) / (high - low))

    def _running_chances(self, belief: Belief, start: float) -> dict[int, Float[np.ndarray, " levels"]]:
        """Of the levels now, by the first piece of each mainshock."""
        known = np.flatnonzero(np.isin(belief.rows, self._rows))
        pieces, looks = np.searchsorted(self._rows, belief.rows[known]), belief.look_at(known, start)
        return dict(zip(pieces, belief.chances[known, looks].cumsum(axis=1), strict=True))

    def _block(self, number: int, most: float) -> _Block:
        """Each has its own seed, so that a catalog does not depend on how many are asked for."""
        generator = np.random.Generator(bits := np.random.PCG64((self._seed, number)))
        levels = generator.standard_normal((len(self._rows), _CATALOGS_A_BLOCK))
        for piece, running in self._known.items():
            levels[piece] = LEVELS[np.searchsorted(running[:-1], ndtr(levels[piece]))]
        for depth in range(1, self._depth.max(initial=0) + 1):
            later = np.flatnonzero(self._depth == depth)
            levels[later] = self._latent.next_level(levels[later - 1], levels[later])
        factors = np.where(self._stage < STAGES, self._latent.factor(levels.T, self._magnitude), 1.0)
        draw = (number * _CATALOGS_A_BLOCK + np.arange(_CATALOGS_A_BLOCK)) % len(self._expected)
        expected = (self._expected[draw] * factors[..., None]).reshape(_CATALOGS_A_BLOCK, -1)
        running = np.pad(expected, [(0, 0), (1, 0)]).cumsum(axis=1)
        return _Block(running, generator.poisson(np.minimum(running[:, -1], most)), bits)


def _locate(
    running: Float[np.ndarray, "catalogs columns+1"], catalog: np.ndarray, uniform: np.ndarray
) -> tuple[Int[np.ndarray, " children"], Float[np.ndarray, " children"]]:
    """The column in which each share of its catalog's total falls, and how far into it."""
    shares = running / np.maximum(running[:, -1:], 1e-300)
    # One search serves all catalogs once each is lifted above the one before.
    lifted, wanted = (shares + 2 * np.arange(len(shares))[:, None]).ravel(), uniform + 2 * catalog
    place = np.searchsorted(lifted, wanted, side="right") - 1
    return place % shares.shape[1], (wanted - lifted[place]) / (lifted[place + 1] - lifted[place])


def _piece_kernel(item: tuple[Array, Array, Array], ensemble: Ensemble) -> Float[Array, " triggers"]:
    draw, row, limits = item
    return births.expected_candidates(ensemble.member(draw), ensemble.parent(row), limits[0], limits[1])
