"""An aftershock forecast in the layout of the USGS's forecast.json. Times are milliseconds since 1970."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from quakejax.aftershocks.evidence import WINDOWS
from quakejax.aftershocks.forecasting import Update
from quakejax.aftershocks.table import BAR_EDGES, FRACTILES, MAGNITUDES, WINDOW_NAMES, Table
from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.geometry import wrap_longitude
from quakejax.io.atomic import write_text

FORMAT_VERSION = 1
_LABELS = [f"1 {name.title()}" for name in WINDOW_NAMES]
_MILLISECONDS_PER_DAY = 86_400_000


def write_usgs_forecast(update: Update, table: Table, path: str | Path) -> None:
    """Write the table of one sequence.

    The layout is the USGS's, with `format_version`, and with `extrapolated` in each bin below mc.
    `creationTime` is the start, so that a run repeats.
    """
    situation, centre, start = update.situation, update.centre, round(table.start * _MILLISECONDS_PER_DAY)
    ends = [start + int(days) * _MILLISECONDS_PER_DAY for days in WINDOWS]
    so_far = update.observed(situation.mainshock.time, situation.start, mc=min(MAGNITUDES)).magnitude
    model = update.belief.description()
    if centre.located:
        model["parameters"] |= {
            "regionType": "circle",
            "regionCenterLat": round(centre.latitude, 4),
            "regionCenterLon": round(float(wrap_longitude(centre.longitude)), 4),
            "regionRadius": round(update.radius_km, 2),
        }
    notes = [*filter(None, [table.extrapolation]), *update.warnings]
    content = {
        "creationTime": start,
        "expireTime": ends[-1],
        "advisoryTimeFrame": _LABELS[update.headline_window],
        "template": "Mainshock",
        "injectableText": " ".join(notes),
        "observations": [
            {"magnitude": size, "count": int(np.sum(so_far >= size - MAGNITUDE_TOLERANCE))}
            for size in MAGNITUDES
        ],
        "model": model,
        "fractileProbabilities": FRACTILES.tolist(),
        "barLabels": BAR_EDGES.tolist(),
        "forecast": [
            {"timeStart": start, "timeEnd": end, "label": _LABELS[window], **_window(table, window)}
            for window, end in enumerate(ends)
        ],
        "nextForecastTime": -1,
        "format_version": FORMAT_VERSION,
    }
    write_text(Path(path), json.dumps(content, allow_nan=False) + "\n")


def _window(table: Table, window: int) -> dict[str, Any]:
    low, median, high = (table.count(share)[window].tolist() for share in (0.025, 0.5, 0.975))
    bins = [
        {
            "magnitude": float(size),
            "p95minimum": low[at],
            "p95maximum": high[at],
            "probability": float(f"{table.probability[window, at]:.4g}"),
            "median": median[at],
            "fractileValues": table.fractiles[window, at].tolist(),
            "barPercentages": np.round(100 * table.bars[window, at]).astype(int).tolist(),
        }
        | ({"extrapolated": True} if table.extrapolated[at] else {})
        for at, size in enumerate(table.magnitudes)
    ]
    larger = {
        name: bins[-1][name] for name in ("magnitude", "probability", "fractileValues", "barPercentages")
    }
    return {"bins": bins[:-1], "aboveMainshockMag": larger}
