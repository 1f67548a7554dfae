"""A job, from a file or a mapping, checked in full before anything starts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, get_type_hints

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.jobs import arguments
from mcmcse_dask.jobs.agree import Agree
from mcmcse_dask.jobs.analyses import KINDS, Cov, JobAnalysis, Report
from mcmcse_dask.jobs.clusters import asks_for_cluster
from mcmcse_dask.jobs.limits import check_size
from mcmcse_dask.jobs.loo import Loo
from mcmcse_dask.jobs.queues import Queue
from mcmcse_dask.jobs.reading import keys_of, section_of, value_of
from mcmcse_dask.jobs.sections import (
    Cluster,
    Estimator,
    Inputs,
    Precision,
    Required,
    Selection,
    Table,
)
from mcmcse_dask.jobs.yaml_files import read_yaml

JOB = FileFormat("mcmcse-dask job", 1, lambda path: False)  # People write these; we never do.
_KEYS = (
    "format_version",
    "inputs",
    "selection",
    "precision",
    "require_precision",
    "require_sound",
    "analyses",
    "record",
    "checkpoint",
    "cluster",
    "queue",
)


@dataclass(frozen=True)
class Job:
    """A job's sections. `record` is a file to write, and `checkpoint` a folder, or None."""

    inputs: Inputs
    selection: Selection
    precision: Precision
    cluster: Cluster
    analyses: list[JobAnalysis]
    required: Required
    record: Path | None
    checkpoint: Path | None
    queue: Queue | None


def load_job(job: PathLike | Mapping[str, Any]) -> Job:
    """Read a job file or a mapping, and refuse whatever is plainly wrong without the draws."""
    if isinstance(job, Mapping):
        check_size("the job", job)
        return _parse({"format_version": JOB.version, **job}, None)
    try:
        path = Path(job)
    except TypeError:
        kind = type(job).__name__
        raise InputError(f"A job is a job file's path or a mapping, not a {kind}.") from None
    try:
        return _parse(read_yaml(path), path)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"{safe_url(path)}: no such job file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(given: Any, path: Path | None) -> Job:
    """The job with these keys and values, which came from the file at `path` if there is one."""
    given = keys_of("the job", given, _KEYS)
    if "format_version" not in given:
        raise InputError(f"the job needs the line 'format_version: {JOB.version}'.")
    JOB.check_marks("the job", {"format": JOB.name} | given)
    if not isinstance(given.get("analyses"), list | tuple) or not given["analyses"]:
        raise InputError("the job needs a list of analyses.")
    analyses = [_analysis(f"analysis {i}", each) for i, each in enumerate(given["analyses"], 1)]
    required = {key: value_of(key, given.get(key, False), bool) for key in get_type_hints(Required)}
    record, checkpoint = _record_and_checkpoint(given, path, analyses[0].output)
    job = Job(
        section_of("inputs", given.get("inputs"), Inputs),
        section_of("selection", given.get("selection"), Selection),
        section_of("precision", given.get("precision"), Precision),
        section_of("cluster", given.get("cluster"), Cluster),
        analyses,
        Required(**required),
        record,
        checkpoint,
        Queue.parse(given["queue"]) if "queue" in given else None,
    )
    _check(job)
    return job


def _analysis(name: str, given: Any) -> JobAnalysis:
    """One of a job's analyses. The keys of its estimator and its table stand among its own."""
    if not isinstance(given, Mapping) or not isinstance(given.get("kind"), str):
        keys_of(name, given, ["kind", "output", *get_type_hints(Estimator), *get_type_hints(Table)])
        raise InputError(f"{name} needs the keys 'kind' and 'output'.")
    if given["kind"] not in KINDS:
        raise unknown(f"kind in {name}:", given["kind"], KINDS)
    kind = KINDS[given["kind"]]
    hints = get_type_hints(kind)
    known, values = ["kind"], {}
    for field in fields(kind):
        hint = hints[field.name]
        if hint in (Estimator, Table):
            keys = list(get_type_hints(hint))
            its_part = {key: given[key] for key in keys if key in given}
            values[field.name] = section_of(name, its_part, hint)
        else:
            key = field.name.removesuffix("_")  # No field can be called `with`.
            keys = [key]
            if key in given:
                values[field.name] = value_of(f"{name}.{key}", given[key], hint)
        known += keys
    keys_of(name, given, known)
    if kind is Report and "output" not in values:
        raise InputError(f"{name} needs the keys 'kind' and 'output'.")
    return kind(**values)


def _record_and_checkpoint(
    given: Mapping[str, Any], path: Path | None, first_output: Path | None
) -> tuple[Path | None, Path | None]:
    """Where these two go. For a job file, the default is beside its first output."""
    record = checkpoint = None
    if path and first_output:
        record = first_output.parent / f"{path.stem}.record.json"
        checkpoint = first_output.parent / f"{path.stem}.checkpoint"
    if "record" in given:
        record = value_of("record", given["record"], Path)
    if given.get("checkpoint") is True and checkpoint is None:
        raise InputError("checkpoint must name a folder here, since there is no default for it.")
    if given.get("checkpoint") is False:
        checkpoint = None
    elif given.get("checkpoint", True) is not True:
        checkpoint = value_of("checkpoint", given["checkpoint"], Path)
    return record, checkpoint


def _check(job: Job) -> None:
    """Refuse sections that conflict, and options that the library would refuse later."""
    if asks_for_cluster(job.cluster) and job.queue:
        raise InputError("give either a cluster or a queue.")
    if job.required != Required() and all(isinstance(each, Cov) for each in job.analyses):
        raise InputError("a requirement needs a diagnosis, a summary or a report to judge by.")
    if job.required.require_precision and all(
        isinstance(each, Cov | Loo | Agree) for each in job.analyses
    ):
        raise InputError("require_precision needs a diagnosis, a summary or a report to judge by.")
    arguments.options(job.inputs, job.selection)
    arguments.goal(job.precision)
    arguments.files(job.inputs)
    for analysis in job.analyses:
        analysis.request()
