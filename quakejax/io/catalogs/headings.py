"""Which column holds what, from its heading."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.table import Column, NotACatalogError, shorten
from quakejax.io.catalogs.vocabulary import HEADINGS, UNITS, find_agency, simplify
from quakejax.io.catalogs.zones import ABBREVIATIONS
from quakejax.notices import option

FIELDS = tuple(HEADINGS)
MAGNITUDE_SCALES = ("Mw", "ML", "Mj", "Ms", "mb", "Md")
COUNTED_TIMES = ("days", "epoch_seconds", "serial_date", "decimal_year")
_TIMES = ("time", "date", "year", *COUNTED_TIMES)
_FIELD_OF = {
    heading: (field, rank) for field, headings in HEADINGS.items() for rank, heading in enumerate(headings)
}
_ZONES = "|".join(["local", "lt", *ABBREVIATIONS])
_UNITS = {
    "time": f"{_ZONES}|iso|ms|s",
    "date": _ZONES,
    "hour": _ZONES,
    "longitude": "(?:deg|degrees?|dd|wgs84)?(?:e|w|east|west)?",
    "latitude": "(?:deg|degrees?|dd|wgs84)?(?:n|s|north|south)?",
    "easting": "km|m",
    "northing": "km|m",
    "depth": "km|m|(?:kilo)?met(?:er|re)s?|mi|miles|ft|feet",
    "magnitude": "|".join(MAGNITUDE_SCALES).lower(),
}
# Single letters name a part of the time only when they come in this order.
_CALENDAR_RUN = (
    ("year", "y yy yyy yyyy yr year"),
    ("month", "m mm mo mn mon month"),
    ("day", "d dd dy da day"),
    ("hour", "h hh hr ho hour"),
    ("minute", "m mm mi mn min minute"),
    ("second", "s ss ssss se sec second"),
)


@dataclass(frozen=True)
class Match:
    index: int
    unit: str = ""


def parse_choice(columns: Mapping[str, str | int] | str) -> dict[str, str]:
    """The `columns` option, from a mapping or from text such as "time=Date,magnitude=ML"."""
    if isinstance(columns, str):
        pairs = [pair.partition("=")[::2] for pair in re.split(r",(?=[^,=]*=)", columns)]
    else:
        pairs = [(name, str(heading)) for name, heading in columns.items()]
    fields = {simplify(field): field for field in FIELDS}
    chosen = {}
    for name, heading in pairs:
        field = fields.get(simplify(name)) or _FIELD_OF.get(simplify(name), ("", 0))[0]
        if not field or field in MAGNITUDE_SCALES or not heading.strip():
            known = ", ".join(field for field in FIELDS if field not in MAGNITUDE_SCALES)
            raise QuakejaxError(
                f"Cannot use {name!r} in --columns. Write FIELD=HEADING or FIELD=NUMBER, as in "
                f"time=Date,magnitude=5. The fields are {known}."
            )
        chosen[field] = heading.strip()
    return chosen


def match_headings(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, Match]:
    """The column of each field that is found. The user's choices come first."""
    keys = [simplify(heading) for heading in headings]
    matches = {}
    for field, wanted in chosen.items():
        if (index := _find(wanted, headings, keys)) is not None:
            matches[field] = Match(index, _unit_of_chosen(field, headings[index]))
    candidates = [(-9, index, field, "") for index, field in _calendar_run(keys)]
    if len(candidates) == 6 and (after := candidates[5][1] + 1) < len(headings) and headings[after] == "ms":
        candidates.append((-9, after, "millisecond", ""))
    for field, heading in find_agency(keys).columns.items():
        if simplify(heading) in keys:
            candidates.append((-9, keys.index(simplify(heading)), field, ""))
    for index, heading in enumerate(headings):
        if recognised := _recognise(heading):
            candidates.append((recognised[1], index, recognised[0], recognised[2]))
    overruled = set(chosen)
    if overruled & {*COUNTED_TIMES, "year"}:
        overruled |= set(_TIMES)
    for _, index, field, unit in sorted(candidates):
        taken = any(match.index == index for match in matches.values())
        if field not in matches and field not in overruled and not taken:
            matches[field] = Match(index, unit)
    if {"decimal_year", "month", "day"} <= matches.keys() and "year" not in matches:
        matches["year"] = matches["decimal_year"]  # As in ZMAP, the other columns are the exact ones.
    needless = set(MAGNITUDE_SCALES) if "magnitude" in matches else set()
    return {field: match for field, match in matches.items() if field not in needless}


def lacking(matches: Mapping[str, Match], chosen: Mapping[str, str]) -> list[str]:
    """The fields that a table needs and these columns do not give."""
    absent = [field for field in chosen if field not in matches]
    if not any(field in matches for field in _TIMES):
        absent.append("time")
    if not any(field in matches for field in ("magnitude", *MAGNITUDE_SCALES)):
        absent.append("magnitude")
    if ("longitude" in matches) != ("latitude" in matches):
        absent.append("latitude" if "longitude" in matches else "longitude")
    return list(dict.fromkeys(absent))


def require(source: str, headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, Match]:
    matches = match_headings(headings, chosen)
    if absent := lacking(matches, chosen):
        field = next((field for field in absent if field in chosen), None)
        problem = f"named {chosen[field]!r}" if field else f"for {' or '.join(absent)}"
        listed = shorten(", ".join(repr(heading.strip()) for heading in headings), 400)
        kind = NotACatalogError if len(matches) < 3 else QuakejaxError
        raise kind(
            f"{source} has no column {problem}. Its columns are {listed}. "
            + _advise_on_absent(absent, headings, matches, chosen)
        )
    return matches


def advise_columns(chosen: Mapping[str, str], further: Mapping[str, str]) -> str:
    """The whole option to give next. It repeats what the user chose, as only one --columns counts."""
    pairs = ",".join(f"{field}={heading}" for field, heading in {**chosen, **further}.items())
    return f"--columns {shlex.quote(pairs)}"


def _advise_on_absent(
    absent: list[str], headings: Sequence[str], matches: Mapping[str, Match], chosen: Mapping[str, str]
) -> str:
    if not matches.keys() & {"longitude", "latitude", "easting"}:
        absent = [*absent, "longitude", "latitude"]
    advice = f"Use {advise_columns(chosen, dict.fromkeys(absent, 'HEADING'))}."
    if "time" in absent and "date" not in matches:
        advice += " If the date has a column of its own, add date=HEADING."
    if re.search("[\x80-\xff]", "".join(headings).replace("°", "")):
        advice += (
            f" If the headings look garbled, give {option('encoding')}: cp932 for Japanese, gb18030 for "
            "Chinese, cp949 for Korean, cp1251 for Russian or cp1254 for Turkish."
        )
    return advice


def pick_columns(
    source: str, headings: Sequence[str], chosen: Mapping[str, str], cells: Callable[[int], pa.ChunkedArray]
) -> dict[str, Column]:
    """The columns by field. Only those in use are asked of `cells`."""
    agency = find_agency([simplify(heading) for heading in headings])
    return {
        field: Column(headings[match.index].strip("# \t") or field, cells(match.index), match.unit, agency)
        for field, match in require(source, headings, chosen).items()
    }


def _unit_of_chosen(field: str, heading: str) -> str:
    recognised = _recognise(heading)
    if recognised and recognised[0] == field:
        return recognised[2]
    length = re.search(r"[ _(\[/](k?m)[)\]]?\s*$", heading.lower())
    return length[1] if length and field in ("easting", "northing", "longitude", "latitude") else ""


def _find(wanted: str, headings: Sequence[str], keys: list[str]) -> int | None:
    exact = [heading.strip() for heading in headings]
    if wanted in exact:
        return exact.index(wanted)
    if wanted.isdecimal():
        return int(wanted) - 1 if 1 <= int(wanted) <= len(headings) else None
    return keys.index(simplify(wanted)) if simplify(wanted) and simplify(wanted) in keys else None


def _calendar_run(keys: list[str]) -> list[tuple[int, str]]:
    for start in range(len(keys) - 2):
        run: list[tuple[int, str]] = []
        for key, (field, spellings) in zip(keys[start : start + 6], _CALENDAR_RUN, strict=False):
            if key not in spellings.split():
                break
            run.append((start + len(run), field))
        if len(run) >= 3:
            return run
    return []


@lru_cache(maxsize=4096)
def _recognise(heading: str) -> tuple[str, int, str] | None:
    """The field, a rank (lower is surer) and the unit."""
    if len(heading) > 80:
        return None
    key = simplify(heading)
    if key in _FIELD_OF:
        return *_FIELD_OF[key], ""
    key = re.sub(r"^(?:preferred|event|origin|epicent(?:er|re)|hypocent(?:er|re))", "", key)
    if key in _FIELD_OF:
        return _FIELD_OF[key][0], 50 + _FIELD_OF[key][1], ""
    for field, units in _UNITS.items():
        names = "|".join(name for name in HEADINGS[field] if name != "m")
        found = re.fullmatch(f"(?:{names})(?:in)?(?P<unit>{units})", key)
        if field in ("time", "date"):
            found = found or re.fullmatch(f"(?P<unit>{_ZONES})(?:{names})", key)
        if found:
            return field, -1 if found["unit"] in ("utc", "gmt") else 100, found["unit"]
    # A remark in brackets, as in "Depth (km below sea level)" or "Time (UTC+8)".
    remarked = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]\s*", unicodedata.normalize("NFKC", heading))
    if remarked and (plain := _recognise(remarked[1])):
        remark = remarked[2].casefold().replace(" ", "")
        if not re.search("err|unc|sigma|std", remark):
            unit = re.match(r"(?:utc|gmt)[+-][\d:]+|\w*", remark if "+" in remark else remarked[2].casefold())
            return plain[0], 200 + plain[1], UNITS.get(unit[0], unit[0]) if unit else ""
    return None
