"""Simulation and forecasts"""

from functools import partial

import numpy as np

from benchmarks._cases import benchmark_set
from benchmarks.harness import Bench, Measurement
from quakejax.catalog import Catalog
from quakejax.example import example_catalog, example_model
from quakejax.geometry import KM_PER_DEGREE
from quakejax.kernels.detection import Detection, Shadow
from quakejax.kernels.sequence import SequenceMarker
from quakejax.kernels.trigger import MarkEffect, Trigger
from quakejax.point_process import PointProcess, fit, forecast, parameters, simulate, with_strain
from quakejax.times import to_days

_START = to_days("2020")
_DAYS = 30.0
_HOUR_AFTER_RIDGECREST = "2019-07-06T04:19:53"


def run(bench: Bench) -> None:
    model, history = example_model(), example_catalog(bench.seed)
    _forecast_catalogs(bench, model, history)
    _long_catalogs(bench, model, history)
    if not bench.quick:
        _whole_commands(bench)
        _ridgecrest_week(bench)


def _forecast_catalogs(bench: Bench, model: PointProcess, history: Catalog) -> None:
    bench.note(
        "Forecast catalogs are 30 days of the example model, from an hour after an M7 that ends the example "
        "catalog. The baseline is NumPy, one catalog and one generation at a time, with the history's rates "
        "computed once. The error is the gap between the two mean counts, in standard errors."
    )
    shock = (_START - 1 / 24, -116.5, 34.2, 7.0)
    columns = (history.time, history.longitude, history.latitude, history.magnitude)
    time, longitude, latitude, magnitude = map(np.append, columns, shock)
    history = Catalog(time, longitude, latitude, magnitude)
    count = 200 if bench.quick else 2000
    plain = bench.measure("forecast, NumPy", _plain_counts, model, history, count, bench.seed, once=True)

    def counts() -> np.ndarray:
        return simulate(
            model, _START, _START + _DAYS, history=history, n_catalogs=count, seed=bench.seed
        ).counts()

    def gap(ours: np.ndarray) -> float:
        return abs(ours.mean() - plain.output.mean()) / np.sqrt((ours.var() + plain.output.var()) / count)

    ours = bench.measure("forecast", counts, baseline=plain, error=gap, error_unit="standard errors")
    for each in (plain, ours):
        each.figures |= {"catalogs": count, "catalogs per CPU second": count / each.cpu_seconds}


def _long_catalogs(bench: Bench, model: PointProcess, history: Catalog) -> None:
    bench.note(
        "The other cases simulate ten catalogs in all, with about the given number of events together."
    )
    cases = {"by generation": (model, 1_000_000)}
    if not bench.quick:
        cases["in time order, marks from 256 events"] = (_with_memory(model), 100_000)
        cases["in time order, strain"] = (with_strain(model, history), 100_000)
    days_per_event = np.ptp(history.time) / len(history)
    for label, (variant, largest) in cases.items():
        for size in (1000, 10_000) if bench.quick else (largest // 100, largest // 10, largest):
            end = _START + size / 10 * days_per_event
            job = partial(simulate, variant, _START, end, history=history, n_catalogs=10, seed=bench.seed)
            _keep_cost_per_event(bench.measure(label, job, size=size))


def _keep_cost_per_event(found: Measurement) -> None:
    """In place of the simulated catalogs, which are large."""
    found.figures["CPU microseconds per event"] = 1e6 * found.cpu_seconds / len(found.output.time)
    found.output = None


def _with_memory(model: PointProcess) -> PointProcess:
    """The marks and shadows of etas-plus, with effects of zero so that the catalogs stay comparable."""
    (plain,) = model.triggers
    marks = ("large", "burst", "sequence", "swarm", "cluster", "repeat", "drive", "gap", "size")
    effect = MarkEffect("productivity.k", marks, np.zeros(len(marks)))  # type: ignore[arg-type]
    return model.replace(
        triggers=(Trigger(plain.productivity, plain.temporal, plain.spatial, (effect,)),),
        markers=(SequenceMarker(3.0, 1.0),),
        detection=Detection(shadow=Shadow(3.0)),
    )


def _whole_commands(bench: Bench) -> None:
    bench.note(
        "Each command forecasts 10,000 catalogs of 30 days from the end of its fit, with files and report."
    )
    full = benchmark_set(bench, "SanJac_10")
    for case, model in ((full, "etas"), (full, "etas-plus"), (full._replace(mc=full.mc + 1), "etas-plus")):
        label = f"{model}, {case.name}, M >= {case.mc:g}"
        fitting = case.fit_command(bench.scratch, "--model", model, "--method", "mle")
        bench.command(f"quakejax fit, {label}", fitting)
        inputs = [str(bench.scratch / "fit"), fitting[1], "--start", case.end]
        bench.command(
            f"quakejax forecast, {label}",
            ["forecast", *inputs, "--out", bench.scratch / "forecast", "--overwrite"],
        )


def _ridgecrest_week(bench: Bench) -> None:
    case = benchmark_set(bench, "SCEDC_30")
    if case.name != "SCEDC_30":
        return
    bench.note("The Ridgecrest week is 10,000 catalogs from an hour after the M7.1, once compiled.")
    result = fit(case.model("etas_plus"), case.catalog, case.start, case.end, seed=bench.seed)
    week = partial(forecast, result, case.catalog, _HOUR_AFTER_RIDGECREST, 7, seed=bench.seed)
    week(n_catalogs=1000)
    found = bench.measure("the Ridgecrest week, etas-plus", week, once=True)
    median, (low, high) = np.median(found.output.counts()), found.output.interval()
    found.figures |= {"median count": median, "2.5% count": low, "97.5% count": high}
    _keep_cost_per_event(found)


def _plain_counts(model: PointProcess, history: Catalog, count: int, seed: int) -> np.ndarray:
    """The example model by the usual branching method, on a plane. Returns each catalog's size."""
    random, end = np.random.default_rng(seed), _START + _DAYS
    named = {name: float(value) for name, value in parameters(model).items()}
    k, alpha, c, p, tau, d, gamma, rho = (
        named[name] for name in ("k", "alpha", "c", "p", "tau", "d", "gamma", "rho")
    )
    west, east, south, north = model.region.bounds
    grid, decay = model.background.grid, named["b"] * np.log(10)
    shares = model.background.shape * model.background.area  # type: ignore[attr-defined]
    cells, centres = np.cumsum(shares) * named["mu"] * _DAYS, np.array(grid.centres())

    def magnitudes(size: int) -> np.ndarray:
        return 3.0 + np.floor(-10 * np.log1p(random.random(size) * np.expm1(-4.6 * decay)) / decay) / 10

    def sources(events: np.ndarray) -> tuple[np.ndarray, ...]:
        early, late = ((moment - events[0] + c) ** (1 - p) for moment in (np.maximum(events[0], _START), end))
        return events, early, late, np.cumsum(k * np.exp(alpha * (events[3] - 3)) * (early - late) / (p - 1))

    def pick(running: np.ndarray) -> np.ndarray:
        return np.searchsorted(running, running[-1] * random.random(random.poisson(running[-1])))

    def children(events: np.ndarray, early: np.ndarray, late: np.ndarray, running: np.ndarray) -> np.ndarray:
        parent = pick(running)
        (time, x, y, magnitude), (share, taper, beyond, turn) = (
            events[:, parent],
            random.random((4, len(parent))),
        )
        lag = (early[parent] + share * (late[parent] - early[parent])) ** (1 / (1 - p)) - c
        reach = np.sqrt(d * np.exp(gamma * (magnitude - 3)) * (beyond ** (-1 / rho) - 1)) / KM_PER_DEGREE
        x, y = (
            x + reach * np.cos(2 * np.pi * turn) / np.cos(np.radians(y)),
            y + reach * np.sin(2 * np.pi * turn),
        )
        kept = (taper < np.exp(-lag / tau)) & (x > west) & (x < east) & (y > south) & (y < north)
        return np.array([time + lag, x, y, magnitudes(len(lag))])[:, kept]

    past = sources(np.array([history.time, history.longitude, history.latitude, history.magnitude]))
    sizes = np.zeros(count, int)
    for index in range(count):
        cell = pick(cells)
        places = centres[:, cell] + grid.step * (random.random((2, len(cell))) - 0.5)
        background = np.vstack([random.uniform(_START, end, len(cell)), places, magnitudes(len(cell))])
        generations = [np.hstack([background, children(*past)])]
        while generations[-1].size:
            generations.append(children(*sources(generations[-1])))
        events = np.hstack(generations)
        sizes[index] = events[:, np.argsort(events[0])].shape[1]
    return sizes
