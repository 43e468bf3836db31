"""What every format is turned into: columns of cells, by the field that they hold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int

from quakejax.errors import QuakejaxError

TEXT = pa.large_string()
Mask = Bool[np.ndarray, " records"]


class NotACatalogError(QuakejaxError):
    """Nothing in the file looks like a catalog, as opposed to a catalog with a fault in it."""


@dataclass(frozen=True)
class Column:
    """Cells as the source has them: text, numbers or timestamps.

    Attributes:
        unit: what the heading or the format says of them, in lower case, such as "m", "utc" or "w".
    """

    name: str
    cells: pa.ChunkedArray
    unit: str = ""


@dataclass
class Table:
    """The records of one source.

    Attributes:
        place: where a record is in the source, such as "line 7", from its index.
        warnings: sentences for the user, which interpreting the table adds to.
    """

    source: str
    format: str
    columns: dict[str, Column]
    place: Callable[[int], str]
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).cells)

    def warn(self, sentence: str) -> None:
        self.warnings.append(f"{self.source}: {sentence}")

    def refuse(self, bad: Mask, column: Column, problem: str) -> None:
        """If any record is `bad`, stop with a message that quotes the first."""
        if bad.any():
            row, others = int(np.argmax(bad)), int(bad.sum()) - 1
            cell = shorten(str(column.cells[row].as_py()).strip())
            more = f" ({others:,} more like it)" if others else ""
            raise QuakejaxError(f"{self.source}, {self.place(row)}: {column.name} {cell!r}{more} {problem}")

    def count(self, which: Mask) -> str:
        """Such as "3 records (the first at line 7)"."""
        place = self.place(int(np.argmax(which)))
        return (
            f"1 record ({place})" if which.sum() == 1 else f"{which.sum():,} records (the first at {place})"
        )


def numbered(noun: str, numbers: Int[np.ndarray, " records"] | None = None) -> Callable[[int], str]:
    return lambda row: f"{noun} {row + 1 if numbers is None else numbers[row]}"


def text_cells(values: Iterable[Any]) -> pa.ChunkedArray:
    """Python values of mixed types as text. A float's text reads back as the same float."""
    return pa.chunked_array([pa.array([None if value is None else str(value) for value in values], TEXT)])


def trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """As text, with no blanks around it, and empty where null."""
    return pc.utf8_trim_whitespace(cells.cast(TEXT)).fill_null("")


def as_mask(truth: pa.ChunkedArray) -> Mask:
    return truth.fill_null(False).to_numpy().copy()


def distinct(cells: pa.ChunkedArray) -> tuple[list[str], Int[np.ndarray, " records"]]:
    """The different texts, and each record's index among them. Slow work is then done once a text."""
    encoded = trimmed(cells).combine_chunks().dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
