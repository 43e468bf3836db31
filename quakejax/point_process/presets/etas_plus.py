"""The default model: ETAS in which each parent's kernels adapt to its sequence.

Its parts and its marks were chosen on the validation periods of EarthquakeNPP.
See experiments/earthquakenpp/README.md.
"""

from collections.abc import Collection

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.component import learnt_until
from quakejax.kernels.detection import Completeness, Detection, Shadow
from quakejax.kernels.productivity import ExponentialProductivity
from quakejax.kernels.sequence import Elongated, FadingOmori, SequenceMarker
from quakejax.kernels.spatial import PowerLaw
from quakejax.kernels.trigger import MarkEffect, Trigger
from quakejax.magnitudes import estimate_mc_by_era
from quakejax.point_process.fitting.declustering import declustered_background
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import with_parameters
from quakejax.point_process.presets.etas import etas
from quakejax.point_process.presets.setting import Setting
from quakejax.point_process.presets.time_alone import SPATIAL_PARTS, in_time_alone
from quakejax.times import TimeLike

PARTS = ("background", "incompleteness", "sequences", "elongation")

_EFFECTS = {
    "productivity.k": ("large", "burst", "sequence", "swarm", "cluster", "repeat", "drive", "gap", "size"),
    "temporal.c": ("major", "burst", "drive"),
    "temporal.p": ("major", "burst", "sequence", "drive"),
    "temporal.tau": ("swarm", "cluster", "repeat", "gap", "pace"),
    "spatial.d": ("large", "burst", "swarm", "drive", "pace", "size"),
    "spatial.rho": ("burst", "cluster", "repeat", "size"),
}
_FEWEST_IN_SHADOW = 50


def etas_plus(
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    mc: float | None = None,
    region: Region | None = None,
    bin_width: float | None = None,
    max_magnitude: float | None = None,
    tapered: bool = False,
    location_error: float | None = None,
    without: Collection[str] = (),
) -> PointProcess:
    """The model, built from the events before `end`, with start values. The first options are `etas`'s.

    Args:
        location_error: in km, the least width of a spatial kernel. By default a fifth of the median distance
            between nearest epicentres, and more where they were rounded.
        without: parts to leave out: "background" (the smoothed map), "incompleteness", "sequences" (kernels
            that differ between parents) and "elongation".

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> catalog = example_catalog().select(start="2005")
        >>> model = pp.etas_plus(catalog, end="2015", mc=3.0, without=["elongation"])
        >>> "stretch" in pp.parameters(model)
        False
    """
    if unknown := set(without) - set(PARTS):
        raise QuakejaxError(f"etas-plus has no part {min(unknown)!r}. It has {', '.join(PARTS)}.")
    setting = Setting.of(catalog, start, end, mc, region, bin_width, max_magnitude, tapered)
    if not setting.region.frame.has_places:
        without = {*without, *SPATIAL_PARTS}
    law = setting.magnitudes
    options = {"bin_width": law.bin_width, "max_magnitude": law.upper, "tapered": tapered}
    plain = etas(catalog, start, end, mc=law.mc, region=setting.region, **options)  # type: ignore[arg-type]
    length = _length_scale(plain, setting)
    floor = max(length / 5, setting.location_error_km()) if location_error is None else location_error
    background = plain.background
    if "background" not in without:
        typical = with_parameters(plain, {"d": length**2, "rho": 0.5})
        background = declustered_background(typical, catalog, setting.end, max(floor, length / 3))
    effects = {} if "sequences" in without else _EFFECTS
    trigger = Trigger(
        ExponentialProductivity(setting.amplitude_for(0.7, 1.0, law.lowest, 1.0), 1.0, law.lowest),
        FadingOmori(),
        (PowerLaw if "elongation" in without else Elongated)(length**2, 0.8, 0.5, law.lowest, floor),
        tuple(MarkEffect(target, marks, np.zeros(len(marks))) for target, marks in effects.items()),
    )
    detection = None if "incompleteness" in without else _detection(catalog, setting)
    bounds = [("d", 1e-8, 1e5), ("gamma", -3.0, 4.0)]
    eras = None if detection is None else detection.completeness
    if eras is not None and setting.events.stated_mc is not None and eras.levels[-1] <= law.mc:
        # The user distrusts the early small events. An excess of them must not bias the b-value either.
        bounds.append(("dropoff", -10.0, 30.0))
    left_out = ", ".join(part for part in PARTS if part in without)
    model = plain.replace(
        background=background,
        triggers=(trigger,),
        detection=detection,
        markers=() if {"sequences", "elongation"} <= set(without) else (SequenceMarker(law.mc, length),),
        name="etas-plus" + (f" (without {left_out})" if left_out else ""),
        bounds=tuple(bounds),
    )
    if not setting.region.frame.has_places:
        model = in_time_alone(model, "etas-plus")
    return learnt_until(model, setting.end)


def _length_scale(model: PointProcess, setting: Setting) -> float:
    """The median distance from an epicentre to its nearest neighbour, in km."""
    from scipy.spatial import KDTree

    events = setting.events
    if not setting.region.frame.has_places:
        return 1.0
    places = np.column_stack(model.distance.position(model.region.wrap(events.longitude), events.latitude))
    gaps, _ = KDTree(places).query(places, [2])
    return max(float(np.median(gaps)), 2 * setting.location_error_km())


def _detection(catalog: Catalog, setting: Setting) -> Detection | None:
    """Only those kinds of incompleteness that the fitted events can say something about."""
    shadow = Shadow(setting.magnitudes.mc)
    events = setting.events.select(start=setting.start)
    shaded_until = np.maximum.accumulate(events.time + shadow.duration(events.magnitude))
    shaded = np.count_nonzero(events.time[1:] < shaded_until[:-1])
    parts = (completeness_steps(catalog, setting), shadow if shaded >= _FEWEST_IN_SHADOW else None)
    return None if all(part is None for part in parts) else Detection(*parts)


def completeness_steps(catalog: Catalog, setting: Setting) -> Completeness | None:
    """From the catalog's own column if it has one, and else by era from the magnitudes."""
    law, events = setting.magnitudes, setting.events
    given = np.asarray(events.extra.get("completeness", np.full(len(events), np.nan)), float)
    if np.isfinite(given).any():
        times, levels = events.time[np.isfinite(given)], np.maximum(given[np.isfinite(given)], law.mc)
    else:
        known = catalog.select(start=setting.start, end=setting.end, region=setting.region)
        eras = estimate_mc_by_era(known.time, known.magnitude, law.bin_width)
        # The estimate errs high on a catalog that was cut at mc, so its best era counts as complete.
        times, levels = np.array(eras.starts), np.array(eras.mc)
        levels = np.where(levels > max(law.mc, levels.min()), levels, law.mc)
    steps = np.flatnonzero(np.diff(levels)) + 1
    fitted = levels[max(np.searchsorted(times, setting.start, side="right") - 1, 0) :]
    if not np.any(fitted > law.mc + 1e-6):
        return None
    return Completeness(times[steps], levels[np.append(0, steps)])  # type: ignore[arg-type]
