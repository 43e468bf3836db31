"""The catalogs that train the prior of etas-plus, and the regions and years in which it is tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from experiments.study import Study
from experiments.world_aftershocks import sets as files
from quakejax.catalog import Catalog
from quakejax.geometry import Region
from quakejax.io import regimes
from quakejax.magnitudes import bin_magnitudes
from quakejax.mainshocks import BIN_WIDTH, DEEPEST_KM
from quakejax.notices import warn
from quakejax.times import to_days

SAN_JACINTO, SWITZERLAND = "san_jacinto.csv", "switzerland.csv"
FILES = (files.OLD_WORLD, files.COMCAT, files.SCEDC, files.NORCAL[0], files.NORCAL[1])
OPTIONAL_FILES = (SAN_JACINTO, SWITZERLAND, regimes.FILE_NAME)
CREDITS = files.CREDITS | {SAN_JACINTO: "the QTM catalog of Ross et al. (2019)"}


@dataclass(frozen=True)
class RegionalSet:
    """A catalog in a box, above a threshold and to 70 km deep. History runs up to `start`.

    Attributes:
        smallest_mainshock: of the aftershock test, or None for a set without that test.
    """

    name: str
    file: str
    mc: float
    box: tuple[float, float, float, float]
    history: str
    start: str
    end: str = files.LAST_DATE
    smallest_mainshock: float | None = None

    @property
    def region(self) -> Region:
        return Region.box(*self.box)

    def events(self, catalog: Catalog) -> Catalog:
        binned = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, BIN_WIDTH))
        kept = binned.select(start=self.history, end=self.end, mc=self.mc)
        return kept[~(kept.depth > DEEPEST_KM)]

    def fitted_until(self, year: str) -> float | None:
        """The end of the years before `year`, or None if there are fewer than three."""
        end = min(to_days(year), to_days(self.end))
        return end if end - to_days(self.start) > 3 * 365 else None


_SOCAL, _NORCAL = (-122.0, -114.0, 32.0, 37.0), (-126.0, -117.5, 35.0, 42.5)
_EARTH = (-180.0, 180.0, -90.0, 90.0)

SETS = (
    RegionalSet("Southern California", files.SCEDC, 3.0, _SOCAL, "1932", "1942", smallest_mainshock=5.0),
    RegionalSet("Northern California", files.NORCAL[0], 3.0, _NORCAL, "1972", "1974", "1984", 5.0),
    RegionalSet("Japan inland", files.JAPAN, 3.0, (129.3, 146.4, 30.8, 45.6), "1995", "1996", "2017", 5.5),
    RegionalSet(
        "Turkey", files.TURKEY, 3.0, (25.0, 46.0, 35.0, 44.0), "1995", "1997", smallest_mainshock=5.3
    ),
    RegionalSet(
        "Taiwan", files.TAIWAN, 3.5, (119.0, 123.5, 21.0, 26.0), "2000", "2001", smallest_mainshock=5.8
    ),
    RegionalSet(
        "Alaska", files.ALASKA, 3.0, (-180.0, -134.0, 48.0, 67.0), "2010", "2010-07", smallest_mainshock=5.8
    ),
    RegionalSet("The whole Earth", files.OLD_WORLD, 5.3, _EARTH, "1976", "1978"),
    RegionalSet("Japan and the Kurils", files.OLD_WORLD, 5.2, (135.0, 160.0, 30.0, 50.0), "1976", "1978"),
    RegionalSet("The Andes", files.OLD_WORLD, 5.2, (-85.0, -62.0, -48.0, 5.0), "1976", "1978"),
    RegionalSet("Southern California, mc 2", files.SCEDC, 2.0, _SOCAL, "1981", "1983"),
    RegionalSet("Northern California, mc 2.2", files.NORCAL[1], 2.2, _NORCAL, "1987", "1987-07", "1997"),
    RegionalSet("San Jacinto", SAN_JACINTO, 1.0, (-117.0, -116.0, 33.0, 34.0), "2008", "2009", "2018"),
    RegionalSet("Turkey, mc 3.8", files.TURKEY, 3.8, (25.0, 46.0, 35.0, 44.0), "1995", "1997"),
    RegionalSet("Indonesia", files.COMCAT, 4.6, (90.0, 150.0, -15.0, 15.0), "2004", "2004-07"),
)

# No prior has learnt from these two.
_SWITZERLAND = RegionalSet("Switzerland", SWITZERLAND, 2.0, (5.8, 10.6, 45.7, 47.9), "2002", "2003")
_NEW_ZEALAND = RegionalSet(
    "New Zealand", files.NEW_ZEALAND, 3.2, (165.0, 180.0, -47.0, -36.0), "2014", "2015"
)


class Trial(NamedTuple):
    """A set that is fitted up to `start`, and tested from there to `end`.

    Attributes:
        small: whether its last 30 and 300 events are fitted too.
        tested_on: the set that holds the later years, if that is another.
    """

    dataset: RegionalSet
    start: str
    end: str
    small: bool = False
    tested_on: RegionalSet | None = None

    @property
    def later(self) -> RegionalSet:
        return self.tested_on or self.dataset


# Northern California's file has a gap, and ends in 1996. Its fit gets the prior of 1987.
_LATER_NORCAL = RegionalSet(
    "Northern California, later", files.NORCAL[1], 3.0, _NORCAL, "1987", "1988", "1997"
)
TESTS = (
    Trial(SETS[0], "2014", files.LAST_DATE, small=True),
    Trial(SETS[1], "1988", "1997", tested_on=_LATER_NORCAL),
    *(
        Trial(each, "2014", files.LAST_DATE, small=each.name in ("Japan inland", "Taiwan"))
        for each in SETS[2:9]
    ),
    Trial(_SWITZERLAND, "2014", files.LAST_DATE, small=True),
    Trial(_NEW_ZEALAND, "2016-07", files.LAST_DATE, small=True),
)
VALIDATION = tuple(
    Trial(each, "2005", "2014") for each in SETS[:9] if each.fitted_until("2005") and each.end > "2014"
)

SIMULATED = RegionalSet(
    "Simulated", "example", 3.0, (-120.0, -115.0, 32.0, 36.0), "2005", "2008", smallest_mainshock=4.5
)
"""What stands in for all of them where the data are missing."""


def read_sets(study: Study, wanted: Sequence[RegionalSet]) -> dict[RegionalSet, Catalog]:
    """The events of each set whose file is there. The others are named in a warning."""
    if study.simulated:
        return {SIMULATED: study.use(SIMULATED.events(study.read(SIMULATED.file)))}
    found = [each for each in wanted if study.find(each.file)]
    if missing := [each.name for each in wanted if each not in found]:
        warn(f"These sets are left out, since their files are not there: {'; '.join(missing)}.")
    catalogs = {file: study.read(file) for file in dict.fromkeys(each.file for each in found)}
    return {each: study.use(each.events(catalogs[each.file]), each.name) for each in found}
