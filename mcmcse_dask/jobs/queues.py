"""Workers from a batch system, through dask-jobqueue."""

import inspect
import re
import shlex
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import dask.config

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.jobs.reading import keys_of, value_of

_QUEUES = {
    name.lower(): f"{name}Cluster"
    for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}
# How dask-jobqueue reports a submit command that failed.
_FAILURE = re.compile(
    r"Exit code: (?P<code>\S+)\n.*?\nstdout:\n(?P<out>.*)\nstderr:\n(?P<err>.*)", re.DOTALL
)
# Either one says where the scheduler listens, and it refuses to be given both.
_ADDRESS_KEYS = ("host", "interface")


@dataclass(frozen=True)
class Queue:
    """A job's `queue` section: `jobs` batch jobs from the dask-jobqueue cluster class `kind`.

    `refusals` gathers what the batch system says when it rejects one.
    """

    kind: Any
    jobs: int
    options: Mapping[str, Any]
    refusals: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, given: Any) -> "Queue":
        """The queue from a job's keys, which are checked against those that dask-jobqueue takes."""
        system = given.get("system") if isinstance(given, Mapping) else None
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
            keys_of(
                "queue",
                given,
                sorted(known - {"self", "job_kwargs", "base_class_kwargs"} | {"system", "jobs"}),
            )
        )
        del options["system"]
        queue = cls(kind, value_of("queue.jobs", options.pop("jobs", 1), int), options)
        queue.script()
        return queue

    def script(self) -> str:
        """The batch script that would be submitted. Options that make none are an error."""
        of_cluster = inspect.signature(self.kind.__init__).parameters
        options = {
            key: value
            for key, value in self.options.items()
            if key not in of_cluster or key in ("interface", "protocol", "config_name")
        }
        try:
            return str(
                self.kind.job_cls(scheduler="SCHEDULER", name="NAME", **options).job_script()
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"queue: {error}") from error

    def _scheduler_options(self) -> dict[str, Any]:
        """The scheduler's options, key by key: the job's, or else the site's, or else ours."""
        section = self.options.get("config_name") or self.kind.job_cls.config_name
        setting = f"jobqueue.{section}.scheduler-options"
        of_site = _keywords(setting, dask.config.get(setting, None))
        of_job = _keywords("queue.scheduler_options", self.options.get("scheduler_options"))
        if any(key in of_job for key in _ADDRESS_KEYS):
            of_site = {key: value for key, value in of_site.items() if key not in _ADDRESS_KEYS}
        return {"dashboard_address": "127.0.0.1:0"} | of_site | of_job

    def start(self, stack: ExitStack) -> Any:
        """Submit the batch jobs, and return their cluster. They end when `stack` unwinds."""
        if not shutil.which(submit := self.kind.job_cls.submit_command.split()[0]):
            raise InputError(
                f"The queue needs {submit}, which is not on this machine. Try --check, or "
                "--workers."
            )
        from distributed import Status

        usual, refusals = self.kind.job_cls, self.refusals

        async def start(job: Any) -> None:
            _keep_standard_error(job)
            try:
                await usual.start(job)
            except Exception as error:
                refusals.append(f"{submit} rejected the job: {_reason(error)}")
                job.status = Status.failed

        overrides = {
            "job_cls": type(usual.__name__, (usual,), {"start": start}),
            "scheduler_options": self._scheduler_options(),
        }
        try:
            cluster = stack.enter_context(self.kind(**{**self.options, **overrides}))
        except RuntimeError as error:
            raise InputError(
                f"{error}. Look at queue.scheduler_options, and at scheduler-options in "
                "dask-jobqueue's configuration."
            ) from error
        cluster.scale(jobs=self.jobs)
        return cluster


def _keywords(where: str, given: Any) -> dict[str, Any]:
    """Options as Python's keywords. Dask's configuration files write hyphens for underscores."""
    options = keys_of(where, given, known=given)
    return {str(key).replace("-", "_"): value for key, value in options.items()}


def _keep_standard_error(job: Any) -> None:
    """Have a shell of our own pass LSF its script, as dask-jobqueue's discards what bsub says."""
    if getattr(job, "use_stdin", False):
        job.use_stdin = False
        job.submit_command = shlex.join(["sh", "-c", f'{job.submit_command} < "$0"'])


def _reason(error: Exception) -> str:
    """What a submit command said, on either stream, from dask-jobqueue's `error`; as one line."""
    if isinstance(error, UnicodeDecodeError):
        said = error.object.decode(errors="replace")
    elif failure := _FAILURE.search(str(error)):
        said = f"{failure['out']} {failure['err']}".strip() or f"exit code {failure['code']}"
    else:
        said = str(error)
    return " ".join(said.split())
