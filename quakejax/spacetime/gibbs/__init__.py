"""Metropolis-within-Gibbs for the space-time model: section 3.3 and the appendix of Holden et al.

Each `draw_` function is a pure step `(key, state, problem) -> state`. `quakejax.inference.gibbs.chain`
composes steps into a sweep.
"""

from quakejax.spacetime.gibbs.blocks import draw_short_term_paths, draw_slow_paths
from quakejax.spacetime.gibbs.fields import (
    draw_base_growth,
    draw_departure,
    draw_inflows,
    draw_mean,
    draw_persistence,
    draw_transition,
)
from quakejax.spacetime.gibbs.joint import GibbsState, Problem, log_joint
from quakejax.spacetime.gibbs.scalars import draw_dependence, draw_level, draw_sds
from quakejax.spacetime.gibbs.sites import draw_magnitudes, draw_potential, draw_sites
from quakejax.spacetime.gibbs.sweeps import Gibbs, gibbs_sweep, initial_state

__all__ = [
    "Gibbs",
    "GibbsState",
    "Problem",
    "draw_base_growth",
    "draw_departure",
    "draw_dependence",
    "draw_inflows",
    "draw_level",
    "draw_magnitudes",
    "draw_mean",
    "draw_persistence",
    "draw_potential",
    "draw_sds",
    "draw_short_term_paths",
    "draw_sites",
    "draw_slow_paths",
    "draw_transition",
    "gibbs_sweep",
    "initial_state",
    "log_joint",
]
