"""Words for the user. They go to standard error, so that standard output holds only results."""

import re
import sys

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(*lines: str) -> None:
    for line in lines:
        # Text from a file must not steer the terminal.
        print(_CONTROL_CHARACTERS.sub("?", line), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    say(*(f"Warning: {warning}" for warning in warnings))
