import math

import pytest

from quakejax.cli import main
from quakejax.errors import QuakejaxError
from quakejax.io import write_catalog
from quakejax.io.effects import read_effects
from quakejax.kernels import Count
from quakejax.point_process import parameters
from tests.selection.catalogs import clean

TOML = '[counts]\nfortnight = {reach = 5, days = 14}\n[effects]\ntemporal.p = ["fortnight", "gap"]\n'
JSON = '{"counts": {"fortnight": {"reach": 5, "days": 14}}, "effects": {"temporal.p": ["fortnight", "gap"]}}'


@pytest.mark.parametrize("text", [TOML, "\ufeff" + TOML.replace("\n", "\r\n"), JSON])
def test_a_file_gives_the_counts_and_the_table(tmp_path, text):
    (tmp_path / "own").write_bytes(text.encode())
    found = read_effects(tmp_path / "own")
    assert found == {
        "counts": (Count("fortnight", 5.0, 14.0),),
        "effects": {"temporal.p": ("fortnight", "gap")},
    }


def test_counts_alone_keep_the_usual_table(tmp_path):
    (tmp_path / "own").write_text("[counts]\never = {reach = 2}")
    assert read_effects(tmp_path / "own") == {"counts": (Count("ever", 2.0, math.inf),), "effects": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold the tables"),
        ("counts = 3", "must hold the tables"),
        (TOML + "[priors]", "and no more"),
        ("[counts]\na = {days = 3}", "'a' needs a reach"),
        ('[counts]\na = {reach = "far"}', "each a number"),
        ("[counts]\na = {reach = -1}", "positive reach"),
        ('[effects]\ntemporal.p = "burst"', "temporal.p must be a list"),
    ],
)
def test_a_wrong_file_is_named_with_the_cause(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(QuakejaxError, match=f"own.toml.*{message}"):
        read_effects(tmp_path / "own.toml")


def test_the_command_builds_the_model_that_its_flags_ask_for(tmp_path, monkeypatch, capsys):
    def stop(model, *_, **__):
        raise QuakejaxError(f"{model.name} {parameters(model)['p_effect'].shape} {model.latent}")

    monkeypatch.setattr("quakejax.point_process.fit", stop)
    write_catalog(clean(count=200), tmp_path / "events.csv")
    (tmp_path / "own.toml").write_text(TOML)
    words = ["fit", str(tmp_path / "events.csv"), "--out", str(tmp_path / "fit")]
    assert main([*words, "--effects", str(tmp_path / "own.toml"), "--without", "background, adaptation"])
    assert "etas-plus (without background, adaptation) (2,) None" in capsys.readouterr().err
    assert main([*words, "--model", "etas", "--without", "prior"])
    assert "--without is an option of --model etas-plus alone" in capsys.readouterr().err
