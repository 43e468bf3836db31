"""A program written against a release keeps working: public_api.txt may gain, and may not lose."""

from pathlib import Path

import pytest

from scripts.record_api import public_api


def parse(lines):
    return {name: arguments for name, *arguments in map(str.split, lines)}


def breaks(old, new):
    """Whether a call that fitted the old arguments could fail with the new."""
    positional = [word.rstrip("=") for word in (old[: old.index("*")] if "*" in old else old)]
    moved = [word.rstrip("=") for word in new[: len(positional)]] != positional
    lost = any(word not in new and f"{word}=" not in new for word in old if word != "*")
    return moved or lost or any(word not in old for word in new if word != "*" and not word.endswith("="))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b= * c= d=", False),
        ("a= b= c=", False),
        ("b= a * c=", True),
        ("a b * c=", True),
        ("a b=", True),
        ("a * b= c=", True),
        ("a b= * c= d", True),
    ],
)
def test_a_break_is_told_from_an_addition(new, broken):
    assert breaks(["a", "b=", "*", "c="], new.split()) == broken


def test_the_recorded_api_still_holds():
    recorded = parse(Path(__file__).with_name("public_api.txt").read_text().splitlines())
    present = parse(public_api())
    assert [name for name in recorded if name not in present or breaks(recorded[name], present[name])] == []
    assert present == recorded, "The API has grown. Record it as scripts/record_api.py says."
