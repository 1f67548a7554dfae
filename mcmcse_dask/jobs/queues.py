"""Workers from a batch system, through dask-jobqueue."""

import inspect
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.jobs.reading import keys_of, value_of

_QUEUES = {
    name.lower(): f"{name}Cluster"
    for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}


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
            if key not in of_cluster or key in ("interface", "protocol")
        }
        try:
            return str(
                self.kind.job_cls(scheduler="SCHEDULER", name="NAME", **options).job_script()
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"queue: {error}") from error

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
            try:
                await usual.start(job)
            except Exception as error:
                said = str(error).rpartition("stderr:")[2].strip() or str(error)
                refusals.append(f"{submit} rejected the job: {said}")
                job.status = Status.failed

        scheduler = {"dashboard_address": "127.0.0.1:0"} | (
            self.options.get("scheduler_options") or {}
        )
        overrides = {
            "job_cls": type(usual.__name__, (usual,), {"start": start}),
            "scheduler_options": scheduler,
        }
        cluster = stack.enter_context(self.kind(**{**self.options, **overrides}))
        cluster.scale(jobs=self.jobs)
        return cluster
