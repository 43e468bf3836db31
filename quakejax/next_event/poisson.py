"""Closed forms of Tanaka and Umeno's quantities for a Poisson process with independent magnitudes."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.next_event.pairs import Definition

Days = Float[np.ndarray, "*shape"] | float


@dataclass(frozen=True, kw_only=True)
class PoissonPairs:
    """Events come at `rate` a day, and each is large with probability `share` = 10^(-b dm).

    Below, p is the share, Lambda = p rate, r = (1 - p) rate, T = tau_M, L is a window's duration and
    y = T - L its remainder. Under the "left" definition a window can fill its upper interval, which puts
    an atom at y = 0; the densities leave it out.
    """

    rate: float
    share: float
    definition: Definition = "right"

    def __post_init__(self) -> None:
        if not (self.rate > 0 and 0 < self.share <= 1):
            raise QuakejaxError(
                "A Poisson process needs a positive rate and a share of large events up to 1."
            )

    @property
    def large_rate(self) -> float:
        return self.share * self.rate

    @property
    def small_rate(self) -> float:
        return (1 - self.share) * self.rate

    def window_share(self, n: int) -> float:
        """R_n = (1 - p)^(n - 1)."""
        return (1 - self.share) ** (n - 1)

    def upper(self, length: Days) -> Days:
        """p_M(T) = Lambda exp(-Lambda T)."""
        return self.large_rate * np.exp(-self.large_rate * length)

    def lower(self, duration: Days, n: int = 1) -> Days:
        """p_m(tau^(1:n)) = rate^n exp(-rate L)."""
        return self.rate**n * np.exp(-self.rate * duration)

    def mean_lower_count(self, length: Days) -> Days:
        """Lower pairs in an upper interval: r T, and one more under "left"."""
        return self.small_rate * length + (self.definition == "left")

    def mean_lower_length(self, length: Days) -> Days:
        """<<tau_m>>_T: T / (1 + r T) under "left"; "right" leaves out the last lower interval."""
        r = self.small_rate
        if self.definition == "left":
            return length / (1 + r * length)
        return (length + np.expm1(-r * length) / r) / (r * length)

    def mean_windows(self, duration: Days, length: Days, n: int = 1) -> Days:
        """<n(tau^(1:n))>_T = r^n exp(-r L) (ends + r y) for y > 0, with 2 ends under "left", else 1."""
        r, remainder = self.small_rate, length - duration
        ends = 2 if self.definition == "left" else 1
        return np.where(remainder > 0, r**n * np.exp(-r * duration) * (ends + r * remainder), 0.0)

    def conditional(self, duration: Days, length: Days) -> Days:
        """p_mM(tau | T)."""
        return self.mean_windows(duration, length) / self.mean_lower_count(length)

    def conditional_atom(self, length: Days) -> Days:
        """P(tau_m = T | T): exp(-r T) / (1 + r T) under "left"."""
        r = self.small_rate
        return (self.definition == "left") * np.exp(-r * length) / (1 + r * length)

    def inverse_atom(self) -> float:
        """P(y = 0 | window): p^2 under "left"."""
        return self.share**2 * (self.definition == "left")

    def inverse(self, remainder: Days) -> Days:
        """p_Mm(T | window) for y > 0. It is the same for every window."""
        one, two = self._exponential_pieces()
        scaled = self.large_rate * remainder
        return self.large_rate * (one + two * scaled) * np.exp(-scaled)

    def inverse_cdf(self, remainder: Days) -> Days:
        """P(y <= remainder | window), atom included."""
        one, two = self._exponential_pieces()
        scaled = self.large_rate * remainder
        return 1 - (one + two * (1 + scaled)) * np.exp(-scaled)

    def mean_remainder(self) -> float:
        """E y: 2 (1 - p) / Lambda under "left", (2 - p) / Lambda under "right"."""
        one, two = self._exponential_pieces()
        return (one + 2 * two) / self.large_rate

    def probability(self, horizon: Days) -> Days:
        """The real-time forecast in every state: 1 - exp(-Lambda h)."""
        return -np.expm1(-self.large_rate * horizon)

    def _exponential_pieces(self) -> tuple[float, float]:
        """The chances that y is one Exp(Lambda) piece or two: before the window and after it."""
        p = self.share
        return (2 * p * (1 - p), (1 - p) ** 2) if self.definition == "left" else (p, 1 - p)
