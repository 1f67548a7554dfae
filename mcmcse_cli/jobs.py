"""``mcmcse run``: a job file, checked in full before anything starts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_type_hints

from mcmcse_cli import analyses, clusters
from mcmcse_cli.options import Cluster, Estimator, Inputs, Precision, Required, Selection, Table
from mcmcse_cli.queues import Queue
from mcmcse_cli.sections import group_of, keys_of, parsed, value_of
from mcmcse_dask import InputError
from mcmcse_dask.frontend import FileFormat, unknown

JOB = FileFormat("mcmcse-dask job", 1, lambda path: False)  # People write these; we never do.
_LISTS = {"transform", "plot"}
_KINDS: dict[str, Any] = {
    "summary": analyses.Summary,
    "cov": analyses.Cov,
    "report": analyses.Report,
    "diagnose": analyses.Diagnose,
}

_SECTIONS = (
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


def _analysis(section: str, given: Any) -> analyses.Wanted:
    if (
        not isinstance(given, dict)
        or not isinstance(given.get("kind"), str)
        or not isinstance(given.get("output"), str)
    ):
        keys_of(
            section, given, ["kind", "output", *get_type_hints(Estimator), *get_type_hints(Table)]
        )
        raise InputError(f"{section} needs the keys 'kind' and 'output'.")
    if given["kind"] not in _KINDS:
        raise unknown(f"kind in {section}:", given["kind"], _KINDS)
    own = get_type_hints(_KINDS[given["kind"]])
    groups = {name: kind for name, kind in own.items() if kind in (Estimator, Table)}
    keys_of(
        section,
        given,
        [
            "kind",
            "output",
            *_LISTS & set(own),
            *(key for kind in groups.values() for key in get_type_hints(kind)),
        ],
    )
    extra = {
        key: value_of(f"{section}.{key}", given[key], list[str]) for key in _LISTS & set(given)
    }
    built = {
        name: group_of(section, {k: v for k, v in given.items() if k in get_type_hints(kind)}, kind)
        for name, kind in groups.items()
    }
    wanted: analyses.Wanted = _KINDS[given["kind"]](Path(given["output"]), **built, **extra)
    return wanted


@dataclass(frozen=True)
class Job:
    inputs: Inputs
    selection: Selection
    precision: Precision
    cluster: Cluster
    analyses: list[analyses.Wanted]
    required: Required
    record: Path
    checkpoint: Path | None
    queue: Queue | None


def load(path: Path) -> Job:
    try:
        return _parse(parsed(path.read_bytes()), path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such job file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checkpoint(given: Any, beside: Path) -> Path | None:
    if isinstance(given, bool):
        return beside if given else None
    return Path(value_of("checkpoint", given, Path))


def _parse(given: Any, path: Path) -> Job:
    given = keys_of("the job", given, _SECTIONS)
    if "format_version" not in given:
        raise InputError(f"the job needs the line 'format_version: {JOB.version}'.")
    JOB.check_marks("the job", {"format": JOB.name} | given)
    if not isinstance(given.get("analyses"), list) or not given["analyses"]:
        raise InputError("the job needs a list of analyses.")
    wanted = [_analysis(f"analysis {i}", item) for i, item in enumerate(given["analyses"], 1)]
    beside = (wanted[0].output or path).with_name(f"{path.stem}.record.json")
    job = Job(
        group_of("inputs", given.get("inputs"), Inputs),
        group_of("selection", given.get("selection"), Selection),
        group_of("precision", given.get("precision"), Precision),
        group_of("cluster", given.get("cluster"), Cluster),
        wanted,
        Required(*(value_of(key, given.get(key, False), bool) for key in get_type_hints(Required))),
        value_of("record", given.get("record", str(beside)), Path),
        _checkpoint(given.get("checkpoint", True), beside.with_name(f"{path.stem}.checkpoint")),
        Queue.parse(given["queue"]) if "queue" in given else None,
    )
    if clusters.check(job.cluster) and job.queue:
        raise InputError("give either a cluster or a queue.")
    if job.required != Required() and all(isinstance(item, analyses.Cov) for item in wanted):
        raise InputError("a requirement needs a diagnosis, a summary or a report to judge by.")
    analyses.check_arguments(job.inputs, job.selection, job.precision, wanted)
    return job


def run_job(path: Path, cluster: Cluster, check: bool) -> int:
    job = load(path)
    if check:
        print(job.queue.script() if job.queue else f"{path} is valid.")
        return 0
    chosen = cluster if clusters.check(cluster) else job.cluster
    given = {"progress": cluster.progress, "worker_wait": cluster.worker_wait}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return analyses.execute(
        job.inputs,
        job.selection,
        job.precision,
        replace(chosen, **changes),
        job.analyses,
        job.required,
        job.queue,
        job.record,
        job.checkpoint,
    )
