"""Geology for a point-process recipe: the files are read, and each becomes a part of the model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region, Trace
from quakejax.io import read_catalog
from quakejax.io.bvalue import read_bvalue_map
from quakejax.io.rasters import read_raster
from quakejax.io.ruptures import read_ruptures
from quakejax.io.slow_slip import read_slow_slip
from quakejax.io.traces import read_traces, trace_name, trace_number
from quakejax.notices import option, say
from quakejax.point_process import FaultMap, KnownRupture, PointProcess, earlier_strain, with_b_map
from quakejax.point_process.presets.geology_faults import Field
from quakejax.selection import Selection
from quakejax.times import format_time, to_days

_SMALLEST_EARLIER = 6.5


@dataclass(frozen=True, kw_only=True)
class Geology:
    """What to add to a point process, from files. The `with_` functions of `point_process` take objects.

    Attributes:
        faults: fault traces, as GeoJSON or a shapefile. The background leans on their distance.
        without_fault: the names of faults to leave out, say those mapped after their earthquakes.
        fault_attribute: numbers in the fault file, such as slip rate, to use as covariates.
        raster: maps to use as covariates, each FILE or FILE:LAYER.
        earlier_events: a catalog whose M >= 6.5 before the first event give a covariate.
        rupture_above: events from this magnitude up rupture along the nearest fault.
        ruptures: mapped ruptures, as lines with a time or date attribute.
        strain_transfer: let strain rise beyond the ends of a rupture.
        b_map: the folder of a b-value map. b then varies in space.
        zones: aftershock productivity, c and p vary among so many zones, or among a file's polygons.
        drift: they change with time, in so many steps.
        loading: where strain builds: "faults", "faults:NAME" by that slip rate, or a map's FILE[:LAYER].
        slow_slip: aseismic slip that releases strain, as lines with the attributes start, end and slip.
        starting_strain: a catalog whose M >= 6.5 before the fit set the strain at its start.

    Example:
        >>> import quakejax as qj
        >>> recipe = qj.EtasPlus(geology=qj.Geology(faults="faults.geojson", zones=6))
    """

    faults: str | Path | None = None
    without_fault: Sequence[str] | None = None
    fault_attribute: Sequence[str] | None = None
    raster: Sequence[str | Path] | None = None
    earlier_events: str | Path | None = None
    rupture_above: float | None = None
    ruptures: str | Path | None = None
    strain_transfer: bool = False
    b_map: str | Path | None = None
    zones: int | str | Path | None = None
    drift: int | None = None
    loading: str | Path | None = None
    slow_slip: str | Path | None = None
    starting_strain: str | Path | None = None

    def __post_init__(self) -> None:
        for name in ("without_fault", "fault_attribute", "raster"):
            if isinstance(value := getattr(self, name), str | Path):
                object.__setattr__(self, name, (value,))
        for name in ("without_fault", "fault_attribute", "rupture_above"):
            if getattr(self, name) and self.faults is None:
                raise QuakejaxError(f"{option(name)} needs {option('faults')}.")
        if self._loads_by_faults and self.faults is None:
            raise QuakejaxError(f"{option('loading')} faults needs {option('faults')}.")
        if self.strain_transfer and self.rupture_above is None and self.ruptures is None:
            raise QuakejaxError(
                f"{option('strain_transfer')} needs {option('rupture_above')} or {option('ruptures')}."
            )

    @property
    def _loads_by_faults(self) -> bool:
        return isinstance(self.loading, str) and self.loading.partition(":")[0] == "faults"

    def _add_to(self, model: PointProcess, events: Selection) -> tuple[PointProcess, list[str]]:
        """The extended model, and warnings about it."""
        warnings: list[str] = []
        faults = None if self.faults is None else pp.FaultMap(self._traces(Path(self.faults)), model.region)
        model = pp.with_covariates(model, self._covariates(model, events, faults, warnings))
        if self.rupture_above is not None or self.ruptures is not None:
            model = pp.with_ruptures(
                model,
                events.catalog,
                faults=None if self.rupture_above is None else faults,
                known=[] if self.ruptures is None else _known_ruptures(Path(self.ruptures), events),
                smallest=self.rupture_above or 0.0,
                transfer=self.strain_transfer,
            )
        if self.b_map is not None:
            model = _with_b_map(model, Path(self.b_map), events)
        if self.zones is not None:
            model = pp.with_zones(model, events.catalog, zones=_zones(str(self.zones)))
        if self.drift is not None:
            model = pp.with_drift(model, events.start, events.end, steps=self.drift)
        return self._with_strain_sources(model, events, faults, warnings), warnings

    def _with_strain_sources(
        self, model: PointProcess, events: Selection, faults: FaultMap | None, warnings: list[str]
    ) -> PointProcess:
        for name in ("loading", "slow_slip", "starting_strain"):
            if getattr(self, name) is not None and model.strain is None:
                raise QuakejaxError(f"{option(name)} needs a model with strain. Give {option('strain')}.")
        if model.strain is None:
            return model
        origin = float(model.strain.origin.days)
        if self.loading is not None:
            model = pp.with_loading(model, self._loading(model, faults, warnings))
        if self.slow_slip is not None:
            model = pp.with_aseismic_slip(model, _episodes(Path(self.slow_slip), origin, events))
        if self.starting_strain is not None:
            model = pp.with_starting_strain(model, _earlier(self.starting_strain, origin), faults=faults)
        return model

    def _loading(self, model: PointProcess, faults: FaultMap | None, warnings: list[str]) -> Field:
        if not self._loads_by_faults:
            return _raster(str(self.loading), model, warnings)
        assert faults is not None
        if not (attribute := str(self.loading).partition(":")[2]):
            return faults.slip_density()
        rates = self._numbers(faults, attribute)
        if unknown := int(np.isnan(rates).sum()):
            warnings.append(f"{unknown:,} of {len(rates):,} traces have no {attribute}, and load nothing.")
        return faults.slip_density(rates)

    def _numbers(self, faults: FaultMap, attribute: str) -> list[float]:
        values = [trace_number(trace, attribute) for trace in faults.traces]
        if np.isnan(values).all():
            present = ", ".join(map(str, faults.traces[0].attributes)) or "no attributes"
            raise QuakejaxError(f"{self.faults} has no number named {attribute!r}. It has {present}.")
        return values

    def _traces(self, path: Path) -> list[Trace]:
        traces = read_traces(path)
        names = [trace_name(trace).casefold() for trace in traces]
        unwanted = {name.casefold(): name for name in self.without_fault or ()}
        for key in unwanted.keys() - set(names):
            raise QuakejaxError(f"{path} has no fault named {unwanted[key]!r}.")
        kept = [trace for trace, name in zip(traces, names, strict=True) if name not in unwanted]
        say(f"Using {len(kept):,} of the {len(traces):,} traces in {path.name}.")
        return kept

    def _covariates(
        self, model: PointProcess, events: Selection, faults: FaultMap | None, warnings: list[str]
    ) -> dict[str, Field]:
        fields: dict[str, Field] = {}

        def add(prefix: str, text: str, field: Field) -> None:
            name = prefix + re.sub(r"\W+", "_", text.lower()).strip("_")
            fields[name if name not in fields else f"{name}_{len(fields)}"] = field

        if faults is not None:
            fields["fault_distance"] = faults.log_distance
            for attribute in self.fault_attribute or ():
                add("fault_", attribute, faults.attribute(self._numbers(faults, attribute)))
        for path in map(str, self.raster or ()):
            add("map_", re.sub(r"\.\w+", "", Path(path).name), _raster(path, model, warnings))
        if self.earlier_events is not None:
            earlier = _earlier(self.earlier_events, events.catalog.time[0])
            fields["earlier_strain"] = earlier_strain(earlier, model.region, faults)
        return fields


def _raster(path: str, model: PointProcess, warnings: list[str]) -> Field:
    raster, background = read_raster(path), model.background
    covered = np.average(np.isfinite(raster.at(*background.grid.centres())), weights=background.area)
    if not covered:
        raise QuakejaxError(f"{path} has no value in the region {model.region}.")
    if covered < 0.95:
        warnings.append(f"{path} covers {covered:.0%} of the region. Elsewhere it has no effect.")
    return raster.at


def _earlier(path: str | Path, end: float) -> Catalog:
    earlier = read_catalog(path).select(end=end, mc=_SMALLEST_EARLIER)
    if not len(earlier):
        raise QuakejaxError(f"{path} has no M >= {_SMALLEST_EARLIER} before the catalog.")
    say(f"The starting strain comes from those near the region among {earlier}.")
    return earlier


def _episodes(path: Path, origin: float, events: Selection) -> list[pp.SlowSlip]:
    """One that ends after the fit is left out: its slip was not yet known."""
    given = read_slow_slip(path, events.region)
    kept = [each for each in given if origin <= to_days(each.start) and to_days(each.end) <= events.end]
    if not kept:
        raise QuakejaxError(f"No episode in {path} lies wholly within the fitted period.")
    say(f"{len(kept):,} of the {len(given):,} episodes in {path.name} lie wholly within the fitted period.")
    return kept


def _known_ruptures(path: Path, events: Selection) -> list[KnownRupture]:
    given = read_ruptures(path)
    kept = [
        rupture
        for rupture in given
        if events.catalog.time[0] // 1 <= rupture.days < events.end
        and events.region.contains(*rupture.points.T).any()
    ]
    if not kept:
        raise QuakejaxError(f"No rupture in {path} is in the catalog's period and region.")
    say(f"{len(kept):,} of the {len(given):,} ruptures in {path.name} are in the period and the region.")
    return kept


def _with_b_map(model: PointProcess, path: Path, events: Selection) -> PointProcess:
    stored = read_bvalue_map(path)
    if (stored.at(*model.background.grid.centres()) == stored.regional_b).all():
        raise QuakejaxError(f"The b-value map in {path} does not cover the region {model.region}.")
    if stored.end > events.end + 1.0:
        raise QuakejaxError(
            f"The b-value map in {path} has seen events up to {format_time(stored.end)}, after the fit's "
            "end, so forecasts would know their future. "
            f"Make it with {option('end')} {format_time(events.end)}."
        )
    return with_b_map(model, stored.at)


def _zones(text: str) -> int | list[Region]:
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    zones = []
    for number, trace in enumerate(read_traces(text), start=1):
        try:
            if (trace.points[0] != trace.points[-1]).any():
                raise QuakejaxError("it is an open line, and a zone must be a polygon.")
            zones.append(Region(tuple(map(tuple, trace.points[:-1]))))
        except QuakejaxError as error:
            raise QuakejaxError(f"{text}, outline {number}: {error}") from None
    return zones
