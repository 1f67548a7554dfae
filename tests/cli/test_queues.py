"""Stand-ins for sbatch and scancel. tests/slurm has the real ones."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import COMMAND, LOOPBACK_QUEUE, labelled, mcmcse, store

JOB = f"""format_version: 1
inputs: {{paths: run.zarr}}
analyses: [{{kind: summary, output: s.csv}}]
queue:
  system: slurm
  cores: 1
  memory: 2GB
  walltime: 12:00:00
{LOOPBACK_QUEUE}"""


@pytest.fixture
def batch_system(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    store(labelled(chains), "run.zarr")
    Path("job.yaml").write_text(JOB)

    def install(sbatch, scancel=""):
        for name, script in (("sbatch", sbatch), ("scancel", f"echo $1 >> cancelled; {scancel}")):
            Path(name).write_text(f"#!/bin/sh\n{script}\n")
            Path(name).chmod(0o755)

    return install


def test_a_walltime_is_no_number(batch_system):
    assert "#SBATCH -t 12:00:00" in mcmcse("run", "job.yaml", "--check").out


@pytest.mark.slow
def test_the_script_is_really_run(batch_system, chains):
    batch_system(
        'cp $1 script; setsid bash script >log 2>&1 & echo "Submitted batch job $!"', "kill -- -$1"
    )
    assert subprocess.run([*COMMAND, "run", "job.yaml"], timeout=120).returncode == 0
    assert_allclose(pd.read_csv("s.csv", index_col=0), mc.summary(chains))
    assert Path("cancelled").exists()


def test_a_rejection_is_passed_on_at_once(batch_system):
    batch_system("echo 'sbatch: error: invalid partition specified: normal' >&2; exit 1")
    outcome = mcmcse("run", "job.yaml", "--worker-wait", 100)
    assert (outcome.code, "invalid partition specified" in outcome.err) == (2, True)


def test_a_job_that_never_starts_is_given_up_and_cancelled(batch_system):
    batch_system("echo Submitted batch job 7")
    outcome = mcmcse("run", "job.yaml", "--worker-wait", 1)
    assert (outcome.code, "No worker joined in 1 s" in outcome.err) == (2, True)
    assert set(Path("cancelled").read_text().split()) == {"7"}


def test_sigterm_cancels_what_is_queued(batch_system):
    batch_system("touch submitted; sleep 0.5; echo Submitted batch job 7")
    with subprocess.Popen([*COMMAND, "run", "job.yaml"]) as job:
        while job.poll() is None and not Path("submitted").exists():
            time.sleep(0.02)
        job.send_signal(signal.SIGTERM)
    assert (job.returncode, set(Path("cancelled").read_text().split())) == (130, {"7"})
