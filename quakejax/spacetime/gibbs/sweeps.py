"""The conditionals composed into sweeps, and the sampler that runs them."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from quakejax.errors import QuakejaxError
from quakejax.inference import replicate, to_host
from quakejax.inference.gibbs import Step, Sweep, chain
from quakejax.spacetime.gibbs import blocks, fields, scalars, sites
from quakejax.spacetime.gibbs.joint import GibbsState, Problem
from quakejax.spacetime.mapping import chain_keys, map_quickly_compiled
from quakejax.spacetime.model import FIELDS, Model, Parameters
from quakejax.spacetime.paths import State
from quakejax.spacetime.posterior import Posterior
from quakejax.spacetime.rows import Path
from quakejax.spacetime.samplers import Sampler, starting_position


def gibbs_sweep(model: Model, *, blocked: bool = True) -> Sweep:
    """Every conditional once, as a step `(key, state, problem) -> state`.

    With `blocked`, each cell's paths are drawn whole. Without, they are drawn site by site, as in the paper.
    """
    if model.link.name != "gaussian":
        raise QuakejaxError("The Gibbs sampler needs the Gaussian link. Use the default sampler with others.")
    return _sweep(model.states, tuple(sorted(model.priors)), model.spreads, blocked)


def initial_state(parameters: Parameters, start: State, paths: dict[str, Path]) -> GibbsState:
    """A state for a sweep to begin from, whose first steps fill in the magnitudes and the potential."""
    states = {
        name: jnp.concatenate([start[name][None].astype(path.dtype), path]) for name, path in paths.items()
    }
    departures = dict.fromkeys(FIELDS, jnp.zeros_like(parameters.mean))
    return GibbsState(parameters, departures, states, *[jnp.zeros_like(paths["strain"])] * 2)


@dataclass(frozen=True, kw_only=True)
class Gibbs(Sampler):
    """Metropolis-within-Gibbs. With sparse data its standard deviations mix far too slowly to trust.

    Attributes:
        sweeps: between one draw and the next.
        blocked: draw each cell's paths whole, or else site by site.
        antithetic: run the chains in pairs with mirrored random numbers, as the paper suggests. Means over
            a pair vary less, but R-hat and effective sample sizes take chains to be independent.
        sweep: one of your own, in place of `gibbs_sweep(model, blocked=blocked)`.
    """

    name: ClassVar[str] = "gibbs"
    sweeps: int = 5
    blocked: bool = True
    antithetic: bool = False
    sweep: Sweep | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sweeps < 1 or (self.antithetic and self.chains % 2):
            raise QuakejaxError("A draw needs at least one sweep, and antithetic chains come in pairs.")

    def start(self, key: PRNGKeyArray, posterior: Posterior) -> GibbsState:
        gibbs_sweep(posterior.model)  # Refuses another link before any work is done.
        return map_quickly_compiled(_start_chain, chain_keys(key, self.chains), posterior)

    def advance(
        self, key: PRNGKeyArray, iteration: int, state: GibbsState, posterior: Posterior
    ) -> tuple[GibbsState, dict[str, Float[np.ndarray, " chains"]]]:
        index = np.arange(self.chains)
        is_mirror = index % 2 * self.antithetic
        items = chain_keys(key, self.chains)[index - is_mirror], replicate(state), 1.0 - 2 * is_mirror
        sweep = self.sweep or gibbs_sweep(posterior.model, blocked=self.blocked)
        state = map_quickly_compiled(_run_sweeps, items, (sweep, np.array(self.sweeps), posterior))
        return state, to_host(state.parameters.scalars)

    def read(self, state: GibbsState, posterior: Posterior) -> tuple[Parameters, dict[str, Path]]:
        return state.parameters, {name: track[:, 1:] for name, track in state.states.items()}


@cache  # The same object each time, so that it is compiled once.
def _sweep(
    states: tuple[str, ...], sampled: tuple[str, ...], spreads: tuple[float, ...], blocked: bool
) -> Sweep:
    steps: dict[str, Step] = {"magnitudes": sites.draw_magnitudes}
    if blocked:
        steps |= {"short_term": blocks.draw_short_term_paths, "slow": blocks.draw_slow_paths}
    else:
        steps |= {name: partial(sites.draw_sites, name=name) for name in states}
    steps |= {
        "mean": fields.draw_mean,
        "base_growth": fields.draw_base_growth,
        "transition": fields.draw_transition,
    }
    for field, spread in zip(FIELDS, spreads, strict=True):
        if spread:
            steps[f"{field}_centre"] = partial(fields.draw_departure, field=field)
        steps[f"{field}_dependence"] = partial(scalars.draw_dependence, field=field)
    levels = [name for name in sampled if name.endswith("_level") or name.startswith("era_offset_")]
    steps |= {name: partial(scalars.draw_level, name=name) for name in levels}
    steps["potential"] = sites.draw_potential
    if sds := tuple(name for name in sampled if name.endswith("_sd")):
        steps["sds"] = partial(scalars.draw_sds, names=sds)
    return chain(**steps)


def _start_chain(key: PRNGKeyArray, posterior: Posterior) -> GibbsState:
    position = starting_position(key, posterior)
    parameters, start = posterior.origin.unpack(posterior.model, position.vector, position.rows)
    return initial_state(parameters, start, posterior.unpack(position)[1])


def _run_sweeps(item: tuple, shared: tuple[Sweep, Any, Posterior]) -> GibbsState:
    (key, state, sign), (sweep, count, posterior) = item, shared
    problem = Problem(posterior.model, posterior.observations, sign)
    return jax.lax.fori_loop(
        0, count, lambda index, s: sweep(jax.random.fold_in(key, index), s, problem), state
    )
