import sys
import types

import pytest

from experiments import run
from quakejax.io import read_result, write_catalog


@pytest.fixture(autouse=True)
def study(monkeypatch, tmp_path, catalog):
    """A study named tiny, a short example catalog, and an empty data folder."""

    def run_tiny(study):
        study.use(study.read("tiny.csv"))
        study.report("Tiny").write(study.folder)

    modules = {
        "experiments.tiny": {"FILES": ("tiny.csv",), "run": run_tiny},
        "quakejax.example": {"example_catalog": lambda: catalog[:10]},
    }
    for name, members in modules.items():
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(**members))
    monkeypatch.setitem(run.STUDIES, "tiny", "A tiny study")
    monkeypatch.setenv("QUAKEJAX_DATA", str(tmp_path))
    monkeypatch.setenv("QUAKEJAX_CACHE", str(tmp_path / "cache"))


def run_study(tmp_path, *options):
    assert run.main(["tiny", "--out", str(tmp_path / "out"), "--overwrite", *options]) == 0
    result = read_result(tmp_path / "out")
    return result.summary["data"], result.file("report.html").read_text(encoding="utf-8")


def test_without_data_a_study_says_first_and_last_that_it_is_simulated(tmp_path, capsys):
    data, page = run_study(tmp_path)
    lines = capsys.readouterr().err.splitlines()
    assert all("simulated" in line and "tiny --download" in line for line in (lines[0], lines[-1]))
    assert (data["simulated"], data["n_events"]) == (True, 10)
    assert "<title>Simulated data: Tiny" in page


def test_downloads_happen_only_when_asked_and_the_named_folder_comes_first(tmp_path, catalog, monkeypatch):
    asked = []

    def download(names, folder):
        asked.extend(names)
        write_catalog(catalog[:50], folder / "tiny.csv")

    monkeypatch.setitem(sys.modules, "experiments.datasets", types.SimpleNamespace(download=download))
    assert run_study(tmp_path)[0]["simulated"]
    assert not asked
    assert run_study(tmp_path, "--download")[0]["n_events"] == 50
    write_catalog(catalog, tmp_path / "tiny.csv")
    data, page = run_study(tmp_path)
    assert (data["simulated"], data["n_events"]) == (False, 400)
    assert "imulated" not in page


def test_studies_are_listed_and_an_unknown_one_is_refused(capsys):
    assert run.main(["--list"]) == 0
    assert "A tiny study" in capsys.readouterr().out
    assert run.main(["huge"]) == 1
    assert "no study named 'huge'" in capsys.readouterr().err
