"""``mcmcse run``: a job file, checked in full before anything starts."""

import inspect
import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import yaml

from mcmcse_cli import analyses, arguments, clusters
from mcmcse_cli.options import Cluster, Estimator, Inputs, Precision, Required, Selection, Table
from mcmcse_dask import InputError
from mcmcse_dask.frontend import FileFormat, unknown

JOB = FileFormat("mcmcse-dask job", 1, lambda path: False)  # People write these; we never do.
_KINDS: dict[str, Any] = {
    "summary": analyses.Summary,
    "cov": analyses.Cov,
    "report": analyses.Report,
    "diagnose": analyses.Diagnose,
}
_QUEUES = {
    name.lower(): f"{name}Cluster"
    for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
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
    "cluster",
    "queue",
)
_Group = TypeVar("_Group")


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let replace the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for i, (key, _) in enumerate(node.value):
            if key.value in keys[:i]:
                raise InputError(
                    f"line {key.start_mark.line + 1}: the key {key.value!r} is repeated."
                )
        return super().construct_mapping(node, deep)


def _mapping(section: str, given: Any, known: Any) -> dict[str, Any]:
    if not isinstance(given := {} if given is None else given, dict):
        raise InputError(f"{section} must hold keys and values, not {given!r}.")
    for key in given:
        if key not in known:
            raise unknown(f"key in {section}:", key, known)
    return given


def _value(where: str, value: Any, hint: Any) -> Any:
    """A YAML value as the command line would have given it."""
    kinds = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    if value is None and type(None) in kinds:
        return None
    if get_origin(kinds[0]) is list:
        if isinstance(value, dict) and where.endswith(("coords", "circular")):
            return [f"{dim}={_value(where, labels, str)}" for dim, labels in value.items()]
        return [
            _value(where, item, str) for item in (value if isinstance(value, list) else [value])
        ]
    if kinds[0] is str and not isinstance(value, bool):
        if isinstance(value, dict) and where.endswith("storage_options"):
            return json.dumps(value)
        if not isinstance(value, dict):
            return ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if kinds[0] is float and isinstance(value, str):  # YAML reads 1e-2 as text.
        value = arguments.numeric(value)
    if type(value) in {float: (int, float), Path: (str,)}.get(kinds[0], kinds[:1]):
        return kinds[0](value)
    raise InputError(f"{where} must be {kinds[0].__name__}, not {value!r}.")


def _group(section: str, given: Any, kind: type[_Group]) -> _Group:
    hints = get_type_hints(kind)
    given = _mapping(section, given, hints)
    for field in fields(kind):  # type: ignore[arg-type]
        if field.default is MISSING and not given.get(field.name):
            raise InputError(f"{section} needs the key {field.name!r}.")
    return kind(
        **{key: _value(f"{section}.{key}", value, hints[key]) for key, value in given.items()}
    )


def _analysis(section: str, given: Any) -> analyses.Wanted:
    if (
        not isinstance(given, dict)
        or not isinstance(given.get("kind"), str)
        or not isinstance(given.get("output"), str)
    ):
        _mapping(
            section, given, ["kind", "output", *get_type_hints(Estimator), *get_type_hints(Table)]
        )
        raise InputError(f"{section} needs the keys 'kind' and 'output'.")
    if given["kind"] not in _KINDS:
        raise unknown(f"kind in {section}:", given["kind"], _KINDS)
    own = get_type_hints(_KINDS[given["kind"]])
    groups = {name: kind for name, kind in own.items() if kind in (Estimator, Table)}
    _mapping(
        section,
        given,
        [
            "kind",
            "output",
            *{"transform"} & set(own),
            *(key for kind in groups.values() for key in get_type_hints(kind)),
        ],
    )
    extra = (
        {"transform": _value(f"{section}.transform", given["transform"], list[str])}
        if "transform" in given
        else {}
    )
    built = {
        name: _group(section, {k: v for k, v in given.items() if k in get_type_hints(kind)}, kind)
        for name, kind in groups.items()
    }
    wanted: analyses.Wanted = _KINDS[given["kind"]](Path(given["output"]), **built, **extra)
    return wanted


@dataclass(frozen=True)
class Queue:
    """Workers from a batch system, through dask-jobqueue."""

    kind: Any
    jobs: int
    options: Mapping[str, Any]

    @classmethod
    def parse(cls, given: Any) -> "Queue":
        system = given.get("system") if isinstance(given, dict) else None
        if not isinstance(system, str) or system not in _QUEUES:
            raise unknown("queue.system", system, _QUEUES)
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(
                'A queue needs dask-jobqueue: pip install "mcmcse-dask[jobqueue]"'
            ) from None
        kind = getattr(dask_jobqueue, _QUEUES[system])
        makers = (kind, kind.job_cls, dask_jobqueue.core.Job)
        known = {name for maker in makers for name in inspect.signature(maker.__init__).parameters}
        options = dict(
            _mapping(
                "queue",
                given,
                sorted(known - {"self", "job_kwargs", "base_class_kwargs"} | {"system", "jobs"}),
            )
        )
        del options["system"]
        queue = cls(kind, _value("queue.jobs", options.pop("jobs", 1), int), options)
        queue.script()
        return queue

    def script(self) -> str:
        own = inspect.signature(self.kind.__init__).parameters
        options = {
            key: value
            for key, value in self.options.items()
            if key not in own or key in ("interface", "protocol")
        }
        try:
            return str(
                self.kind.job_cls(scheduler="SCHEDULER", name="NAME", **options).job_script()
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"queue: {error}") from error

    def start(self) -> Any:
        if not shutil.which(submit := self.kind.job_cls.submit_command.split()[0]):
            raise InputError(
                f"The queue needs {submit}, which is not on this machine. Try --check, or "
                "--workers."
            )
        cluster = self.kind(**self.options)
        cluster.scale(jobs=self.jobs)
        return cluster


@dataclass(frozen=True)
class Job:
    inputs: Inputs
    selection: Selection
    precision: Precision
    cluster: Cluster
    analyses: list[analyses.Wanted]
    required: Required
    record: Path
    queue: Queue | None


def load(path: Path) -> Job:
    try:
        return _parse(yaml.load(path.read_bytes(), _Loader), path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such job file.") from None
    except (InputError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error


def _parse(given: Any, path: Path) -> Job:
    given = _mapping("the job", given, _SECTIONS)
    if "format_version" not in given:
        raise InputError(f"the job needs the line 'format_version: {JOB.version}'.")
    JOB.check_marks("the job", {"format": JOB.name} | given)
    if not isinstance(given.get("analyses"), list) or not given["analyses"]:
        raise InputError("the job needs a list of analyses.")
    wanted = [_analysis(f"analysis {i}", item) for i, item in enumerate(given["analyses"], 1)]
    beside = (wanted[0].output or path).with_name(f"{path.stem}.record.json")
    job = Job(
        _group("inputs", given.get("inputs"), Inputs),
        _group("selection", given.get("selection"), Selection),
        _group("precision", given.get("precision"), Precision),
        _group("cluster", given.get("cluster"), Cluster),
        wanted,
        Required(*(_value(key, given.get(key, False), bool) for key in get_type_hints(Required))),
        _value("record", given.get("record", str(beside)), Path),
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
    chosen = chosen if cluster.progress is None else replace(chosen, progress=cluster.progress)
    queue: Callable[[], Any] | None = job.queue.start if job.queue else None
    return analyses.execute(
        job.inputs,
        job.selection,
        job.precision,
        chosen,
        job.analyses,
        job.required,
        queue,
        job.record,
    )
