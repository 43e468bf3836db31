"""Print the public API. After adding to it: python -m scripts.record_api > tests/public_api.txt"""

import inspect
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import typer.main

from quakejax.cli import COMMANDS
from quakejax.cli.app import add_command, new_app

MODULES = (
    "",
    "bvalue",
    "catalog",
    "compiling",
    "evaluation",
    "example",
    "forecast",
    "geometry",
    "inference",
    "io",
    "io.bvalue",
    "io.csep",
    "io.fdsn",
    "io.rasters",
    "io.ruptures",
    "io.spacetime",
    "io.step_forecasts",
    "io.traces",
    "kernels",
    "kernels.covariance",
    "magnitudes",
    "next_event",
    "point_process",
    "progress",
    "reports.page",
    "spacetime",
    "spacetime.gibbs",
    "times",
)


def public_api() -> Iterator[str]:
    """One line for each name and each command: its arguments in order, with = on the optional ones."""
    for suffix in MODULES:
        module = import_module(f"quakejax.{suffix}".rstrip("."))
        for name in sorted(module.__all__):
            yield " ".join([f"{module.__name__}.{name}", *_arguments(getattr(module, name))])
    programs = {f"quakejax:{name}": f"quakejax.cli.{name.replace('-', '_')}" for name in COMMANDS}
    for label, source in (programs | {name: name for name in ("experiments.run", "benchmarks.run")}).items():
        app = new_app()
        add_command(app, import_module(source).command)
        flags = [flag for option in typer.main.get_command(app).params for flag in option.opts]
        yield " ".join([label, "*", *sorted(f"{flag}=" for flag in flags if flag.startswith("-"))])


def _arguments(thing: Any) -> Iterator[str]:
    by_keyword = False
    for parameter in inspect.signature(thing).parameters.values() if _has_arguments(thing) else ():
        if parameter.kind is parameter.KEYWORD_ONLY and not by_keyword:
            by_keyword = True
            yield "*"
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield parameter.name + ("" if parameter.default is parameter.empty else "=")


def _has_arguments(thing: Any) -> bool:
    return callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))


if __name__ == "__main__":
    print("\n".join(public_api()))
