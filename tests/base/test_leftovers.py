"""No temporary file outlives its process, however that ends."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.support import stan_text

SCRIPT = """
import os, pickle, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import dask, mcmcse_dask as mc
dask.config.set({{"mcmcse.task-memory": "1 MiB", "mcmcse.block-size": "1 MiB"}})
{reading}
print("ready", flush=True)
time.sleep(120)
"""
READINGS = {
    "text": 'run = mc.open_draws("run.csv")\nassert signal.getsignal(15) is signal.SIG_DFL',
    "npz": 'run = mc.open_draws("run.npz")',
    "thread": 'run = ThreadPoolExecutor().submit(mc.open_draws, "run.csv").result()',
    "pickled": (
        'dask.config.set({"mcmcse.task-memory": "1 GiB"})\n'
        'run = mc.open_draws("run.csv")\n'
        "pickle.dumps(run)"
    ),
    "own handler": (
        'signal.signal(signal.SIGTERM, lambda *_: os._exit(7))\nrun = mc.open_draws("run.csv")'
    ),
    "forked": (
        'run = mc.open_draws("run.csv")\n'
        "if not os.fork():\n"
        "    os.close(1), os.close(2), os.read(0, 1), os._exit(0)"
    ),
}
SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("draws")
    draws = np.random.default_rng(0).normal(size=(3000, 100)).round(2)
    (folder / "run.csv").write_text(stan_text(draws))
    np.savez(folder / "run.npz", x=draws[None])
    return folder


@pytest.mark.parametrize(
    ("reading", "kill", "number", "code"),
    [
        ("text", os.kill, signal.SIGTERM, -15),
        ("thread", os.killpg, signal.SIGTERM, -15),
        pytest.param("text", os.kill, signal.SIGKILL, -9, marks=SLOW),
        pytest.param("npz", os.kill, signal.SIGTERM, -15, marks=SLOW),
        pytest.param("pickled", os.kill, signal.SIGTERM, -15, marks=SLOW),
        pytest.param("own handler", os.kill, signal.SIGTERM, 7, marks=SLOW),
        pytest.param("forked", os.kill, signal.SIGTERM, -15, marks=SLOW),
    ],
)
def test_a_killed_process_leaves_no_file(folder, tmp_path, reading, kill, number, code):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(reading=READINGS[reading])],
        cwd=folder,
        env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
        start_new_session=True,
        **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE),
    ) as process:
        assert process.stdout.readline() == b"ready\n"
        files_before = len(list(tmp_path.iterdir()))
        (tmp_path / "mcmcse-of-another-process.f8").touch()
        kill(process.pid, number)
        process.stderr.read()  # It ends when the files have been removed.
        left = [path.name for path in tmp_path.iterdir()]
    assert (files_before, process.returncode, left) == (1, code, ["mcmcse-of-another-process.f8"])
