"""Real processes: schedulers, workers, signals and a disk that fills."""

import contextlib
import io
import json
import resource
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import COMMAND, ar1, labelled, mcmcse, store

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def slow_store(tmp_path_factory):
    """Tiny chunks make a pass last long enough to interrupt."""
    return store(
        labelled(ar1([0.5, 0.8], 4, 4000)), tmp_path_factory.mktemp("slow") / "run.zarr", (1, 8, 2)
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.slow
def test_a_scheduler_and_two_workers_of_which_one_is_killed(slow_store, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_MCMCSE__BLOCK_SIZE", "4kB")
    file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    local = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
        "--scheduler-file",
        file,
    ]
    with contextlib.ExitStack() as stack:
        started = []
        for role in (
            ["scheduler", "--port", "0"],
            *[["worker", "--no-nanny", "--nthreads", "1"]] * 2,
        ):
            started.append(stack.enter_context(subprocess.Popen([*dask, *role, *local], **QUIET)))
            stack.callback(started[-1].kill)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        client = stack.enter_context(
            Client(json.loads(file.read_text())["address"], set_as_default=False)
        )
        client.wait_for_workers(2, timeout=120)
        arguments = [
            "summary",
            slow_store,
            "--quantiles",
            "0.5",
            "--format",
            "csv",
            "--scheduler-file",
            file,
        ]
        with subprocess.Popen([*COMMAND, *arguments], **PIPED) as job:
            wait_until(lambda: job.poll() is not None or all(client.has_what().values()))
            assert job.poll() is None
            started[-1].kill()
            out, err = job.communicate(timeout=120)
    assert job.returncode == 0, err
    assert_allclose(
        pd.read_csv(io.StringIO(out), index_col=0),
        mc.summary(slow_store, quantiles=[0.5]),
        rtol=1e-9,
    )


def test_an_unreachable_scheduler(slow_store):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        outcome = mcmcse(
            "summary", slow_store, "--scheduler", f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        )
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "Cannot reach a Dask scheduler" in outcome.err


@pytest.mark.slow
def test_a_corrupt_chunk_on_local_workers(tmp_path, chains):
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    (path / "x/c/2/1/0").write_bytes(b"junk")
    done = subprocess.run(
        [
            *COMMAND,
            "cov",
            path,
            "-o",
            tmp_path / "fit.nc",
            "--workers",
            "1",
            "--memory-limit",
            "2GB",
        ],
        **PIPED,
    )
    assert (done.returncode, done.stderr.count("\n"), "corrupt" in done.stderr) == (2, 1, True), (
        done.stderr
    )
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("workers", [[], ["--workers", "1"]])
def test_ctrl_c(slow_store, tmp_path, workers):
    with subprocess.Popen(
        [*COMMAND, "convert", slow_store, tmp_path / "out.zarr", *workers], **PIPED
    ) as job:
        wait_until(lambda: job.poll() is not None or any(tmp_path.glob("*/posterior/x")))
        children = psutil.Process(job.pid).children(recursive=True)
        job.send_signal(signal.SIGINT)
        _, err = job.communicate(timeout=60)
    assert (job.returncode, err, list(tmp_path.iterdir())) == (130, "mcmcse: interrupted.\n", [])
    wait_until(
        lambda: not any(child.is_running() and child.status() != "zombie" for child in children)
    )


@pytest.mark.parametrize(
    "arguments", [["convert", "x.npy", "out.zarr"], ["cov", "x.npy", "-o", "out.nc"]]
)
@pytest.mark.slow
def test_a_disk_that_fills(tmp_path, arguments):
    np.save(tmp_path / "x.npy", ar1([0.1] * 200, 1, 3000))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    done = subprocess.run([*COMMAND, *arguments], cwd=tmp_path, preexec_fn=limit, **PIPED)
    assert (done.returncode, done.stderr.count("\n"), "Cannot write out." in done.stderr) == (
        2,
        1,
        True,
    ), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_command():
    script = """
import signal, sys, time, mcmcse_cli
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
sys.modules["mcmcse_cli.app"].app = lambda **_: (bool(Doomed()), time.sleep(20))[1]
mcmcse_cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script], **PIPED)
    assert (done.returncode, done.stderr) == (130, "mcmcse: interrupted.\n")
