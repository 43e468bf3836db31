"""Simulated catalogs, from a plain branching process that shares no code with the library."""

import numpy as np

import quakejax as qj
from quakejax.times import to_days

START, YEAR = to_days("2000"), 365.25


def magnitudes(rng, count, b=1.0, lowest=2.95, span=5.0):
    return lowest - np.log10(1 - rng.random(count) * (1 - 10 ** (-b * span))) / b


def clean(seed=0, *, count=1500, years=16, branching=0.5, b=1.0, mc=3.0, step=0.1, degrees=2.0, **kernel):
    """About `count` events, complete from `mc`, in a square whose south-west corner is 20E 38N."""
    rng, days, lowest = np.random.default_rng(seed), years * YEAR, mc - step / 2
    c, p, alpha = kernel.get("c", 0.01), kernel.get("p", 1.2), kernel.get("alpha", 0.6) * b * np.log(10)
    sizes = np.linspace(0, 5, 5001)
    productivity = branching / np.average(np.exp(alpha * sizes), weights=10 ** (-b * sizes))
    time = rng.uniform(-0.2 * days, days, rng.poisson(1.2 * count * (1 - branching)))
    place, generations = rng.uniform(0, degrees, (len(time), 2)), []
    while len(time):
        size = magnitudes(rng, len(time), b, lowest)
        generations.append((time, place, size))
        parent = np.repeat(np.arange(len(time)), rng.poisson(productivity * np.exp(alpha * (size - lowest))))
        time = time[parent] + c * (rng.random(len(parent)) ** (-1 / (p - 1)) - 1)
        reach = degrees / 500 * np.exp((size[parent] - mc) / 2) * np.sqrt(1 / rng.random(len(parent)) - 1)
        angle = rng.uniform(0, 2 * np.pi, len(parent))
        place = place[parent] + reach[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        kept = (time < days) & (np.abs(place - degrees / 2) < degrees / 2).all(axis=1)
        time, place = time[kept], place[kept]
    time, place, size = (np.concatenate(column) for column in zip(*generations, strict=True))
    size = (np.round(size / step) * step).round(6) if step else size
    depth = rng.uniform(0, 20, len(time))
    return qj.Catalog(START + time, 20 + place[:, 0], 38 + place[:, 1], size, depth).select(start=START)


def varied(seed):
    """A clean catalog of any size, length, clustering and precision, and the options that are true of it."""
    rng = np.random.default_rng([seed, 1])
    years = rng.choice([0.1, 2, 10, 40])
    catalog = clean(
        seed,
        count=rng.choice([100, 300, 1000, 5000, 20_000], p=[0.2, 0.25, 0.3, 0.2, 0.05]),
        years=years,
        branching=(0, 0.5, 0.9)[seed % 3],
        b=rng.uniform(0.8, 1.3),
        step=rng.choice([0, 0.01, 0.1]),
        degrees=rng.choice([0.01, 1, 6]),
        c=10 ** rng.uniform(-4, -1.5),
        p=rng.uniform(1.05, 1.4),
        alpha=rng.uniform(0.4, 0.95),
    )
    return catalog, {"mc": 3.0, "start": START, "end": START + years * YEAR}


def changed(catalog, **columns):
    names = ("time", "longitude", "latitude", "magnitude", "depth", "extra")
    return qj.Catalog(**{name: getattr(catalog, name) for name in names} | columns)


def detected(catalog, half_seen, seed=0):
    """What a network records that sees half of the events of magnitude `half_seen`."""
    chance = 1 / (1 + np.exp((half_seen - catalog.magnitude) / 0.12))
    return catalog[np.random.default_rng(seed).random(len(catalog)) < chance]


def without_2010(catalog):
    return catalog[(catalog.time < to_days("2010")) | (catalog.time >= to_days("2011"))]


def twice(catalog, seed=0):
    """Each event as two networks give it, within 1.5 s, 3 km and 0.1 in magnitude."""
    rng = np.random.default_rng(seed)
    other = changed(
        catalog,
        time=catalog.time + rng.uniform(0.1, 1.5, len(catalog)) / 86_400,
        longitude=catalog.longitude + 0.03,
        magnitude=(catalog.magnitude + 0.1 * rng.integers(0, 2, len(catalog))).round(1),
    )
    return qj.catalog.joined(catalog, other)
