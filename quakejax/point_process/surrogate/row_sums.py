"""Short weighted sums, one for each of many rows, whose items were gathered beforehand."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int, Shaped

from quakejax.inference.devices import distribute, map_over_devices, replicate
from quakejax.kernels.component import has_many_parameters
from quakejax.kernels.events import Event, Stored, cast
from quakejax.kernels.indexing import look_up
from quakejax.kernels.staging import Stages, in_stages
from quakejax.kernels.sums import Columns, add_up, summed
from quakejax.kernels.tracing import in_one_piece, inputs_read

_ROWS_PER_BLOCK = 256


class Blocks(NamedTuple):
    """Rows of weighted items, in blocks that the devices share. Fields that no kernel reads are None.

    With `parents`, an item's own `parent` is None, and `source` gives its row among those.
    """

    items: Any
    weight: Float[Stored, "blocks rows items"]
    source: Int[Stored, "blocks rows items"] | None = None
    parents: Event | None = None

    def sharing_parents(self, parts: Any, parents: Event, source: Int[Stored, "blocks rows _"]) -> "Blocks":
        """On the devices. If the model's `parts` have many parameters, its items share their parents."""
        if not has_many_parameters(parts):
            return distribute(self)
        source = np.broadcast_to(source, self.weight.shape).astype(np.int32)
        blocks = distribute(Blocks(self.items._replace(parent=None), self.weight, source))
        return blocks._replace(parents=replicate(parents))


def row_sums(term: Partial, blocks: Blocks) -> Float[Array, " rows"]:
    """The weighted sum of `term(item)` in each row, with derivatives in the term's own arguments."""
    if blocks.parents is not None:
        return _sums_in_stages(cast(term, blocks.weight.dtype), blocks)
    return summed(_over_blocks, str(blocks.weight.dtype), Partial(_weighted, term), blocks)[0].ravel()


def whole_blocks(rows: int) -> int:
    """The next number of rows that fills its blocks."""
    return -(-rows // _ROWS_PER_BLOCK) * _ROWS_PER_BLOCK


def in_blocks(values: Shaped[np.ndarray, "all_rows ..."]) -> Shaped[np.ndarray, "blocks rows ..."]:
    return values.reshape(-1, _ROWS_PER_BLOCK, *values.shape[1:])


def only_what_is_read(term: Partial, items: Any) -> Any:
    """Drop the fields on which a term does not depend, which would cost memory and bandwidth."""
    leaves, structure = jax.tree.flatten(items)
    scalars = [jax.ShapeDtypeStruct((), leaf.dtype) for leaf in leaves]
    program = jax.make_jaxpr(lambda *item: term(jax.tree.unflatten(structure, item)))(*scalars).jaxpr
    inputs = zip(leaves, inputs_read(program), strict=True)
    return jax.tree.unflatten(structure, [leaf if is_read else None for leaf, is_read in inputs])


def _weighted(term: Partial, item: Any, weight: Array) -> Float[Array, ""]:
    return weight * term(item)


@in_one_piece
def _over_blocks(columns: Columns, blocks: Blocks) -> tuple[Float[Array, "blocks columns rows"], None]:
    return map_over_devices(_block_sums, blocks, columns), None


def _block_sums(block: Blocks, columns: Columns) -> Float[Array, "columns rows"]:
    values, _ = jax.vmap(jax.vmap(columns))(_filled(block), block.weight)
    return jnp.stack(add_up(values))


def _filled(block: Blocks) -> Any:
    unread = jnp.zeros_like(block.weight)
    return jax.tree.map(lambda x: unread if x is None else x, block.items, is_leaf=lambda x: x is None)


def _sums_in_stages(term: Partial, blocks: Blocks) -> Float[Array, " rows"]:
    """What a term makes of the parent alone, such as a network's output, is computed once for each parent."""
    one_parent = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), blocks.parents)
    one_item = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[3:], x.dtype), _filled(blocks))

    def stages(term: Partial) -> Stages:
        """Traced where they are used, since a trace is tied to the devices' mesh."""
        return in_stages(_with_parent, term, one_parent, one_item)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block_sums(part: tuple[Blocks, list[Array]], term: Partial) -> Float[Array, " rows"]:
        block, of_parents = part
        values = jax.vmap(jax.vmap(functools.partial(stages(term).of_pair, term)))(of_parents, _filled(block))
        return jnp.sum(block.weight * values, axis=1)

    tables = jax.vmap(stages(term).of_parent, (None, 0))(term, blocks.parents)
    of_parents = [_rows_of(table, blocks.source) for table in tables]
    return map_over_devices(block_sums, (Blocks(blocks.items, blocks.weight), of_parents), term).ravel()


def _with_parent(term: Partial, parent: Event, item: Any) -> Float[Array, ""]:
    return term(item._replace(parent=parent))


def _rows_of(table: Shaped[Array, "parents ..."], source: Any) -> Shaped[Array, "blocks rows items ..."]:
    if not jnp.issubdtype(table.dtype, jnp.floating):
        return table[source]
    columns = [look_up(column, source) for column in jnp.unstack(table.reshape(len(table), -1), axis=1)]
    return jnp.stack(columns, axis=-1).reshape(source.shape + table.shape[1:])
