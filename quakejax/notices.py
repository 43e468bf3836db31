"""Words for the user, as a command prints them or as a Python program expects them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from quakejax.errors import QuakejaxWarning
from quakejax.progress import is_shown, show_progress

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_printed_warnings: ContextVar[list[str] | None] = ContextVar("printed_warnings", default=None)


@contextmanager
def as_command() -> Iterator[None]:
    """Within this block progress shows, each warning is printed once, and options go by their flags."""
    token = _printed_warnings.set([])
    try:
        with show_progress():
            yield
    finally:
        _printed_warnings.reset(token)


def say(*lines: str) -> None:
    """Print to standard error, where progress is shown. Standard output is kept for results."""
    if is_shown():
        for line in lines:
            # Text from a file must not steer the terminal.
            print(_CONTROL_CHARACTERS.sub("?", line), file=sys.stderr, flush=True)


def warn(*sentences: str, category: type[QuakejaxWarning] = QuakejaxWarning) -> None:
    """A command prints these. In Python they are warnings, which point at the caller's own line."""
    printed = _printed_warnings.get()
    for sentence in sentences:
        if printed is None:
            warnings.warn(_CONTROL_CHARACTERS.sub("?", sentence), category, stacklevel=_callers_level())
        elif sentence not in printed:
            printed.append(sentence)
            say(f"Warning: {sentence}")


def printed_warnings() -> tuple[str, ...]:
    """Those of the running command, so far. Its summary.json lists them all."""
    return tuple(_printed_warnings.get() or ())


def option(name: str) -> str:
    """An option as the user writes it: `--bin-width` in a command, and `bin_width` in Python."""
    return name if _printed_warnings.get() is None else "--" + name.replace("_", "-")


def choice(name: str, value: object, *, from_data: bool) -> str:
    """A line that states an option, so that the user can repeat it."""
    line = f"  {option(name)} {value:g}" if isinstance(value, float) else f"  {option(name)} {value}"
    return f"{line}  (from the data)" if from_data else line


def _callers_level() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("quakejax.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
