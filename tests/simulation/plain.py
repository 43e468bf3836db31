"""A slow simulator of the models in `models.py`, from their equations alone: one event at a time, no JAX."""

import bisect
import heapq
import itertools
import math
import random

import numpy as np

from tests.simulation.models import END, HISTORY, REGION, START

RADIUS, KM_PER_DEGREE = 6371.0088, 111.195
NODES = [(-116.75, 33.25), (-116.25, 33.25), (-116.75, 33.75), (-116.25, 33.75)]


def inside(x, y):
    return -117 <= x <= -116 and 33 <= y <= 34 and y <= 33.6 - (x + 116) * 0.4 / 0.7


def travel(x, y, chord, bearing):
    arc, lat = 2 * math.asin(min(chord / (2 * RADIUS), 1.0)), math.radians(y)
    sine = math.sin(lat) * math.cos(arc) + math.cos(lat) * math.sin(arc) * math.cos(bearing)
    turn = math.atan2(math.sin(bearing) * math.sin(arc) * math.cos(lat), math.cos(arc) - math.sin(lat) * sine)
    return x + math.degrees(turn), math.degrees(math.asin(sine))


def km_between(first, second):
    east = (first[1] - second[1]) * math.cos(math.radians((first[2] + second[2]) / 2))
    return KM_PER_DEGREE * math.hypot(east, first[2] - second[2])


class Plain:
    """Events are tuples: time, longitude, latitude, depth, magnitude, triggered."""

    def __init__(self, kind, seed=0):
        self.kind, self.random = kind, random.Random(seed)
        columns = (HISTORY.time, HISTORY.longitude, HISTORY.latitude, HISTORY.depth, HISTORY.magnitude)
        rows = np.column_stack(columns).tolist()
        self.history = [(*row, False) for row in rows if row[0] < START and inside(row[1], row[2])]

    def catalog(self):
        events, queue = [], []
        for event in self.history:
            queue += self.children(event, events)
            events.append(event)
        heapq.heapify(queue)
        for begin in np.arange(START, END, 2.0).tolist():
            # The background is thinned from the rate that S would reach in two days without any event.
            most = max(self.strain_factor(node, begin + 2, events) for node in NODES)
            for time in self.poisson_times(0.6 * most, begin, begin + 2):
                heapq.heappush(queue, self.background(time))
            while queue and queue[0][0] < begin + 2:
                time, x, y, _, magnitude, triggered = event = heapq.heappop(queue)
                chance = inside(x, y) * self.detection(time, magnitude, events)
                if not triggered:
                    chance *= self.strain_factor(NODES[2 * (y > 33.5) + (x > -116.5)], time, events) / most
                if self.random.random() < chance:
                    for child in self.children(event, events):
                        heapq.heappush(queue, child)
                    events.append(event)
        return events[len(self.history) :]

    def poisson_times(self, rate, time, end):
        while (time := time + self.random.expovariate(rate)) < end:
            yield time

    def decaying_times(self, rate, time, end=END):
        """Ogata's thinning, for a rate that falls with the lag."""
        lag = max(START - time, 0.0)
        while time + (later := lag + self.random.expovariate(rate(lag))) < end:
            if self.random.random() * rate(lag) < rate(later):
                yield time + later
            lag = later

    def background(self, time):
        while True:
            x, y = self.random.uniform(-117, -116), self.random.uniform(33, 34)
            weight = (1 + (4 * int((y - 33) * 4) + int((x + 117) * 4)) % 5) / 5
            weight *= 1.0 if self.kind == "holden" else math.cos(math.radians(y))
            if inside(x, y) and self.random.random() < weight:
                layer = bisect.bisect(list(itertools.accumulate([0.2, 0.7])), self.random.random())
                return time, x, y, 5 * (layer + self.random.random()), self.magnitude(y), False

    def magnitude(self, latitude):
        b = {"varied": 1.6 if latitude > 33.5 else 0.8, "holden": 0.9}.get(self.kind, 1.0)
        while True:
            size = 2.95 + self.random.expovariate(b * math.log(10))
            if self.kind == "holden":
                size = min(size, 6.5 + math.log10(10 ** (1.5 * -3.55) + self.random.expovariate(1)) / 1.5)
            if size < 6.55 or self.kind == "holden":
                return round(size, 1)

    def children(self, parent, earlier):
        time, x, y, depth, magnitude, _ = parent
        if self.kind == "holden":
            size = 0.2 * math.exp(1.2 * (magnitude - 3)) * (math.pi / 200) ** 1.5 * KM_PER_DEGREE
            born = []
            for when in self.decaying_times(
                lambda lag: size * (lag + 0.02) ** -1.2, time, min(END, time + 5)
            ):
                east, north, down = (self.random.gauss(0, 0.05) for _ in range(3))
                born.append(
                    (when, x + east, y + north, depth + down * KM_PER_DEGREE, self.magnitude(y), True)
                )
            return [child for child in born if 0 <= child[3] <= 15 and child[4] < magnitude]
        size = {"varied": 0.02, "shadowed": 0.04}.get(self.kind, 0.03) * math.exp(1.4 * (magnitude - 3))
        if self.kind == "shadowed":
            crowd = sum(time - other[0] < 1 and km_between(parent, other) < 20 for other in earlier[-4:])
            size *= math.exp(-1.5 * crowd / 4)
        times = self.decaying_times(lambda lag: size * (lag + 0.01) ** -1.05 * math.exp(-lag / 10), time)
        born = [self.around(parent, when, 4 * math.exp(0.8 * (magnitude - 3)), 0.6) for when in times]
        if self.kind == "varied":
            size = 0.04 * math.exp(0.5 * (magnitude - 3) + 1.2 * (x > -116.5))
            times = self.decaying_times(lambda lag: size * math.exp(-lag / 2), time)
            born += [self.around(parent, when, 50.0, 1.5) for when in times]
        return born

    def around(self, parent, time, width, rho):
        chord = math.sqrt(width * (self.random.paretovariate(rho) - 1))
        x, y = travel(parent[1], parent[2], chord, self.random.uniform(0, 2 * math.pi))
        return time, x, y, 0.0, self.magnitude(y), True

    def detection(self, time, magnitude, earlier):
        level = {"incomplete": 3.6, "shadowed": 3.2}.get(self.kind, 3.0) if time < START + 8 else 3.0
        chance = math.exp(-2 * max(level - magnitude, 0))
        if self.kind == "shadowed":
            lags = [(time - other[0], other[4]) for other in earlier if other[4] >= 5]
            shadows = [m - 0.75 * math.log10(lag) for lag, m in lags if lag < 10 ** ((m - 6.75) / 0.75)]
            chance /= 1 + math.exp(-(magnitude - max(shadows, default=-50) + 3.3) / 0.25)
        return chance

    def strain_factor(self, node, time, earlier):
        if self.kind != "holden":
            return 1.0

        def release(x, y, magnitude):
            return math.exp(0.1 * magnitude - 4 * ((x - node[0]) ** 2 + (y - node[1]) ** 2))

        gain = sum(rate * release(*at, 3.0) for at, rate in zip(NODES, [0.5, 0.1, 0.2, 0.1], strict=True))
        released = sum(release(x, y, m) for when, x, y, _, m, _ in earlier if when >= START - 10)
        return math.exp(0.15 * (gain * (time - START + 10) - released))


def plain_catalogs(kind, count):
    """Each event's catalog, and its row."""
    plain = Plain(kind)
    catalogs = [plain.catalog() for _ in range(count)]
    rows = np.array([event for catalog in catalogs for event in catalog])
    assert REGION.contains(rows[:, 1], rows[:, 2]).all()
    return np.repeat(np.arange(count), list(map(len, catalogs))), rows
