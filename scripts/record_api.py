"""Print the public API. After adding to it: python -m scripts.record_api > tests/public_api.txt

A line is a name and then its arguments in order, each with its default. Those after * go by keyword.

    quakejax.Grid.centres() self                   a function, a class or a method
    quakejax.Grid.size                             a field, a property or another attribute
    quakejax.kernels.Degrees.unit='degrees'        a constant
    quakejax:fit files * --model='etas-plus'       a command
    quakejax:fit:--model=etas                      one of a flag's choices
"""

import ast
import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Iterator
from importlib import import_module
from inspect import Parameter
from pathlib import PurePath
from typing import Any, Literal, get_args, get_origin

import typer.main

from experiments.run import STUDIES
from quakejax.cli import COMMANDS
from quakejax.cli.app import add_command, new_app

MODULES = (
    "",
    "aftershocks",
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
    "io.slow_slip",
    "io.spacetime",
    "io.step_forecasts",
    "io.traces",
    "kernels",
    "kernels.covariance",
    "magnitudes",
    "next_event",
    "point_process",
    "progress",
    "reports.aftershocks",
    "reports.bvalue",
    "reports.forecast",
    "reports.league",
    "reports.next_event",
    "reports.page",
    "reports.point_process",
    "reports.posterior",
    "reports.spacetime",
    "selection",
    "spacetime",
    "spacetime.gibbs",
    "times",
    "workflows",
)
_OPERATORS = ("__add__", "__call__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__")


def public_api() -> Iterator[str]:
    for suffix in MODULES:
        module = import_module(f"quakejax.{suffix}".rstrip("."))
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    programs = {f"quakejax:{name}": f"quakejax.cli.{name.replace('-', '_')}" for name in COMMANDS}
    for label, source in (programs | {name: name for name in ("experiments.run", "benchmarks.run")}).items():
        yield from describe_command(label, import_module(source).command)
    yield from (f"experiments.run:{study}" for study in STUDIES)


def describe(name: str, thing: Any) -> Iterator[str]:
    """The line of a function or a value, or the lines of a class and its members."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        yield name
    elif callable(thing):
        yield " ".join([f"{name}()", *_arguments(thing)])
        if inspect.isclass(thing):
            yield from _members(name, thing)
    else:
        yield f"{name}={_show(thing)}" if isinstance(thing, str | float | int | tuple) else name


def describe_command(name: str, command: Callable[..., Any]) -> Iterator[str]:
    app = new_app()
    add_command(app, command)
    hints = app.registered_commands[0].callback.__annotations__
    positional, flags, choices = [], [], []
    for option in typer.main.get_command(app).params:
        default = "" if option.required else f"={_show(option.default)}"
        for flag in (*option.opts, *option.secondary_opts):
            (flags if flag.startswith("-") else positional).append(flag + default)
            choices += [f"{name}:{flag}={choice}" for choice in _choices(hints[option.name])]
    yield " ".join([name, *positional, "*", *sorted(flags)])
    yield from sorted(choices)


def _choices(hint: Any) -> list[str]:
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for part in get_args(hint) for choice in _choices(part)]


def _members(name: str, cls: type) -> Iterator[str]:
    """What the class and its bases in the same package define. Other libraries answer for their own."""
    package = cls.__module__.partition(".")[0]
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] == package]
    fields = {*_fields(cls), *getattr(cls, "_fields", ())}
    fields |= {attribute for base in own for attribute in _set_on_self(base)}
    declared = {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}
    for member in sorted(fields | declared):
        if member.startswith("_") and member not in _OPERATORS:
            continue
        if member in fields or not hasattr(cls, member):
            yield f"{name}.{member}"
        else:
            yield from describe(f"{name}.{member}", getattr(cls, member))
    if issubclass(cls, tuple):  # One more field would break `a, b = pair`.
        yield f"{name}._fields={_show(cls._fields)}"  # type: ignore[attr-defined]
    if hasattr(cls, "__abstractmethods__"):  # One more would break a user's subclass.
        yield f"{name}.__abstractmethods__={_show(sorted(cls.__abstractmethods__))}"


def _fields(thing: Any) -> dict[str, dataclasses.Field]:
    return {each.name: each for each in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {}


def _set_on_self(cls: type) -> Iterator[str]:
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def _arguments(thing: Any) -> Iterator[str]:
    by_keyword = False
    fields = _fields(thing) if inspect.isclass(thing) else {}
    for name, parameter in inspect.signature(thing).parameters.items():
        if name.startswith("_") and parameter.kind is Parameter.KEYWORD_ONLY:
            continue
        if parameter.kind > Parameter.POSITIONAL_OR_KEYWORD and not by_keyword:
            by_keyword = True
            yield "*"
        if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            yield "*args=()" if parameter.kind is Parameter.VAR_POSITIONAL else "**keywords={}"
        elif parameter.default is Parameter.empty:
            yield name
        elif name in fields and callable(factory := fields[name].default_factory):
            yield f"{name}={_show(factory())}"
        else:
            yield f"{name}={_show(parameter.default)}"


def _show(value: Any) -> str:
    """One word, the same on every system and in every process."""
    if isinstance(value, PurePath):
        value = value.as_posix()
    text = value.__name__ if callable(value) else repr(value)
    if "\n" in text:  # A display for people, such as that of a trained prior.
        text = type(value).__name__
    return text.replace(", ", ",").replace(": ", ":").replace(" ", "_")


if __name__ == "__main__":
    print("\n".join(public_api()))
