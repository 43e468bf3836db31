"""The choices that settle what a file's content leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.headings import parse_choice
from quakejax.io.catalogs.zones import find_zone


@dataclass(frozen=True)
class Options:
    """See `inspect_catalog`. `columns` maps a field to a heading, or to a position counted from 1."""

    columns: Mapping[str, str] = field(default_factory=dict)
    time_zone: tzinfo | None = None
    depth_unit: str | None = None
    day_order: str | None = None
    keep_blasts: bool = False
    need_locations: bool = True


def check_options(
    columns: Mapping[str, str | int] | str | None,
    time_zone: str | None,
    depth_unit: str | None,
    day_order: str | None,
    keep_blasts: bool,
    need_locations: bool,
) -> Options:
    if depth_unit not in (None, "km", "m"):
        raise QuakejaxError(f"The depth unit must be km or m, not {depth_unit!r}.")
    if day_order not in (None, "dmy", "mdy", "ymd"):
        raise QuakejaxError(f"The day order must be dmy, mdy or ymd, not {day_order!r}.")
    zone = None if time_zone is None else find_zone(time_zone)
    return Options(parse_choice(columns or {}), zone, depth_unit, day_order, keep_blasts, need_locations)
