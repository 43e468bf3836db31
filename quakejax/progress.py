"""Progress of long work. The library is silent until a caller turns the display on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

__all__ = ["show_progress"]

_SECONDS_BETWEEN_LOG_LINES = 15.0
_console: ContextVar[Console | None] = ContextVar("console", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, long work draws bars on standard error, or prints lines if that is a file."""
    token = _console.set(Console(file=sys.stderr))
    try:
        yield
    finally:
        _console.reset(token)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Report on a piece of work: call what this yields with the number of steps just finished."""
    console = _console.get()
    if console is None:
        yield lambda steps: None
    elif console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda steps: bar.advance(task, steps)
    else:
        done, last_line = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, last_line
            done += steps
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LOG_LINES:
                last_line = time.monotonic()
                of_total = "" if total is None else f" of {total:,}"
                print(f"{description}: {done:,}{of_total}", file=console.file, flush=True)

        yield advance
