"""From one earthquake's id or time to the query for all that an aftershock forecast reads."""

import re

import numpy as np

from quakejax.aftershocks.sequence import HISTORY_DAYS, SMALL_RANGE
from quakejax.aftershocks.situation import lowest_default_mc
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.io.catalogs.reading import to_catalog
from quakejax.io.fdsn.fetching import fetch_catalog
from quakejax.io.fdsn.query import Query, find_service
from quakejax.io.fdsn.transfer import Transfer
from quakejax.io.fdsn.windows import read_page
from quakejax.mainshocks import Mainshock, zone_radius
from quakejax.notices import say
from quakejax.times import SECONDS_PER_DAY, format_time, to_days

_LEAST_RADIUS_KM = 200.0  # Earlier mainshocks within this distance tell how productive the region is.


def find_event(service: str, event: str, region: Region | None, *, retries: int, timeout: float) -> Mainshock:
    """An earthquake by its id; or the largest of a day, or of the minute or so at a time, in the region."""
    if not re.match(r"\d{4}-\d\d-\d\d", event := event.strip()):
        found, what = _by_id(service, event, retries, timeout), f"with the id {event!r}"
    else:
        time, is_day = to_days(event), len(event) == len("2019-07-06")
        period = (time, time + 1) if is_day else (time - 10 / SECONDS_PER_DAY, time + 70 / SECONDS_PER_DAY)
        query = Query(*period, region=region)
        found = fetch_catalog(service, query, retries=retries, timeout=timeout, tell=say).catalog
        what = f"{'on' if is_day else 'at'} {event} (UTC)"
    if not len(found):
        raise QuakejaxError(
            f"The service has no earthquake {what}. --around takes an event's id, its time or its day."
        )
    return Mainshock.at(found, int(found.magnitude.argmax()))


def surroundings(mainshock: Mainshock) -> tuple[str, float, Region]:
    """The start, smallest magnitude and box that hold its sequence and the region's history."""
    radius = max(2 * float(zone_radius(mainshock.magnitude)), _LEAST_RADIUS_KM)
    west, east, south, north = mainshock.zone(radius).bounds
    (west, south), (east, north) = (
        np.floor(np.array([west, south]) * 10) / 10,
        np.ceil(np.array([east, north]) * 10) / 10,
    )
    start = format_time(np.floor(mainshock.time - HISTORY_DAYS))
    return start, round(lowest_default_mc(mainshock) - SMALL_RANGE, 1), Region.box(west, east, south, north)


def _by_id(name: str, event_id: str, retries: int, timeout: float) -> Catalog:
    service = find_service(name)
    with Transfer(retries, timeout, tell=say) as transfer:
        reply = transfer.get(service.url, {"eventid": event_id} | dict(service.parameters))
    if reply.status not in (200, 204, 404):
        raise reply.refusal()
    page = read_page(reply) if reply.status == 200 and reply.body.strip() else None
    if page is None:
        return Catalog([], [], [], [])
    known = [
        np.isfinite(page.rows[name].to_numpy()) for name in ("time", "longitude", "latitude", "magnitude")
    ]
    return to_catalog(page.rows.filter(np.all(known, axis=0)))
