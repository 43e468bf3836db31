"""The recipe of a b-value map, and the steps that fit and check it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from quakejax.bvalue import BValueMap, MagnitudeSample, compare_maps, distance_to_faults, fit_bvalue_map
from quakejax.bvalue.comparison import VARYING_PRIOR
from quakejax.bvalue.findings import Comparison, change_findings, map_findings
from quakejax.bvalue.layers import change_layers, map_layers
from quakejax.bvalue.maps import Method, check_options, usual_cell_km, with_error
from quakejax.bvalue.memory import output_grid
from quakejax.errors import QuakejaxError
from quakejax.geometry import Trace
from quakejax.io.rasters import read_raster
from quakejax.io.stored import to_plain
from quakejax.io.traces import read_traces
from quakejax.notices import choice, option, say
from quakejax.reports.bvalue.findings import comparison_verdict
from quakejax.selection import Selection, account
from quakejax.selection.account import allowing_for
from quakejax.selection.checks import Kind
from quakejax.selection.events import count_by_reason
from quakejax.times import TimeLike, format_time, to_days
from quakejax.workflows.base import Job, Recipe
from quakejax.workflows.bvalue_events import complete_magnitudes, given_mc, mapped_events
from quakejax.workflows.bvalue_fitted import FittedBValues

__all__ = ["BValues", "FittedBValues"]

_LATER_SHARE = 0.25
_LEAST_EVENTS_A_PERIOD = 50
_VARYING = ("prior_b", "mean_with", "amplitude_with")
_CHOSEN = ("cell_km", "spacing", "split")


@dataclass(frozen=True, kw_only=True)
class BValues(Recipe):
    """A map of the Gutenberg-Richter b-value with its uncertainty, after Holschneider et al.

    nu = -ln(b ln 10) is a Gaussian process. If the selection's `mc` was given, it holds everywhere. If it
    came from the data, events of every magnitude are taken and Mc is found by place and era. Events before
    the selection's start are not used. What is None is chosen from the data.

    Attributes:
        faults: a GeoJSON file, a shapefile or traces, along which b may vary more slowly than across.
        method: the "exact" likelihood of the magnitudes, or the paper's local "moments".
        positive: use b-positive differences, against incompleteness after large events.
        mc_correction: what an estimated Mc adds to the fullest bin nearby. Default: until b is stable.
        cell_km: the cells in which events are pooled. Default: about a 64th of the region's width, and 10
            for "moments".
        spacing: of the grid that is drawn and stored, in degrees. Default: about 50,000 points.
        split: compare b, and test maps of earlier events on later ones, across this time. Default: before
            the last quarter of the events. The map itself has all the events.
        no_split: make the map alone, which is one fit in place of five, or seven with faults.
        memory_gb: refuse a map that needs more. Default: what the machine has.
        prior_b: a raster file of the b to which the map returns far from events.
        mean_with: a raster file, or "faults" for the distance to them. ln b gets a trend with it.
        amplitude_with: the same, for a covariate with which b varies more, or less.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog().select(start="2005"), mc=3.0, end="2015")
        >>> recipe = qj.BValues(cell_km=50, spacing=0.5, no_split=True)
        >>> round(qj.fit(recipe, events, progress=False).regional.b, 1)
        1.0
    """

    faults: str | Path | Sequence[Trace] | None = None
    method: Method = "exact"
    positive: bool = False
    mc_correction: float | None = None
    cell_km: float | None = None
    spacing: float | None = None
    split: TimeLike | None = None
    no_split: bool = False
    memory_gb: float | None = None
    prior_b: str | Path | None = None
    mean_with: str | Path | None = None
    amplitude_with: str | Path | None = None

    def __post_init__(self) -> None:
        check_options(self.method, self.cell_km)
        for name in _VARYING:
            if not isinstance(source := getattr(self, name), str | os.PathLike | None):
                raise QuakejaxError(f"{name} is a raster file. bvalue.fit_bvalue_map takes a function.")
            if source == "faults" and (name == "prior_b" or self.faults is None):
                needed = "a raster of b" if name == "prior_b" else option("faults")
                raise QuakejaxError(f"{option(name)} faults needs {needed}.")
        if self.split is not None and self.no_split:
            raise QuakejaxError(f"Give {option('split')} or {option('no_split')}, not both.")
        if self.split is not None:
            to_days(self.split)  # A mistyped time need not wait for the fit.
        if not (self.faults is None or isinstance(self.faults, str | os.PathLike)):
            if not isinstance(self.faults, Sequence) or not all(isinstance(t, Trace) for t in self.faults):
                raise QuakejaxError("faults is a file, or the traces that io.traces.read_traces returns.")
            object.__setattr__(self, "faults", tuple(self.faults))

    def __repr__(self) -> str:
        """Traces are counted, and not listed."""
        return f"BValues({', '.join(f'{name}={value!r}' for name, value in self._settings().items())})"

    def _prepared(self, events: Selection) -> Selection:
        return mapped_events(allowing_for(events, [Kind.B_POSITIVE if self.positive else Kind.TIED_TIMES]))

    def resolved(self, events: Selection) -> Self:
        """With the cells, the spacing and the split. `mc_correction` stays None, as each era gets its own."""
        events = mapped_events(events)
        return self._resolved(events, self._sample(events, events.end))

    def _resolved(self, events: Selection, sample: MagnitudeSample) -> Self:
        split = None if self.no_split else self._choose_split(sample)
        return replace(
            self,
            cell_km=self.cell_km or usual_cell_km(self.method, events.region),
            spacing=output_grid(events.region, self.spacing, self.memory_gb).step,
            split=None if split is None else format_time(split),
            no_split=split is None,
        )

    def _fit(self, events: Selection, job: Job) -> FittedBValues:
        events, faults = mapped_events(events), self._traces()
        varying = self._varying(faults)
        sample = self._sample(events, events.end)
        chosen = self._resolved(events, sample)
        self._announce(sample, chosen)
        grid = output_grid(events.region, chosen.spacing, self.memory_gb)
        options = {
            "method": self.method,
            "faults": faults,
            "cell_km": chosen.cell_km,
            "memory_gb": self.memory_gb,
            **varying,
        }
        with job.timed("map"):
            result = fit_bvalue_map(sample, **options)
            layers = map_layers(result, grid)
        say(f"The regional b is {with_error(result.regional)}.")
        settings = account.settings(events) | self._settings() | {"mc": given_mc(events)}
        fit = FittedBValues(
            result=result,
            events=events,
            settings=to_plain(settings | {name: getattr(chosen, name) for name in _CHOSEN}),
            seed=job.seed,
            region=events.region,
            start=events.start,
            end=events.end,
            grid=grid,
            layers=layers,
            faults=faults,
            findings=map_findings(result, layers, account.account(events)["left_out"]),
        )
        if chosen.split is None:
            return fit
        split = to_days(chosen.split)
        say("Comparing the two periods, and testing maps of the first on the second.")
        with job.timed("change"):
            fit = with_change(fit, split, memory_gb=self.memory_gb)
        try:
            with job.timed("comparison"):
                # The earlier events get an Mc of their own, since that of `sample` has seen the later ones.
                earlier, later = self._sample(events, split), sample.select(start=split)
                own = {VARYING_PRIOR: fit_bvalue_map(earlier, **options)} if varying else None
                return with_comparison(
                    fit, earlier, later, split, fitted=own, cell_km=self.cell_km, memory_gb=self.memory_gb
                )
        except QuakejaxError as error:
            return replace(fit, doubts=(*fit.doubts, f"The maps were not tested on later events. {error}"))

    def _settings(self) -> dict[str, Any]:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(self.faults, tuple):
            settings["faults"] = f"{len(self.faults):,} traces" if self.faults else None
        if self.split is not None:
            settings["split"] = format_time(to_days(self.split))
        return to_plain(settings)

    def _traces(self) -> Sequence[Trace]:
        if isinstance(self.faults, str | os.PathLike):
            return read_traces(Path(self.faults).expanduser())
        return self.faults or ()

    def _varying(self, faults: Sequence[Trace]) -> dict[str, Any]:
        """The options of `fit_bvalue_map` that make the prior vary in space, as far as they were given."""
        sources = {name: source for name in _VARYING if (source := getattr(self, name)) is not None}
        return {
            name: distance_to_faults(faults)
            if source == "faults"
            else read_raster(Path(source).expanduser()).at
            for name, source in sources.items()
        }

    def _sample(self, events: Selection, end: float) -> MagnitudeSample:
        if self.mc_correction is not None and given_mc(events) is not None:
            raise QuakejaxError(
                f"{option('mc_correction')} adjusts an estimated Mc, so it cannot go with {option('mc')}."
            )
        settings = self._settings() | {"mc": given_mc(events), "bin_width": events.bin_width}
        return complete_magnitudes(events.catalog.select(end=end), events.region, settings)

    def _choose_split(self, sample: MagnitudeSample) -> float | None:
        usual = float(sample.time[int((1 - _LATER_SHARE) * len(sample))] // 1)
        split = usual if self.split is None else to_days(self.split)
        before = int((sample.time < split).sum())
        if min(before, len(sample) - before) >= _LEAST_EVENTS_A_PERIOD:
            return split
        if self.split is not None:
            raise QuakejaxError(
                f"{option('split')} {self.split} has {before:,} complete events before it and "
                f"{len(sample) - before:,} after. Each period needs {_LEAST_EVENTS_A_PERIOD}."
            )
        return None

    def _announce(self, sample: MagnitudeSample, chosen: Self) -> None:
        left_out = f", and leaving out {count_by_reason(sample.left_out)}" if sample.left_out else ""
        say(f"Mc is {sample.mc_source}.", f"Mapping {len(sample):,} events{left_out}:")
        for name in _CHOSEN:
            if (value := getattr(chosen, name)) is not None:
                say(choice(name, value, from_data=getattr(self, name) is None))
        if chosen.no_split and not self.no_split:
            say("There are too few events to compare two periods.")


def with_change(fit: FittedBValues, split: float, *, memory_gb: float | None = None) -> FittedBValues:
    """The fit with maps of b before and after a time."""
    layers, doubts = change_layers(fit.result, fit.grid, split, memory_gb)
    findings = replace(fit.findings, change=change_findings(fit.result.sample, layers, split))
    return replace(fit, layers={**fit.layers, **layers}, findings=findings, doubts=(*fit.doubts, *doubts))


def with_comparison(
    fit: FittedBValues,
    earlier: MagnitudeSample,
    later: MagnitudeSample,
    split: float,
    *,
    fitted: Mapping[str, BValueMap] | None = None,
    cell_km: float | None = None,
    memory_gb: float | None = None,
) -> FittedBValues:
    """The fit with the scores of `compare_maps`."""
    scores = compare_maps(
        earlier, later, faults=fit.faults, fitted=fitted, cell_km=cell_km, memory_gb=memory_gb
    )
    say(comparison_verdict(scores))
    comparison = Comparison(format_time(split), len(later), later.regional, scores)
    return replace(fit, findings=replace(fit.findings, comparison=comparison))
