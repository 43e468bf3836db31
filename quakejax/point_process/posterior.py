"""Priors from numpyro, and the posterior of a point process by NUTS on the fast likelihood."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro import distributions

from quakejax.errors import QuakejaxError
from quakejax.inference.diagnostics import diagnose
from quakejax.inference.nuts import Nuts
from quakejax.inference.optimise import Vector, whitening
from quakejax.point_process.climb import Summit
from quakejax.point_process.dataset import Dataset
from quakejax.point_process.fast import FastLikelihood, fast_value_and_gradient
from quakejax.point_process.likelihood import exact_value_and_gradient
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Entry, Layout, Named, as_arrays, with_parameters

_CHECKED_DRAWS = 4
_SAME_AS_PRIOR = 0.15  # The largest gap between two distribution functions.


class Posterior(NamedTuple):
    """A model whose bounds are cut to its priors' supports, and those priors by name."""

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
        priors = {
            name: _distribution(name, given.get(name, entry.spec.prior)) for name, entry in entries.items()
        }
        bounds = {name: (name, *limits) for name, *limits in model.bounds}
        bounds |= {name: (name, *_shared_range(entries[name], priors[name])) for name in given}
        model = model.replace(bounds=tuple(bounds.values()))
        return cls(model, Layout.of(model, smooth=True), priors)

    def prior_with_gradient(self, position: Vector) -> tuple[float, Vector]:
        value, gradient = _prior_with_gradient(position, self.layout, self.priors)
        return float(value), np.asarray(gradient)

    def sample(
        self, summit: Summit, data: Dataset, run_sampler: Callable[[Nuts], Any] | None, **options: Any
    ) -> dict[str, Any]:
        """Sample from the mode, with its curvature as the first mass matrix. Returns fields of a `Fit`."""
        basis = whitening(summit.optimum.curvature)
        # Near 0, a parameter that may vanish has a funnel, which needs shorter steps.
        acceptance = 0.95 if any(entry.spec.may_vanish for entry in self.layout.entries) else 0.8
        sampler = Nuts(
            log_posterior,
            (summit.fast, self.priors),
            summit.optimum.position,
            basis @ basis.T,
            target_acceptance=acceptance,
            **options,
        )
        stats = dict(sampler.run() if run_sampler is None else run_sampler(sampler))
        position = stats.pop("position")
        verdict = diagnose(self.layout.values(position), divergences=stats["diverging"])
        draws = self.layout.values(position.reshape(-1, self.layout.size))
        medians = {name: np.median(values, axis=0) for name, values in draws.items()}
        return {
            "model": as_arrays(with_parameters(summit.model, medians)),
            "sd": {name: values.std(axis=0) for name, values in draws.items()},
            "draws": draws,
            "sample_stats": stats,
            "converged": verdict.converged,
            "likelihood_error": _largest_error(summit, data, draws),
            "like_prior": tuple(e.name for e in self.layout.entries if self._is_like_prior(e, draws[e.name])),
            "warnings": () if verdict.converged else (verdict.verdict,),
        }

    def _is_like_prior(self, entry: Entry, draws: Float[np.ndarray, "draws ..."]) -> bool:
        free = np.linspace(-40.0, 40.0, 8001)
        values = entry.constrain(free, True, np)
        log_density = np.asarray(
            _log_density(self.priors[entry.name], values.reshape(-1, *(1,) * len(entry.shape)))
        )
        log_density = np.broadcast_to(log_density.reshape(len(free), -1), (len(free), entry.size))
        mass = np.exp(np.nan_to_num(log_density, nan=-np.inf)) * np.abs(np.gradient(values))[:, None]
        order = np.argsort(values)
        below = np.cumsum(mass[order], axis=0) / np.maximum(mass.sum(axis=0), 1e-300)
        ranked = np.sort(draws.reshape(len(draws), -1), axis=0)
        shares = (np.arange(len(draws)) + 0.5) / len(draws)
        gaps = [np.interp(ranked[:, k], values[order], below[:, k]) - shares for k in range(entry.size)]
        return bool(np.abs(gaps).max() < _SAME_AS_PRIOR)


def log_posterior(position: Float[Array, " size"], data: tuple[FastLikelihood, Named]) -> Float[Array, ""]:
    fast, priors = data
    return fast(fast.layout.values(position)) + _log_prior(position, fast.layout, priors)


def _log_prior(position: Float[Array, " size"], layout: Layout, priors: Named) -> Float[Array, ""]:
    terms = [jnp.sum(priors[name].log_prob(value)) for name, value in layout.values(position).items()]
    return sum(terms) + layout.log_jacobian(position)


_prior_with_gradient = jax.jit(jax.value_and_grad(_log_prior), static_argnums=1)


@eqx.filter_jit
def _log_density(prior: distributions.Distribution, values: Array) -> Array:
    return prior.log_prob(values)


def _largest_error(summit: Summit, data: Dataset, draws: Named) -> float:
    """The fast log-likelihood against the exact one, at a few of the draws."""
    data = dataclasses.replace(
        data, tiles=data.tiles.grown(*np.maximum(summit.search.sizes, data.tiles.sizes))
    )
    errors, count = [], len(next(iter(draws.values())))
    for index in np.linspace(0, count - 1, _CHECKED_DRAWS).astype(int):
        values = {name: np.asarray(column[index]) for name, column in draws.items()}
        (exact, _), _ = exact_value_and_gradient(summit.model, values, data)
        errors.append(abs(float(exact) - float(fast_value_and_gradient(summit.fast, values)[0])))
    return max(errors)


def _distribution(name: str, prior: Any) -> distributions.Distribution:
    if isinstance(prior, distributions.Distribution):
        return prior
    family, *arguments = prior if isinstance(prior, tuple | list) and prior else (prior,)
    maker = getattr(distributions, str(family), None)
    try:
        if str(family) not in distributions.__all__ or maker is None:
            raise ValueError("numpyro has no such distribution")
        numbers = [np.asarray(argument, float) for argument in arguments]
        keywords = (
            dict(zip(("low", "high"), numbers[2:], strict=False)) if family == "TruncatedNormal" else {}
        )
        made = maker(*numbers[: len(numbers) - len(keywords)], **keywords, validate_args=True)
    except (TypeError, ValueError) as error:
        raise QuakejaxError(
            f'Cannot use the prior {prior!r} for {name}: {error}. Write one as ["Normal", 1.1, 0.2].'
        ) from None
    made._validate_args = False  # Its checks of values cannot run under jit.
    return made


def _shared_range(entry: Entry, prior: distributions.Distribution) -> tuple[float, float]:
    lower = max(entry.spec.lower, float(np.max(getattr(prior.support, "lower_bound", -np.inf))))
    upper = min(entry.spec.upper, float(np.min(getattr(prior.support, "upper_bound", np.inf))))
    if not lower < upper:
        raise QuakejaxError(
            f"The prior for {entry.name} has no weight between its bounds, {entry.spec.lower:g} and "
            f"{entry.spec.upper:g}."
        )
    return lower, upper
