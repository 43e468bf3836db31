"""The model of `models.py` written out in NumPy, over all pairs and by brute-force quadrature.

It shares no code with the library's likelihood.
"""

import numpy as np
import shapely

from tests.point_process.models import CORNERS, END, ERA, GRID, MAP, MC, START, UPPER

RADIUS = 6371.0088
BINS = np.arange(MC, UPPER + 0.05, 0.1)


def on_sphere(longitude, latitude):
    lon, lat = np.radians(longitude), np.radians(latitude)
    return RADIUS * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


class Plain:
    def __init__(self, catalog):
        polygon = shapely.Polygon(CORNERS)
        kept = shapely.intersects_xy(polygon, catalog.longitude, catalog.latitude) & (catalog.time < END)
        self.t, self.m, self.latitude = catalog.time[kept], catalog.magnitude[kept], catalog.latitude[kept]
        longitude, self.scored = catalog.longitude[kept], self.t >= START
        x = on_sphere(longitude, self.latitude)
        self.squared = np.sum((x[:, None] - x) ** 2, axis=-1)

        # Each piece of the outline spans an angle as seen from each event, at some distance.
        outline = on_sphere(*np.array(polygon.exterior.segmentize(0.002).coords).T)
        up = x / RADIUS
        east = np.cross([0, 0, 1], up)
        seen = (east @ outline.T + 1j * np.cross(up, east) @ outline.T) + 1e-9
        self.turn = np.angle(seen[:, 1:] / seen[:, :-1]) / (2 * np.pi)
        self.reach = np.sum((x[:, None] - (outline[1:] + outline[:-1]) / 2) ** 2, axis=-1)

        row, column = np.divmod(np.arange(16), 4)
        south = np.radians(33 + 0.25 * row)
        area = RADIUS**2 * np.radians(0.25) * (np.sin(south + np.radians(0.25)) - np.sin(south))
        area *= (row < 2) | (column < 2)
        density = np.where(area > 0, MAP, 0) / (MAP @ area)
        self.map = density[GRID.cell_of(longitude, self.latitude)]

        self.lasts = np.where(self.m > MC + 1.99, np.minimum(10 ** ((self.m - MC - 3.75) / 0.75), 10), 0)
        edges = np.unique(np.concatenate([self.t, self.t + self.lasts, [START, ERA, END]]))
        self.edges = edges[(edges >= self.t[~self.scored].max()) & (edges <= END)]
        nodes, weights = np.polynomial.legendre.leggauss(24)
        span = np.log1p(np.diff(self.edges) / 1e-7)[:, None]
        wait = 1e-7 * np.expm1(span * (nodes + 1) / 2)
        self.nodes, self.weights = self.edges[:-1, None] + wait, (wait + 1e-7) * span * weights / 2

    def parents(self, v):
        """Each parent's productivity in both triggers, and its squared width in the first."""
        recent, size = 1 / (1 + np.diff(self.t, prepend=-np.inf)), self.m - MC
        effect = v["k_effect"][0] * recent + v["k_effect"][1] * (self.latitude - 33.5)
        first, second = v["k"] * np.exp(v["alpha"] * size + effect), v["k_2"] * np.exp(v["alpha_2"] * size)
        return first, second, 0.3**2 * np.hypot(1, v["rho"]) + v["d"] * np.exp(v["gamma"] * size)

    def decays(self, v, times):
        lag = times[..., None] - self.t
        after, lag = lag > 0, np.abs(lag)
        return after * (lag + v["c"]) ** -v["p"] * np.exp(-lag / v["tau"]), after * np.exp(
            -lag / v["lifetime"]
        )

    def intensity_at_events(self, v):
        (first, second, width), (omori, fading) = self.parents(v), self.decays(v, self.t)
        power = v["rho"] * width ** v["rho"] / np.pi * (self.squared + width) ** (-1 - v["rho"])
        gaussian = np.exp(-v["sharpness"] * self.squared)
        return v["mu"] * self.map + np.sum(first * omori * power + second * fading * gaussian, axis=1)

    def regional_rate(self, v, times):
        (first, second, width), (omori, fading) = self.parents(v), self.decays(v, times)
        power = np.sum(self.turn * (1 - (1 + self.reach / width[:, None]) ** -v["rho"]), axis=1)
        gaussian = np.sum(self.turn * (1 - np.exp(-v["sharpness"] * self.reach)), axis=1)
        return v["mu"] + omori @ (first * power) + fading @ (second * gaussian * np.pi / v["sharpness"])

    def detected(self, v, times, magnitude):
        large = self.lasts > 0
        lag = times[..., None] - self.t[large]
        within = (lag > 0) & (lag < self.lasts[large])
        half = np.where(within, self.m[large] - v["offset"] - 0.75 * np.log10(np.abs(lag) + 1e-300), -99)
        gap = np.maximum(np.where(times < ERA, 3.3, MC) - magnitude, 0)
        return np.exp(-v["dropoff"] * gap) / (1 + np.exp((half.max(axis=-1) - magnitude) / v["blur"]))

    def probability(self, v, magnitude):
        return 10 ** (-v["b"] * magnitude) / np.sum(10 ** (-v["b"] * BINS))

    def share(self, v, times):
        return self.detected(v, times[..., None], BINS) @ self.probability(v, BINS)

    def counts(self, v, times):
        """The expected number of detected events from the last event of the history to each of `edges`."""
        parts = np.sum(self.weights * self.regional_rate(v, self.nodes) * self.share(v, self.nodes), axis=1)
        return np.append(0, np.cumsum(parts))[np.searchsorted(self.edges, times)]

    def log_likelihood(self, v):
        rate = self.intensity_at_events(v) * self.probability(v, self.m) * self.detected(v, self.t, self.m)
        return np.sum(np.log(rate[self.scored])) - np.diff(self.counts(v, [START, END]))[0]
