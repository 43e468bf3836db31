"""Get every event of a span of time from a service that gives only so many at once.

Spans are split by time, never by offset: few services document `offset`, and pages shift if the catalog
changes. No `limit` is sent, so that a service that has too many says so.
"""

import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs.events import interpret
from quakejax.io.catalogs.formats import read_tables
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.table import NotACatalogError, shorten
from quakejax.io.catalogs.unpacking import File
from quakejax.io.fdsn.cache import ReplyCache
from quakejax.io.fdsn.query import Parameters, Service, format_second
from quakejax.io.fdsn.transfer import Reply, Transfer
from quakejax.times import SECONDS_PER_DAY

# Blasts and incomplete records are left out once the replies are joined, so that each is counted once.
_AS_SENT = Options(keep_blasts=True)
_TOO_MANY = re.compile(
    r"exceeds? .{0,30}(?:limit|maximum)|too (?:many|much|large)|limit .{0,20}exceeded", re.IGNORECASE
)
_COUNT_AND_LIMIT = re.compile(r"(\d+) matching events exceeds search limit of (\d+)")
_MOST_PARTS = 16
_LEAST_LIMIT = 10  # A shorter page that lacks an event more likely shows a catalog that has just changed.


@dataclass(frozen=True)
class Page:
    """The events of one reply, in the columns of `Events.rows`. What is missing is NaN."""

    rows: pa.Table
    has_types: bool = True
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _TooMany:
    parts: int = 2


@dataclass
class Windows:
    """Asks one service, and learns its ways as it goes.

    Attributes:
        log: each request, for the record of the query.
        by_type: whether to ask for earthquakes alone, from a service whose replies do not name types.
    """

    service: Service
    transfer: Transfer
    cache: ReplyCache
    advance: Callable[[int], None]
    by_type: bool
    log: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _filtering: bool = False
    _quakeml: bool = False
    _whole_up_to: int = 0
    _cut_at: int = 0

    def pages(self, selection: Parameters, start: int, end: int) -> Iterator[Page]:
        """Times are whole seconds. Both ends are inclusive, so pages may share an event."""
        page = self._ask(selection, start, end)
        if isinstance(page, Page) and self._was_cut(page, selection, start, end):
            page = _TooMany()
        if isinstance(page, _TooMany):
            if end - start <= 1:
                raise QuakejaxError(
                    f"{self.service.url} has too many events for one reply even in the second at "
                    f"{format_second(start)}. Raise --mc, or narrow --region."
                )
            edges = np.unique(np.linspace(start, end, page.parts + 1).round().astype(np.int64)).tolist()
            for earlier, later in pairwise(edges):
                yield from self.pages(selection, earlier, later)
        elif page is not None:
            self.advance(len(page.rows))
            yield self._earthquakes_of(page, selection, start, end)

    def _was_cut(self, page: Page, selection: Parameters, start: int, end: int) -> bool:
        """Some services stop at their limit without a word. Then more events lie beyond one end of a page.

        A page shorter than one that was whole needs no test.
        """
        count, seconds = len(page.rows), page.rows["time"].to_numpy() * SECONDS_PER_DAY
        if count == self._cut_at or count < self._whole_up_to or np.isnan(seconds).all():
            return count == self._cut_at
        known = set(keys_of(page.rows).to_pylist())
        first, last = math.ceil(np.nanmin(seconds)), math.floor(np.nanmax(seconds))
        for earlier, later in ((start, min(first, end)), (max(last, start), end)):
            beyond = self._ask(selection, earlier, later) if earlier < later else None
            if isinstance(beyond, _TooMany) or (beyond and set(keys_of(beyond.rows).to_pylist()) - known):
                self._cut_at = count if count >= _LEAST_LIMIT else 0
                return True
        self._whole_up_to = count
        return False

    def _earthquakes_of(self, page: Page, selection: Parameters, start: int, end: int) -> Page:
        """The first reply that names no event types starts the filtering by the service."""
        if page.has_types or not self.by_type or self._filtering:
            return page
        self._filtering = True
        try:
            filtered = self._ask(selection, start, end)
        except _BadRequestError:
            filtered = None
        # With nothing left, the likelier cause is a service whose events have no type.
        if isinstance(filtered, Page):
            self.warnings.append(
                "The replies name no event types, so the service was asked for eventtype=earthquake, and "
                "what it left out is not counted. --keep-blasts gets every event."
            )
            return filtered
        self._filtering = self.by_type = False
        self.warnings.append(
            "The service neither names event types nor selects by them, so blasts may remain."
        )
        return page

    def _ask(self, selection: Parameters, start: int, end: int) -> Page | _TooMany | None:
        """None if there are no events."""
        parameters = self._parameters(selection, start, end)
        cached = self.cache.load(parameters)
        reply, received = cached or (self.transfer.get(self.service.url, parameters), time.time())
        # A refusal quotes the request, which names every parameter.
        complaint = re.split(r"Usage details|Request:", reply.words)[0] if reply.status >= 400 else ""
        outcome: Page | _TooMany | None = None
        wants_quakeml = (
            reply.status == 400 and "format" in parameters and re.search(r"(?i)\bformat\b", complaint)
        )
        if reply.status == 413 or (reply.status in (400, 403) and _TOO_MANY.search(complaint)):
            outcome, wants_quakeml = _TooMany(_parts_needed(complaint)), None
        elif reply.status == 200 and reply.body.strip():
            outcome = _read_page(reply)
        elif reply.status not in (200, 204) and not wants_quakeml:
            raise _BadRequestError(str(reply.refusal())) if reply.status == 400 else reply.refusal()
        if not cached:
            self.cache.store(parameters, reply)
        self.log.append(
            {
                "url": re.sub(r"//[^/@]*@", "//", reply.url),
                "status": reply.status,
                "events": len(outcome.rows) if isinstance(outcome, Page) else 0,
                "received": format_second(int(received)),
                "cached": cached is not None,
            }
        )
        if wants_quakeml:
            self._quakeml = True
            return self._ask(selection, start, end)
        return outcome

    def _parameters(self, selection: Parameters, start: int, end: int) -> Parameters:
        if self.service.short_names:
            selection = {name[:6]: value for name, value in selection.items()}
        times = {"starttime": format_second(start), "endtime": format_second(end)}
        kind = {"eventtype": "earthquake"} if self._filtering else {}
        parameters = times | selection | kind | dict(self.service.parameters)
        return {name: value for name, value in parameters.items() if not (self._quakeml and name == "format")}


class _BadRequestError(QuakejaxError):
    """HTTP 400 for a cause other than the number of events."""


def keys_of(rows: pa.Table) -> pa.ChunkedArray:
    """What tells events apart: the id, or without one the values."""
    ids = rows["event_id"]
    if not pc.any(pc.equal(ids, "")).as_py():
        return ids
    values = [rows[name].cast(ids.type) for name in ("time", "longitude", "latitude", "magnitude")]
    return pc.if_else(pc.equal(ids, ""), pc.binary_join_element_wise(*values, pa.scalar(" ", ids.type)), ids)


def _parts_needed(complaint: str) -> int:
    counts = _COUNT_AND_LIMIT.search(complaint)
    # Earthquakes cluster, so parts are aimed at half the limit.
    return (
        2 if not counts else min(max(math.ceil(2 * int(counts[1]) / max(int(counts[2]), 1)), 2), _MOST_PARTS)
    )


def _read_page(reply: Reply) -> Page | None:
    try:
        tables = list(read_tables(File(f"The reply to {reply.url}", reply.body), _AS_SENT, lambda _: None))
    except NotACatalogError:
        if all(line.startswith(b"#") or not line.strip() for line in reply.body.splitlines()):
            return None
        raise QuakejaxError(
            f"The reply to {reply.url} is not a catalog: {shorten(reply.words, 200)!r}. Is the address right?"
        ) from None
    table = tables[0]
    # The standard fixes the unit, and a short reply is too little to guess it from.
    options = replace(_AS_SENT, depth_unit="m" if table.format == "QuakeML" else "km")
    rows = interpret(table, options, keep_incomplete=True).rows
    return Page(rows, "event_type" in table.columns, tuple(table.warnings)) if len(rows) else None
