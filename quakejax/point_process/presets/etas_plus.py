"""The default model: the world gives the prior, the region fits it, and each sequence updates it.

See docs/etas.md for its form, and experiments/world_regions/README.md for how it was chosen and tested.
"""

from collections.abc import Collection, Sequence

import equinox as eqx
import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.component import learnt_until
from quakejax.kernels.detection import Completeness, Detection, Shadow
from quakejax.kernels.footprint import Footprint
from quakejax.kernels.latent import LatentProductivity
from quakejax.kernels.learnt import LearntMarker
from quakejax.kernels.marks import Marker
from quakejax.kernels.neighbours import Count, NeighbourMarker
from quakejax.magnitudes import estimate_mc_by_era
from quakejax.point_process.fitting.declustering import declustered_background
from quakejax.point_process.history import detection_state
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters, with_parameters
from quakejax.point_process.presets.etas import etas
from quakejax.point_process.presets.setting import Setting
from quakejax.point_process.presets.time_alone import SPATIAL_PARTS, in_time_alone
from quakejax.point_process.world import form
from quakejax.point_process.world.magnitudes import magnitude_law
from quakejax.point_process.world.prior import RegionalPrior, prior_before
from quakejax.times import TimeLike

PARTS = ("background", "incompleteness", "sequences", "elongation", "prior", "adaptation")

_LARGE = 2.0  # Above mc.
_FEWEST_IN_SHADOW = 50
_EVENTS_AS_GOOD_AS_PRIOR = 50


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
    counts: Sequence[Count] = (),
    effects: form.Effects | None = None,
    prior: RegionalPrior | None = None,
) -> PointProcess:
    """The model, built from the events before `end`, with start values. The first options are `etas`'s.

    Args:
        location_error: in km, the least width of a spatial kernel. By default a fifth of the catalog's own
            length or of the spacing of its epicentres, and more where they were rounded.
        without: parts to leave out: "background" (the smoothed map), "incompleteness", "sequences" (kernels
            that differ between parents), "elongation", "prior" (what the world's catalogs taught) and
            "adaptation" (of a large event to its own aftershocks). The last two need "sequences".
        counts: marks to add to the usual ones.
        effects: the marks that act on each parameter, such as {"temporal.p": ["burst"]}, in place of the
            usual table.
        prior: by default the latest that comes with quakejax and has seen nothing from `end` on.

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
    places = _places(plain, setting.events)
    spacing, length = _spacing(places, setting), form.own_length(setting.events, places, law.mc)
    floor = (
        max(min(spacing, length) / 5, setting.location_error_km())
        if location_error is None
        else location_error
    )
    background = plain.background
    if "background" not in without:
        typical = with_parameters(plain, {"d": spacing**2, "rho": 0.5})
        background = declustered_background(typical, catalog, setting.end, max(floor, spacing / 3))

    prior = None if {"sequences", "prior"} & set(without) else prior or prior_before(setting.end)
    if effects is None:
        effects = {} if "sequences" in without else form.EFFECTS if prior else form.EFFECTS_WITHOUT_PRIOR
    elongated, marker = "elongation" not in without, NeighbourMarker(law.mc, length, (*form.COUNTS, *counts))
    form.check_effects(effects, marker.names, elongated)
    markers: list[Marker] = [marker] if prior or effects or elongated or counts else []
    if prior:
        known = (form.context(law.mc, length, float(law.b)), prior.amounts, prior.shapes, length**2)
        markers.append(learnt_until(LearntMarker(law.mc, form.INPUTS, *known), prior.seen_until))
    detection = None if "incompleteness" in without else _detection(catalog, setting, prior is not None)
    bounds = [("d", 1e-8, 1e5), ("gamma", -3.0, 4.0)]
    eras = None if detection is None else detection.completeness
    if eras is not None and setting.events.stated_mc is not None and eras.levels[-1] <= law.mc:
        # The user distrusts the early small events. An excess of them must not bias the b-value either.
        bounds.append(("dropoff", -10.0, 30.0))
    left_out = ", ".join(part for part in PARTS if part in without)
    model = plain.replace(
        background=background,
        triggers=form.triggers(floor, effects, learnt=bool(prior), elongated=elongated, lowest=law.lowest),
        detection=detection,
        markers=tuple(markers),
        name="etas-plus" + (f" (without {left_out})" if left_out else ""),
        bounds=tuple(bounds),
    )
    if not {"sequences", "adaptation"} & set(without):
        large = law.mc + _LARGE
        model = model.replace(latent=LatentProductivity(large), footprint=Footprint(large, length))
    highest = [_b_of_magnitudes(model, setting)] * len(model.triggers)
    model = eqx.tree_at(lambda each: [t.productivity.highest_b for t in each.triggers], model, highest)
    model = _under(model, prior, effects) if prior else with_parameters(model, {"k": 0.08, "d": length**2})
    if not setting.region.frame.has_places:
        model = in_time_alone(model, "etas-plus")
    return learnt_until(model, setting.end)


def _under(model: PointProcess, prior: RegionalPrior, effects: form.Effects) -> PointProcess:
    """The model with the prior's laws, and at their centres. A user's own effects keep the usual law."""
    own = {
        f"{target.partition('.')[2]}_effect"
        for target, marks in effects.items()
        if tuple(marks) != form.EFFECTS.get(target)
    }
    entries = [each for each in list_parameters(model) if each.name in prior.parameters.keys() - own]
    laws = {entry.name: prior.parameters[entry.name] for entry in entries}
    centres = {
        name: np.exp(centre) if family == "LogNormal" else centre
        for name, (family, centre, _) in laws.items()
    }
    values = {entry.name: np.full(entry.shape, centres[entry.name]) for entry in entries}
    return with_parameters(model.replace(priors=tuple(laws.items())), values)


def _b_of_magnitudes(model: PointProcess, setting: Setting) -> float:
    """That of the period's best era, or for few events nearer 1, and half a standard error more."""
    events, law = setting.events, setting.magnitudes
    level, shadow = detection_state(model, events, events.time)
    fitted = events.time >= setting.start
    used = fitted & (level <= level[fitted].min(initial=np.inf))
    count = np.count_nonzero(used)
    b = magnitude_law(events.magnitude[used] - law.mc, shadow[used] - law.mc, law.bin_width)[0]
    return max(b, (count * b + _EVENTS_AS_GOOD_AS_PRIOR) / (count + _EVENTS_AS_GOOD_AS_PRIOR)) * (
        1 + 0.5 / np.sqrt(count + 1)
    )


def _places(model: PointProcess, events: Catalog) -> np.ndarray:
    return np.column_stack(model.distance.position(model.region.wrap(events.longitude), events.latitude))


def _spacing(places: np.ndarray, setting: Setting) -> float:
    """The median distance from an epicentre to its nearest neighbour, in km."""
    from scipy.spatial import KDTree

    if not setting.region.frame.has_places:
        return 1.0
    gaps, _ = KDTree(places).query(places, [2])
    return max(float(np.median(gaps)), 2 * setting.location_error_km())


def _detection(catalog: Catalog, setting: Setting, has_prior: bool) -> Detection | None:
    """Only those kinds of incompleteness that the fitted events or the prior can say something about."""
    shadow = Shadow(setting.magnitudes.mc)
    events = setting.events.select(start=setting.start)
    shaded_until = np.maximum.accumulate(events.time + shadow.duration(events.magnitude))
    shaded = np.count_nonzero(events.time[1:] < shaded_until[:-1])
    parts = (
        completeness_steps(catalog, setting),
        shadow if has_prior or shaded >= _FEWEST_IN_SHADOW else None,
    )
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
