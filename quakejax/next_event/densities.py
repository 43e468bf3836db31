"""The densities of Tanaka and Umeno's equations 1-12, by counting pairs in bins.

These describe a finished catalog. They are not forecasts: see `quakejax.next_event.model` for that.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from quakejax.errors import QuakejaxError
from quakejax.next_event.bins import PER_DECADE, SHORTEST
from quakejax.next_event.pairs import Pairs


@dataclass(frozen=True, eq=False)
class PairDensities:
    """Counts of upper bins A = (X, tau_M) and of windows w = (x, tau_m)^(1:n), and what follows from them.

    Upper bin `zone * lengths + length` is a row, and each window that occurs is a column. Tables are
    sparse, and densities are per day and per km^2 along each axis that was kept. An empty bin gives zero.

    Attributes:
        window_zones, window_lengths: the zone and the bin of tau_m of each pair in each window.
        combinations: dN_mM of equations 1 and 8.
        upper_count, lower_count: upper pairs in each bin, and the lower pairs that they hold.
        lower_duration: the days that those lower pairs cover.
    """

    pairs: Pairs
    edges: Float[np.ndarray, " lengths+1"]
    window_zones: Int[np.ndarray, "windows n"]
    window_lengths: Int[np.ndarray, "windows n"]
    combinations: coo_array
    upper_count: Int[np.ndarray, " bins"]
    lower_count: Int[np.ndarray, " bins"]
    lower_duration: Float[np.ndarray, " bins"]
    upper_volume: Float[np.ndarray, " bins"]
    window_volume: Float[np.ndarray, " windows"]

    def window_share(self) -> float:
        """R_n of equation 8."""
        return float(self.combinations.sum() / len(self.pairs.owner))

    def upper(self) -> Float[np.ndarray, " bins"]:
        """p_M(A)."""
        return self.upper_count / (self.upper_count.sum() * self.upper_volume)

    def lower(self) -> Float[np.ndarray, " windows"]:
        """p_m(w)."""
        return self.combinations.sum(axis=0) / (self.combinations.sum() * self.window_volume)

    def mean_lower_length(self) -> Float[np.ndarray, " bins"]:
        """<<tau_m>>_A in days."""
        return self.lower_duration * _reciprocal(self.lower_count)

    def mean_lower_count(self) -> Float[np.ndarray, " bins"]:
        """Lower pairs per upper pair. Under the "left" definition this is tau_M / <<tau_m>>_A."""
        return self.lower_count * _reciprocal(self.upper_count)

    def conditional(self) -> coo_array:
        """p_mM(w | A), the conditional density of equation 1."""
        return _scaled(self.combinations, _reciprocal(self.combinations.sum(axis=1)), 1 / self.window_volume)

    def mean_windows(self) -> coo_array:
        """<n(w)>_A, the mean number of windows w in an upper pair A (equations 5 and 8)."""
        return _scaled(self.combinations, _reciprocal(self.upper_count), 1 / self.window_volume)

    def joint(self) -> coo_array:
        """p_mM(w; A), equations 4 and 10."""
        rows = 1 / (self.combinations.sum() * self.upper_volume)
        return _scaled(self.combinations, rows, 1 / self.window_volume)

    def inverse(self) -> coo_array:
        """p_Mm(A | w), counted directly."""
        return _scaled(self.combinations, 1 / self.upper_volume, 1 / self.combinations.sum(axis=0))

    def bayes_theorem(self, *, b: float | None = None) -> coo_array:
        """The right side of equations 2, 6, 9, 11 and 12: 10^(-b dm) <n(w)>_A p_M(A) / (R_n p_m(w)).

        It equals `inverse` to rounding error. With a `b` in place of the counted N_M / N_m it does not.
        """
        return _scaled(self.mean_windows(), self._prefactor(b) * self.upper(), 1 / self.lower())

    def integral_equation(self, *, b: float | None = None) -> Float[np.ndarray, " windows"]:
        """The right side of equations 3 and 7, for any n. It equals `lower`, on the same terms."""
        return self._prefactor(b) * (self.mean_windows().T.tocsr() @ (self.upper() * self.upper_volume))

    def _prefactor(self, b: float | None) -> float:
        return self.pairs.upper_per_lower(b) / self.window_share()


def count_densities(
    pairs: Pairs,
    *,
    n: int = 1,
    over: Literal["time", "space", "both"] = "both",
    edges: ArrayLike | None = None,
) -> PairDensities:
    """Count windows of `n` lower pairs against their upper pairs, over time, space or both.

    `edges` are the bins of tau_m and tau_M in days, from 0 to beyond the longest; five a decade by default.
    """
    if over not in ("time", "space", "both"):
        raise QuakejaxError(f'Densities are over "time", "space" or "both", not {over!r}.')
    rows = pairs.windows(n)
    edges = _checked_edges(edges, float(pairs.upper_length.max()))
    in_time, in_space = over != "space", over != "time"
    width = np.diff(edges) if in_time else np.ones(1)
    area = pairs.zone_area if in_space else np.ones(1)
    volume = np.outer(area, width).ravel()

    def bin_of(
        zone: Int[np.ndarray, " pairs"], length: Float[np.ndarray, " pairs"]
    ) -> Int[np.ndarray, " pairs"]:
        return zone * in_space * len(width) + (np.searchsorted(edges, length, side="right") - 1) * in_time

    upper = bin_of(pairs.upper_zone, pairs.upper_length)
    members = bin_of(pairs.lower_zone, pairs.lower_length)[rows]
    column = np.zeros(len(rows), int)
    for member in members.T:  # Renumbering at each step keeps the codes small for any n.
        _, example, column = np.unique(column * len(volume) + member, return_index=True, return_inverse=True)
    windows = members[example]
    holder = upper[pairs.owner]
    combinations = coo_array((np.ones(len(rows)), (holder[rows[:, 0]], column)), (len(volume), len(windows)))
    combinations.sum_duplicates()
    return PairDensities(
        pairs=pairs,
        edges=edges,
        window_zones=windows // len(width),
        window_lengths=windows % len(width),
        combinations=combinations,
        upper_count=np.bincount(upper, minlength=len(volume)),
        lower_count=np.bincount(holder, minlength=len(volume)),
        lower_duration=np.bincount(holder, pairs.lower_length, len(volume)),
        upper_volume=volume,
        window_volume=volume[windows].prod(axis=1),
    )


def _checked_edges(given: ArrayLike | None, longest: float) -> Float[np.ndarray, " lengths+1"]:
    if given is None:
        steps = int(PER_DECADE * np.log10(max(longest, SHORTEST) / SHORTEST) + 1e-9) + 2
        return np.append(0.0, SHORTEST * 10.0 ** (np.arange(steps) / PER_DECADE))
    edges = np.asarray(given, dtype=float)
    rising = edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
    if not (rising and edges[0] == 0 and edges[-1] > longest):
        raise QuakejaxError(f"Bin edges must rise from 0 to beyond the longest interval, {longest:g} days.")
    return edges


def _reciprocal(counts: np.ndarray) -> np.ndarray:
    return np.divide(1.0, counts, out=np.zeros(len(counts)), where=counts > 0)


def _scaled(
    table: coo_array, rows: Float[np.ndarray, " bins"], columns: Float[np.ndarray, " windows"]
) -> coo_array:
    return coo_array((table.data * rows[table.row] * columns[table.col], table.coords), table.shape)
