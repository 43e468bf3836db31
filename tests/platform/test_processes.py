import os
import socket
import subprocess
import sys

import jax
import pytest

from quakejax.cli import runtime
from quakejax.errors import QuakejaxError
from quakejax.io import read_result

# Stop, be refused, resume, and be queued again after finishing. Both processes must agree each time.
JOB = """
import sys
from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run

def command(run: Run):
    with run.folder("fit") as folder:
        folder.summary.update(folder.checkpoint("stage").once(lambda: {"resumed": run.resume}))
        if not run.resume:
            raise KeyboardInterrupt

app = new_app()
add_command(app, command)
options = ["--out", sys.argv[1], "--device", "cpu", "--cpu-devices", "1"]
print("statuses", [run_app(app, options + more, "job") for more in ([], [], ["--resume"], ["--resume"])])
"""


def test_two_processes_write_one_folder_and_are_refused_together(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job = {"JAX_NUM_PROCESSES": "2", "JAX_COORDINATOR_ADDRESS": address}
    direct = {"no_proxy": "127.0.0.1", "no_grpc_proxy": "127.0.0.1"}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", JOB, tmp_path],
            env=os.environ | job | direct | {"JAX_PROCESS_ID": str(index)},
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in range(2)
    ]
    try:
        for process in processes:
            assert "statuses [130, 1, 0, 0]" in process.communicate(timeout=200)[0]
    finally:
        for process in processes:
            process.kill()
    summary = read_result(tmp_path).summary
    assert (summary["device"]["processes"], summary["device"]["count"], summary["resumed"]) == (2, 2, False)


@pytest.fixture
def join(monkeypatch):
    """Start up under these variables, and return what JAX would have been asked."""

    def join(**variables):
        calls = []
        monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: calls.append(options))
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", variables)
            runtime._join_other_processes()
        return calls

    return join


def test_slurms_tasks_join_unless_told_that_they_are_separate(join):
    assert join(SLURM_STEP_NUM_TASKS="8") == [{"cluster_detection_method": "slurm"}]
    assert join(SLURM_STEP_NUM_TASKS="8", JAX_NUM_PROCESSES="1") == []
    assert join(SLURM_NTASKS="8") == []  # A batch script that does not call srun.


def test_half_a_description_of_a_job_is_refused(join):
    with pytest.raises(QuakejaxError, match="JAX_COORDINATOR_ADDRESS"):
        join(JAX_NUM_PROCESSES="2", JAX_PROCESS_ID="0")
    with pytest.raises(QuakejaxError, match="whole number"):
        join(JAX_NUM_PROCESSES="two")
