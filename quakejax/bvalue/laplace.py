"""The exact likelihood of binned magnitudes, and the Laplace approximation to the posterior of nu = -ln beta.

The algebra follows Rasmussen and Williams, chapters 3 and 5. The field is nu = K alpha about its prior mean,
so K is never inverted.
"""

from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float

from quakejax.arrays import pad
from quakejax.bvalue.algebra import inverse_from_cholesky
from quakejax.bvalue.sites import Numbers

_MOST_FACTORISATIONS = 30
_STEPS_PER_FACTORISATION = 6
_TOLERANCE = 1e-3
LEAST_CURVATURE = 1e-6
"""That of a site without events, such as padding."""


class Likelihood(Protocol):
    """Data at sites, as a tree of arrays. A site's log-likelihood is concave in the field's value."""

    def log_likelihood(self, nu: Float[Numbers, " sites"]) -> Float[Array, " sites"]: ...

    def take(self, which: Any) -> Self: ...

    def padded(self, size: int) -> Self:
        """With further sites that hold no data."""


class Tallies(NamedTuple):
    """All that the likelihood needs: each site's number of events and their summed magnitude above Mc."""

    n_events: Float[Numbers, " sites"]
    excess: Float[Numbers, " sites"]
    bin_width: Float[Numbers, ""]

    def log_likelihood(self, nu: Float[Numbers, " sites"]) -> Float[Array, " sites"]:
        return log_likelihood(nu, self)

    def take(self, which: Any) -> "Tallies":
        return Tallies(self.n_events[which], self.excess[which], self.bin_width)

    def padded(self, size: int) -> "Tallies":
        count, excess = (pad(np.asarray(values), size, 0) for values in (self.n_events, self.excess))
        return Tallies(count, excess, self.bin_width)


class Laplace(NamedTuple):
    """The Gaussian fitted at the mode, with W = -l''.

    Attributes:
        alpha: the mode is the prior mean plus K alpha.
        skew: K skew moves the mode to the posterior mean, to second order.
        precision: (K + 1/W)^-1.
        curvature: W.
        log_evidence: the log marginal likelihood.
    """

    alpha: Float[Array, " sites"]
    skew: Float[Array, " sites"]
    precision: Float[Array, "sites sites"]
    curvature: Float[Array, " sites"]
    log_evidence: Float[Array, ""]
    converged: Bool[Array, ""]


def log_likelihood(nu: Float[Numbers, "*sites"], tallies: Tallies) -> Float[Array, "*sites"]:
    """N ln((1 - exp(-beta w)) / w) - beta sum(m - Mc), for bins of width w and beta = exp(-nu).

    This is the geometric law divided by w^N, so that it becomes the exponential density as w goes to 0.
    """
    beta, binned = jnp.exp(-nu), tallies.bin_width > 0
    width = jnp.where(binned, tallies.bin_width, 1.0)
    log_height = jnp.where(binned, jnp.log(-jnp.expm1(-beta * width) / width), -nu)
    return tallies.n_events * log_height - beta * tallies.excess


def derivatives(nu: Float[Numbers, " sites"], tallies: Likelihood) -> tuple[Array, Array, Array]:
    """l', W = -l'' and l''' of each site."""
    slope = jax.grad(lambda nu: tallies.log_likelihood(nu).sum())
    ones = jnp.ones_like(nu)
    (first, second), (_, third) = jax.jvp(lambda nu: jax.jvp(slope, (nu,), (ones,)), (nu,), (ones,))
    return first, jnp.maximum(-second, LEAST_CURVATURE), third


def laplace(
    prior: Float[Array, "sites sites"],
    mean: Float[Numbers, "*#sites"],
    tallies: Likelihood,
    alpha: Float[Numbers, " sites"],
) -> Laplace:
    """Find the mode by damped Newton steps from `alpha`. A site without events changes nothing."""
    identity = jnp.eye(len(prior), dtype=prior.dtype)
    fractions = 0.5 ** jnp.arange(12, dtype=prior.dtype)

    def log_posterior(alpha: Array, field: Array) -> Array:
        return tallies.log_likelihood(mean + field).sum() - alpha @ field / 2

    def refactor(state: Any) -> Any:
        rounds, _, alpha, start, *_ = state
        root = jnp.sqrt(derivatives(mean + start, tallies)[1])
        lower = jax.lax.linalg.cholesky(identity + root[:, None] * prior * root, symmetrize_input=False)

        # A factorisation costs n^3 and a step n^2, so each one serves several steps.
        def step(_: int, position: tuple[Array, Array]) -> tuple[Array, Array]:
            alpha, field = position
            residual = derivatives(mean + field, tallies)[0] - alpha
            direction = residual - root * cho_solve((lower, True), root * (prior @ residual))
            move = prior @ direction
            values = jax.vmap(lambda size: log_posterior(alpha + size * direction, field + size * move))(
                fractions
            )
            size = fractions[jnp.nanargmax(values)]
            return alpha + size * direction, field + size * move

        alpha, field = jax.lax.fori_loop(0, _STEPS_PER_FACTORISATION, step, (alpha, start))
        return rounds + 1, jnp.abs(field - start).max(), alpha, field, root, lower

    field = prior @ alpha
    # A start kept from another prior can be worse than none.
    keep = log_posterior(jnp.asarray(alpha), field) > log_posterior(0 * field, 0 * field)
    alpha, field = jnp.where(keep, alpha, 0.0), jnp.where(keep, field, 0.0)
    _, moved, alpha, field, root, lower = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_FACTORISATIONS) & (state[1] > _TOLERANCE),
        refactor,
        (jnp.array(0), jnp.array(jnp.inf, prior.dtype), alpha, field, field, prior),
    )
    inverse = inverse_from_cholesky(lower)
    precision = root[:, None] * inverse * root
    variance = (1 - jnp.diag(inverse)) / root**2
    pull = variance * derivatives(mean + field, tallies)[2] / 2
    log_evidence = log_posterior(alpha, field) - jnp.log(jnp.diag(lower)).sum()
    return Laplace(
        alpha, pull - precision @ (prior @ pull), precision, root**2, log_evidence, moved <= _TOLERANCE
    )


compiled_laplace = jax.jit(laplace)
"""Compiled apart from the prior, so that every covariance shares it."""
