import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).with_name("sharded_run.py")


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(SCRIPT))


@pytest.fixture(scope="module")
def one_device(script):
    return script["answers"]()


def test_sum_and_gradients_match_the_formula(script, one_device):
    residual, precision = script["BLOCKS"] - 0.3, np.exp(-0.2)
    squares = np.sum(residual**2) * precision
    assert one_device["value"] == pytest.approx(-squares / 2 - 3.5, rel=1e-12)
    np.testing.assert_allclose(one_device["gradient"], [residual.sum() * precision, squares - 35], rtol=1e-12)
    np.testing.assert_allclose(one_device["block_gradient"], -residual * precision, rtol=1e-12)


def test_two_processes_of_two_devices_give_the_answers_of_one(script, one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    direct = os.environ | {"no_proxy": "127.0.0.1", "no_grpc_proxy": "127.0.0.1"}
    files = [tmp_path / f"{rank}.npz" for rank in range(2)]
    processes = [
        subprocess.Popen([sys.executable, SCRIPT, file, "2", str(rank), port], env=direct)
        for rank, file in enumerate(files)
    ]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    point_process, windows = script["point_process_answers"](), script["window_answers"]()
    for file in files:
        answers = np.load(file)
        assert answers["devices"] == 4
        for name, expected in one_device.items():
            np.testing.assert_allclose(answers[name], expected, rtol=1e-9, atol=1e-12, err_msg=name)
        np.testing.assert_allclose(answers["point_process"], point_process, rtol=1e-6, atol=1e-3)
        np.testing.assert_array_equal(answers["drawn"], windows["drawn"])
        assert len(answers["device"]) == len(set(answers["device"])) == 3
        assert answers["failure"] == windows["failure"] == "Unlucky."
