"""Take a function of a pair apart, so that what depends on the parent alone is computed once a parent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, PyTree


class Stages(NamedTuple):
    """`function(shared, parent, pair)` is `of_pair(shared, of_parent(shared, parent), pair)`."""

    of_parent: Callable[[PyTree, PyTree], list[Array]]
    of_pair: Callable[[PyTree, list[Array], PyTree], Array]


def in_stages(
    function: Callable[[Any, Any, Any], Array], shared: PyTree, parent: PyTree, pair: PyTree
) -> Stages:
    """Sort the steps of a function by what they read. Only the shapes and types of the arguments matter."""
    traced = jax.make_jaxpr(function)(shared, parent, pair)
    program = traced.jaxpr
    first = len(jax.tree.leaves(shared))
    second = first + len(jax.tree.leaves(parent))
    shared_in, parent_in, pair_in = (
        program.invars[:first],
        program.invars[first:second],
        program.invars[second:],
    )

    from_parent, from_pair = set(map(id, parent_in)), set(map(id, pair_in))
    early, late = [], []
    handed_over: dict[int, Any] = {}
    for step in program.eqns:
        reads, writes = set(map(id, step.invars)), set(map(id, step.outvars))
        if reads & from_pair:
            late.append(step)
            from_pair |= writes
            handed_over |= {id(value): value for value in step.invars if id(value) in from_parent}
        elif reads & from_parent:
            early.append(step)
            from_parent |= writes
        else:
            early.append(step)
            late.append(step)
    handed_over |= {id(value): value for value in program.outvars if id(value) in from_parent}
    between = list(handed_over.values())

    def stage(inputs: list[Any], steps: list[Any], outputs: list[Any], arguments: PyTree) -> list[Array]:
        part = program.replace(invars=inputs, eqns=steps, outvars=outputs)
        return jax.core.eval_jaxpr(part, traced.consts, *jax.tree.leaves(arguments))

    return Stages(
        lambda *arguments: stage([*shared_in, *parent_in], early, between, arguments),
        lambda *arguments: stage([*shared_in, *between, *pair_in], late, program.outvars, arguments)[0],
    )
