"""Equations 1 to 9 of Holden et al. in float64 NumPy, an event at a time. The region is a box in degrees."""

import numpy as np
from scipy.special import erf

MEMORY = 3652.5


class Plain:
    """Takes from a model its maps and the earthquakes that stand for lambda(E), and no code."""

    def __init__(self, model, beta, catalog):
        self.model, self.beta, self.grid = model, beta, model.background.grid
        self.t, self.m, self.z = catalog.time, catalog.magnitude, catalog.depth
        self.x, self.y = catalog.longitude % 360, catalog.latitude
        self.origin = float(model.strain.origin.day + model.strain.origin.fraction)
        self.smaller_only = bool(model.triggers) and model.triggers[0].smaller_only

    def release(self, x, y, source_x, source_y, magnitude):
        squared = (np.asarray(x)[..., None] - source_x) ** 2 + (np.asarray(y)[..., None] - source_y) ** 2
        if "beta8" in self.beta:
            return np.exp(self.beta["beta7"] * magnitude - self.beta["beta8"] * squared)
        return np.exp(-self.beta["beta7"] * squared / 10**magnitude)

    def loading(self, x, y):
        typical = self.model.strain.typical
        amounts = self.release(x, y, typical.longitude, typical.latitude, typical.magnitude)
        return amounts @ self.model.strain.typical_rate

    def strain(self, t, x, y):
        past = (self.t < t) & (self.t >= self.origin)
        released = self.release(x, y, self.x[past], self.y[past], self.m[past]).sum(axis=-1)
        return self.loading(x, y) * (t - self.origin) - released

    def below(self, magnitude):
        """P(M < magnitude), for a bin's centre."""
        return (1 - 10 ** (-self.beta["b"] * (magnitude - 3))) / (1 - 10 ** (-self.beta["b"] * 5.1))

    def intensity(self, t, x, y, z, magnitude=None):
        """Of any magnitude or, given one, divided by its probability."""
        beta, grid = self.beta, self.grid
        column, row = int((x - grid.west) / grid.step), int((y - grid.south) / grid.step)
        strain = self.strain(t, grid.west + (column + 0.5) * grid.step, grid.south + (row + 0.5) * grid.step)
        rate = (
            beta["mu"]
            * self.model.background.shape[row * grid.columns + column]
            * np.exp(beta["beta6"] * strain)
        )
        past = (self.t < t) & (t - self.t <= MEMORY)
        squared = (x - self.x[past]) ** 2 + (y - self.y[past]) ** 2
        if (depths := self.model.depths) is not None:
            thickness = (depths.bottom - depths.top) / len(depths.shares)
            rate *= depths.shares[int((z - depths.top) / thickness)] / thickness
            squared += ((z - self.z[past]) / 111.19508) ** 2
        if "beta1" not in beta:
            return rate
        rates = beta["beta1"] * np.exp(beta["beta2"] * self.m[past] - beta["beta5"] * squared)
        rates *= (t - self.t[past] + beta["beta4"]) ** -beta["beta3"]
        if self.smaller_only:
            rates *= self.below(self.m[past]) if magnitude is None else magnitude < self.m[past] - 0.05
        return rate + rates.sum()

    def background_counts(self, start, end):
        """By cell."""
        x, y = self.grid.centres()
        gain, coupling = self.loading(x, y), self.beta["beta6"]
        strain, total, now = self.strain(start, x, y), np.zeros(len(x)), start
        for row in [*np.flatnonzero((self.t >= start) & (self.t < end)), None]:
            until = end if row is None else self.t[row]
            total += np.exp(coupling * strain) * np.expm1(coupling * gain * (until - now)) / (coupling * gain)
            if row is not None:
                strain = (
                    strain
                    + gain * (until - now)
                    - self.release(x, y, self.x[row], self.y[row], self.m[row])[:, 0]
                )
            now = until
        return self.beta["mu"] * self.model.background.shape * self.grid.step**2 * total

    def aftershock_count(self, start, end, box):
        beta = self.beta
        if "beta1" not in beta:
            return 0.0
        first = np.maximum(start - self.t, 0)
        last = np.maximum(np.minimum(end - self.t, MEMORY), first)
        power, root = 1 - beta["beta3"], np.sqrt(beta["beta5"])
        count = beta["beta1"] * np.exp(beta["beta2"] * self.m)
        count *= ((last + beta["beta4"]) ** power - (first + beta["beta4"]) ** power) / power
        axes = [(self.x, *box[:2], root), (self.y, *box[2:], root)]
        if (depths := self.model.depths) is not None:
            axes.append((self.z, depths.top, depths.bottom, root / 111.19508))
        for at, low, high, scale in axes:
            count *= np.sqrt(np.pi) / (2 * scale) * (erf(scale * (high - at)) - erf(scale * (low - at)))
        return np.sum(count * (self.below(self.m) if self.smaller_only else 1.0))

    def log_likelihood(self, start, end):
        rows = np.flatnonzero((self.t >= start) & (self.t < end))
        rates = [self.intensity(self.t[i], self.x[i], self.y[i], self.z[i], self.m[i]) for i in rows]
        chances = self.below(self.m[rows] + 0.1) - self.below(self.m[rows])
        expected = self.background_counts(start, end).sum()
        return (
            np.log(rates * chances).sum()
            - expected
            - self.aftershock_count(start, end, self.model.region.bounds)
        )
