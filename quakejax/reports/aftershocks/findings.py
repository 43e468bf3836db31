"""What an aftershock forecast says, in sentences and for summary.json."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from quakejax.aftershocks import AftershockForecast, Table
from quakejax.aftershocks.evidence import WINDOWS
from quakejax.aftershocks.review import Replay, SoFar
from quakejax.aftershocks.table import MAGNITUDES, WINDOW_NAMES
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.evaluation.gridding import gridded_rates
from quakejax.forecast import GriddedForecast
from quakejax.times import format_time


@dataclass(frozen=True, eq=False)
class Findings:
    """A forecast with its table, the sequence so far, and the replay if there is one."""

    forecast: AftershockForecast
    table: Table
    gridded: GriddedForecast
    so_far: SoFar
    replay: Replay | None

    @classmethod
    def of(cls, forecast: AftershockForecast, table: Table) -> "Findings":
        update, seed = forecast.update, forecast.seed
        replay = Replay.of(update, forecast.end - forecast.start, seed)
        return cls(forecast, table, gridded_rates(forecast), SoFar.of(update, seed), replay)

    @property
    def aftershocks(self) -> Catalog:
        return self.forecast.update.observed(self.forecast.mainshock.time, self.forecast.start)

    def sentences(self) -> list[str]:
        """The forecast for a reader who wants no table."""
        forecast, table = self.forecast, self.table
        mainshock, window = forecast.mainshock, forecast.update.headline_window
        period, row = f"the next {WINDOW_NAMES[window]}", table.magnitudes.tolist().index
        place, zone = f", at {mainshock.place}", f"{forecast.radius_km:.0f} km around it"
        if not mainshock.located:
            place, zone = "", "the catalog's whole area"
        lines = [
            f"A magnitude {mainshock.magnitude:.1f} earthquake struck at {clock(mainshock.time)}{place}. "
            f"This forecast starts {duration(forecast.start - mainshock.time)} later, at "
            f"{clock(forecast.start)}, and covers {zone}.",
            self._so_far(),
        ]
        counted = next(
            (size for size in MAGNITUDES if size >= forecast.mc - MAGNITUDE_TOLERANCE), MAGNITUDES[-1]
        )
        if table.count(0.5)[window, row(counted)] >= 2:
            lines.append(
                f"In {period}, expect {table.range_text(window, row(counted))} aftershocks of magnitude "
                f"{counted:g} or more. The middle estimate is {table.count(0.5)[window, row(counted)]:,}."
            )
            counted += 1
        damaging = [size for size in MAGNITUDES if max(counted, min(5, mainshock.magnitude - 2)) <= size]
        chances = [
            f"{words(table.chance_text(window, row(size)))} for magnitude {size:g} or more"
            for size in damaging
            if size < mainshock.magnitude - 0.05
        ]
        if chances:
            listed = ", ".join(chances[:-1]) + (" and " if len(chances) > 1 else "") + chances[-1]
            lines.append(f"The chance of at least one aftershock in {period} is {listed}.")
        larger = f"The chance of another earthquake of magnitude {mainshock.magnitude:.1f} or more is "
        larger += f"{words(table.chance_text(window, -1))} in {period}"
        if window < len(WINDOWS) - 1:
            larger += f", and {words(table.chance_text(-1, -1))} in the next year"
        return [*lines, larger + ".", *filter(None, [table.extrapolation])]

    @property
    def comparison(self) -> str:
        """How the sequence compares with typical ones."""
        so_far = self.so_far
        low, middle, high = np.quantile(so_far.typical[:, -1], [0.025, 0.5, 0.975], method="inverted_cdf")
        if middle < 1 and so_far.observed[-1] < 2:
            return "Too few aftershocks are due by now to tell how this sequence compares with typical ones."
        kind = "about as active as"
        if not 0.2 <= so_far.rank <= 0.8:
            kind = "more active than" if so_far.rank > 0.5 else "quieter than"
        share = min(max(round(100 * so_far.rank), 1), 99)
        caution = ""
        if so_far.rank < 0.2 and so_far.lags[-1] < 1:
            caution = (
                " But a catalog misses many aftershocks in the first hours, so this is no sign of safety."
            )
        text = (
            f"This sequence is {kind} a typical one for such an earthquake here. In the first "
            f"{span(so_far.lags[-1])} the catalog has {so_far.observed[-1]:,} aftershocks of magnitude "
            f"{self.forecast.mc:g} or more, where {middle:,} is typical and 95% of sequences have {low:,} to "
            f"{high:,}. About {share}% would have had fewer."
        )
        return text + caution

    @property
    def verdict(self) -> str:
        """What the replay found, or nothing without one."""
        if (replay := self.replay) is None:
            return ""
        text = (
            f"The catalog goes on past the start. In the first {span(replay.days[0])} it has "
            f"{replay.observed[0]:,} events of magnitude {replay.mc:g} or more in the zone, which is "
            f"{'within' if replay.within_range[0] else 'outside'} the forecast's 95% range."
        )
        if len(replay.elapsed) > 1:
            text += (
                f" Of {len(replay.elapsed)} forecasts replayed from then on, {replay.within_range.sum()} "
                "held the count in their 95% range."
            )
        return text

    def observed_counts(self) -> dict[str, list[int]]:
        """For each window that the catalog covers, the number that came of each of the table's magnitudes."""
        update, start, sizes = self.forecast.update, self.forecast.start, self.table.magnitudes
        return {
            name: np.sum(
                update.observed(start, start + days, mc=sizes.min()).magnitude
                >= sizes[:, None] - MAGNITUDE_TOLERANCE,
                axis=1,
            ).tolist()
            for name, days in zip(WINDOW_NAMES, WINDOWS, strict=True)
            if start + days <= update.situation.catalog_ends
        }

    def summary(self) -> dict[str, Any]:
        forecast, table, update = self.forecast, self.table, self.forecast.update
        mainshock = asdict(forecast.mainshock) | {"time": format_time(forecast.mainshock.time)}
        if not mainshock.pop("located"):
            mainshock |= {"longitude": None, "latitude": None}
        counts = {
            name: table.count(share) for name, share in (("low", 0.025), ("median", 0.5), ("high", 0.975))
        }
        summary = {
            "mainshock": mainshock,
            "from_data": sorted(update.situation.from_data),
            "model": update.belief.description(),
            "aftershocks_so_far": len(self.aftershocks),
            "share_of_typical_sequences_with_fewer": self.so_far.rank,
            "table": {
                "days": WINDOWS,
                "magnitudes": table.magnitudes,
                "extrapolated": table.extrapolated,
                "probability": table.probability,
                **counts,
            },
            "expected_count": forecast.expected_count(),
            "interval": forecast.interval(),
        }
        if self.replay is not None:
            summary |= {"replay": self.replay.columns(), "observed": self.observed_counts()}
        return summary

    def _so_far(self) -> str:
        events, size = self.aftershocks, f"of magnitude {self.forecast.mc:g} or more"
        if not len(events):
            return f"The catalog has no aftershock {size} so far."
        if len(events) == 1:
            return f"The catalog has one aftershock {size} so far, of magnitude {events.magnitude[0]:.1f}."
        return (
            f"The catalog has {len(events):,} aftershocks {size} so far, the largest of magnitude "
            f"{events.magnitude.max():.1f}."
        )


def clock(time: float) -> str:
    day, _, hour = format_time(time).partition("T")
    return f"{hour[:5] or '00:00'} UTC on {day}"


def duration(days: float) -> str:
    """In the largest unit of which there are at least two, or in hours from one on."""
    units = {"year": 365.25, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86_400}
    name = next(
        (name for name, size in units.items() if days >= (0.99 if name == "hour" else 1.995) * size),
        "second",
    )
    count = max(round(days / units[name], 1 if days < 9.5 * units[name] and name != "second" else 0), 1)
    return f"{count:g} {name}" if count == 1 else f"{count:g} {name}s"


def span(days: float) -> str:
    """A duration to follow "the first" or "the next"."""
    return duration(days).removeprefix("1 ")


def words(chance: str) -> str:
    return chance.replace("<", "under ").replace(">", "over ")
