"""From a selection to the magnitudes that a b-value map is fitted to, or scored on."""

from collections.abc import Mapping
from typing import Any

from quakejax.bvalue import MagnitudeSample, select_magnitudes
from quakejax.bvalue.samples import LEAST_EVENTS
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.selection import Selection, account
from quakejax.selection.checks import Kind
from quakejax.selection.checks.faults import OF_THE_B_VALUE


def mapped_events(events: Selection) -> Selection:
    if not events.source.located:
        raise QuakejaxError("A b-value map needs epicentres, and the catalog has none.")
    return _events_for_b(events)


def followed_events(events: Selection) -> Selection:
    """For b through time. A change of b is what is sought, so it neither warns nor moves a default start."""
    whole = account.from_beginning(events, keep_strays=True)
    return _events_for_b(account.allowing_for(whole, [Kind.CHANGE_OF_B, Kind.B_POSITIVE]))


def _events_for_b(events: Selection) -> Selection:
    """The events of the period. Unless `mc` was given they are not cut, as Mc differs from place to place."""
    kinds = [Kind.SILENCE, Kind.STRAY_EVENTS, Kind.LARGE_EVENT_EXCLUDED, Kind.ROUNDED_PLACES]
    kinds += map(Kind, events.allowed_for)
    if "mc" in events.from_data:
        events = account.from_beginning(account.uncut(events), keep_strays=True)
        kinds += [*OF_THE_B_VALUE, Kind.MC_BELOW_THE_DATA, Kind.INCOMPLETE_ERA]
    events = account.allowing_for(account.without_history(account.from_completion(events)), kinds)
    account.require(events, LEAST_EVENTS)
    return events


def given_mc(events: Selection) -> float | None:
    return None if "mc" in events.from_data else events.mc


def complete_magnitudes(catalog: Catalog, region: Region, settings: Mapping[str, Any]) -> MagnitudeSample:
    """`select_magnitudes`, by a fit's settings."""
    rules = {name: settings[name] for name in ("mc", "bin_width", "mc_correction", "positive")}
    return select_magnitudes(catalog, region=region, **rules)
