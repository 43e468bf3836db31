"""How many aftershocks a parent has."""

import dataclasses
from abc import abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.special import exprel


class Productivity(Component):
    """The factor of a trigger that depends on the parent alone."""

    @abstractmethod
    def log_amplitude(self, parent: Event) -> Float[Array, ""]:
        """The logarithm of that factor."""

    def given(self, law: MagnitudeLaw) -> "Productivity":
        """This productivity in a model with that magnitude law. Most do not depend on it."""
        return self


class ExponentialProductivity(Productivity):
    """k e^(alpha (m - reference)) (Utsu's law; in Holden et al. k = beta1, alpha = beta2, reference = 0)."""

    k: Scalar = parameter(0.02, prior=("LogNormal", -3.0, 4.0), lower=1e-10, upper=1e6)
    alpha: Scalar = parameter(1.0, prior=("Normal", 1.3, 1.0), unit="1/magnitude", lower=-2.0, upper=5.0)
    reference: Scalar = 0.0

    def log_amplitude(self, parent: Event) -> Float[Array, ""]:
        return jnp.log(self.k) + self.alpha * (parent.magnitude - self.reference)


class BoundedProductivity(Productivity):
    """Utsu's law, bent so that no parameters lift its mean over the magnitude law above `ceiling`.

    With x = m - reference, and E the mean over the Gutenberg-Richter law,

        K(x) = k (flat + middle e^(alpha x / 2) + e^(alpha x))
        amplitude = K(x) (1 + (E[K] / ceiling)^4)^(-1/4)

    With kernels that integrate to 1, E[amplitude] is the branching ratio. The bound holds for each parent
    under modifiers too, if they do not read its magnitude.

    Attributes:
        reference: the lower edge of the lowest bin.
        b: the law's b-value, which the model keeps up to date.
        highest_b: beyond this, E takes b to rise by at most 0.01. A higher b loosens the bound, so a fit that
            wants more aftershocks would otherwise raise b against the evidence of the magnitudes.
        span: from the `reference` to the law's highest magnitude.
        bin_width: of the law.
    """

    k: Scalar = parameter(0.02, prior=("LogNormal", -4.0, 3.0), lower=1e-10, upper=1e6)
    alpha: Scalar = parameter(2.0, prior=("Normal", 2.0, 0.5), unit="1/magnitude", lower=-2.0, upper=5.0)
    reference: Scalar = 0.0
    flat: Scalar = parameter(1.0, prior=("LogNormal", 0.0, 2.0), lower=1e-4, upper=1e4)
    middle: Scalar = 1.0
    ceiling: Scalar = 0.95
    b: Scalar = 1.0
    span: Scalar = 5.0
    bin_width: Scalar = 0.1
    highest_b: Scalar = 100.0

    def given(self, law: MagnitudeLaw) -> "BoundedProductivity":
        """With the law's regional b-value, if it has one, and with its range."""
        # As arrays, so that `jit` sees the same types before and after.
        numbers = {"reference": law.lowest, "span": law.highest - law.lowest, "bin_width": law.bin_width}
        arrays: dict[str, Any] = {name: np.asarray(value, float) for name, value in numbers.items()}
        return dataclasses.replace(self, b=getattr(law, "b", self.b), **arrays)

    def log_amplitude(self, parent: Event) -> Float[Array, ""]:
        excess = jnp.maximum(self.b - self.highest_b, 0.0)
        b = self.b - excess + 0.01 * jnp.tanh(excess / 0.01)
        decay, size = float(np.log(10)) * b, parent.magnitude - self.reference
        # A mean over bins is at most this times the one over unrounded magnitudes.
        rounding = exprel(decay * self.bin_width) * jnp.exp(-decay * self.bin_width / 2)
        half, whole = (
            rounding * exprel((slope - decay) * self.span) / exprel(-decay * self.span)
            for slope in (self.alpha / 2, self.alpha)
        )
        mean = self.k * (self.flat + self.middle * half + whole)
        root = jnp.exp(self.alpha * size / 2)
        log_plain = jnp.log(self.k * (self.flat + self.middle * root + root**2))
        return log_plain - jax.nn.softplus(4 * jnp.log(mean / self.ceiling)) / 4
