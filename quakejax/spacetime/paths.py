"""Whole paths of the states from their noise: one scan forwards, and one backwards for the gradient.

Automatic differentiation of the same scan stores every shifted copy of the path, and is several times slower.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from quakejax.spacetime.lattice import Lattice
from quakejax.spacetime.model import transpose_bands

Cells = Float[Array, " cells"]
Path = Float[Array, "steps cells"]
Bands = Float[Array, "bands cells"]


class Drivers(NamedTuple):
    """What the paths are differentiated in. The slow states are all but the short-term one.

    Attributes:
        diagonals: the bands of H - I.
        sds: of each state's noise, per reference step.
        white: the standardised noise of the short-term state.
        block_means: of each slow state's standardised noise, over equal blocks of steps.
    """

    diagonals: Bands
    base_growth: Cells
    start: dict[str, Cells]
    sds: dict[str, Float[Array, ""]]
    white: Path
    block_means: dict[str, Float[Array, "blocks cells"]]


class Setting(NamedTuple):
    """What is held fixed.

    Attributes:
        detail: each slow state's standardised noise less its block mean. The last block may overrun the steps.
        rotation: cosine and sine of the cycle's turn in each step, if there is a cycle.
    """

    length: Float[Array, " steps"]
    keeps: Bool[Array, "steps+1 cells"]
    detail: dict[str, Float[Array, "padded_steps cells"]]
    rotation: tuple[Path, Path] | None


def state_paths(lattice: Lattice, drivers: Drivers, setting: Setting) -> dict[str, Path]:
    """Equations (12) to (14): every state at steps 1 to T."""
    return _forward(lattice, drivers, setting, tuple(drivers.block_means))[0]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def moving_potential(lattice: Lattice, drivers: Drivers, setting: Setting) -> Path:
    """The sum of the short-term, strain and long-term contributions to (11). Differentiable in `drivers`."""
    return _moving_forward(lattice, drivers, setting)[0]


def _forward(
    lattice: Lattice, drivers: Drivers, setting: Setting, wanted: tuple[str, ...]
) -> tuple[dict[str, Path], Array]:
    halo, cells, root = _halo(lattice), lattice.size, jnp.sqrt(setting.length)
    gains = {name: sd * root for name, sd in drivers.sds.items()}

    def step(t: Array, carry: tuple) -> tuple:
        rows, slow, paths = carry
        previous, length, kept = _row(rows, t), _row(setting.length, t), _row(setting.keeps, t)
        short_term = previous[halo : halo + cells] + length * _stencil(lattice, drivers.diagonals, previous)
        short_term += _row(gains["short_term"], t) * _row(drivers.white, t)
        expected = {
            "strain": jnp.where(kept, slow["strain"] + length * slow["growth"], 0),
            "growth": jnp.where(kept, slow["growth"], drivers.base_growth),
        }
        if setting.rotation is not None:
            cosine, sine = (_row(values, t) for values in setting.rotation)
            expected["cycle"] = cosine * slow["cycle"] + sine * slow["partner"]
            expected["partner"] = cosine * slow["partner"] - sine * slow["cycle"]
        slow = {n: expected[n] + _row(gains[n], t) * _slow_noise(drivers, setting, n, t) for n in slow}
        return _put(rows, short_term, t + 1, halo), slow, {n: _put(paths[n], slow[n], t) for n in paths}

    # Zeros on both sides of each row let the stencil read its neighbours as plain slices.
    rows = jnp.pad(drivers.start["short_term"][None], [(0, len(root)), (halo, halo)])
    slow = {name: drivers.start[name] for name in drivers.block_means}
    empty = {name: jnp.zeros_like(drivers.white) for name in wanted}
    rows, _, paths = jax.lax.fori_loop(0, len(root), step, (rows, slow, empty))
    return {"short_term": rows[1:, halo : halo + cells], **paths}, rows


def _moving_forward(lattice: Lattice, drivers: Drivers, setting: Setting) -> tuple[Path, tuple]:
    wanted = ("strain",) if setting.rotation is None else ("strain", "cycle")
    paths, rows = _forward(lattice, drivers, setting, wanted)
    return sum((paths[name] for name in wanted), paths["short_term"]), (drivers, setting, rows)


def _moving_backward(lattice: Lattice, saved: tuple, cotangent: Path) -> tuple[Drivers, None]:
    drivers, setting, rows = saved
    halo, cells, steps = _halo(lattice), lattice.size, len(cotangent)
    root, transposed = jnp.sqrt(setting.length), transpose_bands(lattice, drivers.diagonals)
    next_length = jnp.append(setting.length[1:], setting.length[-1:])

    def pulled_back(later: dict[str, Cells], t: Array) -> dict[str, Cells]:
        """The slow states' adjoints before step t, from those after it."""
        kept, length = _row(setting.keeps, t), _row(setting.length, t)
        earlier = {
            "strain": jnp.where(kept, later["strain"], 0),
            "growth": jnp.where(kept, later["growth"] + length * later["strain"], 0),
        }
        if setting.rotation is not None:
            cosine, sine = (_row(values, t) for values in setting.rotation)
            earlier["cycle"] = cosine * later["cycle"] - sine * later["partner"]
            earlier["partner"] = cosine * later["partner"] + sine * later["cycle"]
        return earlier

    def step(index: Array, carry: tuple) -> tuple:
        adjoints, slow, of_base, of_means, of_sds = carry
        t = steps - 1 - index
        later, seen = _row(adjoints, t + 1), _row(cotangent, t)
        row = later[halo : halo + cells] + _row(next_length, t) * _stencil(lattice, transposed, later) + seen
        of_base += jnp.where(_row(setting.keeps, t + 1), 0, slow["growth"])
        # After the last step the adjoints are 0, so it does not matter which row is read there.
        slow = {n: v + seen if n in ("strain", "cycle") else v for n, v in pulled_back(slow, t + 1).items()}
        block, weight = jax.lax.div(t, _block_steps(drivers, setting)), _row(root, t)
        of_means = {n: _put(v, _row(v, block) + weight * slow[n], block) for n, v in of_means.items()}
        of_sds = {n: v + weight * slow[n] * _row(setting.detail[n], t) for n, v in of_sds.items()}
        return _put(adjoints, row, t, halo), slow, of_base, of_means, of_sds

    zero = jnp.zeros_like(drivers.base_growth)
    zeros = dict.fromkeys(drivers.block_means, zero)
    start = (jnp.zeros_like(rows), zeros, zero, jax.tree.map(jnp.zeros_like, drivers.block_means), zeros)
    adjoints, slow, of_base, of_means, of_detail = jax.lax.fori_loop(0, steps, step, start)

    def accumulate(t: Array, totals: tuple[Cells, ...]) -> tuple[Cells, ...]:
        previous, adjoint = _row(rows, t), _row(adjoints, t)[halo : halo + cells]
        factors = [_row(setting.length, t) * values for values in _around(lattice, previous)]
        factors.append(_row(root, t) * _row(drivers.white, t))
        return tuple(total + adjoint * factor for total, factor in zip(totals, factors, strict=True))

    *of_bands, of_sd = jax.lax.fori_loop(0, steps, accumulate, (zero,) * (len(transposed) + 1), unroll=4)
    first = adjoints[0, halo : halo + cells] + setting.length[0] * _stencil(lattice, transposed, adjoints[0])
    of_sds = {n: of_detail[n].sum() + jnp.vdot(of_means[n], drivers.block_means[n]) for n in of_means}
    gradient = Drivers(
        diagonals=jnp.stack(of_bands),
        base_growth=of_base + jnp.where(setting.keeps[0], 0, slow["growth"]),
        start={"short_term": first, **pulled_back(slow, jnp.asarray(0))},
        sds={"short_term": of_sd.sum(), **of_sds},
        white=(drivers.sds["short_term"] * root)[:, None] * adjoints[:-1, halo : halo + cells],
        block_means={name: drivers.sds[name] * values for name, values in of_means.items()},
    )
    return gradient, None


moving_potential.defvjp(_moving_forward, _moving_backward)


def _slow_noise(drivers: Drivers, setting: Setting, name: str, t: Array) -> Cells:
    block = jax.lax.div(t, _block_steps(drivers, setting))
    return _row(drivers.block_means[name], block) + _row(setting.detail[name], t)


def _block_steps(drivers: Drivers, setting: Setting) -> int:
    return len(setting.detail["strain"]) // len(drivers.block_means["strain"])


def _row(values: Array, t: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, t, keepdims=False, allow_negative_indices=False)


def _put(rows: Array, row: Cells, t: Array, column: int = 0) -> Array:
    corner = (t, jnp.full_like(t, column))
    return jax.lax.dynamic_update_slice(rows, row[None], corner, allow_negative_indices=False)


def _halo(lattice: Lattice) -> int:
    return max(lattice.offsets, default=0)


def _around(lattice: Lattice, padded: Array) -> list[Cells]:
    halo = _halo(lattice)
    return [padded[halo + offset : halo + offset + lattice.size] for offset in (0, *lattice.offsets)]


def _stencil(lattice: Lattice, diagonals: Bands, padded: Array) -> Cells:
    first, *rest = (band * values for band, values in zip(diagonals, _around(lattice, padded), strict=True))
    return sum(rest, first)
