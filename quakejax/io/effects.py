"""A user's own counts and table of effects for etas-plus, from a TOML or JSON file."""

from pathlib import Path
from typing import Any

from quakejax.errors import QuakejaxError
from quakejax.io.fits import read_settings
from quakejax.kernels.neighbours import Count

_NUMBERS = ("reach", "days", "weight", "growth")


def read_effects(path: str | Path) -> dict[str, Any]:
    """The options `counts` and `effects` of `EtasPlus`, from the file's tables of those names."""
    content = read_settings(path)
    tables = [content.get(name, {}) for name in ("counts", "effects")]
    if (
        set(content) - {"counts", "effects"}
        or not any(tables)
        or not all(isinstance(t, dict) for t in tables)
    ):
        raise QuakejaxError(
            f"{path} must hold the tables [counts] and [effects], or one of them, and no more."
        )
    try:
        counts = tuple(_count(name, numbers) for name, numbers in tables[0].items())
        return {"counts": counts, "effects": _effects(tables[1]) if "effects" in content else None}
    except QuakejaxError as error:
        raise QuakejaxError(f"{path}: {error}") from None


def _count(name: str, numbers: Any) -> Count:
    is_table = isinstance(numbers, dict) and "reach" in numbers and set(numbers) <= set(_NUMBERS)
    if not (is_table and all(type(value) in (int, float) for value in numbers.values())):
        raise QuakejaxError(
            f"The count {name!r} needs a reach, and may have days, a weight and a growth, each a number: "
            f"{name} = {{reach = 5, days = 14}}."
        )
    given: dict[str, Any] = {key: float(value) for key, value in numbers.items()}
    return Count(name, **given)


def _effects(table: dict[str, Any], prefix: str = "") -> dict[str, tuple[str, ...]]:
    """TOML reads temporal.p as a table within a table, unless it is in quotes."""
    found: dict[str, tuple[str, ...]] = {}
    for key, marks in table.items():
        if isinstance(marks, dict):
            found |= _effects(marks, f"{prefix}{key}.")
        elif isinstance(marks, list) and all(isinstance(mark, str) for mark in marks):
            found[prefix + key] = tuple(marks)
        else:
            raise QuakejaxError(f'The effects on {prefix}{key} must be a list of marks, such as ["burst"].')
    return found
