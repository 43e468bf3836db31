"""The `quakejax` command. Only the file of the command in use is imported, so that help is quick.

A command is `command` in quakejax/cli/NAME.py. Its docstring is its help, and it imports JAX, pandas and
matplotlib inside the function.
"""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from quakejax import __version__
from quakejax.cli.app import add_command, new_app, run_app

__all__ = ["main"]

COMMANDS = {
    "example": "Write the simulated example catalog.",
    "catalog": "Show what is read from catalog files, and convert them to plain CSV.",
    "fetch": "Download a catalog from an FDSN event service.",
    "aftershocks": "Forecast the aftershocks of a large earthquake, anywhere, with no fit first.",
    "fit": "Fit a point process to a catalog.",
    "score": "Score a fit on a period of a catalog, in nats per event.",
    "forecast": "Forecast the days ahead by simulating catalogs from a fit.",
    "backtest": "Compare models by forecasting past windows, each from the events before it.",
    "decluster": "Give each event a cluster, and flag the mainshocks.",
    "rates": "Map the long-term rates of all events and of mainshocks.",
    "floatcsep": "Turn a fit into a model folder that floatCSEP builds and runs.",
    "spacetime": "Fit the gridded space-time model of earthquake occurrence.",
    "bmap": "Map the b-value, with its uncertainty.",
    "btime": "Follow the b-value through time, with intervals.",
    "next-event": "Forecast the time of the next large event from the small ones.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    gc.set_threshold(50_000)  # Imports and tracing make many objects that last, and little garbage.
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    app = new_app()
    app.callback()(_about)
    for name, summary in COMMANDS.items():
        module = f"{__name__}.{name.replace('-', '_')}"
        if name == chosen:
            add_command(app, import_module(module).command, name)
        else:
            app.command(name, help=summary)(lambda: None)
    return run_app(app, arguments or ["--help"], "quakejax")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"quakejax {__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian earthquake forecasting. To begin: quakejax example --out example.csv"""
