"""What a next-event model says: at one time and by zone, or at many times for the whole region."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from quakejax.display import Display, Displayed, dataframe
from quakejax.evaluation.scores import Estimate
from quakejax.forecast import format_chance
from quakejax.next_event.wording import format_days, format_interval, format_moment
from quakejax.next_event.zones import Zones

if TYPE_CHECKING:
    import pandas as pd

_ZONES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Timeline(Displayed):
    """The chance of a large event anywhere within `horizon` days of each time, and its interval.

    `renewal` and `poisson` are what those two models say. `rate` and `renewal_rate` are the hazards at each
    time, in large events per day.
    """

    times: Float[np.ndarray, " times"]
    horizon: float
    probability: Float[np.ndarray, " times"]
    low: Float[np.ndarray, " times"]
    high: Float[np.ndarray, " times"]
    renewal: Float[np.ndarray, " times"]
    poisson: float
    rate: Float[np.ndarray, " times"]
    renewal_rate: Float[np.ndarray, " times"]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row a forecast, with times in UTC."""
        names = ("probability", "low", "high", "renewal", "poisson", "rate", "renewal_rate")
        return dataframe({"time": self.times} | {name: getattr(self, name) for name in names}, times=["time"])

    def plot(self, ax: Any = None) -> Any:
        """Draw the chance against time, and return the axes."""
        from quakejax.reports.next_event import plot_timeline

        return plot_timeline(self, ax=ax)

    def _display(self) -> Display:
        peak = int(np.argmax(self.probability))
        facts = {
            "issued": f"{format_moment(self.times.min())} to {format_moment(self.times.max())}",
            "median chance": format_chance(float(np.median(self.probability))),
            "highest chance": f"{format_chance(self.probability[peak])}, {format_moment(self.times[peak])}",
            "long-run chance (Poisson)": format_chance(self.poisson),
        }
        title = f"{len(self.times):,} forecasts of a large event within {format_days(self.horizon)}"
        return Display(title, facts)


@dataclass(frozen=True, eq=False, repr=False)
class NextEventForecast(Displayed):
    """The chance that the next large event comes within `horizon` days, anywhere and in each zone.

    The zones' chances add up to `probability`. A model without locations has one zone.

    Attributes:
        level: the share of the bootstrap's draws that each interval holds.
        age: days since the last large event.
        quiet: days since the last event of any size.
        small_events: how many have come since the last large event.
        rate: the hazard at this moment, in large events per day.
        renewal: the chance given only the time since the last large event.
        poisson: the chance at the long-run rate.
        time: of issue, in days since 1970. None for a forecast from a state, which holds no date.
        large: the magnitude that is forecast.
        zones: None for a forecast of time alone.
    """

    horizon: float
    level: float
    age: float
    quiet: float
    small_events: int
    rate: float
    probability: Estimate
    renewal: float
    poisson: float
    zone_probability: Float[np.ndarray, " zones"]
    zone_low: Float[np.ndarray, " zones"]
    zone_high: Float[np.ndarray, " zones"]
    time: float | None = None
    large: float | None = None
    zones: Zones | None = None

    def to_dataframe(self) -> "pd.DataFrame":
        """A row a zone: its centre and area, and its chance of holding the next large event."""
        return dataframe(zone_columns(self), index="zone")

    def plot(self, ax: Any = None) -> Any:
        """Draw the map or, for a forecast of time alone, the chance itself. Returns the axes."""
        from quakejax.reports.next_event import plot_chance, plot_forecast_map

        return plot_chance(self, ax=ax) if self.zones is None else plot_forecast_map(self, ax=ax)

    def _display(self) -> Display:
        facts = {
            "chance": format_interval(self.probability, self.level),
            "long-run chance (Poisson)": format_chance(self.poisson),
            "without small events (renewal)": format_chance(self.renewal),
            "since the last large event": f"{format_days(self.age)}, {self.small_events:,} small events",
            "since any event": format_days(self.quiet),
        }
        title = f"Forecast of {describe_target(self)}"
        return Display(title, facts, ZONE_HEADER, likeliest_zones(self, _ZONES_SHOWN))


ZONE_HEADER = ("Zone", "Longitude", "Latitude", "Area, km²", "Chance", "Low", "High")


def describe_target(forecast: NextEventForecast) -> str:
    """As in "M >= 5 within 7 days of 2020-01-01"."""
    event = "a large event" if forecast.large is None else f"M >= {forecast.large:g}"
    since = "" if forecast.time is None else f" of {format_moment(forecast.time)}"
    return f"{event} within {format_days(forecast.horizon)}{since}"


def zone_columns(forecast: NextEventForecast) -> dict[str, Any]:
    """The columns of zones.csv. A forecast of time alone has one zone, with no place."""
    columns: dict[str, Any] = {"zone": np.arange(len(forecast.zone_probability))}
    if (zones := forecast.zones) is not None:
        columns |= {"longitude": zones.longitude, "latitude": zones.latitude, "area_km2": zones.area}
    return columns | {
        "probability": forecast.zone_probability,
        "low": forecast.zone_low,
        "high": forecast.zone_high,
    }


def likeliest_zones(forecast: NextEventForecast, count: int) -> list[list[Any]]:
    """Rows under `ZONE_HEADER`, the likeliest first."""
    if (zones := forecast.zones) is None:
        return []
    chances = forecast.zone_probability, forecast.zone_low, forecast.zone_high
    return [
        [int(zone), f"{zones.longitude[zone]:.2f}", f"{zones.latitude[zone]:.2f}", zones.area[zone]]
        + [format_chance(values[zone]) for values in chances]
        for zone in np.argsort(-forecast.zone_probability)[:count]
    ]
