import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def test_the_lock_pins_every_dependency_and_names_no_registry():
    lines = [
        line for line in (ROOT / "requirements.lock").read_text().splitlines() if not line.startswith("#")
    ]
    locked = [Requirement(line) for line in lines]  # An option such as --index-url does not parse.
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in locked)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in locked}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier, "Run scripts/lock."
