"""The regions, with every choice that the test makes for each."""

from typing import NamedTuple

from experiments.world_aftershocks.sets import COMCAT, NORCAL, OKLAHOMA, OLD_WORLD, SCEDC
from experiments.world_aftershocks.sets import CREDITS as AFTERSHOCK_CREDITS
from quakejax.geometry import Region

SOCAL = "scedc_m3.csv"
_JAPAN, _TURKEY = "world/japan_inland_1995_2016.csv.xz", "world/turkey_1995_2018.csv.xz"
_TAIWAN, _ALASKA = "world/taiwan_2000_2018.csv.xz", "world/alaska_2010_2018.csv.xz"
_GEONET, _KNMI = "world/new_zealand_2014_2017.csv.xz", "world/netherlands_induced_1986_2017.csv.xz"
CREDITS = AFTERSHOCK_CREDITS | {SOCAL: AFTERSHOCK_CREDITS[SCEDC], _KNMI: "KNMI"}


class Case(NamedTuple):
    """A catalog in a box, whose years before `split` are fitted and whose later ones are forecast.

    Attributes:
        box: west, east, south and north.
        mc: the small threshold.
        large: 1.5 above it, or less where that leaves too few events.
        cell_km: 10 on land, 30 at subduction zones, and 3 for small induced events.
        days: the length of a quiescence or a gap. It is shorter in a short catalog.
    """

    name: str
    file: str
    box: tuple[float, float, float, float]
    mc: float
    large: float
    start: str
    split: str
    end: str
    cell_km: float = 10.0
    days: float = 365.0

    @property
    def region(self) -> Region:
        return Region.box(*self.box)


_NORTH = (-125.0, -117.5, 37.0, 42.0)  # It does not overlap the southern box.
CASES = (
    Case("Southern California", SOCAL, (-121, -114, 32, 37), 3.3, 4.8, "1950", "1990", "2020"),
    Case("Northern California 1974-83", NORCAL[0], _NORTH, 3.0, 4.5, "1974", "1981", "1984"),
    Case("Northern California 1987-96", NORCAL[1], _NORTH, 2.7, 4.2, "1987", "1993", "1997"),
    Case("Japan inland", _JAPAN, (129, 147, 30, 46), 3.5, 5.0, "1995", "2008", "2016-09-27"),
    Case("Turkey", _TURKEY, (25, 46, 35, 44), 4.0, 5.3, "1995", "2009", "2018-10-31"),
    Case("Taiwan", _TAIWAN, (119.5, 123, 21.5, 25.5), 3.7, 5.2, "2001", "2011", "2018-12-30"),
    Case("Alaska", _ALASKA, (-180, -134, 50, 67), 4.0, 5.3, "2010", "2015", "2019", 30, 180),
    Case(
        "New Zealand", _GEONET, (165, 180, -47, -36), 3.2, 4.7, "2014-11-15", "2016-07", "2017-02-14", 30, 90
    ),
    Case("Oklahoma", OKLAHOMA, (-100, -94.5, 33.5, 38), 2.7, 4.0, "2010", "2015-07", "2016-09-20", 10, 180),
    Case("Netherlands", _KNMI, (6.2, 7.3, 52.7, 53.7), 1.5, 2.5, "1996", "2011", "2017-06", 3),
    Case("Chile", COMCAT, (-77, -66, -45, -17), 4.6, 6.1, "2004-06", "2013", "2019", 30),
    Case("Vanuatu and the Solomons", OLD_WORLD, (150, 173, -23, -3), 5.2, 6.7, "1976", "2001", "2019", 30),
)
SIMULATED = Case("Simulated", "example", (-120, -115, 32, 36), 3.0, 4.5, "1932", "1990", "2020")
"""What stands in for all of them where the data are missing."""
