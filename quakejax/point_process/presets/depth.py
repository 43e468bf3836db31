"""Depth as a third coordinate of any model in two."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.background import DepthProfile
from quakejax.kernels.component import learnt_until
from quakejax.kernels.depth import Hypocentral
from quakejax.kernels.trigger import Trigger
from quakejax.notices import option
from quakejax.point_process.history import modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.times import TimeLike

_LAYERS = 48
_UNIFORM_SHARE = 0.03
_HIGHEST_GROUND_KM = 3.0
_SUSPECT_SHARE = 0.1


def with_depth(
    model: PointProcess,
    catalog: Catalog,
    end: TimeLike | None = None,
    *,
    layer: tuple[float, float] | None = None,
) -> PointProcess:
    """The model in three dimensions. Its kernels become `Hypocentral`, and its background gets a profile.

    The profile is the smoothed histogram of the depths before `end`, the same all over the region.

    Args:
        layer: the top and bottom in km, between which every event must lie. Default: the range of those
            depths, and half as much again on either side, but at most 3 km above the shallowest or the sea.

    Example:
        >>> from quakejax import point_process as pp
        >>> model = pp.with_depth(pp.etas(catalog, mc=3.0), catalog)  # doctest: +SKIP
    """
    if model.depths is not None or not model.region.frame.has_places:
        raise QuakejaxError("Depth is added to a model that has epicentres, and no depth so far.")
    depth = modelled_events(model, catalog, end).depth
    if missing := int(np.sum(~np.isfinite(depth))):
        raise QuakejaxError(
            f"Depth cannot be a coordinate: {missing:,} of {len(depth):,} events have none. Selecting a "
            "range of depths leaves those out."
        )
    if not len(depth) or not np.ptp(depth):
        raise QuakejaxError("Depth cannot be a coordinate, because the events do not differ in it.")
    top, bottom = map(float, layer or _usual_layer(depth))
    if not top <= depth.min() <= depth.max() <= bottom < np.inf:
        raise QuakejaxError(
            f"The depths run from {depth.min():g} to {depth.max():g} km, so the layer must hold those."
        )
    floor = _depth_error(depth)

    def deepened(trigger: Trigger) -> Trigger:
        own: dict[str, Any] = {
            "height": float(np.std(depth)) / 5,
            "reference": model.magnitudes.lowest,
            "floor": floor,
        }
        kernel = Hypocentral(trigger.spatial, (top, bottom), **own, km_per_unit=model.distance.km_per_unit)
        modifiers = tuple(replace(each, target=_inner(each.target)) for each in trigger.modifiers)
        return replace(trigger, spatial=kernel, modifiers=modifiers)

    return model.replace(
        triggers=tuple(map(deepened, model.triggers)),
        depths=learnt_until(_profile(depth, top, bottom), catalog.time[-1] if end is None else end),
        aliases=tuple((_inner(path), name) for path, name in model.aliases),
        name=f"{model.name} with depth",
    )


def depth_doubts(events: Catalog) -> list[str]:
    """A warning if many events have the very same depth, as those do for which an agency could find none."""
    values, counts = np.unique(events.depth, return_counts=True)
    most = int(np.argmax(counts))
    neighbours = np.delete(counts, most)[max(most - 1, 0) : most + 1]
    if counts[most] < max(_SUSPECT_SHARE * len(events), 3 * neighbours.max(initial=0)):
        return []
    return [
        f"{counts[most] / len(events):.0%} of the events have a depth of exactly {values[most]:g} km, which "
        "is probably a default and no measurement. It makes aftershocks look flat. Fit without "
        f"{option('depth')}, or leave those events out."
    ]


def _usual_layer(depth: Float[np.ndarray, " events"]) -> tuple[float, float]:
    """Rounded outward, so that a catalog that has grown a little reuses the compiled code."""
    room = np.ptp(depth) / 2
    top = max(depth.min() - room, min(depth.min(), 0.0) - _HIGHEST_GROUND_KM)
    step = 10.0 ** np.floor(np.log10(room / 2))
    return round(np.floor(top / step) * step, 9), round(np.ceil((depth.max() + room) / step) * step, 9)


def _profile(depth: Float[np.ndarray, " events"], top: float, bottom: float) -> DepthProfile:
    from scipy.ndimage import gaussian_filter1d

    counts = np.histogram(depth, _LAYERS, (top, bottom))[0].astype(float)
    width = np.std(depth) * len(depth) ** -0.2 * _LAYERS / (bottom - top)  # Scott's rule, in layers.
    smooth = gaussian_filter1d(counts, width)
    shares = (1 - _UNIFORM_SHARE) * smooth / smooth.sum() + _UNIFORM_SHARE / _LAYERS
    return DepthProfile(top, bottom, shares)


def _depth_error(depth: Float[np.ndarray, " events"]) -> float:
    """The usual step between an event's depth and the next one that occurs, which shows any rounding."""
    values, counts = np.unique(depth, return_counts=True)
    return float(np.median(np.repeat(np.diff(values), counts[:-1])))


def _inner(path: str) -> str:
    return path.replace("spatial.", "spatial.point.")
