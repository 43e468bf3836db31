"""Read catalogs."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from quakejax.catalog import Catalog
from quakejax.io.catalogs.report import CatalogReading, SourceRead
from quakejax.times import from_datetime64


def read_catalog(source: Any, **options: Any) -> Catalog:
    return inspect_catalog(source, **options).catalog


def inspect_catalog(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    time_zone: str | None = None,
    depth_unit: Literal["km", "m"] | None = None,
    day_order: Literal["dmy", "mdy", "ymd"] | None = None,
    keep_blasts: bool = False,
    need_locations: bool = True,
) -> CatalogReading:
    paths = list(source) if isinstance(source, list | tuple) else [source]
    names = {
        "mag": "magnitude",
        "type": "event_type",
        "magType": "magnitude_type",
        "mc_current": "completeness",
    }
    frames = [_read(path).rename(columns=names) for path in paths]
    frame = pd.concat(frames)
    blast = (
        ~frame["event_type"].isin(["eq", "earthquake"])
        if "event_type" in frame and not keep_blasts
        else np.zeros(len(frame), bool)
    )
    unsized = frame["magnitude"].isna()
    if "magnitude_type" in frame:
        unsized |= (frame["magnitude_type"] == "n") & (frame["magnitude"] == 0)
    left_out = {"not an earthquake": int(blast.sum()), "no magnitude": int((unsized & ~blast).sum())}
    frame = frame[~blast & ~unsized]
    time = from_datetime64(
        pd.to_datetime(frame["time"], format="ISO8601", utc=True).dt.tz_localize(None).to_numpy()
    )
    extra = {"completeness": frame["completeness"]} if "completeness" in frame else {}
    catalog = Catalog(
        time, frame["longitude"], frame["latitude"], frame["magnitude"], frame.get("depth"), extra
    )
    sources = tuple(SourceRead(str(path), "CSV", len(each)) for path, each in zip(paths, frames, strict=True))
    return CatalogReading(
        catalog, sources, {reason: count for reason, count in left_out.items() if count}, ()
    )


def _read(path: Any) -> pd.DataFrame:
    if not str(path).endswith(".txt"):
        return pd.read_csv(path)
    names = ["magnitude", "longitude", "latitude", "depth", "year", "month", "day", "h", "m", "s"]
    frame = pd.read_csv(path, sep=r"\s+", skiprows=6, names=names, usecols=range(10))
    day = pd.to_datetime(frame[["year", "month", "day"]].clip(lower=1))
    return frame.assign(time=day + pd.to_timedelta(frame.h * 3600 + frame.m * 60 + frame.s, unit="s"))
