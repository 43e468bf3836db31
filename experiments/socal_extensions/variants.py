"""The models of `socal_extensions`. Each adds one part to another that is already fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import quakejax as qj
from experiments.socal_league.models import ETAS_START, HISTORICAL, LEFT_OUT, fitted_b_map
from experiments.socal_mpp.setting import BIN_WIDTH, END, FIRST, MC, REGION, START
from experiments.study import FAULTS, Study
from quakejax import point_process as pp
from quakejax.bvalue import BValueMap
from quakejax.catalog import Catalog
from quakejax.io import read_catalog
from quakejax.io.traces import trace_name, trace_number
from quakejax.point_process import PointProcess
from quakejax.point_process.parameters import hold
from quakejax.point_process.presets.drift import DRIFT_SPREADS
from quakejax.point_process.presets.holden import with_paper_estimator
from quakejax.times import to_days

LAST = "2020"
_SMALLEST_EARLIER = 6.5
_ALL_FIVE_BETAS = DRIFT_SPREADS | {"productivity.alpha": 0.1, "spatial.sharpness": 1.0}


class Inputs:
    """What the models are built from, cut at the end of the fit. What has no file is None."""

    def __init__(self, study: Study, catalog: Catalog) -> None:
        self.catalog, self.known, self.mc = catalog, catalog.select(end=END), 3.5 if study.quick else MC
        traces = [trace for trace in study.basemap.faults if trace_name(trace) not in LEFT_OUT]
        real, file = not study.simulated, study.find(HISTORICAL)
        self.faults = pp.FaultMap(traces, REGION) if real and study.find(FAULTS) else None
        self.earlier = read_catalog(file).select(end=FIRST, mc=_SMALLEST_EARLIER) if real and file else None

    def split(self, start: float) -> tuple[qj.Selection, qj.Selection]:
        rules = {"mc": self.mc, "bin_width": BIN_WIDTH, "region": REGION}
        return qj.select(self.catalog, start=start, end=LAST, **rules).split(END)  # type: ignore[arg-type]

    def holden(self, smoothing: float) -> PointProcess:
        return qj.Holden(strain="none", smoothing=smoothing).build(self.split(START)[0])

    def as_paper(self, model: PointProcess) -> PointProcess:
        return with_paper_estimator(model, self.known, END)

    def strain(
        self, model: PointProcess, origin: float = FIRST, release: str = "exponential"
    ) -> PointProcess:
        return pp.with_strain(model, self.known, origin, END, release=release)

    def scaled_strain(self, model: PointProcess) -> PointProcess:
        """Its falloff is the paper's new beta7."""
        aliases = (*model.aliases, ("strain.release.falloff", "beta7"))
        return self.strain(model, release="scaled").replace(aliases=aliases)

    def even_strain(self, model: PointProcess, origin: float = FIRST) -> PointProcess:
        """Each event releases 1 everywhere, as in the published fit."""
        return hold(self.strain(model, origin), {"beta7": 0.0, "beta8": 0.0})

    def local_strain(self, model: PointProcess) -> PointProcess:
        """Each event releases 1 at its own place, and half of that 0.83 degrees away."""
        return hold(self.strain(model), {"beta7": 0.0, "beta8": 1.0})

    def loading(self, model: PointProcess) -> PointProcess:
        """The fault file has no slip rates, so every trace slips alike."""
        assert self.faults is not None
        return pp.with_loading(model, self.faults.slip_density())

    def starting_strain(self, model: PointProcess) -> PointProcess:
        assert self.earlier is not None
        return pp.with_starting_strain(model, self.earlier, faults=self.faults)

    def drifting_betas(self, model: PointProcess) -> PointProcess:
        return pp.with_drift(model, START, END, spreads=_ALL_FIVE_BETAS)

    def fault_covariates(self, model: PointProcess) -> PointProcess:
        assert self.faults is not None
        dips = self.faults.attribute([trace_number(trace, "DipDeg") for trace in self.faults.traces])
        return pp.with_covariates(model, {"fault_distance": self.faults.log_distance, "fault_dip": dips})

    def ruptures(self, model: PointProcess) -> PointProcess:
        return pp.with_ruptures(model, self.known, faults=self.faults)

    @cached_property
    def b_map(self) -> BValueMap:
        return fitted_b_map(self.known, self.mc)


@dataclass(frozen=True)
class Variant:
    """One model.

    Attributes:
        build: from the inputs and the fitted `base` to the model at its start values.
        base: the variant that it adds to, starts from and is compared with.
        shown: the parameters that the table gives.
        needs: the input without which it is left out.
        start: of its fit.
        forecasts: False for the paper's map, which is 0 where nothing has happened, and cannot be scored.
    """

    title: str
    build: Callable[[Inputs, PointProcess], PointProcess]
    base: str | None = None
    shown: tuple[str, ...] = ()
    needs: str | None = None
    start: float = START
    forecasts: bool = True


_AFTERSHOCKS, _STRAIN = ("beta1", "beta2", "beta3", "beta4", "beta5"), ("beta6", "beta7", "beta8")
_PLUS = to_days(ETAS_START)
VARIANTS = {
    "paper": Variant(
        "The paper's estimator and map",
        lambda given, _: given.as_paper(given.holden(smoothing=0.0)),
        shown=_AFTERSHOCKS,
        forecasts=False,
    ),
    "paper_strain": Variant(
        "Strain from 1932", Inputs.strain, "paper", _AFTERSHOCKS + _STRAIN, forecasts=False
    ),
    "paper_even": Variant(
        "The same, beta7 = beta8 = 0", Inputs.even_strain, "paper", _STRAIN[:1], forecasts=False
    ),
    "paper_even_1942": Variant(
        "The same from 1942",
        lambda given, base: given.even_strain(base, START),
        "paper",
        _STRAIN[:1],
        forecasts=False,
    ),
    "tied": Variant("The paper's estimator", lambda given, _: given.as_paper(given.holden(smoothing=1.0))),
    "tied_strain": Variant("Strain", Inputs.strain, "tied", _STRAIN),
    "holden": Variant("Holden without strain", lambda given, _: given.holden(smoothing=1.0)),
    "strain": Variant("Strain", Inputs.strain, "holden", _STRAIN),
    "scaled": Variant("Scaled release", Inputs.scaled_strain, "holden", _STRAIN[:2]),
    "local": Variant("Strain with beta8 = 1", Inputs.local_strain, "holden", _STRAIN[:1]),
    "loading": Variant(
        "Loading along faults", Inputs.loading, "strain", (*_STRAIN, "loading_share"), "faults"
    ),
    "starting": Variant("Events before 1932", Inputs.starting_strain, "strain", _STRAIN, "earlier"),
    "local_starting": Variant("Events before 1932", Inputs.starting_strain, "local", _STRAIN[:1], "earlier"),
    "b_in_time": Variant(
        "b in time", lambda given, base: pp.with_varying_b(base, given.known, START, END), "holden"
    ),
    "rate_in_time": Variant(
        "Background in time", lambda given, base: pp.with_latent_rate(base, given.known, START, END), "holden"
    ),
    "drift": Variant("beta1 to beta5 in time", Inputs.drifting_betas, "holden", _AFTERSHOCKS),
    "plus": Variant("etas-plus", lambda given, _: qj.EtasPlus().build(given.split(_PLUS)[0]), start=_PLUS),
    "plus_faults": Variant(
        "Fault distance and dip",
        Inputs.fault_covariates,
        "plus",
        ("fault_distance", "fault_dip"),
        "faults",
        _PLUS,
    ),
    "plus_ruptures": Variant("Ruptures", Inputs.ruptures, "plus", needs="faults", start=_PLUS),
    "plus_zones": Variant(
        "8 zones", lambda given, base: pp.with_zones(base, given.known), "plus", start=_PLUS
    ),
    "plus_b_map": Variant(
        "b-value map", lambda given, base: pp.with_b_map(base, given.b_map.b_at), "plus", start=_PLUS
    ),
}
