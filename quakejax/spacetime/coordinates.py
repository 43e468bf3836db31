"""Unconstrained coordinates for the scalar parameters, each about one prior standard deviation to the unit."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.errors import QuakejaxError
from quakejax.spacetime.model import FIELDS, Model, Scalars
from quakejax.spacetime.priors import log_prior

Vector = Float[Array, " scalars"]
_NOISES = ("shock_sd", "potential_sd")


class ScalarCoordinates(eqx.Module):
    """A smooth map from a vector onto the admissible values of the sampled scalars, in order of name.

    - A standard deviation is a softplus. The paths are linear in it, and so the curvature stays even.
    - The two noises of the Gaussian link are a radius, which the data fix, and an angle, which they do not.
    - Coefficients whose absolute sum is limited fill that ball by x tanh(|x|) / |x|.
    """

    centre: Vector
    scale: Vector
    names: tuple[str, ...] = eqx.field(static=True)
    balls: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model) -> "ScalarCoordinates":
        names = tuple(sorted(model.priors))
        draws = [model.priors[name].sample(jax.random.key(0), (1024,)) for name in names]
        low, centre, high = np.quantile(np.reshape(draws, (len(names), 1024)), [0.16, 0.5, 0.84], axis=1)
        scale = np.where([name.endswith("_sd") for name in names], centre / 4, (high - low) / 2)
        balls = []
        for weights in _limited_sums(model):
            room = 1 - sum(weight * abs(float(model.fixed.get(name, 0))) for name, weight in weights.items())
            if room <= 0:
                raise QuakejaxError(f"The fixed values among {', '.join(weights)} are too large together.")
            members = tuple(names.index(name) for name in weights if name in names)
            scale[list(members)] = [room / weights[names[index]] for index in members]
            balls += [members] if members else []
        return cls(jnp.asarray(centre), jnp.asarray(scale), names, tuple(balls))

    def constrain(self, model: Model, vector: Vector) -> tuple[Scalars, Float[Array, ""]]:
        """All the scalars, fixed ones too, and the log Jacobian of the map up to a constant."""
        stretched = 4 * vector + 4
        values = jnp.where(self._is_sd, self.scale * jax.nn.softplus(stretched), self.centre + self.scale * vector)
        log_jacobian = jnp.sum(jnp.where(self._is_sd, jax.nn.log_sigmoid(stretched), 0))
        scalars = dict(zip(self.names, values, strict=True))
        for members in self.balls:
            norm = sum(jnp.abs(vector[index]) for index in members) + 1e-12
            shrink = jnp.tanh(norm) / norm
            scalars |= {self.names[index]: self.scale[index] * vector[index] * shrink for index in members}
            log_jacobian += (len(members) - 1) * jnp.log(shrink) - 2 * jnp.logaddexp(norm, -norm)
        if self._is_polar:
            radius, turn = scalars["shock_sd"], vector[self.names.index("potential_sd")]
            angle = 0.5 * jnp.pi * jax.nn.sigmoid(2 * turn)
            scalars |= {"shock_sd": radius * jnp.cos(angle), "potential_sd": radius * jnp.sin(angle)}
            log_jacobian += jnp.log(radius) - 2 * jnp.logaddexp(turn, -turn)
        return scalars | {name: jnp.asarray(value) for name, value in model.fixed.items()}, log_jacobian

    def unconstrain(self, scalars: Scalars) -> Vector:
        values = jnp.array([scalars[name] for name in self.names], float)
        if self._is_polar:
            values = values.at[self.names.index("shock_sd")].set(jnp.hypot(*(scalars[n] for n in _NOISES)))
        ratio = jnp.abs(values) / self.scale
        inverse_softplus = ratio + jnp.log(-jnp.expm1(-ratio))
        vector = jnp.where(self._is_sd, inverse_softplus / 4 - 1, (values - self.centre) / self.scale)
        for members in map(np.array, self.balls):
            norm = ratio[members].sum() + 1e-12
            vector = vector.at[members].set((values / self.scale)[members] * jnp.arctanh(norm) / norm)
        if self._is_polar:
            angle = jnp.arctan2(scalars["potential_sd"], scalars["shock_sd"])
            vector = vector.at[self.names.index("potential_sd")].set(jnp.arctanh(4 * angle / jnp.pi - 1))
        return vector

    def log_density(self, model: Model, vector: Vector) -> Float[Array, ""]:
        """The prior of the vector, up to a constant."""
        scalars, log_jacobian = self.constrain(model, vector)
        return sum((log_prior(model.priors[name], scalars[name]) for name in self.names), log_jacobian)

    @property
    def _is_polar(self) -> bool:
        return all(name in self.names for name in _NOISES)

    @property
    def _is_sd(self) -> np.ndarray:
        angle = "potential_sd" if self._is_polar else None
        return np.array([name.endswith("_sd") and name != angle for name in self.names], dtype=bool)


def _limited_sums(model: Model) -> list[dict[str, float]]:
    """Groups of coefficients, with weights, whose weighted absolute values must sum to less than 1."""
    lattice = model.lattice
    largest = lattice.axis_spectra.max(axis=1, initial=0).tolist()
    groups = [{f"{f}_{axis}": top for axis, top in zip(lattice.axes, largest, strict=True)} for f in FIELDS]
    return groups + ([{f"from_{name}": 1.0 for name in lattice.directions}] if model.bounded else [])
