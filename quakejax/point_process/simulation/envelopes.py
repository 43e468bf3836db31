"""Checks that a temporal kernel is nowhere above the envelope from which its aftershocks are drawn.

Thinning cannot add the events that a low envelope misses. Every candidate is checked, but none falls where
the envelope is next to nothing, so a grid of lags is checked too. The library's own kernels need neither.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from quakejax.arrays import pad
from quakejax.errors import QuakejaxError
from quakejax.kernels.events import Event, Values
from quakejax.kernels.temporal import TemporalKernel
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.blocks import Blocks
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation.ensemble import MAGNITUDE, TIME, Ensemble, Rows

_ROUNDING = 1e-6
_QUADRATURE_ERROR = 0.02
_LAGS, _SHORTEST_LAG = 1024, 1e-7
_PARENTS = 24


def is_exceeded(model: PointProcess, parent: Event, which: Values, time: Values) -> Bool[Array, ""]:
    """At a candidate that a parent has at this time, by the trigger with index `which`."""
    lag, exceeded = jnp.maximum(time - parent.time.days, 1e-12), jnp.asarray(False)
    for index, trigger in enumerate(model.triggers):
        if _is_users(trigger.temporal):
            kernel = trigger.for_parent(parent).temporal
            gap = kernel.log_density(lag, parent) - kernel.envelope().log_density(lag, parent)
            exceeded |= (which == index) & (gap > _ROUNDING)
    return exceeded


def has_users_kernels(model: PointProcess) -> bool:
    return any(_is_users(trigger.temporal) for trigger in model.triggers)


def exceeded_error(model: PointProcess) -> QuakejaxError:
    """For a candidate at which `is_exceeded`."""
    names = {type(trigger.temporal).__name__ for trigger in model.triggers if _is_users(trigger.temporal)}
    return _exceeded(" or ".join(sorted(names)), "at a simulated aftershock")


def check_envelopes(ensemble: Ensemble, n_draws: int, imagined: Rows, past: Rows, end: float) -> None:
    """Under every draw, for `imagined` parents and for the history's largest and latest. Rows have marks."""
    each = (_PARENTS - len(imagined)) // 2
    largest = np.argsort(past[:, MAGNITUDE])[-each:]
    parents = pad(np.concatenate([imagined, past[largest], past[-each:]]), _PARENTS)
    lags = np.geomspace(_SHORTEST_LAG, np.maximum(end - parents[:, TIME], 2 * _SHORTEST_LAG), _LAGS).T
    found = Blocks((ensemble, parents, lags)).map(_errors_kernel, np.arange(n_draws), group=1, groups=1)
    for trigger, (missed, lag, mismatch) in zip(ensemble.model.triggers, found, strict=True):
        name, worst = type(trigger.temporal).__name__, np.argmax(np.nan_to_num(missed))
        if missed.flat[worst] > _ROUNDING:
            raise _exceeded(name, f"most of all at a lag of {lag.flat[worst]:.2g} days")
        if np.any(mismatch > _QUADRATURE_ERROR):
            raise QuakejaxError(
                f"{name} has a log_density of its own, but inherits an integral and a sampler that do not "
                "fit it. Override integral and quantile, or subclass TemporalKernel, which works them out."
            )


def _exceeded(name: str, where: str) -> QuakejaxError:
    return QuakejaxError(
        f"The kernel {name} exceeds its envelope, {where}, so simulated catalogs would have too few "
        "aftershocks. A subclass that changes log_density must override envelope() too: return a kernel that "
        "is nowhere lower, or `self` to sample the density directly."
    )


def _errors_kernel(draw: Array, shared: tuple[Ensemble, Array, Array]) -> list[tuple[Array, Array, Array]]:
    ensemble, parents, lags = shared
    events = jax.vmap(ensemble.parent)(parents)
    return [jax.vmap(_errors, (None, 0, 0))(each, events, lags) for each in ensemble.member(draw).triggers]


def _errors(trigger: Trigger, parent: Event, lags: Float[Array, " lags"]) -> tuple[Array, Array, Array]:
    """The mass above the envelope and its lag, and the error of an inherited integral, as shares."""
    kernel, middles, widths = (
        trigger.for_parent(parent).temporal,
        jnp.sqrt(lags[1:] * lags[:-1]),
        jnp.diff(lags),
    )
    envelope = kernel.envelope()
    own, bound = (
        widths * jnp.exp(jax.vmap(each.log_density, (0, None))(middles, parent))
        for each in (kernel, envelope)
    )
    above, whole, mismatch = jnp.maximum(own - bound, 0.0), jnp.maximum(bound.sum(), 1e-300), jnp.zeros(())
    if _inherits_closed_forms(envelope):
        stated = jax.vmap(envelope.integral, (0, 0, None))(lags[:-1], widths, parent)
        mismatch = jnp.abs(stated - bound).sum() / whole
    return above.sum() / whole, middles[jnp.argmax(above)], mismatch


def _is_users(kernel: TemporalKernel) -> bool:
    return not type(kernel).__module__.startswith("quakejax.")


def _inherits_closed_forms(kernel: TemporalKernel) -> bool:
    """Whether its density was overridden after its integral."""
    kinds = type(kernel).__mro__
    density, integral = (
        next(kind for kind in kinds if name in vars(kind)) for name in ("log_density", "integral")
    )
    return integral is not TemporalKernel and kinds.index(density) < kinds.index(integral)
