"""What may be wrong with a selection. A warning gives the cause, its effect, and the option that helps."""

from typing import TYPE_CHECKING

from quakejax.catalog import Catalog
from quakejax.selection.checks import coverage, magnitudes, records
from quakejax.selection.checks.faults import Fault, Kind
from quakejax.selection.source import CatalogReading

if TYPE_CHECKING:
    from quakejax.selection.events import Selection

__all__ = ["Fault", "Kind", "check_history", "find_faults"]

_SYMPTOMS = {  # A cause that is found is named alone.
    Kind.DUPLICATES: (Kind.B_POSITIVE, Kind.CHANGE_OF_B, Kind.UNEVEN_BINS),
    Kind.STRAY_EVENTS: (Kind.INCOMPLETE_ERA, Kind.CHANGE_OF_B),
    Kind.TIED_TIMES: (Kind.B_POSITIVE,),
    Kind.SATURATION: (Kind.B_POSITIVE, Kind.UNEVEN_BINS),
}


def check_history(history: Catalog, source: CatalogReading) -> list[str]:
    """The warnings for events that only trigger a forecast, where times and places are what counts."""
    return [fault.warning for fault in records.faults(history, source)]


def find_faults(events: "Selection") -> tuple[Fault, ...]:
    """Every check's findings, whichever model is to be fitted."""
    found = [
        *coverage.faults(events),
        *records.faults(events.targets, events.source),
        *magnitudes.faults(events),
    ]
    symptoms = {symptom for fault in found for symptom in _SYMPTOMS.get(fault.kind, ())}
    return tuple(fault for fault in found if fault.kind not in symptoms)
