"""What a check finds."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    """A model names the kinds that it allows for, and these are stored with its events."""

    SILENCE = "silence"
    STRAY_EVENTS = "stray events"
    LARGE_EVENT_EXCLUDED = "large event excluded"
    DUPLICATES = "duplicates"
    TIED_TIMES = "tied times"
    ROUNDED_PLACES = "rounded places"
    PLACEHOLDERS = "placeholders"
    UNEVEN_BINS = "uneven bins"
    SATURATION = "saturation"
    MC_BELOW_THE_DATA = "mc below the data"
    LOW_MC = "low mc"
    INCOMPLETE_ERA = "incomplete era"
    INCOMPLETE_PLACES = "incomplete places"
    CHANGE_OF_B = "change of b"
    B_POSITIVE = "b-positive"


OF_THE_B_VALUE = frozenset(
    {Kind.UNEVEN_BINS, Kind.LOW_MC, Kind.INCOMPLETE_PLACES, Kind.CHANGE_OF_B, Kind.B_POSITIVE}
)
"""The kinds that call for another threshold or other bins, which a frozen model cannot take."""


class Fault(NamedTuple):
    kind: Kind
    warning: str
