"""A backtest's windows, spread over every device of every host. Each device takes a window of its own."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.inference.devices import alone_on
from quakejax.io.checkpoints import _flatten, _nest

Arrays = dict[str, Any]
"""Arrays by name, or further dictionaries of them."""

_FAILURE = "failure"
_SMALLEST_PACKET = 1 << 16


class Workers:
    """Every host makes the same calls, and gets all the results.

    Args:
        spread: False leaves one worker, who has all the devices for each window.

    Attributes:
        count: the windows that are taken side by side.
    """

    def __init__(self, spread: bool) -> None:
        self.count = jax.device_count() if spread else 1

    def map(self, work: Callable[[int], Arrays], windows: Sequence[int]) -> dict[str, Arrays]:
        """`work(window)` under each window's number, for up to `count` of them.

        A window goes to the same device in each call with these windows, so it finds what it left there.
        """
        if self.count == 1:
            return {str(window): work(window) for window in windows}
        own = {
            window: device
            for window, device in zip(windows, jax.devices(), strict=False)
            if device.process_index == jax.process_index()
        }

        def on_its_device(window: int) -> Arrays:
            with alone_on(own[window]):
                return work(window)

        try:
            with ThreadPoolExecutor(jax.local_device_count()) as threads:
                found = dict(zip(map(str, own), threads.map(on_its_device, own), strict=True))
        except Exception as error:  # The other hosts would wait for this one for ever.
            _from_all_hosts({_FAILURE: np.array(str(error) or type(error).__name__)})
            raise
        found = _from_all_hosts(found)
        if _FAILURE in found:
            raise QuakejaxError(str(found[_FAILURE]))
        return {str(window): found[str(window)] for window in windows}


def _from_all_hosts(own: Arrays) -> Arrays:
    if jax.process_count() == 1:
        return own
    from jax.experimental.multihost_utils import process_allgather

    arrays: Arrays = _flatten(own)
    np.savez(packed := io.BytesIO(), **arrays)
    content = np.frombuffer(packed.getvalue(), np.uint8)
    with jax.enable_x64(True):
        lengths = np.ravel(process_allgather(np.int64(len(content))))
    size = max(1 << int(lengths.max()).bit_length(), _SMALLEST_PACKET)  # Each size is compiled.
    packets = process_allgather(np.pad(content, (0, size - len(content))))
    joined: Arrays = {}
    for packet, length in zip(packets, lengths, strict=True):
        joined |= _nest(dict(np.load(io.BytesIO(packet[:length].tobytes()))))
    return joined
