"""Short weighted sums, one for each of many rows, whose items were gathered beforehand."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Shaped

from quakejax.inference.devices import map_over_devices
from quakejax.kernels.events import Stored
from quakejax.kernels.sums import Columns, add_up, summed
from quakejax.kernels.tracing import in_one_piece, inputs_read

_ROWS_PER_BLOCK = 256


class Blocks(NamedTuple):
    """Rows of weighted items, in blocks that the devices share. Fields that no kernel reads are None."""

    items: Any
    weight: Float[Stored, "blocks rows items"]


def row_sums(term: Partial, blocks: Blocks) -> Float[Array, " rows"]:
    """The weighted sum of `term(item)` in each row, with derivatives in the term's own arguments."""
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
    unread = jnp.zeros_like(block.weight)
    items = jax.tree.map(lambda x: unread if x is None else x, block.items, is_leaf=lambda x: x is None)
    values, _ = jax.vmap(jax.vmap(columns))(items, block.weight)
    return jnp.stack(add_up(values))
