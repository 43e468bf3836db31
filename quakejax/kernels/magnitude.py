"""The distribution of magnitudes above the threshold."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event
from quakejax.kernels.special import gauss_legendre

_LN10 = float(np.log(10))


class MagnitudeLaw(Component):
    """A law for magnitudes, rounded to `bin_width` (0 for none), whose lowest bin is centred on `mc`.

    A subclass gives the law before rounding. Its methods get the event's `place`, and may read its time, its
    coordinates and its marks. The place has the magnitude `mc`, and the marks of an event of that size. With
    `place=None` they give the regional law.
    """

    mc: float = eqx.field(static=True)
    bin_width: float = eqx.field(static=True)

    @abstractmethod
    def survival(self, magnitude: Scalar, place: Event | None) -> Float[Array, ""]:
        """P(M >= magnitude) before rounding, which is 1 at `lowest`."""

    @abstractmethod
    def sample_unrounded(self, key: PRNGKeyArray, place: Event | None) -> Float[Array, ""]:
        """A draw before rounding."""

    @property
    @abstractmethod
    def highest(self) -> float:
        """A magnitude that is never, or as good as never, exceeded."""

    @property
    def varies_in_space(self) -> bool:
        """A subclass need not override it: a model finds out for itself what its law reads."""
        return False

    @property
    def lowest(self) -> float:
        """The lower edge of the lowest bin."""
        return self.mc - self.bin_width / 2

    def at_least(self, magnitude: Scalar, place: Event | None = None) -> Float[Array, ""]:
        """P(M >= magnitude) after rounding."""
        if self.bin_width:
            magnitude = self.lowest + self.bin_width * jnp.ceil((magnitude - self.mc) / self.bin_width - 1e-3)
        # At mc the survival can round to just above 1.
        return jnp.minimum(self.survival(jnp.maximum(magnitude, self.lowest), place), 1.0)

    def probability(self, magnitude: Scalar, place: Event | None = None) -> Float[Array, ""]:
        """The probability of a bin or, for magnitudes that are not rounded, the density."""
        if not self.bin_width:
            return -jax.grad(self.survival)(magnitude, place)
        half = self.bin_width / 2
        return self.survival(magnitude - half, place) - self.survival(magnitude + half, place)

    def sample(self, key: PRNGKeyArray, place: Event | None = None) -> Float[Array, ""]:
        """A draw, rounded."""
        magnitude = self.sample_unrounded(key, place)
        if not self.bin_width:
            return magnitude
        return self.mc + self.bin_width * jnp.floor((magnitude - self.lowest) / self.bin_width)

    def nodes(self) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """Magnitudes and widths for sums of `probability`: the bins, unless they are very fine."""
        if self.bin_width >= 0.05:
            magnitudes = np.arange(self.mc, self.highest + self.bin_width / 2, self.bin_width)
            return magnitudes, np.ones(len(magnitudes))
        shares, widths = gauss_legendre(64)
        return self.lowest + shares * (self.highest - self.lowest), widths

    def quadrature(self, place: Event | None = None) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        """Magnitudes and weights for means under the law."""
        magnitudes, widths = map(jnp.asarray, self.nodes())
        weights = widths * jax.vmap(self.probability, (0, None))(magnitudes, place)
        return magnitudes, weights / weights.sum()


class GutenbergRichter(MagnitudeLaw):
    """P(M >= m) = 10^(-b (m - lowest)), with an upper limit.

    The limit is hard: the law is cut after the bin at `upper` and renormalised. If `tapered`, the law is
    multiplied by exp((M0(lowest) - M0(m)) / M0(upper)) instead, with moment M0 ~ 10^(1.5 m) (Kagan).
    """

    b: Scalar = parameter(1.0, prior=("LogNormal", 0.0, 0.5), lower=0.05, upper=10.0)
    upper: float = eqx.field(static=True, default=8.0)
    tapered: bool = eqx.field(static=True, default=False)

    def b_at(self, place: Event | None) -> Scalar:
        """The b-value at a place. A law that varies with the time, the place or the marks overrides this."""
        return self.b

    @property
    def highest(self) -> float:
        return self.upper + (1.0 if self.tapered else self.bin_width / 2)

    def survival(self, magnitude: Scalar, place: Event | None) -> Float[Array, ""]:
        decay = self.b_at(place) * _LN10
        unlimited = jnp.exp(-decay * (magnitude - self.lowest))
        if self.tapered:
            return unlimited * jnp.exp(self._moment(self.lowest) - self._moment(magnitude))
        beyond = jnp.exp(-decay * (self.highest - self.lowest))
        return jnp.maximum(unlimited - beyond, 0.0) / (1 - beyond)

    def sample_unrounded(self, key: PRNGKeyArray, place: Event | None) -> Float[Array, ""]:
        decay = self.b_at(place) * _LN10
        first, second = jax.random.uniform(key, (2,))
        if not self.tapered:
            return self.lowest - jnp.log1p(first * jnp.expm1(-decay * (self.highest - self.lowest))) / decay
        # A product of two survival functions is the law of the smaller of two draws.
        by_moment = self.upper + jnp.log10(self._moment(self.lowest) - jnp.log1p(-second)) / 1.5
        return jnp.minimum(self.lowest - jnp.log1p(-first) / decay, by_moment)

    def _moment(self, magnitude: Scalar) -> Float[Array, ""]:
        return jnp.exp(1.5 * _LN10 * (magnitude - self.upper))
