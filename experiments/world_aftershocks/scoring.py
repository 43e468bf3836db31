"""Issue each forecast as it would have been, by simulation, and score it beside the USGS's formula."""

from collections.abc import Callable
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from experiments.world_aftershocks.cases import Followed
from experiments.world_aftershocks.sets import ISSUE_DAYS
from quakejax.aftershocks import world
from quakejax.aftershocks.batches import in_blocks
from quakejax.aftershocks.evidence import WINDOWS, stack
from quakejax.aftershocks.models import FALLBACK_REGIME
from quakejax.aftershocks.places import Mixture, Pattern, round_mixture
from quakejax.aftershocks.prior import Prior
from quakejax.aftershocks.reasenberg_jones import Completeness, Formula, RegimeGrid
from quakejax.aftershocks.scores import central_range, count_score, energy_score
from quakejax.aftershocks.sequence import Sequence
from quakejax.aftershocks.simulation import MAINSHOCK, Events, place, simulate
from quakejax.aftershocks.table import WINDOW_NAMES
from quakejax.aftershocks.training import Examples, place_weight
from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.compiling import one_thread_jit
from quakejax.kernels.perceptron import Perceptron, Schedule, train_network
from quakejax.mainshocks import BIN_WIDTH

Columns = dict[str, np.ndarray]
"""A row for each forecast. A score is NaN where the catalog ends too soon, or has no event to place."""

WEEK = float(WINDOWS[1])
_PLACES = 64
_PLACE_DRAWS = 300


def score_counts(
    prior: Prior,
    sequences: list[Followed],
    regimes: RegimeGrid | None,
    n_catalogs: int,
    seed: int,
    *,
    windows: int = len(WINDOWS),
    known: Callable[[Sequence], Sequence] = lambda sequence: sequence,
) -> Columns:
    """Counts in the first so many windows, and a larger event in a week. `known` impoverishes the catalog."""
    generator, cases = np.random.default_rng(seed), list(product(sequences, ISSUE_DAYS))
    so_far = [followed.whole.until(elapsed) for followed, elapsed in cases]
    futures = [each.futures(n_catalogs, generator) for each in world.update(prior, [*map(known, so_far)])]
    excess = np.repeat(
        [round((each.mainshock.magnitude - each.mc) / BIN_WIDTH) for each in so_far], n_catalogs
    )
    counts, larger = np.zeros((len(excess), windows), int), np.zeros(len(excess), bool)
    for run, events in simulate(futures, WINDOWS[windows - 1], generator):
        counts[run] = events.running_counts(run, WINDOWS[:windows])
        larger[events.catalog[(events.steps >= excess[events.catalog]) & (events.wait < WEEK)]] = True
    ours = counts.reshape(len(cases), n_catalogs, windows)
    theirs, their_larger = map(
        np.array, zip(*(formula_counts(each, regimes, n_catalogs, generator) for each in so_far), strict=True)
    )

    observed, came = map(np.array, zip(*(observed_counts(*case) for case in cases), strict=True))
    columns: Columns = {
        "set": np.array([followed.catalog_set.label for followed, _ in cases]),
        **{
            name: np.array([getattr(each.mainshock, name) for each in so_far])
            for name in ("time", "longitude", "latitude", "magnitude")
        },
        "elapsed": np.array([elapsed for _, elapsed in cases]),
        "larger": came,
        # Half a catalog either way keeps the log score finite.
        "larger_ours": (larger.reshape(len(cases), -1).sum(axis=1) + 0.5) / (n_catalogs + 1),
        "larger_usgs": their_larger,
    }
    for window, name in enumerate(WINDOW_NAMES[:windows]):
        columns[name] = observed[:, window]
        for model, draws in (("ours", ours), ("usgs", theirs)):
            judged = judge(draws[..., window], observed[:, window], generator)
            columns |= {f"{name}_{key}_{model}": values for key, values in judged.items()}
    return columns


def score_places(prior: Prior, round_kernel: Perceptron, sequences: list[Followed], seed: int) -> Columns:
    """The next week's places, by the log density of the kernels and by the energy score of whole catalogs."""
    generator, cases = np.random.default_rng(seed), list(product(sequences, ISSUE_DAYS))
    came = [_places_that_came(*case) for case in cases]
    rows = [row for row, points in enumerate(came) if len(points)]
    names = [f"place_{score}_{model}" for score in ("log", "energy") for model in ("ours", "round")]
    columns = {name: np.full(len(cases), np.nan) for name in names}
    if not rows:
        return columns
    so_far = [cases[row][0].whole.until(cases[row][1]) for row in rows]
    ours = world.expected_places(prior, so_far, WEEK)
    inputs = stack(Pattern.of(each, WEEK) for each in so_far).inputs
    round_ones = [
        Mixture(*each) for each in zip(*in_blocks(_round_kernels, round_kernel, inputs, (128,)), strict=True)
    ]
    padded = np.array([np.resize(came[row], (_PLACES, 2)) for row in rows], np.float32)
    for model, mixtures in (("ours", ours), ("round", round_ones)):
        densities = in_blocks(_log_densities, (), (stack(mixtures), padded), (128,))
        columns[f"place_log_{model}"][rows] = [
            each[: len(came[row])].mean() for row, each in zip(rows, densities, strict=True)
        ]
    for row, updated, mixture, round_one in zip(
        rows, world.update(prior, so_far), ours, round_ones, strict=True
    ):
        events = _some_events(updated, generator)
        zeros = np.zeros(_PLACE_DRAWS, int)
        direct = Events(zeros, zeros, zeros, zeros + MAINSHOCK)
        for model, each, places in (("ours", events, mixture), ("round", direct, round_one)):
            radius = updated.sequence.radius_km
            points = place(each, places, radius, updated.sequence.mc, generator) / radius
            columns[f"place_energy_{model}"][row] = energy_score(
                generator.permutation(points)[:_PLACE_DRAWS], came[row]
            )
    return columns


def train_round_kernel(examples: Examples, schedule: Schedule, seed: int) -> Perceptron:
    """The rival for places: a round kernel about the epicentre, with its width and tail trained likewise."""
    weight = examples.weight * place_weight(examples)
    with jax.enable_x64(False):
        return train_network(
            _round_loss, examples.pattern.inputs, examples.outcome.places, weight, 2, schedule, seed
        )


def formula_counts(
    sequence: Sequence, regimes: RegimeGrid | None, size: int, generator: np.random.Generator
) -> tuple[Int[np.ndarray, "draws windows"], float]:
    """The formula at its best here: it learns from the first minute, and allows for missed events."""
    mainshock = sequence.mainshock
    regime = FALLBACK_REGIME if regimes is None else regimes.at(mainshock.longitude, mainshock.latitude)
    formula = Formula.generic(mainshock, regime, Completeness.usual(sequence.mc)).updated(sequence)
    exposures = [formula.exposure(sequence.elapsed, days, sequence.mc, detected=True) for days in WINDOWS]
    none_larger = formula.cumulative(
        formula.exposure(sequence.elapsed, WEEK, mainshock.magnitude), np.zeros(1, int)
    )
    return generator.poisson(np.outer(10 ** formula.draw_a(size, generator), exposures)), 1 - none_larger[0]


def observed_counts(followed: Followed, elapsed: float) -> tuple[Float[np.ndarray, " windows"], bool]:
    whole = followed.whole
    later = whole.counted & (whole.lag >= elapsed)
    wait, is_larger = (
        whole.lag[later] - elapsed,
        whole.magnitude[later] >= whole.mainshock.magnitude - MAGNITUDE_TOLERANCE,
    )
    has_ended = whole.mainshock.time + elapsed + WINDOWS <= followed.catalog_ends
    return np.where(has_ended, np.searchsorted(wait, WINDOWS), np.nan), bool(
        np.any(is_larger & (wait < WEEK))
    )


def judge(
    draws: Int[np.ndarray, "cases draws"], observed: np.ndarray, generator: np.random.Generator
) -> Columns:
    low, high = central_range(draws)
    below, tied = np.mean(draws < observed[:, None], axis=1), np.mean(draws == observed[:, None], axis=1)
    judged = {
        "score": count_score(draws, observed),
        "outside": (observed < low) | (observed > high),
        "wild": high > 30 * (1 + observed),
        # Ties are split at random, so that a calibrated forecast's ranks are uniform.
        "rank": below + generator.random(len(observed)) * tied,
    }
    return {name: np.where(np.isnan(observed), np.nan, values) for name, values in judged.items()}


def _places_that_came(followed: Followed, elapsed: float) -> Float[np.ndarray, "events 2"]:
    whole = followed.whole
    rows = np.flatnonzero(whole.counted & (whole.lag >= elapsed) & (whole.lag < elapsed + WEEK))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _PLACES)).round().astype(int)]
    return np.column_stack([whole.east[rows], whole.north[rows]]) / whole.radius_km


def _some_events(updated: world.Updated, generator: np.random.Generator) -> Events:
    """Of enough catalogs to hold a few hundred events, as far as one run does."""
    expected = updated.futures(64, generator).direct(WEEK).sum(axis=0).mean()
    count = int(np.clip(2 * _PLACE_DRAWS / expected, 40, 4096))
    while len((events := next(simulate([updated.futures(count, generator)], WEEK, generator))[1]).wait) < 2:
        count = 4096
    return events


def _round(outputs: Float[Array, " 2"]) -> Mixture:
    return round_mixture(0.4 * jnp.exp(outputs[0]), jnp.exp(2 * jnp.tanh(outputs[1] / 2)))


def _round_loss(outputs: Float[Array, " 2"], places: Float[Array, "scored 3"], key: Array) -> Array:
    return -(_round(outputs).log_density(places[:, :2]) @ places[:, 2]) / places[:, 2].sum()


_round_kernels = one_thread_jit(lambda network, inputs: jax.vmap(_round)(network(inputs)))
_log_densities = one_thread_jit(lambda _, rows: jax.vmap(Mixture.log_density)(*rows))
