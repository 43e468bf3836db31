"""Keeping the processes of one job in step, when only the first of them writes files."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from quakejax.errors import QuakejaxError

_LONGEST_MESSAGE = 2000


@contextmanager
def first_decides() -> Iterator[None]:
    """If the block fails in the first process it fails in all, or the rest would wait for it for ever."""
    try:
        yield
    except Exception as error:
        _from_first(getattr(error, "exit_code", 1), str(error) or type(error).__name__)
        raise
    status, message = _from_first(0, "")
    if message:
        refusal = QuakejaxError(message)
        refusal.exit_code = status  # type: ignore[attr-defined]
        raise refusal


def wait_for_all() -> None:
    _from_first(0, "")


def _from_first(status: int, message: str) -> tuple[int, str]:
    if jax.process_count() == 1:
        return status, message
    from jax.experimental import multihost_utils

    packet = (bytes([status]) + message.encode(errors="replace"))[:_LONGEST_MESSAGE]
    sent = np.frombuffer(packet.ljust(_LONGEST_MESSAGE, b"\0"), np.uint8).astype(np.int32)
    received = np.asarray(multihost_utils.broadcast_one_to_all(sent)).astype(np.uint8).tobytes()
    return received[0], received[1:].rstrip(b"\0").decode(errors="replace")
