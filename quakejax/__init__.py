"""Bayesian earthquake forecasting in JAX. Importing this package changes no JAX setting.

Names load on first use, so that the command's help answers at once. docs/api.md lists what is public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quakejax.catalog import Catalog
    from quakejax.errors import QuakejaxError
    from quakejax.geometry import Grid, Region
    from quakejax.io import read_catalog

__version__ = "0.1.0"
__all__ = ["Catalog", "Grid", "QuakejaxError", "Region", "read_catalog"]

_MODULES = {
    "Catalog": "catalog",
    "Grid": "geometry",
    "QuakejaxError": "errors",
    "Region": "geometry",
    "read_catalog": "io",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
