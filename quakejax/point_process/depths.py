"""The depths that kernels read in a model whose coordinates are the epicentre's alone."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from quakejax.catalog import Catalog
from quakejax.kernels.events import Values
from quakejax.point_process.model import PointProcess

_QUANTILES = 64


def with_usual_depths(model: PointProcess, events: Catalog) -> PointProcess:
    """The model with the depths of these events to draw from, unless it has some or they have none."""
    known = events.depth[np.isfinite(events.depth)]
    if model.usual_depths is not None or model.depths is not None or not len(known):
        return model
    return model.replace(usual_depths=np.quantile(known, (np.arange(_QUANTILES) + 0.5) / _QUANTILES))


def has_depths(model: PointProcess) -> bool:
    return model.depths is not None or model.usual_depths is not None


def depths_read(model: PointProcess, events: Catalog) -> Float[np.ndarray, " events"]:
    """Each event's own depth, or the usual one where that is unknown."""
    usual = 0.0 if model.usual_depths is None else float(np.median(np.asarray(model.usual_depths)))
    return np.where(np.isfinite(events.depth), events.depth, usual)


def background_depth(model: PointProcess, share: Values) -> Values:
    """The depth of a simulated background event, from a uniform number."""
    if model.depths is not None:
        return model.depths.quantile(share)
    if model.usual_depths is None:
        return 0.0
    return jnp.asarray(model.usual_depths)[(share * len(model.usual_depths)).astype(int)]
