"""Whether a model's spatial kernels are densities over the coordinates that the model has."""

from quakejax.errors import QuakejaxError
from quakejax.kernels.depth import Hypocentral
from quakejax.kernels.nowhere import Anywhere
from quakejax.kernels.spatial import Gaussian, PowerLaw
from quakejax.point_process.model import PointProcess


def check_coordinates(model: PointProcess) -> None:
    """A kernel over other coordinates would still give a likelihood, and a fit would converge on nonsense."""
    layer = None if model.depths is None else (model.depths.top, model.depths.bottom)
    for kernel in (trigger.spatial for trigger in model.triggers):
        name = type(kernel).__name__
        if not model.region.frame.has_places and not isinstance(kernel, Anywhere):
            raise QuakejaxError(
                f"The kernel {name} needs epicentres, and the catalog has none. In time alone, a trigger's "
                "spatial kernel is Anywhere()."
            )
        if model.region.frame.has_places and isinstance(kernel, Anywhere):
            raise QuakejaxError("The kernel Anywhere is for a catalog without places. See `without_places`.")
        is_flat = type(kernel).__module__.startswith("quakejax.") and isinstance(kernel, PowerLaw)
        if isinstance(kernel, Hypocentral | Gaussian) or is_flat:
            own = getattr(kernel, "layer", None)
            if (own and tuple(own)) != layer:
                raise QuakejaxError(
                    f"The kernel {name} covers {_depths(own)}, but the model's `depths` cover "
                    f"{_depths(layer)}. `with_depth` gives both the same."
                )


def _depths(layer: tuple[float, float] | None) -> str:
    return "no depths" if layer is None else "{:g} to {:g} km".format(*layer)
