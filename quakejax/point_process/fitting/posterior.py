"""The posterior of a point process by NUTS on the fast likelihood."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from numpyro import distributions

from quakejax.arrays import by_number, map_in_batches
from quakejax.compiling import tuned_jit
from quakejax.errors import QuakejaxError
from quakejax.inference.devices import to_host
from quakejax.inference.diagnostics import diagnose
from quakejax.inference.nuts import Nuts
from quakejax.inference.optimise import Vector, whitening
from quakejax.inference.priors import parse_prior
from quakejax.point_process.fitting.climb import Summit
from quakejax.point_process.fitting.priors import is_like_prior, marginal_quantiles, quantiles, shared_range
from quakejax.point_process.fitting.uncertainty import largest_error
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, Named, as_arrays, hold, with_parameters
from quakejax.point_process.strain.table import mean_release, release_parameters
from quakejax.point_process.surrogate.fast import FastLikelihood

_NEGLIGIBLE_TAIL = 1e-6


class Posterior(NamedTuple):
    """A model whose bounds are cut to its priors' supports, and those priors by name.

    A parameter that was given a number for a prior is fixed in the model.
    """

    model: PointProcess
    layout: Layout
    priors: dict[str, distributions.Distribution]

    @classmethod
    def of(cls, model: PointProcess, given: Mapping[str, Any]) -> "Posterior":
        entries = {entry.name: entry for entry in Layout.of(model).entries}
        if unknown := set(given) - set(entries):
            raise QuakejaxError(
                f"There is a prior for {min(unknown)!r}, but the model fits {', '.join(entries)}."
            )
        parsed = {
            name: parse_prior(name, given.get(name, entry.spec.prior), entry.shape)
            for name, entry in entries.items()
        }
        priors = {name: prior for name, prior in parsed.items() if not isinstance(prior, float)}
        model = hold(model, {name: prior for name, prior in parsed.items() if isinstance(prior, float)})
        bounds = {bound[0]: bound for bound in model.bounds}
        for name in given:
            if name not in priors:
                continue
            lower, upper = shared_range(entries[name], priors[name])
            # The fast form of strain is tabulated up to this bound.
            if entries[name] in release_parameters(model) and not entries[name].shape and upper == np.inf:
                upper = float(quantiles(entries[name], priors[name], np.array([1 - _NEGLIGIBLE_TAIL]))[0])
            bounds[name] = (name, lower, upper)
        model = model.replace(bounds=tuple(bounds.values()))
        return cls(model, Layout.of(model, smooth=True), priors)

    @property
    def log_prior(self) -> Partial:
        """From a layout and a position in it to the log prior density and its gradient."""
        return Partial(_prior_with_gradient, self.priors)

    def sample(
        self, summit: Summit, data: Dataset, run_sampler: Callable[[Nuts], Any] | None, **options: Any
    ) -> dict[str, Any]:
        """Sample from the mode, with its curvature as the first mass matrix. Returns fields of a `Fit`."""
        start, basis = summit.optimum.position, whitening(summit.optimum.curvature)
        target = Target(summit.fast, self.priors, None, start)
        if _coupling(self.layout) is not None:
            target = target._replace(unit=np.asarray(_mean_release(summit.model)))
            basis = np.linalg.solve(_shear(target, start), basis)
        # Near 0, a parameter that may vanish has a funnel, which needs shorter steps.
        acceptance = 0.9 if any(entry.spec.may_vanish for entry in self.layout.entries) else 0.8
        sampler = Nuts(log_posterior, target, start, basis @ basis.T, target_acceptance=acceptance, **options)
        stats = dict(sampler.run() if run_sampler is None else run_sampler(sampler))
        position = stats.pop("position")
        draws = _draws(target, position.reshape(-1, self.layout.size))
        chains = {
            name: values.reshape(position.shape[:2] + values.shape[1:]) for name, values in draws.items()
        }
        verdict = diagnose(chains, divergences=stats["diverging"])
        numbers = by_number(draws)
        prior: Named = {}
        for entry in self.layout.entries:
            if not entry.is_network:
                prior |= marginal_quantiles(entry, self.priors[entry.name])
        checked = {0, stats["lp"].size - 1, int(stats["lp"].argmin())}  # The last lies furthest out.
        medians = {name: np.median(values, axis=0) for name, values in draws.items()}
        return {
            "model": as_arrays(with_parameters(summit.model, medians)),
            "sd": {name: values.std(axis=0) for name, values in draws.items()},
            "draws": draws,
            "sample_stats": stats,
            "converged": verdict.converged,
            "likelihood_error": largest_error(summit, data, draws, checked),
            "prior_quantiles": prior,
            "like_prior": tuple(name for name in prior if is_like_prior(numbers[name], prior[name])),
            "warnings": () if verdict.converged else (verdict.verdict,),
        }


class Target(NamedTuple):
    """What the sampler's log density reads.

    Attributes:
        unit: the mean release at the mode, or None. A catalog pins down the coupling times the mean release,
            so the sampler moves in that product, which straightens a curved ridge.
        mode: in the layout's coordinates.
    """

    fast: FastLikelihood
    priors: Named
    unit: Float[np.ndarray, ""] | None
    mode: Vector

    def values(self, position: Float[Array, " size"]) -> tuple[Named, Float[Array, ""]]:
        """The parameters at a position of the sampler, and the logarithm of that map's Jacobian."""
        layout = self.fast.layout
        free, log_slope = layout.unskew(position, self.mode)
        values, log_jacobian = layout.values(free), layout.log_jacobian(free) + log_slope
        if self.unit is None or (name := _coupling(layout)) is None:
            return values, log_jacobian
        factor = self.unit / mean_release(with_parameters(self.fast.model, values))
        return values | {name: values[name] * factor}, log_jacobian + jnp.log(factor)


def log_posterior(position: Float[Array, " size"], target: Target) -> Float[Array, ""]:
    values, log_jacobian = target.values(position)
    return target.fast(values) + _log_prior(values, target.priors) + log_jacobian


def _log_prior(values: Named, priors: Named) -> Float[Array, ""]:
    return jnp.asarray(sum(jnp.sum(priors[name].log_prob(value)) for name, value in values.items()))


@functools.partial(tuned_jit, static_argnums=1)
@functools.partial(jax.value_and_grad, argnums=2)
def _prior_with_gradient(priors: Named, layout: Layout, position: Float[Array, " size"]) -> Float[Array, ""]:
    return _log_prior(layout.values(position), priors) + layout.log_jacobian(position)


def _coupling(layout: Layout) -> str | None:
    """The name of the strain's coupling, if it is free to take any positive value."""
    entries = (
        entry for entry in layout.entries if entry.path == ("strain", "coupling") and entry.spec.may_vanish
    )
    return next((entry.name for entry in entries), None)


_mean_release = tuned_jit(mean_release)


@tuned_jit
def _all_values(target: Target, positions: Float[Array, "draws size"] | np.ndarray) -> Named:
    return map_in_batches(lambda position: target.values(position)[0], positions, on_cpu=1, on_gpu=4096)


def _draws(target: Target, positions: Float[np.ndarray, "draws size"]) -> Named:
    layout = target.fast.layout
    values = (
        layout.values(layout.unskew(positions, target.mode)[0])
        if target.unit is None
        else to_host(_all_values(target, positions))
    )
    return {entry.name: values[entry.name] for entry in layout.entries}


def _shear(target: Target, position: Vector) -> Float[np.ndarray, "size size"]:
    """The derivative of the layout's coordinates in the sampler's, at the mode, where the two coincide."""
    layout, steps = target.fast.layout, 1e-5 * np.eye(len(position))
    moved = _draws(target, np.concatenate([position + steps, position - steps]))
    above, below = np.split(np.hstack([values.reshape(len(values), -1) for values in moved.values()]), 2)
    shear = np.eye(len(position))
    row = layout.split(np.arange(layout.size))[str(_coupling(layout))]
    shear[row] = (above - below)[:, row] / 2e-5 / layout.slopes(position)[row]
    return shear
