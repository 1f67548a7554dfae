"""Stand-ins for the commands of batch systems. tests/slurm has the real ones of SLURM."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.jobs.queues import Queue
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


SUBMIT_COMMANDS = {
    "slurm": "sbatch",
    "pbs": "qsub",
    "sge": "qsub",
    "lsf": "bsub",
    "oar": "oarsub",
    "moab": "msub",
    "htcondor": "condor_submit",
}


def submitted_to(system, script, more_keys=""):
    """The outcome of a job on a batch `system` whose submit command is this shell `script`."""
    command = Path(SUBMIT_COMMANDS[system])
    command.write_text(f"#!/bin/sh\n{script}\n")
    command.chmod(0o755)
    job = JOB.replace("slurm", system) + more_keys
    if system == "htcondor":
        job = job.replace("walltime: 12:00:00", "disk: 1GB")
    Path("job.yaml").write_text(job)
    return mcmcse("run", "job.yaml", "--worker-wait", 1)


@pytest.mark.parametrize("system", SUBMIT_COMMANDS)
def test_every_system_shows_its_reason_from_either_stream(batch_system, system):
    outcome = submitted_to(system, "echo Over budget.; echo Not submitted. >&2; exit 255")
    assert outcome.code == 2
    expected = f"{SUBMIT_COMMANDS[system]} rejected the job: Over budget. Not submitted.\n"
    assert outcome.err.endswith(expected)


@pytest.mark.parametrize(
    ("script", "more_keys", "reason"),
    [
        ("echo No such queue. >&2; exit 255", "  use_stdin: false\n", "No such queue."),
        ("echo No such queue.", "", "No such queue."),
        (r"printf 'File ferm\351e.' >&2; exit 1", "", "File ferm"),
        ("exit 9", "", "exit code 9"),
    ],
)
def test_odd_rejections(batch_system, script, more_keys, reason):
    outcome = submitted_to("lsf", script, more_keys)
    assert (outcome.code, reason in outcome.err) == (2, True), outcome.err


def test_lsf_still_gets_its_script_on_standard_input(batch_system):
    Path("bkill").write_text("#!/bin/sh\necho $1 >> cancelled\n")
    Path("bkill").chmod(0o755)
    submitted_to("lsf", "cat > script; echo 12 hours left >&2; echo 'Job <7> is submitted.'")
    assert "#BSUB" in Path("script").read_text()
    assert set(Path("cancelled").read_text().split()) == {"7"}


def scheduler_options(site, section="slurm", **keys):
    """The options that the scheduler is started with, given the site's and a job's `keys`."""
    given = {"system": "slurm", "cores": 1, "memory": "2GB", "jobs": 0} | keys
    Queue.parse(given | {"config_name": None})  # dask-jobqueue loads its defaults on import.
    settings = dask.config.get("jobqueue.slurm") | {"scheduler-options": site}
    with dask.config.set({f"jobqueue.{section}": settings}), ExitStack() as stack:
        return Queue.parse(given).start(stack).scheduler_spec["options"]


def test_a_job_overrides_the_sites_scheduler_options_key_by_key(batch_system):
    batch_system("exit 1")
    site = {"host": "127.0.0.1", "idle_timeout": "1h", "allowed_failures": 7}
    options = scheduler_options(site, scheduler_options={"host": "127.0.0.1", "idle_timeout": "2h"})
    assert (options["idle_timeout"], options["allowed_failures"]) == ("2h", 7)
    assert options["dashboard_address"] == "127.0.0.1:0"


def test_the_sites_options_come_from_the_section_that_the_job_names(batch_system):
    batch_system("exit 1")
    site = {"dashboard-address": "localhost:0"}
    options = scheduler_options(
        site, "gpu", config_name="gpu", scheduler_options={"host": "127.0.0.1"}
    )
    assert options["dashboard_address"] == "localhost:0"


def test_a_jobs_host_takes_the_place_of_the_sites_interface(batch_system):
    batch_system("exit 1")
    options = scheduler_options({"interface": "lo"}, scheduler_options={"host": "127.0.0.1"})
    assert (options["host"], options.get("interface")) == ("127.0.0.1", None)


@pytest.mark.parametrize(("site", "cause"), [({"colour": 1}, "colour"), ("ib0", "keys and values")])
def test_bad_scheduler_options_are_named(batch_system, site, cause):
    batch_system("exit 1")
    with pytest.raises(mc.InputError, match=cause):
        scheduler_options(site, scheduler_options={"host": "127.0.0.1"})
