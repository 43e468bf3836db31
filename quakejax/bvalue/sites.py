"""Sites: the small areas over which the field is averaged, and their prior covariances by quadrature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.arrays import pad
from quakejax.kernels.covariance import AbstractCovariance, Clouds, Spread

Numbers = np.ndarray | Array
HOST_TILE = 256


class Sites(NamedTuple):
    """Quadrature nodes in km, each the centre of a cloud if there is a `spread`, and weights that sum to 1.

    A covariance's `local` is read at the site's centre. Coordinates after east and north, such as a time, are
    for the covariance alone.
    """

    centres: Float[Numbers, "sites 2"]
    nodes: Float[Numbers, "sites nodes 2"]
    weights: Float[Numbers, " nodes"]
    spread: Spread = None

    @property
    def size(self) -> int:
        return len(self.centres)

    def take(self, which: Any) -> "Sites":
        spread = jax.tree.map(lambda entry: entry[which], self.spread)
        return Sites(self.centres[which], self.nodes[which], self.weights, spread)

    def padded(self, size: int) -> "Sites":
        return self.take(pad(np.arange(self.size), size))

    def clouds(self) -> Clouds:
        """Every node, site by site."""
        each = self.take(np.repeat(np.arange(self.size), len(self.weights)))
        spread = each.spread or (np.zeros(each.size),) * 3
        return jax.tree.map(jnp.asarray, Clouds(self.nodes.reshape(-1, 2), each.centres, spread))  # type: ignore[arg-type]


def point_sites(points: Float[Numbers, "points 2"], side: float = 0.0) -> Sites:
    """Points, or clouds as wide as squares of `side` km."""
    variance = np.full(len(points), side**2 / 12)
    return Sites(points, points[:, None], np.ones(1), (variance, variance, 0 * variance) if side else None)


def square_sites(centres: Float[np.ndarray, "sites 2"], side: float, order: int = 4) -> Sites:
    """Squares with order x order Gauss-Legendre nodes. On the paper's cells, 4 x 4 errs by 1e-6."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    offsets = np.stack(np.meshgrid(roots, roots), axis=-1).reshape(-1, 2) * side / 2
    return Sites(centres, centres[:, None] + offsets, np.outer(weights, weights).ravel() / 4)


def event_sites(points: Float[np.ndarray, "events 2"], site: Int[np.ndarray, " events"]) -> Sites:
    """A cloud a site, with the mean and covariance of its epicentres, which seldom fill a cell evenly."""
    counts = np.bincount(site)
    centres = np.column_stack([np.bincount(site, axis) / counts for axis in points.T])
    east, north = (points - centres[site]).T
    xx, yy, xy = (np.bincount(site, product) / counts for product in (east**2, north**2, east * north))
    return Sites(centres, centres[:, None], np.ones(1), (xx, yy, xy))


def site_means(
    values: Float[np.ndarray, " events"], site: Int[np.ndarray, " events"]
) -> Float[np.ndarray, " sites"]:
    """A site of -1 is none."""
    return np.bincount(site[site >= 0], values[site >= 0]) / np.bincount(site[site >= 0])


def with_coordinates(sites: Sites, further: Float[np.ndarray, "sites ..."]) -> Sites:
    """Sites of one node, with further coordinates after their own."""
    centres = np.column_stack([sites.centres, further])
    return sites._replace(centres=centres, nodes=centres[:, None])


def compact_groups(points: Float[np.ndarray, "points 2"], size: int) -> list[Int[np.ndarray, " members"]]:
    """Split points into the fewest groups of neighbours, alike in size, with at most `size` members."""

    def split(members: Int[np.ndarray, " members"], groups: int) -> list[Int[np.ndarray, " members"]]:
        if groups <= 1:
            return [members]
        longest = np.argmax(points[members].std(axis=0))
        members = members[np.argsort(points[members, longest], kind="stable")]
        cut = len(members) * (groups // 2) // groups
        return split(members[:cut], groups // 2) + split(members[cut:], groups - groups // 2)

    return split(np.arange(len(points)), -(-len(points) // size))


def cross_covariance(
    covariance: AbstractCovariance, rows: Sites, columns: Sites
) -> Float[Array, "rows columns"]:
    """The covariance between the field's averages over two sets of sites."""
    # The barrier keeps XLA from redoing each place's look-ups for every pair.
    local_rows, local_columns, column_nodes = jax.lax.optimization_barrier(
        (
            jax.vmap(covariance.local)(jnp.asarray(rows.centres)),
            jax.vmap(covariance.local)(jnp.asarray(columns.centres)),
            jnp.transpose(columns.nodes, (1, 2, 0)),
        )
    )
    pairs = jax.vmap(jax.vmap(covariance.averaged, (None, 1, None, 0, None, 0)), (0, None) * 3)
    surroundings = local_rows, local_columns, rows.spread, columns.spread

    def add_row_node(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        points, weight = node
        for nodes, column_weight in zip(column_nodes, columns.weights, strict=True):
            total = total + weight * column_weight * pairs(points, nodes, *surroundings)
        return total, None

    start = jnp.zeros((rows.size, columns.size), column_nodes.dtype)
    row_nodes = (jnp.swapaxes(rows.nodes, 0, 1), jnp.asarray(rows.weights))
    return jax.lax.scan(add_row_node, start, row_nodes)[0]


def site_covariance(covariance: AbstractCovariance, sites: Sites) -> Float[Array, "sites sites"]:
    """The covariance among sites, built in tiles on and above the diagonal."""
    tile = int(np.gcd(sites.size, 256))
    if tile < 32 or sites.size <= 512:
        return cross_covariance(covariance, sites, sites)
    sites = jax.tree.map(jnp.asarray, sites)

    def fill(matrix: Array, corner: Any) -> tuple[Array, None]:
        block = cross_covariance(covariance, *(sites.take(first + jnp.arange(tile)) for first in corner))
        matrix = jax.lax.dynamic_update_slice(matrix, block, (corner[0], corner[1]))
        return jax.lax.dynamic_update_slice(matrix, block.T, (corner[1], corner[0])), None

    corners = tile * np.column_stack(np.triu_indices(sites.size // tile))
    return jax.lax.scan(fill, jnp.zeros((sites.size, sites.size), sites.nodes.dtype), corners)[0]


def point_variance(covariance: AbstractCovariance, sites: Sites) -> Float[Array, " sites"]:
    """The variance of the field at a point, averaged over each site."""

    def at_site(centre: Any, nodes: Any) -> Array:
        local = covariance.local(centre)
        return jnp.dot(jax.vmap(lambda x: covariance.between(x, x, local, local))(nodes), sites.weights)

    return jax.vmap(at_site)(sites.centres, sites.nodes)


def average_variance(covariance: AbstractCovariance, sites: Sites) -> Float[Array, " sites"]:
    """The variance of the field's average over each site."""

    def at_site(centre: Any, nodes: Any, spread: Spread) -> Array:
        local = covariance.local(centre)
        row = jax.vmap(lambda x, y: covariance.averaged(x, y, local, local, spread, spread), (None, 0))
        return jnp.dot(sites.weights, jnp.dot(jax.vmap(row, (0, None))(nodes, nodes), sites.weights))

    return jax.vmap(at_site)(sites.centres, sites.nodes, sites.spread)


def covariance_on_host(
    covariance: AbstractCovariance, rows: Sites, columns: Sites
) -> Float[np.ndarray, "rows columns"]:
    """`cross_covariance` for sites of any number, in tiles of one shape, which is compiled once."""
    matrix, column_tiles = np.empty((rows.size, columns.size)), _tiles(columns)
    for row_span, row_tile in _tiles(rows):
        for column_span, column_tile in column_tiles:
            part = matrix[row_span, column_span]
            part[:] = np.asarray(_of_tiles(covariance, row_tile, column_tile))[: len(part), : part.shape[1]]
    return matrix


def variances_on_host(covariance: AbstractCovariance, sites: Sites) -> Float[np.ndarray, "2 sites"]:
    """`average_variance` and `point_variance` for sites of any number."""
    parts = [np.asarray(_variances_of_tile(covariance, tile)) for _, tile in _tiles(sites)]
    return np.concatenate(parts, axis=1)[:, : sites.size]


def _tiles(sites: Sites) -> list[tuple[slice, Sites]]:
    if sites.spread is None and len(sites.weights) == 1:  # Points then share the compiled code of clouds.
        sites = sites._replace(spread=(np.zeros(sites.size),) * 3)  # type: ignore[arg-type]
    spans = [slice(first, first + HOST_TILE) for first in range(0, sites.size, HOST_TILE)]
    return [(span, sites.take(span).padded(HOST_TILE)) for span in spans]


_of_tiles = jax.jit(cross_covariance)


@jax.jit
def _variances_of_tile(covariance: AbstractCovariance, tile: Sites) -> Float[Array, "2 tile"]:
    return jnp.stack([average_variance(covariance, tile), point_variance(covariance, tile)])
