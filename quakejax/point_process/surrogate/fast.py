"""The likelihood near reference parameters, from the few pairs and parents that carry it.

    log L = sum over events of log[(background + triggered) p(m) q]
            - (expected background + expected aftershocks - events that shadows hide)
            + correction

The sums run over weighted samples. The correction makes the value and the gradient exact at the reference, so
the error is of second order. Nothing here knows which kernels the model has.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import with_float64
from quakejax.compiling import one_thread_jit
from quakejax.inference.devices import replicate
from quakejax.kernels.events import Stored
from quakejax.kernels.lag_table import COARSE_TABLE, with_lag_tables
from quakejax.point_process.likelihood.dataset import Eras
from quakejax.point_process.likelihood.exact import Parents, era_shares
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, Named, follow, with_parameters
from quakejax.point_process.strain.path import CoarseStrain
from quakejax.point_process.surrogate.background import background_terms
from quakejax.point_process.surrogate.correction import Correction
from quakejax.point_process.surrogate.event_sample import EventSample
from quakejax.point_process.surrogate.pair_sample import triggered_rate
from quakejax.point_process.surrogate.parent_sample import expected_aftershocks
from quakejax.point_process.surrogate.row_sums import Blocks
from quakejax.point_process.surrogate.shadow_sample import ShadowSample


class FastLikelihood(eqx.Module):
    """A function from named parameters to the log-likelihood, for `jit` and first derivatives.

    Build it with `quakejax.point_process.approximate`. Call it in 64-bit mode. A parameter that is left out
    keeps its value in the model. A part that the model has no use for is None.

    Attributes:
        scored: the scored events or, in a very large catalog, a sample of them.
        pairs: the parents that each of those keeps.
        parents: the sample that gives the expected number of aftershocks.
        shadows: the sample of times that gives the number of hidden events.
    """

    model: PointProcess
    layout: Layout = eqx.field(static=True)
    eras: Eras
    scored: EventSample
    pairs: Blocks | None
    parents: Parents | None
    shadows: ShadowSample | None
    strain: CoarseStrain | None
    correction: Correction

    def __call__(self, values: Named) -> Float[Array, ""]:
        values = self._completed(values)
        return self._uncorrected(values) + self.correction.at(self.layout, values)

    @with_float64
    def value_and_gradient(self, values: Named) -> tuple[float, Named]:
        """Both as NumPy data, from the fastest compiled code."""
        joined = self.layout.join(self._completed(values)).astype(float)
        result = np.asarray(joined_value_and_gradient(self, joined))
        return float(result[0]), self.layout.split(result[1:])

    def _completed(self, values: Named) -> Named:
        if values.keys() == {entry.name for entry in self.layout.entries}:
            return values
        model = with_parameters(self.model, values)
        own = {entry.name: follow(model, entry.path) for entry in self.layout.entries}
        return {**values, **own}

    def _uncorrected(self, values: Named) -> Float[Array, ""]:
        model = with_lag_tables(with_parameters(self.model, values).tied(), COARSE_TABLE)
        shares = era_shares(model, self.eras)
        background = background_terms(model, self.strain, self.scored, self.shadows, self.eras, shares)

        rate = background.at_events
        if self.pairs is not None:
            rate += triggered_rate(model, self.pairs)
        log_density = self.scored.log_density(model, rate)
        if model.tie is not None:
            return log_density  # The tie holds the expected count constant.

        expected = background.expected
        if self.parents is not None:
            expected += expected_aftershocks(model, self.parents, shares)
        if self.shadows is not None:
            expected -= self.shadows.missed(model, background.in_shadows)
        return log_density - expected


@one_thread_jit
def joined_value_and_gradient(
    fast: FastLikelihood, joined: Float[Stored, " parameters"]
) -> Float[Array, " 1+parameters"]:
    value, gradient = jax.value_and_grad(lambda joined: fast(fast.layout.split(joined)))(joined)
    return jnp.append(value, gradient)


def corrected(fast: FastLikelihood, values: Named, value: float, gradient: Named) -> FastLikelihood:
    """The same likelihood, made to have this value and gradient at these parameters. It awaits no result."""
    layout, reference = fast.layout, fast.layout.join(values)
    uncorrected = joined_value_and_gradient(_with(fast, Correction.none(layout)), reference)
    return _with(fast, Correction(reference, np.append(value, layout.join(gradient)), uncorrected))


def _with(fast: FastLikelihood, correction: Correction) -> FastLikelihood:
    return eqx.tree_at(lambda tree: tree.correction, fast, replicate(correction))
