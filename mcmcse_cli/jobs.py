"""The commands that analyse draws. Each is a job for `run_job`, whose results are then printed."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mcmcse_cli.codes import NOT_PRECISE
from mcmcse_cli.options import Cluster, Inputs, Precision, Required, Selection
from mcmcse_cli.printing import print_outcome
from mcmcse_cli.terminal import tell
from mcmcse_dask import InputError, run_job
from mcmcse_dask.jobs import sections
from mcmcse_dask.jobs.clusters import asks_for_cluster
from mcmcse_dask.jobs.job import Job, load_job


def _run_and_print(job: Job | dict[str, Any]) -> int:
    """Run a job, and return the exit code."""
    results = run_job(job, notify=tell, present=print_outcome)
    return 0 if results.requirements_met else NOT_PRECISE


def run_analysis(
    analysis: dict[str, Any],
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    required: Required,
    cluster: Cluster,
    checkpoint: Path | None = None,
) -> int:
    """Run a command's one `analysis`, whose keys are those of a job file."""
    job = {
        "inputs": asdict(inputs),
        "selection": asdict(selection),
        "precision": precision.given(),
        "cluster": asdict(cluster),
        "analyses": [analysis],
        "checkpoint": checkpoint or False,
    }
    return _run_and_print(job | asdict(required))


def load(path: Path) -> Job:
    """A job file for the command, which keeps no result that is not written."""
    job = load_job(path)
    for number, analysis in enumerate(job.analyses, 1):
        if analysis.output is None:
            raise InputError(f"{path}: analysis {number} needs the keys 'kind' and 'output'.")
    return job


def run_file(path: Path, cluster: Cluster, check: bool) -> int:
    """``mcmcse run``. The `cluster` options of the command line take the place of the file's."""
    job = load(path)
    if check:
        print(job.queue.script() if job.queue else f"{path} is valid.")
        return 0
    given = sections.Cluster(**asdict(cluster))
    chosen = given if asks_for_cluster(given) else job.cluster
    if cluster.progress is not None:
        chosen = replace(chosen, progress=cluster.progress)
    if cluster.worker_wait is not None:
        chosen = replace(chosen, worker_wait=cluster.worker_wait)
    return _run_and_print(replace(job, cluster=chosen))
