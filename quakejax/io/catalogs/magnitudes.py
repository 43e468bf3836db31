"""Magnitudes: reading them, choosing among their types, and converting one scale to another."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.polynomial import Polynomial

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs import vocabulary
from quakejax.io.catalogs.headings import MAGNITUDE_SCALES
from quakejax.io.catalogs.numbers import Numbers, read_numbers
from quakejax.io.catalogs.table import Column, Mask, Table, distinct, text_cells
from quakejax.notices import option

_EVERY_TYPE = "all"
_TERM = re.compile(r"(?P<sign>[+-])(?P<size>\d+\.?\d*|\.\d+)?(?:\*?(?P<m>m[a-z]*)(?P<square>(?:\^|\*\*)2)?)?")
_LOWEST, _HIGHEST = -12, 10


def read_magnitudes(table: Table, wanted: Sequence[str]) -> Numbers:
    """NaN where there is none. Of a column for each scale, the `wanted` types are taken first."""
    if "magnitude" in table.columns:
        magnitude = _read_scale(table, table.columns["magnitude"])
        if "magnitude_type" in table.columns and (zero := np.flatnonzero(magnitude == 0)).size:
            words, index = distinct(table.columns["magnitude_type"].cells.take(zero))
            unmeasured = np.isin([word.lower() for word in words], vocabulary.TYPES_OF_NO_MAGNITUDE)
            magnitude[zero[unmeasured[index]]] = np.nan
        return magnitude
    scales = [scale for scale in MAGNITUDE_SCALES if scale in table.columns]
    scales.sort(key=lambda scale: rank(scale, wanted))
    values = np.array([_read_scale(table, table.columns[scale]) for scale in scales])
    # Tables with a column for each scale write 0 where one was not measured.
    best = np.argmax(np.select([np.isnan(values), values == 0], [0, 1], default=2), axis=0)
    table.columns["magnitude_type"] = Column("magnitude type", text_cells(scales).take(best))
    if len(scales) > 1 and not wanted:
        table.warn(
            f"There are several magnitude columns, and each event has the first of {', '.join(scales)} that "
            "is filled in. To use one alone, give --columns magnitude=HEADING."
        )
    return values[best, np.arange(len(table))]


def _read_scale(table: Table, column: Column) -> Numbers:
    magnitude = read_numbers(table, column, unit="m[wlsbdj][a-z]{0,2}")
    magnitude[np.isin(magnitude, [*vocabulary.NO_MAGNITUDE, *column.agency.no_magnitude])] = np.nan
    table.reject(
        (magnitude >= _HIGHEST) | (magnitude < _LOWEST),
        column,
        "is not a possible magnitude. Have the row's columns shifted, or must --columns name another?",
    )
    return magnitude


def parse_types(types: Sequence[str] | str | None) -> tuple[str, ...]:
    """The `magnitude_types` option, from a list or from text such as "Mw,ML"."""
    names = types.split(",") if isinstance(types, str) else types or ()
    return tuple(name.strip().lower() for name in names if name.strip())


def rank(written: str | None, names: Sequence[str]) -> int:
    """The place in `names` of a type, or else of its scale. Past the end if neither is there."""
    written = (written or "").strip().lower()
    scale = "mw" if written.startswith("mw") else vocabulary.SCALE_OF_TYPE.get(written)
    return next((names.index(name) for name in (written, scale) if name and name in names), len(names))


def of_other_types(table: Table, wanted: Sequence[str]) -> Mask:
    if "magnitude_type" not in table.columns:
        raise QuakejaxError(
            f"{table.source} names no magnitude types, so {option('magnitude_types')} cannot choose. Leave "
            "it out, or name a column, as in --columns magnitude_type=HEADING or magnitude=HEADING."
        )
    words, index = distinct(table.columns["magnitude_type"].cells)
    return np.array([rank(word, wanted) == len(wanted) for word in words], bool)[index]


def parse_conversions(conversions: Mapping[str, str] | str | None) -> dict[str, Polynomial]:
    """The `convert_magnitudes` option, from a mapping or from text such as "ML=0.85*M+0.33,Md=M-0.1"."""
    if isinstance(conversions, str):
        conversions = dict(pair.partition("=")[::2] for pair in conversions.split(","))
    return {name.strip().lower(): _parse_formula(name, text) for name, text in (conversions or {}).items()}


def _parse_formula(name: str, text: str) -> Polynomial:
    formula = str(text).lower().replace(" ", "")
    coefficients, understood = np.zeros(3), bool(name.strip())
    for written in re.findall(r"[+-]?[^+-]+|[+-]", formula):
        term = _TERM.fullmatch(written if written[0] in "+-" else f"+{written}")
        if term is None or not (term["size"] or term["m"]):
            understood = False
            break
        power = bool(term["m"]) + bool(term["square"])
        coefficients[power] += float(term["sign"] + (term["size"] or "1"))
    if not understood or not coefficients[1:].any():
        raise QuakejaxError(
            f"Cannot use '{name}={text}' in {option('convert_magnitudes')}. Write a type and a formula in "
            "its value M, as in ML=0.85*M+0.33 or Md=0.04*M^2+0.65*M+0.5."
        )
    return Polynomial(coefficients)


def convert(rows: pa.Table, conversions: Mapping[str, Polynomial]) -> tuple[pa.Table, dict[str, int]]:
    """The rows with their magnitudes converted, and how many each formula changed.

    A converted magnitude loses its type, as the formula does not say which scale it leads to.
    """
    names = list(conversions)
    words, index = distinct(rows["magnitude_type"])
    formula_of = np.array([rank(word, names) for word in words], int)[index]
    if _EVERY_TYPE in names:
        formula_of[formula_of == len(names)] = names.index(_EVERY_TYPE)
    magnitude, counts = rows["magnitude"].to_numpy().copy(), {}
    for number, (name, formula) in enumerate(conversions.items()):
        chosen = formula_of == number
        magnitude[chosen] = formula(magnitude[chosen]).round(10)
        counts[name] = int(chosen.sum())
        if ((magnitude >= _HIGHEST) | (magnitude < _LOWEST)).any():
            raise QuakejaxError(
                f"The formula for {name} gives magnitudes from {magnitude[chosen].min():g} to "
                f"{magnitude[chosen].max():g}, which is not possible. Check {option('convert_magnitudes')}."
            )
    types = pc.if_else(formula_of < len(names), "", rows["magnitude_type"])
    for column, values in (("magnitude", pa.array(magnitude)), ("magnitude_type", types)):
        rows = rows.set_column(rows.column_names.index(column), column, values)
    return rows, counts


def count_types(types: pa.ChunkedArray) -> dict[str, int]:
    """In lower case, commonest first."""
    counts: Counter[str] = Counter()
    for entry in pc.value_counts(types).to_pylist():
        if (name := entry["values"].lower()) not in vocabulary.MISSING:
            counts[name] += entry["counts"]
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))


def list_types(counts: Mapping[str, int]) -> str:
    listed = ", ".join(f"{count:,} {name[:12]}" for name, count in list(counts.items())[:6])
    return f"{listed}, ..." if len(counts) > 6 else listed


def warn_of_mixed_types(counts: Mapping[str, int]) -> list[str]:
    # Mww, Mwr and Mwc are one scale, measured in different ways.
    if len({"mw" if name.startswith("mw") else name for name in counts}) < 2:
        return []
    return [
        f"Magnitude types are mixed ({list_types(counts)}). Their scales differ, which can bias Mc and b. "
        f"{option('magnitude_types')} keeps some, and {option('convert_magnitudes')} puts them on one scale."
    ]
