"""The model that is trained on the world: its prior, updated by one sequence or by many side by side."""

from collections.abc import Sequence as Many
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float

from quakejax.aftershocks.batches import in_blocks
from quakejax.aftershocks.evidence import Evidence, sources, stack
from quakejax.aftershocks.futures import NOISE_LIMIT, NOISES, Rates, Standing, draw_b, draw_rates, standing
from quakejax.aftershocks.magnitudes import highest_magnitude, segment_edges
from quakejax.aftershocks.places import Mixture, Pattern, mixture
from quakejax.aftershocks.prior import Prior, Regression
from quakejax.aftershocks.sequence import Sequence
from quakejax.aftershocks.simulation import Futures, Laws
from quakejax.aftershocks.update import ONSET_DAYS, Normal, Parameters, posterior
from quakejax.compiling import one_thread_jit
from quakejax.kernels.perceptron import Perceptron
from quakejax.mainshocks import BIN_WIDTH

_SEQUENCES = (32, 512)
_DRAWS = (1024,)


@dataclass(frozen=True, eq=False)
class Updated:
    """The model after one sequence.

    Attributes:
        prior: of the sequence's `Parameters`, from the world and the region's history.
        posterior: after its aftershocks.
        rate_outputs: of the network that says how the rate will change; likewise `magnitude_outputs`.
    """

    sequence: Sequence
    evidence: Evidence
    prior: Normal
    posterior: Normal
    now: Standing
    rate_outputs: Float[np.ndarray, " outputs"]
    magnitude_outputs: Float[np.ndarray, " outputs"]

    def futures(self, count: int, generator: np.random.Generator) -> Futures:
        """The laws of so many catalogs, each with its own draw of all that is uncertain."""
        noise = np.clip(generator.standard_normal((count, NOISES), np.float32), -NOISE_LIMIT, NOISE_LIMIT)
        rates, b = in_blocks(_draw_laws, (self.now, self.rate_outputs, self.magnitude_outputs), noise, _DRAWS)
        sequence, largest = self.sequence, round(float(self.evidence.largest), 1)
        top = highest_magnitude(sequence.mc + largest) - sequence.mc + BIN_WIDTH
        edges = np.tile(segment_edges(largest, top), (count, 1))
        lag, strength = sources(sequence)
        laws = Laws(*rates, np.full(count, ONSET_DAYS), b, edges)  # type: ignore[call-arg, arg-type]
        return Futures(laws, sequence.elapsed, sequence.elapsed - lag, strength)


def update(prior: Prior, sequences: Many[Sequence]) -> list[Updated]:
    """Update the prior by each of the sequences."""
    evidence = stack(Evidence.of(each) for each in sequences)
    atlas = np.array([prior.atlas.summary(each.mainshock) for each in sequences], np.float32)
    found = in_blocks(
        _update, (prior.regression, prior.rates, prior.magnitudes), (evidence, atlas), _SEQUENCES
    )
    leaves, shape = jax.tree.flatten((evidence, *found))
    return [
        Updated(sequence, *jax.tree.unflatten(shape, [values[row] for values in leaves]))
        for row, sequence in enumerate(sequences)
    ]


def expected_places(prior: Prior, sequences: Many[Sequence], days: float) -> list[Mixture]:
    """Where each sequence's events of the next days will fall."""
    found = in_blocks(_places, prior.places, stack(Pattern.of(each, days) for each in sequences), _SEQUENCES)
    return [Mixture(*row) for row in zip(*found, strict=True)]


@one_thread_jit
@partial(jax.vmap, in_axes=(None, 0))
def _update(
    learnt: tuple[Regression, Perceptron, Perceptron], case: tuple[Evidence, Array]
) -> tuple[Normal, Normal, Standing, Array, Array]:
    (regression, rates, magnitudes), (evidence, atlas) = learnt, case
    prior = regression.at(evidence.setting, atlas)  # type: ignore[arg-type]
    found = posterior(prior, evidence, prior.mean)  # type: ignore[arg-type]
    now = standing(prior, found, evidence, atlas)
    return prior, found, now, rates(now.inputs), magnitudes(now.inputs)


@one_thread_jit
def _draw_laws(
    shared: tuple[Standing, Array, Array], noise: Float[Array, "draws noises"]
) -> tuple[Rates, Array]:
    now, rate_outputs, magnitude_outputs = shared
    b = draw_b(Parameters.of(now.mode).log_b, magnitude_outputs, noise[:, -1])
    return draw_rates(now, rate_outputs, noise), b


@one_thread_jit
@partial(jax.vmap, in_axes=(None, 0))
def _places(network: Perceptron, pattern: Pattern) -> Mixture:
    return mixture(pattern, network(pattern.inputs))  # type: ignore[arg-type]
