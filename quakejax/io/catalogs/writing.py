"""Write a catalog as CSV."""

from os import PathLike

import numpy as np
import pandas as pd

from quakejax.catalog import Catalog
from quakejax.times import to_datetime64


def write_catalog(catalog: Catalog, path: str | PathLike[str], *, extra: bool = False) -> None:
    """Write time,longitude,latitude,depth,magnitude: sorted, UTC, km."""
    time = np.datetime_as_string(to_datetime64(catalog.time), unit="us", timezone="UTC")
    names = ("longitude", "latitude", "depth", "magnitude")
    columns = {"time": time} | {name: getattr(catalog, name) for name in names}
    pd.DataFrame(columns | (dict(catalog.extra) if extra else {})).to_csv(path, index=False)
