import itertools
import os
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.io import Checkpoint


class State(NamedTuple):
    key: jax.Array
    position: np.ndarray
    chunk: int


def walk(state):
    state = state or State(jax.random.key(0), np.zeros(2), 0)
    while state.chunk < 4:
        key = jax.random.fold_in(state.key, 1)
        position = state.position + np.asarray(jax.random.key_data(key)) / 3e9
        state = State(key, position, state.chunk + 1)
        yield state, {"position": position, "stats": {"chunk": np.array(state.chunk)}}


def draws(chunks):
    return [(chunk["position"].tolist(), int(chunk["stats"]["chunk"])) for _, chunk in chunks]


@pytest.mark.parametrize("renames_before_the_stop", range(8))
def test_a_stop_at_any_write_resumes_to_the_same_draws(tmp_path, monkeypatch, renames_before_the_stop):
    renames, replace = itertools.count(), Path.replace

    def stop(path, target):
        if next(renames) == renames_before_the_stop:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", stop)
    with pytest.raises(KeyboardInterrupt):
        list(Checkpoint(tmp_path).run(walk))
    assert draws(Checkpoint(tmp_path).run(walk)) == draws(walk(None))


def test_saved_chunks_are_not_computed_again(tmp_path):
    (template, _), _ = itertools.islice(Checkpoint(tmp_path).run(walk), 2)
    starts = []
    list(Checkpoint(tmp_path).run(lambda state: starts.append(state.chunk) or walk(state), template))
    assert starts == [2]


def test_a_float64_state_keeps_every_bit_with_64_bit_mode_off(tmp_path):
    with jax.enable_x64(True):
        state = {"x": jax.device_put(np.array([1 / 3]))}
    list(Checkpoint(tmp_path).run(lambda _: [(state, {})]))
    ((restored, _),) = Checkpoint(tmp_path).run(lambda _: [], state)
    assert np.asarray(restored["x"]).item() == 1 / 3


def test_another_samplers_checkpoint_is_refused(tmp_path):
    state, _ = next(Checkpoint(tmp_path).run(walk))
    with pytest.raises(QuakejaxError, match="another sampler"):
        list(Checkpoint(tmp_path).run(walk, state._replace(position=np.zeros(3))))


@pytest.mark.parametrize("name", ["state.npz", "chunk-000000.npz"])
def test_a_truncated_checkpoint_is_named(tmp_path, name):
    next(Checkpoint(tmp_path).run(walk))
    os.truncate(tmp_path / name, 100)
    with pytest.raises(QuakejaxError, match=f"{name} is truncated"):
        list(Checkpoint(tmp_path).run(walk))
