"""A space-time fit and its forecasts in a result folder."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation import Estimate
from quakejax.forecast import StepForecast
from quakejax.geometry import DEGREES, Grid, Projection, Region
from quakejax.io.results import Result, ResultFolder, read_result
from quakejax.spacetime import Assessment, Layout, Outlook, SpacetimeFit, build_model
from quakejax.spacetime.assessment import Scores, diagnose_with, outlook_of
from quakejax.spacetime.chains import Moments
from quakejax.spacetime.model import Parameters
from quakejax.times import format_time

__all__ = ["read_spacetime", "write_forecasts", "write_spacetime"]

STRUCTURE, ARRAYS, FIRST_RUN = "spacetime.json", "spacetime.npz", "first_run.nc"
_FORECAST = "forecast.npz"
_FIELDS = Parameters._fields[1:]
_OBSERVED = ("time", "longitude", "latitude", "magnitude", "depth")


def write_spacetime(folder: ResultFolder, fit: SpacetimeFit) -> None:
    """Write all that `read_spacetime` needs, and put the fit's size and parameters in the summary."""
    layout, model = fit.layout, fit.model
    folder.write_json(
        STRUCTURE,
        {
            "layout": {each.name: getattr(layout, each.name) for each in fields(layout)},
            "link": model.link.name,
            "bounded": model.bounded,
            "cycle_days": None if model.period is None else np.asarray(model.period) * layout.unit_days,
            "priors": fit.priors,
            "has_statistics": bool(fit.statistics),
        },
    )
    groups: dict[str, Any] = {
        "scalars": fit.parameters.scalars,
        "final": fit.final,
        "path_mean": {name: moments.mean for name, moments in fit.paths.items()},
        "path_variance": {name: moments.variance for name, moments in fit.paths.items()},
    }
    arrays = {f"{group}.{name}": values for group, named in groups.items() for name, values in named.items()}
    folder.write_arrays(
        ARRAYS, arrays | {name: getattr(fit.parameters, name) for name in _FIELDS} | {"keeps": fit.keeps}
    )
    folder.write_posterior(fit.draws, sample_stats=fit.statistics)
    if fit.first_run:
        folder.write_posterior(fit.first_run, name=FIRST_RUN)
    folder.summary |= {
        "cells": layout.lattice.size,
        "covered_cells": int(layout.covered.sum()),
        "steps": layout.steps,
        "reference_days": layout.unit_days,
        "parameters": {name: {"estimate": np.median(v), "sd": v.std()} for name, v in fit.draws.items()},
        "diagnostics": fit.diagnostics.summary(),
    }


def write_forecasts(folder: ResultFolder, fit: SpacetimeFit, forecasts: Outlook | Assessment) -> None:
    """Write cells.csv and forecast.npz, and put the totals and any scores in the summary."""
    outlook = outlook_of(forecasts)
    steps = outlook.steps
    arrays = {
        "edges": steps.edges,
        "active": steps.active,
        "at_once": steps.probability,
        "whole_period": outlook.period.probability,
        "counts": outlook.counts,
        "expected_counts": outlook.expected_counts,
    }
    folder.summary["diagnostics"] = diagnose_with(fit, outlook).summary()
    folder.summary["forecast"] = {
        "magnitude": steps.magnitude,
        "start": format_time(steps.edges[0]),
        "end": format_time(steps.edges[-1]),
        "expected_count": outlook.expected_count(),
        "interval_90": outlook.interval(0.9),
    }
    if isinstance(forecasts, Assessment):
        arrays["one_step_ahead"] = forecasts.one_step_ahead.probability
        arrays["reference"] = forecasts.reference.probability
        if forecasts.observed is not None:
            arrays |= {f"observed.{name}": getattr(forecasts.observed, name) for name in _OBSERVED}
        folder.summary["scores"] = forecasts.scores
    folder.write_table("cells.csv", outlook._columns())
    folder.write_arrays(_FORECAST, arrays)


def read_forecasts(result: Result, layout: Layout) -> Outlook | Assessment | None:
    """The inverse of `write_forecasts`. None if there are none, or only the part that version 0.1.0 kept."""
    arrays = result.read_arrays(_FORECAST) if result.has(_FORECAST) else {}
    if "whole_period" not in arrays:
        return None

    def chances(name: str, edges: Any = slice(None)) -> StepForecast:
        magnitude, active = result.summary["forecast"]["magnitude"], arrays["active"]
        return StepForecast(
            layout.grid, arrays["edges"][edges], magnitude, arrays[name], active, layout.bin_width
        )

    try:
        period = chances("whole_period", [0, -1])
        outlook = Outlook(chances("at_once"), period, arrays["counts"], arrays["expected_counts"])
        if "observed.time" not in arrays:
            return outlook
        scores = {name: _scores(stored) for name, stored in result.summary["scores"].items()}
        observed = Catalog(
            **{name: arrays[f"observed.{name}"] for name in _OBSERVED}, extra={}, frame=DEGREES
        )
        return Assessment(outlook, chances("one_step_ahead"), chances("reference"), scores, observed)
    except (KeyError, TypeError, ValueError) as error:
        raise QuakejaxError(f"The forecast in {result.path} is damaged ({error!r}).") from error


def read_spacetime(folder: str | Path) -> SpacetimeFit:
    """The fit in a folder that `quakejax spacetime` or the study wrote, ready to forecast from.

    Its model has the stored structure and no priors; `priors` describes those that were used.
    """
    result = read_result(folder)
    if not result.has(STRUCTURE):
        raise QuakejaxError(
            f"{result.path} holds a result of `{result.summary['kind']}`, not a space-time fit."
        )
    stored, arrays = result.read_json(STRUCTURE), result.read_arrays(ARRAYS)

    def group(title: str) -> dict[str, Any]:
        return {
            name.partition(".")[2]: values for name, values in arrays.items() if name.startswith(f"{title}.")
        }

    try:
        layout = _layout(stored["layout"])
        model = build_model(layout, **{name: stored[name] for name in ("link", "bounded", "cycle_days")})
        variances = group("path_variance")
        return SpacetimeFit(
            layout=layout,
            model=replace(model, priors={}),
            priors=stored["priors"],
            draws=result.read_posterior(),
            statistics=result.read_posterior(group="sample_stats") if stored["has_statistics"] else {},
            parameters=Parameters._make([group("scalars"), *(arrays[name] for name in _FIELDS)]),
            final=group("final"),
            keeps=arrays["keeps"],
            paths={name: Moments(mean, variances[name]) for name, mean in group("path_mean").items()},
            first_run=result.read_posterior(FIRST_RUN) if result.has(FIRST_RUN) else {},
        )
    except (KeyError, TypeError, ValueError) as error:
        raise QuakejaxError(f"The space-time fit in {result.path} is damaged ({error!r}).") from error


def _scores(stored: dict[str, Any]) -> Scores:
    if (gain := stored["gain"]) is not None:
        is_bounded = gain["low"] is not None  # JSON has no infinity.
        gain = Estimate(**gain) if is_bounded else Estimate(gain["value"], -np.inf, np.inf)
    return Scores(**stored | {"gain": gain})


def _layout(stored: dict[str, Any]) -> Layout:
    projection, region = stored["grid"]["projection"], stored["region"]
    grid = Grid(**stored["grid"] | {"projection": projection and Projection(**projection)})
    plain = {name: value for name, value in stored.items() if name not in ("grid", "region")}
    return Layout(grid=grid, region=region and Region(**region), **plain)
