"""Add maps to any point process: covariates of the background, a b-value map, and aftershock zones."""

import re
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels.b_map import MappedGutenbergRichter
from quakejax.kernels.background import MapBackground
from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.component import learnt_until
from quakejax.kernels.covariates import Covariate, CovariateBackground
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.kernels.trigger import Modifier, Trigger
from quakejax.kernels.zones import ZoneEffect, ZoneMarker
from quakejax.point_process.history import modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import parameters
from quakejax.point_process.presets.geology_faults import Field
from quakejax.times import TimeLike

ZONE_SPREADS = {"productivity.k": 0.3, "temporal.c": 0.5, "temporal.p": 0.05}
MOST_ZONES = 40
_CELLS_ACROSS = 200
_SUFFIX = " with geology"


def with_covariates(model: PointProcess, fields: Mapping[str, Field]) -> PointProcess:
    """The model with its background map times exp(sum of coefficient_j z_j), and the same total.

    Each field is taken at the centres of the background's cells and standardised over the region. Where it is
    NaN it has no effect. Its coefficient is a parameter of the same name.
    """
    base = model.background
    if not isinstance(base, MapBackground):
        raise QuakejaxError("Covariates need a background that is a map.")
    covariates, aliases = list(getattr(base, "covariates", ())), list(model.aliases)
    taken = set(parameters(model))
    for name, field in fields.items():
        if name in taken or not re.fullmatch(r"\w+", name):
            raise QuakejaxError(
                f"A covariate needs a name of its own, of letters, digits and _, not {name!r}."
            )
        aliases.append((f"background.covariates.{len(covariates)}.coefficient", name))
        covariate = Covariate(name, _standardised(name, field(*base.grid.centres()), base.area))
        covariates.append(learnt_until(covariate, seen_by(field)))
    if not covariates:
        return model
    own = (getattr(base, key, None) for key in ("own_days", "own_factors"))
    background = CovariateBackground(base.grid, base.area, base.shape, base.mu, *own, tuple(covariates))  # type: ignore[call-arg,arg-type]
    return extended(model, background=learnt_until(background, base.seen_until), aliases=tuple(aliases))


def with_b_map(model: PointProcess, b: Field) -> PointProcess:
    """The model with b(x) proportional to a map, such as `read_bvalue_map(folder).at`.

    The parameter `b` is then the value where the map has its geometric mean, weighted by the background.
    """
    law, grid, background = model.magnitudes, map_grid(model.region), model.background
    if not isinstance(law, GutenbergRichter):
        raise QuakejaxError("A b-value map needs the Gutenberg-Richter law.")
    values = np.asarray(b(*grid.centres()), dtype=float)
    if not (np.isfinite(values) & (values > 0)).all():
        raise QuakejaxError("A b-value map must be positive everywhere in the region's bounds.")
    weights = np.asarray(background.cell_rates())
    level = np.exp(np.average(np.log(b(*background.grid.centres())), weights=weights))
    ratio = learnt_until(CellMap(grid, values / level), seen_by(b))
    mapped = MappedGutenbergRichter(law.mc, law.bin_width, law.b, law.upper, law.tapered, ratio=ratio)
    return extended(model, magnitudes=learnt_until(mapped, law.seen_until))


def with_zones(
    model: PointProcess,
    catalog: Catalog,
    end: TimeLike | None = None,
    *,
    zones: int | Sequence[Region] = 8,
    spreads: Mapping[str, float] = ZONE_SPREADS,
) -> PointProcess:
    """The model with aftershock productivity and Omori's c and p that depend on the parent's zone.

    Args:
        zones: polygons, of which the first wins where they overlap; or how many zones to make, by k-means on
            the places that had events before `end`. A parent in no zone has the regional values.
        spreads: the parameters to vary, and the prior standard deviation of each one's logarithm.
    """
    count = zones if isinstance(zones, int) else len(zones)
    if not 1 <= count <= MOST_ZONES:
        raise QuakejaxError(f"There can be from 1 to {MOST_ZONES} zones, not {count}.")
    if not model.triggers or any(isinstance(marker, ZoneMarker) for marker in model.markers):
        raise QuakejaxError("Zones need a model that has aftershocks, and no zones yet.")
    check_spreads(model, spreads, "by zone")
    grid = map_grid(model.region)
    seen = None
    if isinstance(zones, int):
        zone = _clusters(model, modelled_events(model, catalog, end), grid, zones)
        seen = catalog.time[-1] if end is None else end
    else:
        inside = np.array([region.contains(*grid.centres()) for region in zones])
        if not inside.any(axis=1).all():
            raise QuakejaxError(f"Zone {np.argmin(inside.any(axis=1)) + 1} covers none of {model.region}.")
        zone = np.where(inside.any(axis=0), inside.argmax(axis=0), -1)
    effects = tuple(ZoneEffect(target, spread, np.zeros(count)) for target, spread in spreads.items())
    marker = learnt_until(ZoneMarker(CellMap(grid, zone.astype(float))), seen)
    return extended(model, triggers=with_modifiers(model, effects), markers=(*model.markers, marker))


def check_spreads(model: PointProcess, spreads: Mapping[str, float], how: str) -> None:
    for target, spread in spreads.items():
        try:
            attrgetter(target)(model.triggers[0])
        except AttributeError:
            raise QuakejaxError(f"The model's aftershock term has no {target} to vary {how}.") from None
        if not 0 < spread < np.inf:
            raise QuakejaxError(f"The spread of {target} must be positive, not {spread:g}.")


def with_modifiers(model: PointProcess, modifiers: tuple[Modifier, ...]) -> tuple[Trigger, ...]:
    """The model's triggers, with more modifiers on the first."""
    first, *others = model.triggers
    return eqx.tree_at(lambda t: t.modifiers, first, first.modifiers + modifiers, is_leaf=_is_empty), *others


def zone_factors(model: PointProcess) -> tuple[Grid, dict[str, Float[np.ndarray, " cells"]]] | None:
    """Maps of the factor on each parameter that varies by zone, or None for a model without zones."""
    marker = next((marker for marker in model.markers if isinstance(marker, ZoneMarker)), None)
    if marker is None:
        return None
    zone = np.asarray(marker.zones.values).astype(int)
    return marker.zones.grid, {
        effect.target.rpartition(".")[2]: np.exp(np.append(np.asarray(effect.spread * effect.zones), 0.0))[
            zone
        ]
        for effect in model.triggers[0].modifiers
        if isinstance(effect, ZoneEffect)
    }


def map_grid(region: Region) -> Grid:
    west, east, south, north = region.bounds
    return Grid.in_degrees(region, max(east - west, north - south) / _CELLS_ACROSS)


def extended(model: PointProcess, **parts: Any) -> PointProcess:
    """`model.replace`, with a name that no longer promises the plain model's parameters."""
    return model.replace(name=model.name.removesuffix(_SUFFIX) + _SUFFIX, **parts)


def seen_by(field: Field) -> float | None:
    """The `seen_until` of a field, or of the map whose method it is."""
    return getattr(getattr(field, "__self__", field), "seen_until", None)


def _is_empty(node: Any) -> bool:
    return isinstance(node, tuple) and not node


def _standardised(name: str, given: np.ndarray, area: Any) -> Float[np.ndarray, " cells"]:
    known = np.isfinite(given) & (np.asarray(area) > 0)
    if not known.any():
        raise QuakejaxError(f"The covariate {name} has no value in the region.")
    values, weights = np.asarray(given, dtype=float)[known], np.asarray(area)[known]
    centred = values - np.average(values, weights=weights)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    if not spread > 1e-9 * np.abs(values).max():
        raise QuakejaxError(f"The covariate {name} is the same all over the region, so it can say nothing.")
    standard = np.zeros(len(known))
    standard[known] = centred / spread
    return standard


def _clusters(model: PointProcess, events: Catalog, grid: Grid, count: int) -> np.ndarray:
    """Each cell with events counts once, so that one large sequence does not take most of the zones."""
    from scipy.cluster.vq import kmeans, vq

    places = np.column_stack(model.distance.position(*grid.centres()))
    active = places[grid.count(events.longitude, events.latitude) > 0]
    if len(active) < 5 * count:
        raise QuakejaxError(f"The events lie in too few places ({len(active)}) for {count} zones.")
    centres, _ = kmeans(active, count, iter=5, rng=0)
    return vq(places, centres)[0]
