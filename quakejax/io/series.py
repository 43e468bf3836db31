"""Series in time, such as an injection rate: a table with a header, and a column of times."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.formats.rows import split_line
from quakejax.io.catalogs.table import NotACatalogError, shorten
from quakejax.io.catalogs.text import decode
from quakejax.times import to_days

Series = tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]
"""Days since 1970, and values."""

_SEPARATORS = ("\t", ";", ",", " ")


def read_series(source: str | Path) -> dict[str, Series]:
    """Every column of numbers in FILE, or that of FILE:COLUMN, by its heading in lower case.

    The times are in the column headed time or date, or else in the first.
    """
    file, _, column = str(source).rpartition(":")
    if Path(source).exists() or not Path(file).is_file():
        file, column = str(source), ""
    headings, rows = _table(Path(file))
    names = [_plain(heading) for heading in headings]
    when = next((index for index, name in enumerate(names) if name in ("time", "date")), 0)
    columns = {
        name: {line: cells[index] for line, cells in rows.items()}
        for index, name in enumerate(names)
        if index != when
    }
    if len(columns.keys() - {""}) < len(names) - 1:
        raise QuakejaxError(
            f"{file} needs a heading of its own for each column, and has {', '.join(headings)}."
        )
    wanted = [name for name, cells in columns.items() if re.search(r"\d", "".join(cells.values()))]
    if column:
        wanted = [name for name in columns if name == _plain(column)]
    if not wanted:
        raise QuakejaxError(f"{file} has no column {column or 'of numbers'}. It has {', '.join(headings)}.")
    days = np.array([_time(f"{file}, line {line}", cells[when]) for line, cells in rows.items()])
    return {name: (days, _numbers(file, columns[name])) for name in wanted}


def _plain(heading: str) -> str:
    """Without a unit in brackets, and fit to name a parameter."""
    return re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", heading).lower()).strip("_")


def _table(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """The header, which is the last line before the first date, and the later lines' cells by number."""
    try:
        text = decode(str(path), path.expanduser().read_bytes()).content.decode()
    except OSError as error:
        raise QuakejaxError(f"Cannot read {path}: {error.strerror}.") from None
    except NotACatalogError:
        raise QuakejaxError(f"{path} is empty, or is not text. Save the series as CSV.") from None
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')}
    first = next((number for number, line in lines.items() if re.match(r'[\s"]*\d', line)), 0)
    above = [line for number, line in lines.items() if number < first]
    separator = next((mark for mark in _SEPARATORS if above and mark in lines[first].strip()), None)
    if separator is None:
        raise QuakejaxError(
            f"{path} needs a header such as time,injection and then a time and a value a line."
        )

    def cells(line: str) -> list[str]:
        return [cell.strip() for cell in split_line(line.rstrip(f"{separator} "), separator)]

    headings = cells(above[-1].lstrip("# "))
    rows = {number: cells(line) for number, line in lines.items() if number >= first and line[0] != "#"}
    for number, row in rows.items():
        if len(row) != len(headings) or len(row) < 2:
            raise QuakejaxError(
                f"{path}, line {number} has {len(row)} cells, and its header {len(headings)}. Each line "
                "needs a time and a number for every series."
            )
    return headings, rows


def _time(place: str, text: str) -> float:
    try:
        return to_days(text)
    except QuakejaxError as error:
        raise QuakejaxError(f"{place}: {error}") from None


def _numbers(file: str, cells: dict[int, str]) -> Float[np.ndarray, " rows"]:
    """A comma is a decimal mark only if some number shows that it does not mark thousands."""
    is_decimal = any(re.search(r",(?!\d{3}(\D|$))|^-?0,|\d{4},", cell) for cell in cells.values())
    is_decimal = is_decimal and not any("." in cell for cell in cells.values())
    values = []
    for line, cell in cells.items():
        try:
            values.append(float(cell.replace(",", ".") if is_decimal else cell))
        except ValueError:
            values.append(np.nan)
        if not np.isfinite(values[-1]):
            raise QuakejaxError(
                f"{file}, line {line}: {shorten(cell)!r} is not a plain number. Write it as 1250.5, with no "
                "mark for thousands, and fill in any gap."
            )
    return np.array(values)
