"""A reader that has gone, as in ``mcmcse run job.yaml | head``, loses only what is printed."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support import COMMAND, ar1, stan_text

JOB = """format_version: 1
inputs: {paths: x.npy}
analyses:
  - {kind: summary, output: s.csv}
  - {kind: diagnose, output: d.txt}
  - {kind: cov, output: c.nc}
"""
OUTPUTS = ["s.csv", "d.txt", "c.nc", "job.record.json"]


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", chains)
    Path("short.csv").write_text(stan_text(ar1([0.99], 1, 200)[0]))
    Path("job.yaml").write_text(JOB)


def unread(arguments, streams):
    """Run the command with these `streams` going to a pipe that nobody reads."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        where = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        where |= dict.fromkeys(streams, pipe)
        return subprocess.run([*COMMAND, *arguments.split()], **where, text=True, timeout=120)


@pytest.mark.parametrize("streams", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_every_output_of_a_job_is_written(streams):
    done = unread("run job.yaml", streams)
    assert (done.returncode, [name for name in OUTPUTS if not Path(name).exists()]) == (0, [])
    assert "Broken" not in (done.stderr or "")


@pytest.mark.slow
@pytest.mark.parametrize("redirection", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_streams_that_were_never_open(redirection):
    shell = ["sh", "-c", f'"$@" {redirection}', "sh", *COMMAND, "run", "job.yaml"]
    done = subprocess.run(shell, capture_output=True, text=True, timeout=120)
    assert (done.returncode, [name for name in OUTPUTS if not Path(name).exists()]) == (0, [])
    assert "Wrote" not in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "output"),
    [
        ("convert x.npy out.zarr", 0, "out.zarr"),
        ("summary short.csv --require-precision -o s.csv", 3, "s.csv"),
        ("watch short.csv --timeout 0 --state state.npz", 3, "state.npz"),
        ("summary absent.csv", 2, None),
        ("--help", 0, None),
    ],
)
def test_other_commands_keep_their_exit_codes(arguments, code, output):
    assert unread(arguments, ["stdout", "stderr"]).returncode == code
    assert output is None or Path(output).exists()
