"""How many aftershocks a parent has."""

from abc import abstractmethod

import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event


class Productivity(Component):
    """The factor of a trigger that depends on the parent alone."""

    @abstractmethod
    def log_amplitude(self, parent: Event) -> Float[Array, ""]:
        """The logarithm of that factor."""


class ExponentialProductivity(Productivity):
    """k e^(alpha (m - reference)) (Utsu's law; in Holden et al. k = beta1, alpha = beta2, reference = 0)."""

    k: Scalar = parameter(0.02, prior=("LogNormal", -3.0, 4.0), lower=1e-10, upper=1e6)
    alpha: Scalar = parameter(1.0, prior=("Normal", 1.3, 1.0), unit="1/magnitude", lower=-2.0, upper=5.0)
    reference: Scalar = 0.0

    def log_amplitude(self, parent: Event) -> Float[Array, ""]:
        return jnp.log(self.k) + self.alpha * (parent.magnitude - self.reference)
