"""Long sums that give their derivatives in the same pass as their value.

Reverse mode would store every term's intermediate values, and read them back once for each parameter. Here
each term is differentiated on its own, and its value and slopes are added up side by side as columns. That
costs a column for each parameter, so a term with many is left to reverse mode, and evaluated a second time.

A term is a `jax.tree_util.Partial`. Derivatives are taken in the arguments that it holds, not in the items.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.tree_util import Partial
from jaxtyping import Array, Float, PyTree

from quakejax.compiling import fuses_sums
from quakejax.kernels.component import has_many_parameters
from quakejax.kernels.events import cast

VECTOR_LENGTH = 32
"""A sum is fastest on a CPU when its length is a multiple of this."""

_ITEMS_AT_ONCE = 8192


class Columns(eqx.Module):
    """For one item: the term's value and its slope in each number of the `varied` leaves; and any extras."""

    term: Partial
    varied: tuple[bool, ...] = eqx.field(static=True)
    recomputed: bool = eqx.field(static=True, default=False)

    @classmethod
    def for_reverse_mode(cls, term: Partial, precision: str | None) -> "Columns":
        """The value alone. A backward pass computes it again, and so keeps nothing for each item."""
        return cls(_cast(term, precision), (False,) * len(jax.tree.leaves(term)), recomputed=True)

    def __call__(self, *item: Any) -> tuple[tuple[Array, ...], Any]:
        if self.recomputed:
            return jax.checkpoint(Columns.__call__, prevent_cse=False)(Columns(self.term, self.varied), *item)
        leaves, structure = jax.tree.flatten(self.term)

        def value_at(chosen: list[Array]) -> tuple[Array, Any]:
            replacements = iter(chosen)
            merged = [next(replacements) if flag else x for x, flag in zip(leaves, self.varied, strict=True)]
            result = jax.tree.unflatten(structure, merged)(*item)
            return result if isinstance(result, tuple) else (result, None)

        chosen = [leaf for leaf, flag in zip(leaves, self.varied, strict=True) if flag]
        if not chosen:
            value, extras = value_at(chosen)
            return (value,), extras
        (value, extras), slopes = jax.value_and_grad(value_at, has_aux=True)(chosen)
        # A kernel with a float64 constant has a wider value than its slopes.
        return (value, *(slope.astype(value.dtype) for slope in _numbers(slopes))), extras

    @property
    def count(self) -> int:
        leaves = jax.tree.leaves(self.term)
        return 1 + sum(jnp.size(leaf) for leaf, flag in zip(leaves, self.varied, strict=True) if flag)


Summation = Callable[[Columns, PyTree], tuple[Any, Any]]
"""Returns the sums of the columns, as a sequence or of shape (blocks, columns, rows), and any extras."""


def sum_of(term: Partial, items: PyTree) -> Float[Array, ""]:
    """The sum of `term(item)` over a short batch, such as the nodes of a quadrature."""
    return summed(_over_items, None, term, items)[0]


def wide_sum_of(term: Partial, items: PyTree, precision: str) -> tuple[Float[Array, ""], Any]:
    """The same over a long batch: terms are evaluated in `precision`, and added in the widest type.

    A term may return a pair. The second parts are stacked and returned too, without derivatives.
    """
    return summed(_widely_over_items, precision, term, items)


def add_up(columns: Sequence[Float[Array, "... items"]]) -> Sequence[Float[Array, "..."]]:
    """The sum of each column over its last axis."""
    if len(columns) == 1 or not fuses_sums():
        return [column.sum(axis=-1) for column in columns]
    zeros = tuple(np.zeros((), column.dtype) for column in columns)
    return jax.lax.reduce(tuple(columns), zeros, _add_each, (columns[0].ndim - 1,))


def summed(summation: Summation, precision: str | None, term: Partial, data: PyTree) -> tuple[Array, Any]:
    """The first column and the extras of any summation. The term's arguments are cast to `precision`."""
    if has_many_parameters(term):
        return _first_column(*summation(Columns.for_reverse_mode(term, precision), data))
    return _summed(summation, precision, term, data)


def _first_column(sums: Any, extras: Any) -> tuple[Array, Any]:
    return (sums[0] if isinstance(sums, Sequence) else sums[:, 0]), jax.lax.stop_gradient(extras)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _summed(summation: Summation, precision: str | None, term: Partial, data: PyTree) -> tuple[Array, Any]:
    return _first_column(*summation(_columns(term, precision, [False] * len(jax.tree.leaves(term))), data))


def _summed_jvp(summation: Summation, precision: str | None, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (term, data), (term_steps, data_steps) = primals, map(jax.tree.leaves, tangents)
    if not all(isinstance(step, SymbolicZero) for step in data_steps):
        raise NotImplementedError("This sum has derivatives in a model's parameters, but not in the data.")
    varied = [not isinstance(step, SymbolicZero) for step in term_steps]
    sums, extras = summation(_columns(term, precision, varied), data)
    steps = [step for step, flag in zip(term_steps, varied, strict=True) if flag]
    if isinstance(sums, Sequence):
        value = sums[0]
        change = sum(step * slope for step, slope in zip(_numbers(steps), sums[1:], strict=True))
    else:
        # Cast after the broadcast, so that a gradient is added up over blocks in the parameters' own type.
        by_block = jnp.broadcast_to(jnp.hstack([0.0, *map(jnp.ravel, steps)]), sums.shape[:2])
        value = sums[:, 0]
        change = jnp.einsum("bcr,bc->br", sums, by_block.astype(sums.dtype), precision="highest")
    return (value, extras), (jnp.asarray(change, value.dtype), zero_from_primal(extras, symbolic_zeros=True))


_summed.defjvp(_summed_jvp, symbolic_zeros=True)


def _columns(term: Partial, precision: str | None, varied: list[bool]) -> Columns:
    return Columns(_cast(term, precision), tuple(varied))


def _cast(term: Partial, precision: str | None) -> Partial:
    return term if precision is None else cast(term, precision)


def _numbers(arrays: Sequence[Array]) -> list[Array]:
    return [number for x in arrays for number in (jnp.unstack(x.ravel()) if x.ndim else (x,))]


def _add_each(left: tuple[Array, ...], right: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(map(jax.lax.add, left, right))


def _over_items(columns: Columns, items: PyTree) -> tuple[Sequence[Array], Any]:
    values, extras = jax.vmap(columns)(items)
    return add_up(values), extras


def _widely_over_items(columns: Columns, items: PyTree) -> tuple[Sequence[Array], Any]:
    def whole(items: PyTree) -> tuple[Sequence[Array], Any]:
        values, extras = jax.vmap(columns)(items)
        return add_up([column.astype(float) for column in values]), extras

    length = len(jax.tree.leaves(items)[0])
    if length < 8 * _ITEMS_AT_ONCE or length % _ITEMS_AT_ONCE:
        return whole(items)
    # A term may hold a quadrature, whose nodes for a million items would take gigabytes.
    sums, extras = jax.lax.map(
        whole, jax.tree.map(lambda x: x.reshape(-1, _ITEMS_AT_ONCE, *x.shape[1:]), items)
    )
    return list(jnp.stack(sums).sum(axis=1)), jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), extras)
