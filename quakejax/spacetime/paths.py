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
from quakejax.spacetime.rows import (
    Bands,
    Cells,
    Padded,
    Path,
    advance,
    around,
    inside,
    over_steps,
    put,
    row,
    sum_over_steps,
)

State = dict[str, Cells]


class Drivers(NamedTuple):
    """What the paths are differentiated in.

    Attributes:
        diagonals: the bands of H - I.
        sds: of each state's noise, per reference step.
        white: each state's standardised noise. A slow state (any but the short-term one) may have fewer
            rows than steps: each row is then spread evenly over a block of steps.
    """

    diagonals: Bands
    base_growth: Cells
    start: State
    sds: dict[str, Float[Array, ""]]
    white: dict[str, Float[Array, "blocks cells"]]


class Setting(NamedTuple):
    """What is held fixed. `rotation` is the cosine and sine of the cycle's turn, if there is a cycle."""

    length: Float[Array, " steps"]
    keeps: Bool[Array, "steps+1 cells"]
    rotation: tuple[Path, Path] | None


def state_paths(lattice: Lattice, drivers: Drivers, setting: Setting) -> tuple[dict[str, Path], Padded]:
    """Equations (12) to (14): every state at steps 1 to T, and what `pull_back` needs of them."""
    halo, steps = lattice.halo, len(setting.length)
    gains = {name: sd * _unit_gains(drivers, setting, name) for name, sd in drivers.sds.items()}

    def noise(name: str, t: Array) -> Cells:
        return row(gains[name], t) * row(drivers.white[name], _block(drivers, setting, name, t))

    def fast_step(t: Array, rows: Padded) -> Padded:
        expected = advance(lattice, drivers.diagonals, row(setting.length, t), row(rows, t))
        return put(rows, expected + noise("short_term", t), t + 1, halo)

    def slow_step(t: Array, carry: tuple[State, dict[str, Path]]) -> tuple[State, dict[str, Path]]:
        (slow, paths), kept = carry, row(setting.keeps, t)
        expected = {
            "strain": jnp.where(kept, slow["strain"] + row(setting.length, t) * slow["growth"], 0),
            "growth": jnp.where(kept, slow["growth"], drivers.base_growth),
        }
        if setting.rotation is not None:
            cosine, sine = (row(values, t) for values in setting.rotation)
            expected["cycle"] = cosine * slow["cycle"] + sine * slow["partner"]
            expected["partner"] = cosine * slow["partner"] - sine * slow["cycle"]
        slow = {name: expected[name] + noise(name, t) for name in slow}
        return slow, {name: put(paths[name], slow[name], t) for name in slow}

    rows = put(_zero_rows(lattice, setting), drivers.start["short_term"], jnp.asarray(0), halo)
    rows = jax.lax.fori_loop(0, steps, fast_step, rows)
    start = {name: values for name, values in drivers.start.items() if name != "short_term"}
    empty = {name: jnp.zeros_like(drivers.white["short_term"]) for name in start}
    _, paths = jax.lax.fori_loop(0, steps, slow_step, (start, empty))
    return {"short_term": inside(lattice, rows)[1:], **paths}, rows


def pull_back(lattice: Lattice, drivers: Drivers, setting: Setting, saved: Padded, weights: Path) -> Drivers:
    """The gradient in `drivers` of sum(weights * (short-term + strain + long-term contribution))."""
    halo, steps = lattice.halo, len(weights)
    gains = {name: _unit_gains(drivers, setting, name) for name in drivers.white}
    transposed = transpose_bands(lattice, drivers.diagonals)
    next_length = jnp.append(setting.length[1:], setting.length[-1:])

    def fast_step(index: Array, rows: Padded) -> Padded:
        t = steps - 1 - index
        carried = advance(lattice, transposed, row(next_length, t), row(rows, t + 1))
        return put(rows, carried + row(weights, t), t, halo)

    def slow_step(index: Array, carry: tuple[State, Cells, State]) -> tuple[State, Cells, State]:
        (slow, of_base, sums), t = carry, steps - 1 - index
        after = {n: v + row(weights, t) if n in ("strain", "cycle") else v for n, v in slow.items()}
        kept = row(setting.keeps, t)
        before = {
            "strain": jnp.where(kept, after["strain"], 0),
            "growth": jnp.where(kept, after["growth"] + row(setting.length, t) * after["strain"], 0),
        }
        if setting.rotation is not None:
            cosine, sine = (row(values, t) for values in setting.rotation)
            before["cycle"] = cosine * after["cycle"] - sine * after["partner"]
            before["partner"] = cosine * after["partner"] + sine * after["cycle"]
        blocks = {name: _block(drivers, setting, name, t) for name in sums}
        sums = {
            n: put(v, row(v, blocks[n]) + row(gains[n], t) * after[n], blocks[n]) for n, v in sums.items()
        }
        return before, of_base + jnp.where(kept, 0, after["growth"]), sums

    def fast_terms(t: Array) -> list[Cells]:
        factors = [row(setting.length, t) * values for values in around(lattice, row(saved, t))]
        factors.append(row(gains["short_term"], t) * row(drivers.white["short_term"], t))
        return [factor * inside(lattice, row(fast, t)) for factor in factors]

    zero = jnp.zeros_like(drivers.base_growth)
    empty = {name: jnp.zeros_like(white) for name, white in drivers.white.items() if name != "short_term"}
    first, of_base, sums = jax.lax.fori_loop(0, steps, slow_step, (dict.fromkeys(empty, zero), zero, empty))
    fast = jax.lax.fori_loop(0, steps, fast_step, _zero_rows(lattice, setting))
    *of_bands, of_sd = sum_over_steps(fast_terms, steps)
    of_sds = {name: over_steps(values * drivers.white[name]) for name, values in sums.items()}
    sums["short_term"] = gains["short_term"][:, None] * inside(lattice, fast)[:-1]
    return Drivers(
        diagonals=jnp.stack(of_bands),
        base_growth=of_base,
        start={"short_term": advance(lattice, transposed, setting.length[0], fast[0]), **first},
        sds=jax.tree.map(jnp.sum, {"short_term": of_sd, **of_sds}),
        white={name: drivers.sds[name] * values for name, values in sums.items()},
    )


def _block_steps(drivers: Drivers, setting: Setting, name: str) -> int:
    return -(-len(setting.length) // len(drivers.white[name]))


def _block(drivers: Drivers, setting: Setting, name: str, t: Array) -> Array:
    return jax.lax.div(t, jnp.full_like(t, _block_steps(drivers, setting, name)))


def _unit_gains(drivers: Drivers, setting: Setting, name: str) -> Float[Array, " steps"]:
    return jnp.sqrt(setting.length / _block_steps(drivers, setting, name))


def _zero_rows(lattice: Lattice, setting: Setting) -> Padded:
    return jnp.zeros((len(setting.keeps), lattice.size + 2 * lattice.halo), setting.length.dtype)
