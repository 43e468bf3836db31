"""Which column holds what, from its heading."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.table import Column, NotACatalogError, shorten
from quakejax.io.catalogs.zones import ABBREVIATIONS

# Headings in lower case without punctuation. Where a table has two for one field, the earlier is taken.
_HEADINGS = {
    "time": "origintime datetime dateandtime origindatetime time timestring timestamp isotime otime ot "
    "hhmmss hhmmssss epoch epochtime unixtime zeit heure hora ora orario tempoorigine fechahora saat",
    "date": "date origindate yyyymmdd datum fecha data tarih",
    "year": "year yr yyyy yy jahr annee anno ano",
    "month": "month mon mo mth monat mois mese mes",
    "day": "day dy da dd tag jour giorno dia",
    "hour": "hour hr hh ho hours stunde",
    "minute": "minute min mi mn minutes minuto",
    "second": "second sec ss se sc seconds secs sekunde seconde secondo segundo",
    "millisecond": "millisecond milliseconds msec",
    "microsecond": "microsecond microseconds",
    "decimal_year": "decimalyear decyear decyr yeardecimal",
    "days": "",
    "epoch_seconds": "epochseconds",
    "serial_date": "",
    "longitude": "longitude lon long lng longtitude lonr evlo longitud longitudine lange laenge boylam",
    "latitude": "latitude lat latr evla latitud latitudine breite enlem",
    "depth": "depth dep depr evdp focaldepth hypocentraldepth tiefe profondeur profondita profundidad "
    "profundidade prof derinlik",
    "magnitude": "magnitude mag magnitudevalue magvalue prefmag magnitud magnitudo m",
    "Mw": "mw momentmagnitude mww",
    "ML": "ml localmagnitude mlv",
    "Mj": "mj mjma",
    "Ms": "ms",
    "mb": "mb",
    "Md": "md",
    "magnitude_type": "magnitudetype magtype magt mtype magnitudescale magscale",
    "event_type": "eventtype evtype etype et type",
    "event_id": "eventid evid publicid eqid eid unid id",
    "catalog_id": "catalogid",
    "completeness": "completeness mccurrent",
    "simulated": "simulated",
}
FIELDS = tuple(_HEADINGS)
MAGNITUDE_SCALES = ("Mw", "ML", "Mj", "Ms", "mb", "Md")
COUNTED_TIMES = ("days", "epoch_seconds", "serial_date", "decimal_year")
_TIMES = ("time", "date", "year", *COUNTED_TIMES)
_FIELD_OF = {
    heading: (field, rank)
    for field, headings in _HEADINGS.items()
    for rank, heading in enumerate(headings.split())
}
_ZONES = "|".join(["local", "lt", *ABBREVIATIONS])
_UNITS = {
    "time": f"{_ZONES}|iso|ms|s",
    "date": _ZONES,
    "hour": _ZONES,
    "longitude": "(?:deg|degrees?|dd|wgs84)?(?:e|w|east|west)?",
    "latitude": "(?:deg|degrees?|dd|wgs84)?(?:n|s|north|south)?",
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


def simplify(heading: str) -> str:
    """Letters and digits alone, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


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
            recognised = _recognise(headings[index])
            matches[field] = Match(index, recognised[2] if recognised and recognised[0] == field else "")
    candidates = [(-9, index, field, "") for index, field in _calendar_run(keys)]
    if len(candidates) == 6 and (after := candidates[5][1] + 1) < len(headings) and headings[after] == "ms":
        candidates.append((-9, after, "millisecond", ""))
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
    if "magnitude" in matches:
        matches = {field: match for field, match in matches.items() if field not in MAGNITUDE_SCALES}
    return matches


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
        advice = ",".join(f"{field}=HEADING" for field in absent)
        kind = NotACatalogError if len(matches) < 3 else QuakejaxError
        raise kind(f"{source} has no column {problem}. Its columns are {listed}. Use --columns {advice}.")
    return matches


def pick_columns(
    source: str, headings: Sequence[str], chosen: Mapping[str, str], cells: Callable[[int], pa.ChunkedArray]
) -> dict[str, Column]:
    """The columns by field. Only those in use are asked of `cells`."""
    return {
        field: Column(headings[match.index].strip("# \t") or field, cells(match.index), match.unit)
        for field, match in require(source, headings, chosen).items()
    }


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
        names = _HEADINGS[field].removesuffix(" m").replace(" ", "|")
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
            return plain[0], 200 + plain[1], unit[0] if unit else ""
    return None
