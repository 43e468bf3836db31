"""Whole paths of the states from their noise, and the adjoint of that map.

The adjoint is written out, in several small loops. Automatic differentiation of one scan stores every shifted
copy of the path, and on a CPU the time goes in moving memory.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from quakejax.spacetime.lattice import Lattice
from quakejax.spacetime.model import transpose_bands

Cells = Float[Array, " cells"]
Path = Float[Array, "steps cells"]
Padded = Float[Array, "steps+1 cells+halo"]
Bands = Float[Array, "bands cells"]
State = dict[str, Cells]


class Drivers(NamedTuple):
    """What the paths are differentiated in.

    Attributes:
        diagonals: the bands of H - I.
        sds: of each state's noise, per reference step.
        white: each state's standardised noise.
    """

    diagonals: Bands
    base_growth: Cells
    start: State
    sds: dict[str, Float[Array, ""]]
    white: dict[str, Path]


class Setting(NamedTuple):
    """What is held fixed. `rotation` is the cosine and sine of the cycle's turn, if there is a cycle."""

    length: Float[Array, " steps"]
    keeps: Bool[Array, "steps+1 cells"]
    rotation: tuple[Path, Path] | None


def state_paths(lattice: Lattice, drivers: Drivers, setting: Setting) -> tuple[dict[str, Path], Padded]:
    """Equations (12) to (14): every state at steps 1 to T, and what `pull_back` needs of them."""
    halo, steps = _halo(lattice), len(setting.length)
    gains = {name: sd * jnp.sqrt(setting.length) for name, sd in drivers.sds.items()}

    def noise(name: str, t: Array) -> Cells:
        return _row(gains[name], t) * _row(drivers.white[name], t)

    def fast_step(t: Array, rows: Padded) -> Padded:
        expected = _advance(lattice, drivers.diagonals, _row(setting.length, t), _row(rows, t))
        return _put(rows, expected + noise("short_term", t), t + 1, halo)

    def slow_step(t: Array, carry: tuple[State, dict[str, Path]]) -> tuple[State, dict[str, Path]]:
        (slow, paths), kept = carry, _row(setting.keeps, t)
        expected = {
            "strain": jnp.where(kept, slow["strain"] + _row(setting.length, t) * slow["growth"], 0),
            "growth": jnp.where(kept, slow["growth"], drivers.base_growth),
        }
        if setting.rotation is not None:
            cosine, sine = (_row(values, t) for values in setting.rotation)
            expected["cycle"] = cosine * slow["cycle"] + sine * slow["partner"]
            expected["partner"] = cosine * slow["partner"] - sine * slow["cycle"]
        slow = {name: expected[name] + noise(name, t) for name in slow}
        return slow, {name: _put(paths[name], slow[name], t) for name in slow}

    # Zeros on both sides of each row let the stencil read its neighbours as plain slices.
    rows = _put(_zero_rows(lattice, setting), drivers.start["short_term"], jnp.asarray(0), halo)
    rows = jax.lax.fori_loop(0, steps, fast_step, rows)
    start = {name: values for name, values in drivers.start.items() if name != "short_term"}
    empty = {name: jnp.zeros_like(drivers.white[name]) for name in start}
    _, paths = jax.lax.fori_loop(0, steps, slow_step, (start, empty))
    return {"short_term": _inside(lattice, rows)[1:], **paths}, rows


def pull_back(lattice: Lattice, drivers: Drivers, setting: Setting, saved: Padded, weights: Path) -> Drivers:
    """The gradient in `drivers` of sum(weights * (short-term + strain + long-term contribution))."""
    halo, steps, root = _halo(lattice), len(weights), jnp.sqrt(setting.length)
    transposed = transpose_bands(lattice, drivers.diagonals)
    next_length = jnp.append(setting.length[1:], setting.length[-1:])

    def fast_step(index: Array, rows: Padded) -> Padded:
        t = steps - 1 - index
        carried = _advance(lattice, transposed, _row(next_length, t), _row(rows, t + 1))
        return _put(rows, carried + _row(weights, t), t, halo)

    def slow_step(index: Array, carry: tuple[State, dict[str, Path]]) -> tuple[State, dict[str, Path]]:
        (slow, paths), t = carry, steps - 1 - index
        after = {n: v + _row(weights, t) if n in ("strain", "cycle") else v for n, v in slow.items()}
        kept = _row(setting.keeps, t)
        before = {
            "strain": jnp.where(kept, after["strain"], 0),
            "growth": jnp.where(kept, after["growth"] + _row(setting.length, t) * after["strain"], 0),
        }
        if setting.rotation is not None:
            cosine, sine = (_row(values, t) for values in setting.rotation)
            before["cycle"] = cosine * after["cycle"] - sine * after["partner"]
            before["partner"] = cosine * after["partner"] + sine * after["cycle"]
        return before, {name: _put(paths[name], after[name], t) for name in paths}

    def sum_fast(t: Array, totals: list[Cells]) -> list[Cells]:
        adjoint = _inside(lattice, _row(fast, t))
        factors = [_row(setting.length, t) * values for values in _around(lattice, _row(saved, t))]
        factors.append(_row(root, t) * _row(drivers.white["short_term"], t))
        return [total + adjoint * factor for total, factor in zip(totals, factors, strict=True)]

    def sum_slow(t: Array, totals: tuple[Cells, State]) -> tuple[Cells, State]:
        of_base = totals[0] + jnp.where(_row(setting.keeps, t), 0, _row(slow["growth"], t))
        terms = {name: _row(root, t) * _row(slow[name], t) * _row(drivers.white[name], t) for name in slow}
        return of_base, jax.tree.map(jnp.add, totals[1], terms)

    zero = jnp.zeros_like(drivers.base_growth)
    zeros = {name: zero for name in drivers.start if name != "short_term"}
    empty = {name: jnp.zeros_like(weights) for name in zeros}
    first, slow = jax.lax.fori_loop(0, steps, slow_step, (zeros, empty))
    fast = jax.lax.fori_loop(0, steps, fast_step, _zero_rows(lattice, setting))
    of_base, of_sds = jax.lax.fori_loop(0, steps, sum_slow, (zero, zeros), unroll=4)
    *of_bands, of_sd = jax.lax.fori_loop(0, steps, sum_fast, [zero] * (len(transposed) + 1), unroll=4)
    adjoints = {"short_term": _inside(lattice, fast)[:-1], **slow}
    return Drivers(
        diagonals=jnp.stack(of_bands),
        base_growth=of_base,
        start={"short_term": _advance(lattice, transposed, setting.length[0], fast[0]), **first},
        sds=jax.tree.map(jnp.sum, {"short_term": of_sd, **of_sds}),
        white={name: (drivers.sds[name] * root)[:, None] * path for name, path in adjoints.items()},
    )


def over_steps(path: Path) -> Cells:
    """The sum over steps. On a CPU this product is faster than a reduction."""
    return jnp.matmul(jnp.ones(len(path), path.dtype), path, precision="highest")


def _row(values: Array, t: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, t, keepdims=False, allow_negative_indices=False)


def _put(rows: Array, row: Cells, t: Array, column: int = 0) -> Array:
    corner = (t, jnp.full_like(t, column))
    return jax.lax.dynamic_update_slice(rows, row[None], corner, allow_negative_indices=False)


def _zero_rows(lattice: Lattice, setting: Setting) -> Padded:
    return jnp.zeros((len(setting.keeps), lattice.size + 2 * _halo(lattice)), setting.length.dtype)


def _halo(lattice: Lattice) -> int:
    return max(lattice.offsets, default=0)


def _inside(lattice: Lattice, padded: Array) -> Array:
    return _around(lattice, padded)[0]


def _around(lattice: Lattice, padded: Array) -> list[Array]:
    halo = _halo(lattice)
    return [padded[..., halo + offset : halo + offset + lattice.size] for offset in (0, *lattice.offsets)]


def _advance(lattice: Lattice, diagonals: Bands, length: Array, padded: Array) -> Cells:
    around = _around(lattice, padded)
    return around[0] + length * sum(band * values for band, values in zip(diagonals, around, strict=True))
