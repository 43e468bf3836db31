import json
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.io import read_fit, write_fit
from quakejax.kernels import TemporalKernel, parameter
from quakejax.point_process.parameters import as_arrays
from tests.strain.models import END, OPTIONS, REGION, SETTING, START, models, scattered

FORMAT_1 = Path(__file__).with_name("format_1")
"""Made-up fits as the first release stored them. Never write them again: add a folder for a new format."""


class Stretched(TemporalKernel):
    power: float = eqx.field(static=True)
    scale: float = parameter(2.0, prior=("LogNormal", 0.0, 1.0), lower=0.0)

    def __init__(self, half_life):
        self.power, self.scale = 0.5, half_life / np.log(2) ** 2

    def log_density(self, lag, parent):
        return -((lag / self.scale) ** self.power)


def stored(model, folder):
    draws = {"mu": np.arange(1.0, 9.0)}
    fit = pp.Fit(model=as_arrays(model), start=START, end=END, method="mle", draws=draws, sd={"mu": np.nan})
    write_fit(fit, folder)
    return fit


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def own_model():
    return eqx.tree_at(lambda model: model.triggers[0].temporal, models("strain off")[1], Stretched(3.0))


@pytest.mark.parametrize("name", [*OPTIONS, "etas", "own"])
def test_a_stored_fit_comes_back_bit_for_bit(name, tmp_path):
    makers = {"etas": lambda: pp.etas(scattered(200), **SETTING, tapered=True), "own": own_model}
    fit = stored(makers[name]() if name in makers else models(name)[1], tmp_path)
    back = read_fit(tmp_path)
    assert jax.tree.structure(back.model) == jax.tree.structure(fit.model)
    jax.tree.map(np.testing.assert_array_equal, (back.model, back.draws), (fit.model, fit.draws))
    assert (back.start, back.end, back.table()) == (fit.start, fit.end, fit.table())


def test_an_unknown_class_is_named_and_never_imported(tmp_path):
    stored(own_model(), tmp_path)
    edit(tmp_path / "fit.json", '"Stretched"', '"mine.Decay"')
    with pytest.raises(QuakejaxError, match=r"your own component mine\.Decay"):
        read_fit(tmp_path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: edit(folder / "fit.json", '"format_version": 1', '"format_version": 2'), "newer"),
        (lambda folder: edit(folder / "fit.json", "quakejax.Omori", "quakejax.Later"), "Upgrade quakejax"),
        (lambda folder: edit(folder / "fit.json", '"model"', '"other"'), "damaged"),
        (lambda folder: (folder / "fit.json").write_text('{"format_version": 1, "mod'), "truncated"),
        (lambda folder: (folder / "fit.npz").write_bytes(b"PK"), "truncated"),
        (lambda folder: (folder / "summary.json").unlink(), "not a whole one"),
    ],
)
def test_a_damaged_or_newer_fit_gets_a_clear_error(damage, message, tmp_path):
    shutil.copytree(FORMAT_1 / "holden", tmp_path / "fit")
    damage(tmp_path / "fit")
    with pytest.raises(QuakejaxError, match=message):
        read_fit(tmp_path / "fit")


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_1.iterdir() if path.is_dir()))
def test_a_fit_of_format_1_opens_and_means_what_it_meant(name, x64):
    then, fit = json.loads((FORMAT_1 / "expected.json").read_text()), read_fit(FORMAT_1 / name)
    summary = json.loads((FORMAT_1 / name / "summary.json").read_text())
    assert fit.table() == summary["parameters"]
    assert len(fit.origins.time) == fit.n_events and len(fit.draws["mu"]) > 1
    history, points = pp.history(fit.model, Catalog(**then["history"])), pp.points(fit.model, *then["points"])
    rates = jax.jit(jax.vmap(pp.intensity, (None, None, 0)))(fit.model, history, points)
    np.testing.assert_allclose(rates, then["intensity"][name], rtol=1e-6)


def test_published_parameters_are_read_in_either_form(tmp_path):
    ogata = {"mu": 0.2, "K": 0.02, "alpha": 1.5, "c": 0.01, "p": 1.1, "D": 0.5, "q": 1.6, "gamma": 1.0}
    (tmp_path / "ogata.toml").write_text("\n".join(f"{name} = {value}" for name, value in ogata.items()))
    fit = read_fit(tmp_path / "ogata.toml", mc=3.0, region=REGION)
    assert {name: pp.to_ogata(fit.model)[name] for name in ogata} == pytest.approx(ogata)
    content = {"one": pp.to_mizrahi(fit.model) | {"mc": 3.0, "region": [179, 181, -20, -18], "b": 0.9}}
    (tmp_path / "sets.json").write_text(json.dumps(content))
    assert read_fit(f"{tmp_path}/sets.json:one").parameters == pytest.approx(
        fit.parameters | {"b": 0.9}, rel=0.003
    )
    with pytest.raises(QuakejaxError, match="Name one of its sets"):
        read_fit(tmp_path / "sets.json")
