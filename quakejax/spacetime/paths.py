"""Whole paths of the states from their noise, as scans over time with gradients that cost as little."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from quakejax.spacetime.lattice import Lattice
from quakejax.spacetime.model import Model, transpose_bands

Cells = Float[Array, " cells"]
Path = Float[Array, "steps cells"]
Lengths = Float[Array, " steps"]
Bands = Float[Array, "bands cells"]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def short_term_path(lattice: Lattice, diagonals: Bands, start: Cells, noise: Path, length: Lengths) -> Path:
    """Equation (12) for steps 1 to T, given the bands of H - I. It has no gradient in `length`."""
    return _short_term_forward(lattice, diagonals, start, noise, length)[0]


def _short_term_forward(
    lattice: Lattice, diagonals: Bands, start: Cells, noise: Path, length: Lengths
) -> tuple[Path, tuple[Bands, Array, Lengths]]:
    halo, cells = _halo(lattice), lattice.size

    def step(t: Array, rows: Array) -> Array:
        previous = rows[t]
        row = previous[halo : halo + cells] + length[t] * _stencil(lattice, diagonals, previous) + noise[t]
        return jax.lax.dynamic_update_slice(rows, row[None], (t + 1, jnp.full_like(t, halo)))

    # Zeros on both sides of each row let the stencil read its neighbours as plain slices.
    rows = jax.lax.fori_loop(0, len(length), step, jnp.pad(start[None], [(0, len(length)), (halo, halo)]))
    return rows[1:, halo : halo + cells], (diagonals, rows, length)


def _short_term_backward(
    lattice: Lattice, saved: tuple[Bands, Array, Lengths], cotangent: Path
) -> tuple[Bands, Cells, Path, Lengths]:
    # Automatic differentiation stores every shifted copy of the path, and is five times slower.
    diagonals, rows, length = saved
    halo, cells, steps = _halo(lattice), lattice.size, len(length)
    transposed, next_length = transpose_bands(lattice, diagonals), jnp.append(length[1:], length[-1:])

    def step(index: Array, adjoints: Array) -> Array:
        t = steps - 1 - index
        later = adjoints[t + 1]
        row = later[halo : halo + cells] + next_length[t] * _stencil(lattice, transposed, later) + cotangent[t]
        return jax.lax.dynamic_update_slice(adjoints, row[None], (t, jnp.full_like(t, halo)))

    adjoints = jax.lax.fori_loop(0, steps, step, jnp.zeros_like(rows))
    of_noise = adjoints[:-1, halo : halo + cells]
    of_start = of_noise[0] + length[0] * _stencil(lattice, transposed, adjoints[0])

    def accumulate(t: Array, total: Array) -> Array:
        previous, adjoint = rows[t], length[t] * adjoints[t, halo : halo + cells]
        return tuple(
            part + adjoint * previous[halo + offset : halo + offset + cells]
            for part, offset in zip(total, (0, *lattice.offsets), strict=True)
        )

    of_bands = jax.lax.fori_loop(0, steps, accumulate, tuple(jnp.zeros_like(diagonals)), unroll=4)
    return jnp.stack(of_bands), of_start, of_noise, jnp.zeros_like(length)


short_term_path.defvjp(_short_term_forward, _short_term_backward)


def _halo(lattice: Lattice) -> int:
    return max(lattice.offsets, default=0)


def _stencil(lattice: Lattice, diagonals: Bands, padded: Array) -> Cells:
    halo, cells = _halo(lattice), lattice.size
    slices = (padded[halo + offset : halo + offset + cells] for offset in (0, *lattice.offsets))
    first, *rest = (band * values for band, values in zip(diagonals, slices, strict=True))
    return sum(rest, first)


def strain_path(
    base_growth: Cells,
    start: tuple[Cells, Cells],
    noise: tuple[Path, Path],
    keeps: Bool[Array, "steps cells"],
    length: Lengths,
) -> tuple[Path, Path]:
    """Equation (13) for steps 1 to T: strain and growth. `keeps` is row 0 to T - 1 of the observations'."""

    def step(state: tuple[Cells, Cells], inputs: tuple[Array, ...]) -> tuple[tuple[Cells, Cells], ...]:
        (strain, growth), (strain_noise, growth_noise, kept, duration) = state, inputs
        strain = jnp.where(kept, strain + duration * growth, 0) + strain_noise
        growth = jnp.where(kept, growth, base_growth) + growth_noise
        return (strain, growth), (strain, growth)

    return jax.lax.scan(step, start, (*noise, keeps, length))[1]


def cycle_path(
    model: Model, start: tuple[Cells, Cells], noise: tuple[Path, Path], length: Lengths
) -> tuple[Path, Path]:
    """Equation (14) for steps 1 to T: the cycle and its partner alpha."""

    def step(state: tuple[Cells, Cells], inputs: tuple[Array, ...]) -> tuple[tuple[Cells, Cells], ...]:
        (cycle, partner), (cycle_noise, partner_noise, cosine, sine) = state, inputs
        state = cosine * cycle + sine * partner + cycle_noise, cosine * partner - sine * cycle + partner_noise
        return state, state

    return jax.lax.scan(step, start, (*noise, *model.rotation(length[:, None])))[1]
