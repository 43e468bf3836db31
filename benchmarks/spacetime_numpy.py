"""The blocked Gibbs sweep of the space-time model in vectorised NumPy: the baseline of `spacetime`.

It takes the same steps by the same algorithms as the library, for the default model on a plane: bounded H, no
cycle and the default families of priors. Loops run over time and colours, never over cells.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import dstn
from scipy.special import ndtr, ndtri

from quakejax.spacetime.gibbs import GibbsState, Problem

Array = np.ndarray


@dataclass
class NumpySweep:
    """Call it for one sweep, in place. Paths are in the precision of the observations."""

    problem: Problem
    state: GibbsState
    generator: np.random.Generator

    def __post_init__(self) -> None:
        self.model, self.lattice, seen = (
            self.problem.model,
            self.problem.model.lattice,
            self.problem.observations,
        )
        self.bound, self.detected, self.keeps = (np.asarray(values) for values in seen[1:])
        self.length, self.era = (
            np.asarray(seen.schedule.length)[:, None],
            np.asarray(seen.schedule.era)[:, None],
        )
        self.scalars = {name: float(value) for name, value in self.state.parameters.scalars.items()}
        self.fields = {
            name: np.array(getattr(self.state.parameters, name)) for name in ("mean", "persistence")
        }
        self.base = np.array(self.state.parameters.base_growth)
        self.u, self.x, self.g = (np.array(self.state.states[name]) for name in self.model.states)
        self.inside = np.vstack([np.ones(self.lattice.size, bool), self.lattice.has_neighbour])
        cells = np.arange(self.lattice.size)
        self.around = np.where(self.inside, cells + np.array((0, *self.lattice.offsets))[:, None], cells)
        self.inflows = [f"from_{direction}" for direction in self.lattice.directions]
        self.colours, self.spectra = self.lattice.colours, self.lattice.axis_spectra

    def __call__(self) -> dict[str, float]:
        s, variance = self.scalars, self.scalars["shock_sd"] ** 2 + self.scalars["potential_sd"] ** 2
        location, scale = self.expected() + self.offsets(), variance**0.5
        share = 1 - self.generator.random(location.shape, location.dtype)
        room = np.minimum((self.bound - location) / scale, 5.0)
        self.y = np.where(self.detected, self.bound, location + scale * ndtri(share * ndtr(room)))
        self.short_term_paths(self.y - location, variance)
        self.slow_paths(self.y - self.offsets() - self.narrow(self.fields["mean"]) - self.u[1:], variance)
        self.mean_and_base(variance)
        self.transition()
        for field in self.fields:
            self.dependence_and_level(field)
        self.level(
            "growth_level",
            self.base.sum() / s["base_growth_sd"] ** 2,
            len(self.base) / s["base_growth_sd"] ** 2,
        )
        expected = self.expected()
        for era in range(1, self.era.max() + 1):
            rest = (self.y - self.offsets() - expected)[self.era[:, 0] == era] + s[f"era_offset_{era}"]
            self.level(f"era_offset_{era}", rest.sum(dtype=float) / variance, rest.size / variance)
        residual, gain = self.y - self.offsets() - expected, s["potential_sd"] ** 2 / variance
        own = gain * residual + gain**0.5 * s["shock_sd"] * self.normal(residual.shape)
        self.standard_deviations(own, residual - own)
        return dict(s)

    def narrow(self, values: Any) -> Array:
        return np.asarray(values, self.bound.dtype)

    def normal(self, shape: tuple[int, ...]) -> Array:
        return self.generator.standard_normal(shape, self.bound.dtype)

    def sines(self, values: Array) -> Array:
        return dstn(values.reshape(self.lattice.shape), type=1, norm="ortho").ravel()

    def expected(self) -> Array:
        return self.narrow(self.fields["mean"]) + self.u[1:] + self.x[1:]

    def offsets(self) -> Array:
        eras = np.array([self.scalars.get(f"era_offset_{era}", 0) for era in range(self.era.max() + 1)])
        return self.narrow(np.log10(self.length) + eras[self.era])

    def coefficients(self, inflows: Array, field: Array) -> Array:
        return np.vstack([(1 - np.abs(inflows).sum()) * np.tanh(field), inflows[:, None] * self.inside[1:]])

    def bands(self) -> Array:
        bands = self.coefficients(
            np.array([self.scalars[name] for name in self.inflows]), self.fields["persistence"]
        )
        return self.narrow(bands - np.eye(len(bands), 1))

    def neighbours(self) -> list[Array]:
        halo = max(self.lattice.offsets)
        padded = np.pad(self.u[:-1], [(0, 0), (halo, halo)])
        return [
            padded[:, halo + offset : halo + offset + self.lattice.size]
            for offset in (0, *self.lattice.offsets)
        ]

    def innovations(self) -> Array:
        drift = sum(band * near for band, near in zip(self.bands(), self.neighbours(), strict=True))
        return self.u[1:] - self.u[:-1] - self.length * drift

    def short_term_paths(self, residual: Array, variance: float) -> None:
        bands, weight = self.bands(), 1 / (self.length * self.scalars["short_term_sd"] ** 2)
        pulls, (first_mean, first_sd) = (
            (self.innovations() * weight).T.copy(),
            self.model.initial["short_term"],
        )
        reverse = np.array([0, *(1 + (index ^ 1) for index in range(len(bands) - 1))])[:, None]
        for colour in np.unique(self.colours):
            cells = np.flatnonzero(self.colours == colour)
            near, inside = self.around[:, cells], self.inside[:, cells]
            column = bands[reverse, near] * inside
            leaving = pulls[cells].T + self.length * np.einsum("kc,kct->tc", column, pulls[near])
            reaching = residual[:, cells] / variance - pulls[cells].T
            own = 1 + self.length * column[0]
            spill, link = weight * self.length**2 * (column[1:] ** 2).sum(axis=0), weight * own
            precision = self.narrow(first_sd[cells] ** -2)
            slope, stiff = precision * self.narrow(first_mean[cells] - self.u[0, cells]), link * own
            variances, slopes = np.empty_like(own), np.empty_like(own)
            for t in range(len(own)):
                precision, slopes[t] = precision + spill[t], slope + leaving[t]
                variances[t] = 1 / (precision + stiff[t])
                precision = 1 / variance + weight[t] * precision * variances[t]
                slope = reaching[t] + link[t] * variances[t] * slopes[t]
            change = self.normal((len(own) + 1, len(cells)))
            change[-1] = slope / precision + change[-1] / np.sqrt(precision)
            change[:-1], link = variances * slopes + np.sqrt(variances) * change[:-1], link * variances
            for t in reversed(range(len(own))):
                change[t] += link[t] * change[t + 1]
            self.u[:, cells] += change
            pulls[cells] += (weight * (change[1:] - own * change[:-1])).T
            before = (weight * self.length * change[:-1]).T
            for targets, band, exists in zip(near[1:], column[1:], inside[1:], strict=True):
                pulls[targets[exists]] -= (band[:, None] * before)[exists]

    def slow_paths(self, target: Array, variance: float) -> None:
        base, keeps, target = self.narrow(self.base), self.narrow(self.keeps), target / variance
        of_x, of_g = (self.scalars[f"{name}_sd"] ** 2 for name in ("strain", "growth"))
        noise, resets, lengths = (
            self.normal((2, *self.x.shape)),
            (1 - keeps) * base,
            self.length[:, 0].tolist(),
        )
        first_mean, first_sd = map(self.narrow, self.model.initial["strain"])
        xx = xg = gg = hx = hg = np.zeros_like(base)
        laws = []
        for t in reversed(range(len(self.x))):
            if t:
                xx, hx = xx + 1 / variance, hx + target[t - 1]
            vx, vg = (of_x * lengths[t - 1], of_g * lengths[t - 1]) if t else (first_sd**2, of_g)
            shrink = 1 / (1 + vg * gg)
            growth = vg * shrink, xg, gg, hg
            xx, hx, xg, gg, hg = (
                xx - growth[0] * xg**2,
                hx - growth[0] * xg * hg,
                xg * shrink,
                gg * shrink,
                hg * shrink,
            )
            shrink = 1 / (1 + vx * xx)
            strain = vx * shrink, xx, xg, hx
            gg, hg, xx, xg, hx = (
                gg - strain[0] * xg**2,
                hg - strain[0] * xg * hx,
                xx * shrink,
                xg * shrink,
                hx * shrink,
            )
            laws.append((strain, growth))
            if t:
                q, r = keeps[t - 1], lengths[t - 1]
                xx, xg, gg, hx, hg = (
                    q * xx,
                    q * (r * xx + xg),
                    q * (r * (r * xx + 2 * xg) + gg),
                    q * hx,
                    q * (r * hx + hg),
                )
        x, g = first_mean, base
        for t, pair in enumerate(reversed(laws)):
            if t:
                x, g = keeps[t - 1] * (x + lengths[t - 1] * g), keeps[t - 1] * g + resets[t - 1]
            (gain, of_strain, of_growth, linear), later = pair
            self.x[t] = x = x + gain * (linear - of_strain * x - of_growth * g) + np.sqrt(gain) * noise[0, t]
            gain, of_strain, of_growth, linear = later
            self.g[t] = g = g + gain * (linear - of_strain * x - of_growth * g) + np.sqrt(gain) * noise[1, t]

    def modes(self, field: str) -> tuple[Array, Array]:
        dependence = np.array([self.scalars[f"{field}_{axis}"] for axis in self.lattice.axes])
        precisions = (1 - dependence @ self.spectra) / self.scalars[f"{field}_sd"] ** 2
        return self.sines(self.fields[field] - self.scalars[f"{field}_level"]), precisions

    def mean_and_base(self, variance: float) -> None:
        (modes, precisions), s = self.modes("mean"), self.scalars
        slope = (
            self.sines((self.y - self.offsets() - self.expected()).sum(axis=0)) / variance
            - precisions * modes
        )
        precisions += len(self.y) / variance
        self.fields["mean"] += self.sines(self.generator.normal(slope / precisions, precisions**-0.5))
        weights, own, prior = ~self.keeps[:-1] / self.length, s["growth_sd"] ** -2, s["base_growth_sd"] ** -2
        precision = own * (1 + weights.sum(axis=0)) + prior
        linear = own * (self.g[0] + (weights * self.g[1:]).sum(axis=0)) + prior * s["growth_level"]
        self.base = self.generator.normal(linear / precision, precision**-0.5)

    def transition(self) -> None:
        near, s = self.neighbours(), self.scalars
        response, gram = (
            self.u[1:] - (1 - self.length) * near[0],
            np.empty((len(near), len(near), self.lattice.size)),
        )
        for i, each in enumerate(near):
            weighted = self.length * each
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = np.einsum("tc,tc->c", weighted, near[j]) / s["short_term_sd"] ** 2
        linear = np.array([np.einsum("tc,tc->c", response, each) for each in near]) / s["short_term_sd"] ** 2

        def fit(inflows: Array, field: Array) -> Array:
            c = self.coefficients(inflows, field)
            return np.sum(c * (linear - 0.5 * np.sum(gram * c, axis=1)), axis=0)

        inflows, field, prior = (
            np.array([s[n] for n in self.inflows]),
            self.fields["persistence"],
            s["persistence_sd"] ** -2,
        )
        for turn in range(8):
            modes, precisions = self.modes("persistence")
            centre = field - self.sines(precisions * modes) / prior
            proposal = self.generator.normal(field, (prior + gram[0, 0] * 0.1 ** (turn // 2)) ** -0.5)
            new, old = (fit(inflows, v) - 0.5 * prior * (v - centre) ** 2 for v in (proposal, field))
            take = (np.log(self.generator.random(len(field))) < new - old) & (
                self.lattice.checkerboard == turn % 2
            )
            field[take] = proposal[take]
        self.walk(
            self.inflows,
            lambda v: fit(v, field).sum() if np.abs(v).sum() < 1 else -np.inf,
            (gram[0, 0].sum() + 25) ** -0.5,
        )

    def walk(self, names: list[str], log_likelihood: Any, scale: float) -> None:
        widths = np.array([self.model.priors[name].scale for name in names])
        values = np.array([self.scalars[name] for name in names])
        density = log_likelihood(values) - 0.5 * np.sum((values / widths) ** 2)
        for _ in range(10):
            proposal = self.generator.normal(values, scale * 10 ** self.generator.uniform(-1, 0.5))
            proposed = log_likelihood(proposal) - 0.5 * np.sum((proposal / widths) ** 2)
            if np.log(self.generator.random()) < proposed - density:
                values, density = proposal, proposed
        self.scalars.update(zip(names, values.tolist(), strict=True))

    def dependence_and_level(self, field: str) -> None:
        squares = (self.modes(field)[0] / self.scalars[f"{field}_sd"]) ** 2

        def log_likelihood(values: Array) -> float:
            spectrum = 1 - values @ self.spectra
            return 0.5 * np.sum(np.log(spectrum) - spectrum * squares) if spectrum.min() > 0 else -np.inf

        self.walk([f"{field}_{axis}" for axis in self.lattice.axes], log_likelihood, self.lattice.size**-0.5)
        flat, precisions = self.sines(np.ones(self.lattice.size)), self.modes(field)[1]
        self.level(f"{field}_level", flat * precisions @ self.sines(self.fields[field]), flat**2 @ precisions)

    def level(self, name: str, linear: float, precision: float) -> None:
        prior = self.model.priors[name]
        total = precision + prior.scale**-2
        self.scalars[name] = float(
            self.generator.normal((linear + prior.loc / prior.scale**2) / total, total**-0.5)
        )

    def standard_deviations(self, own: Array, shock: Array) -> None:
        keeps, root, s = self.keeps[:-1], np.sqrt(self.length), self.scalars
        of_growth = (self.g[1:] - np.where(keeps, self.g[:-1], self.narrow(self.base))) / root
        noises = {
            "potential": own,
            "shock": shock,
            "short_term": self.innovations() / root,
            "strain": (self.x[1:] - keeps * (self.x[:-1] + self.length * self.g[:-1])) / root,
            "growth": np.vstack([self.narrow(self.g[0] - self.base), of_growth]),
            "base_growth": self.base - s["growth_level"],
        }
        for field in self.fields:
            modes, precisions = self.modes(field)
            noises[field] = modes * np.sqrt(precisions) * s[f"{field}_sd"]
        for subject, noise in noises.items():
            name, squares = f"{subject}_sd", np.einsum("...c,...c->...", noise, noise).sum(dtype=float)
            proposal, width = (
                (squares / 2 / self.generator.gamma(noise.size / 2)) ** 0.5,
                self.model.priors[name].scale,
            )
            gain = np.log(proposal / s[name]) - 0.5 * (proposal**2 - s[name] ** 2) / width**2
            s[name] = float(proposal) if np.log(self.generator.random()) < gain else s[name]
