"""Equations (10) to (16) of Holden et al., with steps of unequal length.

A step of length r (in reference steps) has transition I + r (H - I), growth r beta and noise variances
r sigma^2. With r = 1 these are the paper's equations.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from quakejax.errors import QuakejaxError
from quakejax.spacetime.lattice import Lattice, shift
from quakejax.spacetime.layout import Layout, Schedule
from quakejax.spacetime.links import LINKS, GaussianLink, Link
from quakejax.spacetime.priors import Prior, default_priors, replace_priors

Scalars = dict[str, Float[Array, ""]]
Cells = Float[Array, "*batch cells"]
FIELDS = ("mean", "persistence")
_INITIAL = {"short_term": (0.0, 0.5), "strain": (0.0, 0.25), "cycle": (0.0, 0.25), "partner": (0.0, 0.25)}


class Parameters(NamedTuple):
    """What does not change with time.

    Attributes:
        scalars: the hyperparameters, by name.
        mean: mu of (15), in magnitudes.
        persistence: the random field of (16), which gives the diagonal of H.
        base_growth: beta^x of (13), the growth that follows a reset, in magnitudes per reference step.
    """

    scalars: Scalars
    mean: Cells
    persistence: Cells
    base_growth: Cells


class Model(eqx.Module):
    """The model's structure and priors. Build one with `build_model`.

    Attributes:
        priors: of the scalar parameters that are sampled.
        fixed: values of the others.
        initial: mean and standard deviation of each state before the first step.
        centres: for each random field, the prior mean of its centre (mu_0, a_0) less the shared level.
        spreads: the prior standard deviation of each centre about that mean. With 0 the centre is the mean.
        period: of the long-term cycle in each cell, in reference steps. None leaves the cycle out.
        bounded: whether H is mapped into max |a^x| + sum |a_dir| < 1, so that no forecast can explode.
    """

    priors: dict[str, Distribution]
    fixed: Scalars
    initial: dict[str, tuple[Cells, Cells]]
    centres: dict[str, Cells]
    period: Cells | None
    lattice: Lattice = eqx.field(static=True)
    link: Link = eqx.field(static=True)
    spreads: tuple[float, float] = eqx.field(static=True)
    bounded: bool = eqx.field(static=True)

    @property
    def states(self) -> tuple[str, ...]:
        """theta_ST, theta_S and beta_t, then theta_LT and alpha if there is a cycle."""
        return ("short_term", "strain", "growth") + (() if self.period is None else ("cycle", "partner"))

    def prior(self, name: str) -> Prior:
        return self.priors.get(name, self.fixed.get(name))

    def spread(self, field: str) -> float:
        return self.spreads[FIELDS.index(field)]

    def centre(self, scalars: Scalars, field: str) -> Cells:
        """The prior mean of a random field."""
        return scalars[f"{field}_level"] + self.centres[field]

    def initial_laws(self, parameters: Parameters) -> dict[str, tuple[Cells, Cells]]:
        """Mean and standard deviation of each state at t = 0. By (13) the growth starts as after an event."""
        return self.initial | {"growth": (parameters.base_growth, parameters.scalars["growth_sd"])}

    @property
    def limited_sums(self) -> list[dict[str, float]]:
        """Groups of coefficients, with weights, whose weighted absolute values must sum to less than 1.

        They make both random fields exist, and let H be bounded. The priors are truncated to this set.
        """
        largest = self.lattice.axis_spectra.max(axis=1, initial=0).tolist()
        groups = [
            {f"{f}_{a}": top for a, top in zip(self.lattice.axes, largest, strict=True)} for f in FIELDS
        ]
        return groups + [{f"from_{name}": 1.0 for name in self.lattice.directions}] * self.bounded

    def noise_sd(self, scalars: Scalars) -> Float[Array, ""]:
        """The link's scale. The shock and the potential's own noise enter the likelihood only through it."""
        if isinstance(self.link, GaussianLink):
            return jnp.sqrt(scalars["shock_sd"] ** 2 + scalars["potential_sd"] ** 2)
        return scalars["shock_sd"]

    def offsets(self, scalars: Scalars, schedule: Schedule) -> Float[Array, " steps"]:
        """Added to the potential in (10): a shorter step has a smaller maximum, and an era its own level."""
        per_log_rate = self.link.magnitudes_per_log_rate(self.noise_sd(scalars))
        offsets = per_log_rate * jnp.log(schedule.length)
        for name in scalars:
            if name.startswith("era_offset_"):
                offsets += jnp.where(schedule.era == int(name.removeprefix("era_offset_")), scalars[name], 0)
        return offsets.astype(schedule.length.dtype)

    def dependence(self, scalars: Scalars, field: str) -> Float[Array, " axes"]:
        """b_NS, b_EW, b_AB of the mean, or a_NS, a_EW, a_AB of the persistence."""
        return jnp.array([scalars[f"{field}_{axis}"] for axis in self.lattice.axes], float)

    def field_variances(self, scalars: Scalars, field: str) -> Cells:
        """The prior variance of each sine mode of a field about its level, with its centre integrated out."""
        spectrum = self.lattice.spectrum(self.dependence(scalars, field))
        return scalars[f"{field}_sd"] ** 2 / spectrum + self.spread(field) ** 2

    def own_coefficient(self, scalars: Scalars, persistence: Cells) -> Cells:
        """a^x of (12). If H is bounded, the field is squeezed into the room that the neighbours leave."""
        inflow = sum(abs(scalars[f"from_{direction}"]) for direction in self.lattice.directions)
        return (1 - inflow) * jnp.tanh(persistence) if self.bounded else persistence

    def coefficients(self, scalars: Scalars, persistence: Cells) -> Float[Array, "1+directions cells"]:
        """a^x, then a_dir for each direction, in every cell."""
        inflows = [scalars[f"from_{direction}"] for direction in self.lattice.directions]
        own = self.own_coefficient(scalars, persistence)
        return jnp.stack([own, *(jnp.full_like(own, inflow) for inflow in inflows)])

    def diagonals(self, parameters: Parameters) -> Float[Array, "1+directions cells"]:
        """The bands of H - I: a cell's own coefficient less 1, then its neighbours', with 0 at an edge."""
        own, *inflows = self.coefficients(parameters.scalars, parameters.persistence)
        pairs = zip(self.lattice.has_neighbour, inflows, strict=True)
        return jnp.stack([own - 1, *(jnp.where(inside, inflow, 0) for inside, inflow in pairs)])

    def admits(self, scalars: Scalars) -> Bool[Array, ""]:
        """Whether the scalars keep to `limited_sums`."""
        sums = [sum(w * abs(scalars[name]) for name, w in group.items()) for group in self.limited_sums]
        return jnp.all(jnp.array(sums) < 1)

    def rotation(self, length: Float[Array, "..."]) -> tuple[Cells, Cells]:
        """Cosine and sine of the cycle's turn in a step."""
        assert self.period is not None
        angle = (2 * jnp.pi * length / self.period).astype(length.dtype)
        return jnp.cos(angle), jnp.sin(angle)

    def slow_coefficients(
        self, keeps: Bool[Array, "*batch cells"], length: Array
    ) -> dict[tuple[str, str], Array]:
        """The non-zero slopes of (13) and (14), by the names of the later state and the earlier one."""
        kept = keeps.astype(length.dtype)
        slopes = {("strain", "strain"): kept, ("strain", "growth"): kept * length, ("growth", "growth"): kept}
        if self.period is not None:
            cosine, sine = self.rotation(length)
            slopes |= {("cycle", "cycle"): cosine, ("cycle", "partner"): sine}
            slopes |= {("partner", "cycle"): -sine, ("partner", "partner"): cosine}
        return slopes

    def expected_state(
        self,
        parameters: Parameters,
        state: Mapping[str, Cells],
        keeps: Bool[Array, "*batch cells"],
        length: Float[Array, "..."],
    ) -> dict[str, Cells]:
        """The mean of the next state: (12), (13) and (14) without their noise."""
        short_term, growth = state["short_term"], state["growth"]
        diagonals = self.diagonals(parameters).astype(short_term.dtype)
        expected = {
            "short_term": short_term + length * apply_bands(self.lattice, diagonals, short_term),
            "strain": jnp.where(keeps, state["strain"] + length * growth, 0),
            "growth": jnp.where(keeps, growth, parameters.base_growth.astype(growth.dtype)),
        }
        if self.period is not None:
            cosine, sine = self.rotation(length)
            expected["cycle"] = cosine * state["cycle"] + sine * state["partner"]
            expected["partner"] = cosine * state["partner"] - sine * state["cycle"]
        return expected


def expected_potential(parameters: Parameters, state: Mapping[str, Cells]) -> Cells:
    """The potential (11) without its own noise."""
    moving = state["short_term"] + state["strain"] + state.get("cycle", 0.0)
    return parameters.mean.astype(moving.dtype) + moving


def apply_bands(lattice: Lattice, diagonals: Float[Array, "bands cells"], values: Cells) -> Cells:
    """The product of a banded matrix with each vector of cells."""
    pairs = zip(diagonals[1:], lattice.offsets, strict=True)
    return sum((band * shift(values, offset) for band, offset in pairs), diagonals[0] * values)


def transpose_bands(lattice: Lattice, diagonals: Float[Array, "bands cells"]) -> Float[Array, "bands cells"]:
    reverse = [shift(diagonals[1 + (index ^ 1)], offset) for index, offset in enumerate(lattice.offsets)]
    return jnp.stack([diagonals[0], *reverse])


def build_model(
    layout: Layout,
    *,
    link: str = "gaussian",
    priors: Mapping[str, Any] | None = None,
    cycle_days: ArrayLike | None = None,
    bounded: bool = True,
    initial: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    centres: Mapping[str, tuple[ArrayLike, float]] | None = None,
) -> Model:
    """The model for a layout.

    Args:
        link: "gaussian", as in the paper, or "gumbel", which agrees with Gutenberg-Richter.
        priors: replacements for the defaults, by name: a NumPyro distribution, or a number to fix it.
        cycle_days: the period of the long-term cycle, for all cells or for each. None leaves it out.
        bounded: False gives the paper's unconstrained H, with which forecasts can explode.
        initial: (mean, sd) of "short_term", "strain", "cycle" or "partner" at step 0, for all cells or each.
        centres: for "mean" or "persistence", a map added to its level, and the sd of the centre about that.
    """
    if link not in LINKS:
        raise QuakejaxError(f"The link is {' or '.join(LINKS)}, not {link!r}.")
    lattice = layout.lattice
    span = float(layout.edges[-1] - layout.edges[0]) / layout.unit_days
    defaults = default_priors(
        lattice,
        LINKS[link],
        span=span,
        limit=layout.eras[0],
        eras=len(layout.eras),
        cycle=cycle_days is not None,
    )
    chosen = replace_priors(defaults, priors or {})

    def in_cells(name: str, values: ArrayLike, above: float = -np.inf) -> Any:
        array = np.asarray(values, dtype=float)
        if array.shape not in ((), (lattice.size,)) or not (np.isfinite(array) & (array > above)).all():
            least = f" above {above:g}" if np.isfinite(above) else ""
            raise QuakejaxError(f"{name} must be one number{least}, or one for each of {lattice.size} cells.")
        return np.broadcast_to(array, lattice.size).copy()

    starts, maps = {**_INITIAL, **(initial or {})}, {**dict.fromkeys(FIELDS, (0.0, 0.0)), **(centres or {})}
    if unknown := (starts.keys() - _INITIAL.keys()) | (maps.keys() - set(FIELDS)):
        raise QuakejaxError(f"The model has no state or field {', '.join(sorted(unknown))}.")
    period = None
    if cycle_days is not None:
        period = in_cells("The cycle's period in days", cycle_days, 2 * layout.unit_days) / layout.unit_days
    model = Model(
        priors={name: prior for name, prior in chosen.items() if not isinstance(prior, float)},
        fixed={name: np.asarray(prior) for name, prior in chosen.items() if isinstance(prior, float)},  # type: ignore[misc]
        initial={
            name: (
                in_cells(f"The initial mean of {name}", mean),
                in_cells(f"The initial sd of {name}", sd, 0),
            )
            for name, (mean, sd) in starts.items()
        },
        centres={name: in_cells(f"The centre of {name}", centre) for name, (centre, _) in maps.items()},
        period=period,
        lattice=lattice,
        link=LINKS[link],
        spreads=(abs(float(maps["mean"][1])), abs(float(maps["persistence"][1]))),
        bounded=bounded,
    )
    if not model.priors:
        raise QuakejaxError("Every scalar parameter is fixed. Give at least one of them a prior.")
    for group in model.limited_sums:
        if sum(weight * abs(float(model.fixed.get(name, 0))) for name, weight in group.items()) >= 1:
            raise QuakejaxError(f"The fixed values among {', '.join(group)} are too large together.")
    return model
