"""Loading by slip rates, slow slip and a starting strain on simulated catalogs, where the truth is known."""

from typing import Any

import numpy as np

from experiments.study import Study
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.geometry import Region, Trace
from quakejax.point_process import PointProcess
from quakejax.reports.page import Report

_REGION = Region.box(0, 2, 0, 2)
_END, _LAST = 1000.0, 1300.0
_TRUTH = {"b": 1.0, "mu": 1.9, "beta6": 0.005, "beta7": 0.1, "beta8": 1.0}
_PARTS = {"loading_share": 0.3, "aseismic_size": 0.5, "magnitude_errors": np.array([1.0, -0.5])}


def add_recovery(study: Study, report: Report) -> list[str]:
    found = study.stage("recovery", lambda: _recover(2 if study.quick else 12, study.seed))
    study.folder.summary["recovery"] = found
    count, gains = len(found["gains"]), found["gains"]
    rows = [
        [name, true, estimates.mean(), estimates.std(ddof=1), f"{covered.sum()} of {count}"]
        for name, true, estimates, covered in zip(
            found["names"], found["truth"], found["estimates"].T, found["covered"].T, strict=True
        )
    ]
    report.heading("On simulated catalogs")
    report.table(
        ["Parameter", "True", "Mean estimate", "Spread", "90% intervals that hold it"],
        rows,
        "Two made-up faults that slip at 3 to 1, two episodes of slow slip, and two earlier earthquakes.",
    )
    return [
        f"In {count} simulated catalogs the three sources of strain gain {gains.mean():.3f} nats for each "
        f"later event over strain alone, from {gains.min():.3f} to {gains.max():.3f}."
    ]


def _models(seed: int) -> tuple[PointProcess, PointProcess]:
    """Strain alone, and with its three sources."""
    random = np.random.default_rng(seed)
    magnitudes = np.round(2.95 + np.minimum(random.exponential(1 / np.log(10), 2000), 4.0), 1)
    times = random.uniform(0, _END, 2000)
    longitude, latitude = 2 * random.beta(2, 2, (2, 2000))
    steady = Catalog(times, longitude, latitude, magnitudes)
    plain = pp.holden(steady, 0.0, _END, mc=3.0, region=_REGION, bin_width=0.1, aftershocks=False)
    plain = pp.with_parameters(plain, {"beta6": 0.002, "beta8": 0.5})
    faults = pp.FaultMap([Trace(np.array([(east, 0.3), (east + 0.2, 1.7)])) for east in (0.4, 1.4)], _REGION)
    episodes = [
        pp.SlowSlip(300.0, 330.0, faults.slip_density([1.0, 0.0], width_km=40)),
        pp.SlowSlip(600.0, 800.0, faults.slip_density([0.0, 0.5], width_km=40)),
    ]
    model = pp.with_aseismic_slip(pp.with_loading(plain, faults.slip_density([3.0, 1.0], 40)), episodes)
    earlier = Catalog([-9000.0, -500.0], [0.5, 1.5], [0.6, 1.4], [6.6, 6.3])
    return plain, pp.with_starting_strain(model, earlier, faults=faults)


def _recover(count: int, seed: int) -> dict[str, Any]:
    plain, model = _models(seed)
    simulated = pp.simulate(
        pp.with_parameters(model, _TRUTH | _PARTS), 0.0, _LAST, n_catalogs=count, seed=seed
    )
    names = ["loading_share", "aseismic_size", "magnitude_errors[0]", "magnitude_errors[1]"]
    truth = np.hstack([np.asarray(value) for value in _PARTS.values()])
    rows, gains = [], []
    for catalog in map(simulated.catalog, range(count)):
        fits = [pp.fit(each, catalog, 0.0, _END, seed=seed) for each in (plain, model)]
        without, with_sources = (pp.score(fit.model, catalog, _END, _LAST).total for fit in fits)
        gains.append(with_sources - without)
        rows.append([[fits[1].table()[name][key] for name in names] for key in ("estimate", "sd")])
    estimates, errors = np.array(rows, dtype=float).swapaxes(0, 1)
    covered = np.abs(estimates - truth) < 1.645 * errors
    return {
        "names": names,
        "truth": truth,
        "estimates": estimates,
        "covered": covered,
        "gains": np.array(gains),
    }
