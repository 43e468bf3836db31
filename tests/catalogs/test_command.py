"""`quakejax catalog`, and writing."""

import re
import subprocess
import sys

import numpy as np
import pytest

from quakejax.catalog import Catalog
from quakejax.cli import main
from quakejax.io import inspect_catalog, read_catalog, write_catalog


@pytest.fixture
def catalog():
    """Complete from exactly 0.0, with b = 1."""
    rng, size = np.random.default_rng(0), 3000
    magnitude = np.floor(rng.exponential(1 / np.log(10), size) * 10) / 10
    days = rng.integers(-150_000 * 86400, 20_000 * 86400, size) / 86400
    place = rng.uniform(179, 181, size), rng.uniform(-20, -19, size)
    depth = np.where(rng.random(size) < 0.1, np.nan, rng.uniform(0, 50, size))
    made = Catalog(
        days, *place, magnitude, depth, {"completeness": np.zeros(size), "simulated": days < np.inf}
    )
    return read_catalog(made)


@pytest.fixture
def file(catalog, tmp_path):
    write_catalog(catalog, tmp_path / "in.csv", extra=True)
    return str(tmp_path / "in.csv")


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.csv.xz"])
def test_writing_and_reading_keeps_every_bit(catalog, tmp_path, name):
    write_catalog(catalog, tmp_path / name, extra=True)
    again = read_catalog(tmp_path / name)
    assert again.sha256() == catalog.sha256()
    assert again.extra.keys() == {"completeness", "simulated"}
    assert (tmp_path / name).read_bytes().startswith(b"time,") == (name == "a.csv")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_catalog(Catalog([0], [1], [2], [3], extra={"=a": ["=1+1"]}), tmp_path / "a.csv", extra=True)
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        "time,longitude,latitude,depth,magnitude,'=a",
        "1970-01-01T00:00:00.000000Z,1.0,2.0,,3.0,'=1+1",
    ]


def test_it_shows_the_bin_width_mc_and_b_and_converts(file, catalog, tmp_path, capsys):
    assert main(["catalog", file, file, "--out", str(tmp_path / "out.csv")]) == 0
    shown = capsys.readouterr().out
    assert "Left out 3,000: 3,000 duplicate" in shown
    assert re.search(r"Bin width +0.1\nMc +0 \(estimated\)", shown)
    assert re.search(r"Region +179,181,", shown)
    b, sd = map(float, re.search(r"\nb +(\S+) \+/- (\S+)", shown).groups())
    assert abs(b - 1) < 3 * sd < 0.1
    assert (tmp_path / "out.csv").read_text().startswith("time,longitude,latitude,depth,magnitude\n")
    assert read_catalog(tmp_path / "out.csv").sha256() == catalog.sha256()


def test_it_selects(file, catalog, tmp_path):
    options = ["--mc", "0.3", "--start", "1900", "--region", "179.5,-179.5,-20,-19"]
    assert main(["catalog", file, *options, "--out", str(tmp_path / "out.csv")]) == 0
    wanted = (catalog.magnitude > 0.25) & (catalog.time >= -25567) & (np.abs(catalog.longitude) >= 179.5)
    assert read_catalog(tmp_path / "out.csv").sha256() == catalog[wanted].sha256()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--mc", "9"], "above every magnitude"),
        (["--start", "2001", "--end", "2000"], "must be before the end"),
        (["--start", "2100"], "No event lies between"),
        (["--region", "0,1,0,1"], "No event lies in the region"),
        (["--bin-width", "0.25"], "steps of 0.1"),
        (["--columns", "magnitude"], "FIELD=HEADING"),
        (["--out", "SAME"], "would be lost"),
    ],
)
def test_bad_options_get_a_plain_message(file, capsys, options, message):
    assert main(["catalog", file, *(file if option == "SAME" else option for option in options)]) == 1
    assert message in capsys.readouterr().err


def test_one_event_is_shown_and_none_is_an_error(write, capsys):
    text = "time,lon,lat,mag,type\n2019-01-01T01:01,10,45,3,earthquake\n"
    assert main(["catalog", str(write(text))]) == 0
    assert "nan" not in capsys.readouterr().out.lower().replace(str(write(text)).lower(), "")
    assert main(["catalog", str(write(text.replace("earthquake", "explosion")))]) == 1
    assert "--keep-blasts" in capsys.readouterr().err


def test_no_epicentres_are_invented(write, tmp_path):
    assert (
        main(["catalog", str(write("time,mag\n2019-01-01T01:01,3")), "--out", str(tmp_path / "a.csv")]) == 0
    )
    assert not inspect_catalog(tmp_path / "a.csv", need_locations=False).located


def test_reading_does_not_import_jax(file):
    code = "import sys; from quakejax.cli import main; sys.exit(main() or 'jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, "catalog", file], capture_output=True).returncode == 0
