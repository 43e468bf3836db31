"""Every study runs whole, through its entry point, on a tiny made-up catalog.

Tests only make it smaller: fewer cells, days, draws and models. Nearly all that is left is compiling.
"""

import json
import re

import numpy as np
import pytest

from experiments import run
from experiments.earthquakenpp.sets import PARAMETERS, SETS
from experiments.socal_league.models import HISTORICAL
from experiments.study import FAULTS
from quakejax import Catalog
from quakejax.io import read_result, write_catalog
from quakejax.reports import style
from quakejax.times import to_days
from tests.compiler import hasty

FAULT = np.array([(-117.2, 33.9), (-116.1, 33.1)])
MAINSHOCKS = ("1992-06-28T12:00", "1999-10-16T10:00", "2019-07-06T03:20")
"""Studies look for a large event on each of these days."""
ETAS = {"log10_mu": -7.3, "log10_k0": -2.6, "a": 1.5, "log10_c": -2.0, "omega": 0.1, "log10_tau": 3.5}
ETAS |= {"log10_d": 0.0, "gamma": 0.7, "rho": 0.6}


@pytest.fixture(scope="session")
def catalog():
    """Events along one fault from 1932 to 2019, with b = 0.8, and their aftershocks.

    Productivity grows as exp(1.3 M), and Omori's law has c = 0.01 days and p = 1.2.
    They come from NumPy alone, so that a change to the simulators leaves them as they are.
    """
    random = np.random.default_rng(0)

    def magnitudes(count):
        return np.round(2.95 - np.log10(random.uniform(10**-2.8, 1, count)) / 0.8, 1)

    time = np.append(random.uniform(to_days("1932"), to_days("2020"), 700), [*map(to_days, MAINSHOCKS)])
    place = FAULT[0] + random.uniform(size=(len(time), 1)) * (FAULT[1] - FAULT[0])
    place += 0.04 * random.standard_t(3, place.shape)
    generations = [np.column_stack([time, place, np.append(magnitudes(700), [6.5] * len(MAINSHOCKS))])]
    while len(parents := generations[-1]):
        born = np.repeat(parents, random.poisson(0.15 * np.exp(1.3 * (parents[:, 3] - 3))), axis=0)
        born[:, 0] += 0.01 * random.pareto(0.2, len(born))
        born[:, 1:3] += 0.01 * random.standard_t(2, (len(born), 2))
        born[:, 3] = magnitudes(len(born))
        generations.append(born[born[:, 0] < to_days("2020")])
    events = np.concatenate(generations)
    events = events[(np.abs(events[:, 1:3] - (-117.5, 34)) < (2.4, 1.9)).all(axis=1)]
    return Catalog(events[:, 0].round(6), *events[:, 1:].round(4).T)


def _trace(name, dip, line):
    geometry = {"type": "LineString", "coordinates": line.tolist()}
    return {"type": "Feature", "properties": {"FaultName": name, "DipDeg": dip}, "geometry": geometry}


@pytest.fixture(scope="session")
def data(catalog, tmp_path_factory):
    """A folder that holds made-up content under the name of each file that a study reads."""
    folder = tmp_path_factory.mktemp("data")
    for name in {each.file for each in SETS}:
        write_catalog(catalog, folder / "plain.csv")
        (folder / "plain.csv").rename(folder / name)
    write_catalog(Catalog([to_days("1857")], [-116.8], [33.6], [7.5]), folder / HISTORICAL)
    faults = [_trace("Active", 80, FAULT), _trace("Quiet", 45, FAULT + np.array([-1.5, 1.0]))]
    (folder / FAULTS).write_text(json.dumps({"type": "FeatureCollection", "features": faults}))
    published = {each.name: {"beta": 1.84, "final_parameters": ETAS} for each in SETS}
    (folder / PARAMETERS).write_text(json.dumps(published))
    return folder


@pytest.fixture(scope="module")
def hasty_compiler():
    """On so few events, optimising the code costs more than it saves. No other test inherits that code."""
    with hasty():
        yield


@pytest.fixture
def run_study(catalog, data, tmp_path, monkeypatch):
    """Runs a study, checks what all have in common, and returns its result and its page."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("quakejax.example.example_catalog", lambda: catalog)
    # Every figure is drawn, but coarsely, and without the layout that would take most of the time.
    monkeypatch.setitem(style._SETTINGS, "figure.constrained_layout.use", False)
    monkeypatch.setitem(style._SETTINGS, "savefig.dpi", 40)

    def run_study(name, *, with_files=True):
        monkeypatch.setenv("QUAKEJAX_DATA", str(data if with_files else tmp_path))
        assert run.main([name, "--quick", "--out", name]) == 0
        result = read_result(name)
        summary, page = result.summary, result.file("report.html").read_text(encoding="utf-8")
        assert (summary["kind"], summary["data"]["simulated"]) == (name, not with_files)
        assert ("<title>Simulated data: " in page) != with_files
        figures = [result.file(file) for file in summary["files"] if file.endswith(".png")]
        assert len(figures) == page.count("<img") > 0
        assert not re.search(r"\bnan\b", re.sub(r"<[^>]*>", " ", page))
        return result, page

    return run_study
