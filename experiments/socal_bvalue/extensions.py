"""The extensions that Holschneider et al. propose, each fitted to earlier years and scored on later ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from experiments.study import Study
from quakejax import bvalue
from quakejax.bvalue import MagnitudeSample
from quakejax.bvalue.comparison import log_density, mean_and_error, score_maps
from quakejax.bvalue.scoring import per_thousand
from quakejax.bvalue.series import largest_events, rising_magnitudes
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.magnitudes.estimators import LN10, beta_from_mean
from quakejax.notices import say, warn
from quakejax.reports.bvalue.sections import map_figure
from quakejax.reports.maps import map_size
from quakejax.reports.page import Report
from quakejax.times import format_time

OMORI_MC = 2.0
RATE_MAGNITUDE = 3.0
WINDOWS = (100, 200, 400, 800, 1600, 3200, 6400)


@dataclass(frozen=True)
class Split:
    """The catalog of both periods, their complete magnitudes, and the default map's b at the later events."""

    catalog: Catalog
    time: float
    earlier: MagnitudeSample
    later: MagnitudeSample
    default_b: Float[np.ndarray, " later"]


def add_extensions(study: Study, report: Report, split: Split) -> dict[str, Any]:
    found = {}
    for name, part in PARTS.items():
        say(f"Fitting and scoring the extension {name!r}.")
        try:
            with study.folder.timed(name):
                found[name] = part(study, report, split)
        except QuakejaxError as error:  # A small catalog has too few events for some.
            _pass_on(report, (f"The extension {name!r} was not scored. {error}",))
    return found


def _series(study: Study, report: Report, split: Split) -> dict[str, Any]:
    region = split.earlier.region
    series = bvalue.fit_b_series(rising_magnitudes(split.catalog.select(end=split.time), region=region))
    later = rising_magnitudes(
        split.catalog.select(start=split.time), region=region, bin_width=series.sample.bin_width
    )
    score, constant = series.score(later), log_density(np.array(series.sample.regional.b), later)
    sums = np.append(0, np.cumsum(np.append(series.sample.excess, later.excess)))
    now, windows = len(series.sample) + np.arange(len(later)), {}
    for size in {min(size, len(series.sample)) for size in WINDOWS}:
        b = beta_from_mean((sums[now] - sums[now - size]) / size, later.bin_width) / LN10
        windows[size] = mean_and_error(log_density(b, later) - constant, later.time)
    best = max(windows, key=lambda size: windows[size][0])
    report.heading("b through time")
    _pass_on(report, series.warnings)
    report.text(
        f"Kept up to date through the {len(later):,} later rises in magnitude, the series gains "
        f"{per_thousand(score.gain, score.gain_error)} nats per 1,000 over one b. The moving window that "
        f"does best in hindsight, of {best:,} rises, gains {per_thousand(*windows[best])}."
    )
    with report.figure("series", "b through time, from b-positive.", size=(9.0, 3.6)) as (_, axes):
        series.plot(axes)
    changes = {
        format_time(time): series.change_at(time)
        for time in series.sample.time[largest_events(series.sample, 3)]
        if time < series.edges[-1]
    }
    return {
        "parameters": series.parameters,
        "n_fitted": len(series.sample),
        "n_events": len(later),
        "gain": (score.gain, score.gain_error),
        "pattern_gain": (score.pattern_gain, score.pattern_gain_error),
        "window": best,
        "window_gain": windows[best],
        "changes": changes,
    }


def _changing(study: Study, report: Report, split: Split) -> dict[str, Any]:
    field = bvalue.fit_changing_map(split.earlier, faults=study.basemap.faults)
    gains = _gains(field._b_of(split.later), split)
    report.heading("b in space and time")
    _pass_on(report, field.warnings)
    _add_gains(report, {"In space and time": gains})
    times = field.edges[1::2]
    size = map_size(split.earlier.region, columns=len(times), width=13.0)
    with report.figure("changing", "b at three times.", columns=len(times), size=size) as (_, axes):
        field.plot(axes, times=list(times))
    return {"parameters": field.parameters, **gains}


def _varying(study: Study, report: Report, split: Split) -> dict[str, Any]:
    faults, found = study.basemap.faults, dict[str, Any]()
    if not faults:
        return found
    for option in ("mean_with", "amplitude_with"):
        covariate: dict[str, Any] = {option: bvalue.distance_to_faults(faults)}
        fit = bvalue.fit_bvalue_map(split.earlier, faults=faults, **covariate)
        _pass_on(report, fit.warnings)
        found[option] = {"parameters": fit.parameters, **_gains(fit.b_at(*split.later.epicentres), split)}
    report.heading("A prior that varies with the distance to the faults")
    _add_gains(report, {"Its mean": found["mean_with"], "Its amplitudes": found["amplitude_with"]})
    return found


def _joint(study: Study, report: Report, split: Split) -> dict[str, Any]:
    coupled, apart = (bvalue.fit_rate_and_b(split.earlier, coupled=each) for each in (True, False))
    places, later = split.later.epicentres, split.later
    b, b_apart = coupled.b_at(*places), apart.b_at(*places)
    of_coupling = mean_and_error(log_density(b, later) - log_density(b_apart, later), later.time)
    report.heading("The rate and b together")
    _pass_on(report, (*coupled.warnings, *apart.warnings))
    found: dict[str, Any] = {"coupled": _gains(b, split), "apart": _gains(b_apart, split)}
    _add_gains(report, {"b follows the rate": found["coupled"], "Independent priors": found["apart"]})
    report.text(f"The coupling itself gains {per_thousand(*of_coupling)} nats per 1,000 magnitudes.")

    large = split.catalog.select(start=split.time)
    large = large[large.magnitude >= RATE_MAGNITUDE]
    if len(large):
        found["epicentres"] = _epicentre_gains(coupled, split, large)
        (uniform, _), counts = found["epicentres"]["over_uniform"], found["epicentres"]["over_counts"]
        report.text(
            f"On the {len(large):,} later epicentres of M ≥ {RATE_MAGNITUDE:g}, the rate gains {uniform:.2f} "
            f"nats an event over a uniform one, and {counts[0]:+.3f} ± {counts[1]:.3f} over the earlier "
            "count of such events in each cell, plus a half."
        )
    with map_figure(report, split.earlier.region, "joint", "The rate and b, inferred jointly.", 2) as (
        _,
        axes,
    ):
        coupled.plot(axes, magnitude=RATE_MAGNITUDE)
    return found | {"parameters": coupled.parameters, "gain_of_coupling": of_coupling}


def _epicentre_gains(maps: bvalue.RateAndBMap, split: Split, large: Catalog) -> dict[str, Any]:
    cells, past = maps.cells, split.catalog.select(end=split.time)
    past, share = past[past.magnitude >= RATE_MAGNITUDE], cells.share_inside(split.earlier.region)
    weights = {
        "joint": maps.rate_at(*cells.centres(), RATE_MAGNITUDE).rate * share,
        "counts": cells.count(past.longitude, past.latitude) + share / 2,
        "uniform": share,
    }
    cell = cells.cell_of(large.longitude, large.latitude)
    logs = {name: np.log(weight[cell] / weight.sum()) for name, weight in weights.items()}
    gains = {
        f"over_{name}": mean_and_error(logs["joint"] - logs[name], large.time)
        for name in ("counts", "uniform")
    }
    return {"n_events": len(large), **gains}


def _omori(study: Study, report: Report, split: Split) -> dict[str, Any]:
    mc = max(OMORI_MC, float(split.catalog.magnitude.min()))
    maps = bvalue.fit_omori_map(split.catalog.select(end=split.time), mc=mc, region=split.earlier.region)
    score = maps.score(split.catalog)
    report.heading("The Omori c and p")
    _pass_on(report, maps.warnings)
    report.text(
        f"{maps.n_sequences:,} sequences with {maps.n_events:,} aftershocks give c = {maps.regional_c:.2g} "
        f"days and p = {maps.regional_p:.2f}. On the {score.n_events:,} aftershocks of {score.n_sequences:,} "
        f"later sequences, the maps gain {per_thousand(score.gain, score.gain_error)} nats per 1,000 over "
        "that one law."
    )
    with map_figure(report, maps.region, "omori", "Colours fade where few sequences are near.", 2) as (
        _,
        axes,
    ):
        maps.plot(axes)
    counts = {"n_sequences": maps.n_sequences, "n_events": maps.n_events}
    return {
        "parameters": maps.parameters,
        "c": maps.regional_c,
        "p": maps.regional_p,
        **counts,
        "score": score,
    }


def _gains(b: Float[np.ndarray, " later"], split: Split) -> dict[str, tuple[float, float]]:
    """Each with its standard error."""
    constant = np.full(len(b), split.earlier.regional.b)
    over_one, over_map = (
        score_maps({"": base, "map": b}, split.later)[1] for base in (constant, split.default_b)
    )
    return {
        "gain": (over_one.gain, over_one.gain_error),
        "pattern_gain": (over_one.pattern_gain, over_one.pattern_gain_error),
        "over_default": (over_map.gain, over_map.gain_error),
        "pattern_over_default": (over_map.pattern_gain, over_map.pattern_gain_error),
    }


def _add_gains(report: Report, rows: dict[str, Any]) -> None:
    keys = ("gain", "pattern_gain", "over_default", "pattern_over_default")
    report.table(
        ["Map", "Gain over one b", "Of the pattern", "Over the default map", "Of the pattern"],
        [(name, *(per_thousand(*gains[key]) for key in keys)) for name, gains in rows.items()],
        "Nats per 1,000 later magnitudes, with standard errors from 20 periods.",
    )


def _pass_on(report: Report, warnings: tuple[str, ...]) -> None:
    warn(*warnings)
    for warning in warnings:
        report.warning(warning)


PARTS = {"series": _series, "changing": _changing, "varying": _varying, "joint": _joint, "omori": _omori}
