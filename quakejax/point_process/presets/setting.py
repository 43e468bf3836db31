"""What every preset first settles from a catalog: threshold, bins, region, period and magnitude law."""

from typing import NamedTuple

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.point_process.fitting.estimation import FEWEST_EVENTS
from quakejax.selection.account import require
from quakejax.selection.events import Selection, choose
from quakejax.times import TimeLike, to_days

_HIGHEST_USUAL_MAGNITUDE = 8.0
_ROOM_WITHOUT_PLACES = 2.0


def usual_max_magnitude(largest: float, region: Region) -> float:
    """That of a rupture as long as the region, rounded up to a half, and at most 8.

    Without places it is two units above the largest event instead. It is always at least half a unit above.
    The length is that of Wells and Coppersmith (1994): log10 L = 0.59 M - 2.44.
    """
    possible = largest + _ROOM_WITHOUT_PLACES
    if region.frame.has_places:
        possible = (np.log10(region.length_km) + 2.44) / 0.59
    return float(
        max(min(np.ceil(2 * possible) / 2, _HIGHEST_USUAL_MAGNITUDE), np.ceil(2 * largest) / 2 + 0.5)
    )


def require_places(events: Selection) -> None:
    """Refuse a region on the Earth for events that all lie at 0, 0."""
    if events.region.frame.on_earth and not events.source.located:
        raise QuakejaxError("A model of a region needs epicentres, and the catalog has none.")


class Setting(NamedTuple):
    """`events` are the modelled ones before `end`, history included."""

    events: Catalog
    start: float
    end: float
    region: Region
    magnitudes: GutenbergRichter

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        start: TimeLike | None,
        end: TimeLike | None,
        mc: float | None,
        region: Region | None,
        bin_width: float | None,
        max_magnitude: float | None,
        tapered: bool,
    ) -> "Setting":
        """Whatever is None is chosen from the events before `end`."""
        chosen = choose(catalog, mc=mc, bin_width=bin_width, region=region, start=start, end=end)
        require(chosen, FEWEST_EVENTS)
        require_places(chosen)
        events, mc, bin_width = chosen.catalog, chosen.mc, chosen.bin_width
        if max_magnitude is None:
            max_magnitude = usual_max_magnitude(events.magnitude.max(), chosen.region)
        b = 1 / (np.log(10) * max(events.magnitude.mean() - mc + bin_width / 2, 0.1))
        return cls(
            events,
            float(events.time[0] if start is None else to_days(start)),
            float(catalog.time[-1] + 1e-5 if end is None else to_days(end)),
            chosen.region,
            GutenbergRichter(float(mc), float(bin_width), float(b), float(max_magnitude), tapered),
        )

    @property
    def rate(self) -> float:
        """Events per day in the period."""
        return len(self.events.select(start=self.start)) / (self.end - self.start)

    def amplitude_for(self, branching: float, alpha: float, reference: float, kernel_mass: float) -> float:
        """The k of Utsu's law that gives the catalog's events this many direct aftershocks on average."""
        return float(branching / (np.mean(np.exp(alpha * (self.events.magnitude - reference))) * kernel_mass))

    def location_error_km(self) -> float:
        """A floor for kernel widths. Epicentres that repeat show how coarsely they were rounded.

        Otherwise it is 5 m, and less for a site under 10 km long.
        """
        least = min(0.005, self.region.length_km / 2000)
        places = np.unique(np.column_stack([self.events.longitude, self.events.latitude]), axis=0)
        if len(places) > 0.995 * len(self.events):
            return least
        gaps = np.diff(np.unique(places[:, 1].round(7)))
        return float(np.clip(111.2 * np.median(gaps) / 2, 10 * least, 10.0)) if len(gaps) else 1.0
