"""Spare JAX from tracing a summation several times, and see what a traced function reads."""

from collections.abc import Callable
from typing import Any

import equinox as eqx


def in_one_piece(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with the same derivatives, for use within a rule for a derivative.

    JAX takes every loop in such a rule apart, in search of what depends on the tangents. That takes longer
    than tracing the loop did. It passes over a function that has a rule of its own.
    """
    whole = eqx.filter_custom_jvp(function)
    whole.def_jvp(lambda primals, tangents: eqx.filter_jvp(function, primals, tangents))
    return whole


def inputs_read(program: Any) -> list[bool]:
    """For each input of a jaxpr, whether the outputs may depend on it."""
    needed = set(map(id, program.outvars))
    for equation in reversed(program.eqns):
        if any(id(variable) in needed for variable in equation.outvars):
            needed.update(map(id, equation.invars))
    return [id(variable) in needed for variable in program.invars]
