"""The catalogs, their mainshocks that are tested, and the parts of the world that are left out in turn."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from quakejax.geometry import Coordinates

VALIDATION_START = "2010"
"""The model's form was chosen by training before this date and scoring from it to `TEST_START`."""
TEST_START = "2014"
LAST_DATE = "2019"
"""Nothing from this date on is read, so Ridgecrest is new to every prior."""
ISSUE_DAYS = (1 / 24, 1.0, 7.0)


class CatalogSet(NamedTuple):
    """A catalog above one threshold.

    Attributes:
        start: of its mainshocks. Earlier events are history.
        trained_from: the smallest mainshock that is trained on.
        tested_from: the smallest that is tested, or None for a set that only trains.
        issues: the number of forecasts that the smallest mainshock trains with, at random times.
        end: of its mainshocks, if before the catalog's.
        other_mc: it repeats a set at another threshold, and is tested apart.
    """

    name: str
    file: str
    mc: float
    start: str
    trained_from: float
    tested_from: float | None = None
    issues: int = 2
    end: str = LAST_DATE
    other_mc: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}, mc {self.mc:g}" if self.other_mc else self.name


WORLD = "World"
COMCAT, OLD_WORLD = "world/global_comcat_2004_2018.csv.xz", "world/global_m5_shallow_1976_2018.csv.xz"
SCEDC, OKLAHOMA = "scedc_all.csv.xz", "world/oklahoma_2000_2016.csv.xz"
NORCAL = ("world/norcal_1972_1983.csv.xz", "world/norcal_1987_1996.csv.xz")
JAPAN, TURKEY = "world/japan_inland_1995_2016.csv.xz", "world/turkey_1995_2018.csv.xz"
TAIWAN, ALASKA = "world/taiwan_2000_2018.csv.xz", "world/alaska_2010_2018.csv.xz"
NEW_ZEALAND = "world/new_zealand_2014_2017.csv.xz"

SETS = (
    CatalogSet(WORLD, COMCAT, 4.6, "2007", 5.5, 6.0),
    CatalogSet("Southern California", SCEDC, 3.0, "1980", 4.3, 5.0),
    CatalogSet("Northern California", NORCAL[0], 3.0, "1974", 4.3, 5.0),
    CatalogSet("Northern California", NORCAL[1], 3.0, "1988", 4.3, 5.0),
    CatalogSet("Japan inland", JAPAN, 3.0, "1996", 4.7, 5.5),
    CatalogSet("Turkey", TURKEY, 3.0, "1997", 4.7, 5.3),
    CatalogSet("Taiwan", TAIWAN, 3.5, "2002", 5.1, 5.8),
    CatalogSet("Alaska", ALASKA, 3.0, "2011", 5.0, 5.8),
    # Other thresholds and years teach the model to work at any mc.
    CatalogSet(WORLD, COMCAT, 4.6, "2004-06", 5.6, end="2007"),
    CatalogSet(WORLD, COMCAT, 5.3, "2005", 6.5, 6.5, issues=1, other_mc=True),
    CatalogSet(WORLD, OLD_WORLD, 5.0, "1978", 6.2, issues=1, end="2004-06"),
    CatalogSet("Southern California", SCEDC, 2.0, "1984", 3.9, 5.0, issues=1, other_mc=True),
    CatalogSet("Southern California", SCEDC, 3.5, "1940", 5.0, issues=1),
    CatalogSet("Northern California", NORCAL[0], 2.2, "1975", 4.2, 5.0, issues=1, other_mc=True),
    CatalogSet("Northern California", NORCAL[1], 2.2, "1988", 4.2, 5.0, issues=1, other_mc=True),
    CatalogSet("Japan inland", JAPAN, 2.5, "1996", 4.7, issues=1),
    CatalogSet("Japan inland", JAPAN, 3.8, "1996", 5.2, 5.5, issues=1, other_mc=True),
    CatalogSet("Turkey", TURKEY, 3.8, "1997", 5.0, 5.3, issues=1, other_mc=True),
    CatalogSet("Taiwan", TAIWAN, 3.0, "2002", 5.1, issues=1),
    CatalogSet("Alaska", ALASKA, 3.8, "2011", 5.3, issues=1),
    CatalogSet("New Zealand", NEW_ZEALAND, 3.2, "2015", 5.0),
    CatalogSet("Oklahoma", OKLAHOMA, 2.7, "2010", 4.2),
)
ATLAS_SETS = ((OLD_WORLD, 5.0, "1976", "2004-06"), (COMCAT, 4.6, "2004-06", LAST_DATE))
"""The file, mc, start and end of the catalogs whose mainshocks make the prior's atlas."""

SIMULATED = CatalogSet("Simulated", "example", 3.0, "1900", 4.3, 4.5, issues=4)
"""What stands in for all of them where the data are missing."""
SIMULATED_ATLAS = ((SIMULATED.file, SIMULATED.mc, SIMULATED.start, LAST_DATE),)

CREDITS = {
    COMCAT: "USGS ComCat",
    OLD_WORLD: "USGS",
    SCEDC: "SCEDC (doi:10.7909/C3WD3xH1) and SCSN (doi:10.7914/SN/CI)",
    **dict.fromkeys(NORCAL, "NCEDC and the Northern California Seismic System"),
    JAPAN: "Japan Meteorological Agency",
    TURKEY: "Kandilli Observatory (KOERI)",
    TAIWAN: "Central Weather Administration, Taiwan",
    ALASKA: "probably the Alaska Earthquake Center",
    NEW_ZEALAND: "GeoNet",
    OKLAHOMA: "USGS ComCat",
}

# West, east, south, north. The first box that holds an epicentre gives its part, whatever its catalog, since
# the global catalogs repeat the large events of the regional ones.
PARTS = {
    "Alaska and Kamchatka": (155, 230, 47, 90),
    "North and Central America": (230, 305, 5, 90),
    "Japan and the Kurils": (127, 155, 26, 90),
    "Taiwan to Indonesia": (90, 150, -15, 26),
    "The south-west Pacific": (150, 230, -90, 47),
    "South America": (230, 345, -90, 5),
    "Europe, Africa, Asia and the rest": (0, 360, -90, 90),
}


def part_of(longitude: Coordinates | float, latitude: Coordinates | float) -> Int[np.ndarray, "*points"]:
    """Each place's index in `PARTS`."""
    east_of_greenwich = np.mod(longitude, 360)
    inside = [
        (west <= east_of_greenwich) & (east_of_greenwich <= east) & (south <= latitude) & (latitude <= north)
        for west, east, south, north in PARTS.values()
    ]
    return np.argmax(inside, axis=0)
