"""A real SLURM of one node, on loopback. `make slurm` runs this, as root, with Debian's slurm-wlm
and munge. The daemons need a network namespace of their own, since they listen on every address."""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import COMMAND, LOOPBACK_QUEUE, ar1, labelled, store

SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
SelectType=select/cons_tres
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=32 RealMemory=200000
PartitionName=normal Nodes=ALL Default=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture(scope="module", autouse=True)
def _slurm(tmp_path_factory):
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))] == []
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(
        SETTINGS.format(host=socket.gethostname().split(".")[0], folder=folder)
    )
    (folder / "munge.key").write_bytes(os.urandom(64))
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    munge = [
        "munged",
        "-F",
        "-f",
        *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items()),
    ]
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", str(folder / "slurm.conf")
        )
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
            wait_for((folder / "munge.socket").exists)
        wait_for(lambda: output("sinfo", "-h", "-o", "%T") == "idle")
        yield


def run(folder, **queue):
    """The example's job, on a store of ours, with fewer workers."""
    job = yaml.safe_load((Path(__file__).parents[2] / "configs" / "slurm.yaml").read_text())
    job["inputs"]["paths"] = [str(folder / "run.zarr")]
    job["queue"] |= yaml.safe_load(LOOPBACK_QUEUE) | {"jobs": 2, "processes": 1} | queue
    (folder / "job.yaml").write_text(json.dumps(job))
    done = subprocess.run(
        [*COMMAND, "run", "job.yaml", "--worker-wait", "30"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    wait_for(lambda: not output("squeue", "-h"))
    return done


@pytest.fixture
def x(tmp_path):
    x = ar1([0.2, 0.5], 4, 20_000)
    store(labelled(x).assign(log_lik=lambda d: d["x"]), tmp_path / "run.zarr", (1, 500, 2))
    return x


def test_the_example_from_end_to_end(tmp_path, x):
    done = run(tmp_path)
    assert done.returncode == 0, done.stderr
    assert_allclose(mc.load_result(tmp_path / "cov.zarr").cov, mc.mcse_multi(x).cov)
    assert "TimeLimit=01:00:00" in output("scontrol", "show", "jobs")


def test_a_rejected_job(tmp_path, x):
    done = run(tmp_path, queue="nowhere")
    assert (done.returncode, "nvalid partition" in done.stderr) == (2, True), done.stderr


def test_a_job_that_stays_queued_is_cancelled(tmp_path, x):
    done = run(tmp_path, job_extra_directives=["--hold"])
    assert (done.returncode, "No worker joined" in done.stderr) == (2, True), done.stderr
