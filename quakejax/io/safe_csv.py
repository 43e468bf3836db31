"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quakejax.io.atomic import atomic_path


def safe_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    if not (text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))):
        return text
    try:
        float(text)
    except ValueError:
        return "'" + text
    return text


def write_csv(path: str | Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write named columns atomically. NaN and None are empty cells, and floats keep every digit."""
    cells = [_cells(values) for _, values in columns.items()]
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(safe_text(str(name)) for name in columns)
        writer.writerows(zip(*cells, strict=True))


def _cells(column: ArrayLike) -> list[Any]:
    values = np.asarray(column)
    if values.dtype.kind in "iub":
        return values.tolist()
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), "", values.astype(str)).tolist()
    if values.dtype.kind == "M":
        return np.datetime_as_string(values).tolist()
    return ["" if _is_missing(value) else safe_text(str(value)) for value in values.tolist()]


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))
