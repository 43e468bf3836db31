"""The point processes of `socal_league`, and their inputs, all cut at the first forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import quakejax as qj
from experiments.socal_spacetime import BIN_WIDTH, REGION
from experiments.study import FAULTS, Study
from quakejax import point_process as pp
from quakejax.bvalue import BValueMap, fit_bvalue_map, select_magnitudes
from quakejax.catalog import Catalog
from quakejax.io import read_catalog
from quakejax.io.traces import trace_name, trace_number
from quakejax.point_process import PointProcess
from quakejax.workflows import Recipe

HISTORICAL = "usgs_western_us_1769_2006.txt"
SPLIT, END = "1996", "2020"
HOLDEN_START, ETAS_START = "1942", "1971"
"""The paper's start, and the year from which it takes M >= 3 to be complete."""

LEFT_OUT = (
    "Hector Mine",
    "Paxton Ranch",
    "Salt Wells Valley",
    "Kickapoo",
    "Burnt Mountain",
    "Eureka Peak",
    "Northridge",
    "Joshua Tree (seismicity)",
    "Fontana (seismicity)",
)
"""Traces known from the very earthquakes that are fitted or forecast: 1999, 2019, Landers, 1994, swarms."""

_SMALLEST_EARLIER = 6.5


def fitted_b_map(known: Catalog, mc: float) -> BValueMap:
    """From the events that the models are fitted to: b of smaller ones need not hold from M 3 to M 4."""
    events = known.select(start=ETAS_START, mc=mc)
    return fit_bvalue_map(select_magnitudes(events, region=REGION, mc=mc, bin_width=BIN_WIDTH), cell_km=20.0)


class Inputs:
    """What a model may be built from. Faults and earlier events are None where their files are missing."""

    def __init__(self, study: Study, catalog: Catalog) -> None:
        self.known, self.mc, self._study = catalog.select(end=SPLIT), 3.5 if study.quick else 3.0, study
        real = not study.simulated
        traces = [trace for trace in study.basemap.faults if trace_name(trace) not in LEFT_OUT]
        self.faults = pp.FaultMap(traces, REGION) if real and study.find(FAULTS) else None
        self.historical = study.find(HISTORICAL) if real else None

    def selected(self, catalog: Catalog, start: str, end: str) -> qj.Selection:
        """A period under the threshold and the region that all the point processes share."""
        return qj.select(catalog, mc=self.mc, bin_width=BIN_WIDTH, region=REGION, start=start, end=end)

    def with_strain(self, model: PointProcess) -> PointProcess:
        return pp.with_strain(model, self.known, HOLDEN_START, SPLIT)

    def with_transfer(self, model: PointProcess) -> PointProcess:
        return self.with_ruptures(model, transfer=True)

    def with_faults(self, model: PointProcess) -> PointProcess:
        assert self.faults is not None
        dips = [trace_number(trace, "DipDeg") for trace in self.faults.traces]
        fields = {"fault_distance": self.faults.log_distance, "fault_dip": self.faults.attribute(dips)}
        return pp.with_covariates(model, fields)

    def with_ruptures(self, model: PointProcess, transfer: bool = False) -> PointProcess:
        return pp.with_ruptures(model, self.known, faults=self.faults, transfer=transfer)

    def with_zones(self, model: PointProcess) -> PointProcess:
        return pp.with_zones(model, self.known, zones=4 if self._study.quick else 8)

    def with_b_map(self, model: PointProcess) -> PointProcess:
        return pp.with_b_map(model, self._b_map.b_at)

    def with_earlier(self, model: PointProcess) -> PointProcess:
        earlier = read_catalog(self.historical).select(end="1932", mc=_SMALLEST_EARLIER)
        return pp.with_covariates(model, {"earlier_strain": pp.earlier_strain(earlier, REGION, self.faults)})

    def with_geology(self, model: PointProcess) -> PointProcess:
        """Every part that the files at hand allow, whether or not it helps alone."""
        if self.faults is not None:
            model = self.with_ruptures(self.with_faults(model))
        if self.historical is not None:
            model = self.with_earlier(model)
        return self.with_b_map(self.with_zones(model))

    @cached_property
    def _b_map(self) -> BValueMap:
        return fitted_b_map(self.known, self.mc)


@dataclass(frozen=True)
class Variant:
    """One point process.

    Attributes:
        start: of its fit.
        model: a recipe, or a method of `Inputs` that adds a part to the fitted `base`.
        base: the variant that it adds to, starts from and is compared with.
        headline: it is in the league table and the ensemble, not only in the table of parts.
        quick: a --quick run has it too.
        needs: the inputs without which it is left out.
    """

    title: str
    start: str
    model: Recipe | Callable[[Inputs, PointProcess], PointProcess]
    base: str | None = None
    headline: bool = False
    quick: bool = False
    needs: tuple[str, ...] = ()

    def recipe(self, inputs: Inputs, base: PointProcess | None) -> Recipe:
        if isinstance(self.model, Recipe):
            return self.model
        assert base is not None
        add_part = self.model
        return qj.OwnModel(model=lambda _: add_part(inputs, base))  # A saved fit need not be built again.


_SMOOTHED = qj.EtasPlus(without=("sequences", "elongation", "incompleteness"))
_FAULTS = ("faults",)
VARIANTS = {
    "etas": Variant("etas", ETAS_START, qj.Etas(), headline=True, quick=True),
    "smoothed": Variant("etas, smoothed map", ETAS_START, _SMOOTHED, headline=True, quick=True),
    "geology": Variant(
        "etas, smoothed map, geology", ETAS_START, Inputs.with_geology, "smoothed", headline=True, quick=True
    ),
    "holden": Variant("Holden", HOLDEN_START, qj.Holden(strain="none"), headline=True, quick=True),
    "strain": Variant(
        "Holden, strain", HOLDEN_START, Inputs.with_strain, "holden", headline=True, quick=True
    ),
    "strain_ruptures": Variant("Ruptures", HOLDEN_START, Inputs.with_ruptures, "strain", needs=_FAULTS),
    "plus": Variant("etas-plus", ETAS_START, qj.EtasPlus(), headline=True),
    "faults": Variant("Fault distance and dip", ETAS_START, Inputs.with_faults, "smoothed", needs=_FAULTS),
    "ruptures": Variant("Ruptures", ETAS_START, Inputs.with_ruptures, "smoothed", needs=_FAULTS),
    "zones": Variant("Zones", ETAS_START, Inputs.with_zones, "smoothed"),
    "b_map": Variant("b-value map", ETAS_START, Inputs.with_b_map, "smoothed"),
    "earlier": Variant(
        "Events before 1932", HOLDEN_START, Inputs.with_earlier, "strain", needs=("historical",)
    ),
    "etas_faults": Variant("Fault distance and dip", ETAS_START, Inputs.with_faults, "etas", needs=_FAULTS),
    "transfer": Variant(
        "Ruptures, strain at their ends", HOLDEN_START, Inputs.with_transfer, "strain", needs=_FAULTS
    ),
}
