"""Starting or joining the cluster that a job runs on."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from math import ceil
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch
from mcmcse_dask.base.workers import task_memory
from mcmcse_dask.jobs.queues import Queue
from mcmcse_dask.jobs.sections import Cluster

_PATIENCE = 5  # seconds to reach a scheduler
_WORKER_WAIT = 1800
_LOOPBACK = "127.0.0.1"


def asks_for_cluster(cluster: Cluster) -> bool:
    """Whether these options name or start a cluster. Those that conflict are an error."""
    chosen = [
        value
        for value in (cluster.scheduler, cluster.scheduler_file, cluster.workers)
        if value is not None
    ]
    if len(chosen) > 1:
        raise InputError("Give only one of --scheduler, --scheduler-file and --workers.")
    if cluster.workers is not None and cluster.workers < 1:
        raise InputError(f"--workers must be at least 1, not {cluster.workers}.")
    if cluster.memory_limit is not None:
        if cluster.workers is None:
            raise InputError("--memory-limit is for each local worker, so it needs --workers.")
        try:
            limit = parse_bytes(cluster.memory_limit)
        except ValueError:
            raise InputError(
                f"--memory-limit must be a size such as 4GB, not {cluster.memory_limit!r}."
            ) from None
        if limit:
            task_memory(limit, 1)
    if cluster.worker_wait is not None and not cluster.worker_wait > 0:
        raise InputError(f"--worker-wait must be positive, not {cluster.worker_wait:g}.")
    return bool(chosen)


def _threads(cluster: Cluster) -> int:
    """The threads of each local worker: its share of the cores, as far as its memory allows."""
    limit = parse_bytes(cluster.memory_limit or 0)
    for threads in range(CPU_COUNT // (cluster.workers or 1), 1, -1):
        with suppress(InputError):
            if not limit or task_memory(limit, threads):
                return threads
    return 1


def _wait_for_a_worker(client: Any, patience: float, queue: Queue | None) -> None:
    """Wait up to `patience` seconds for a first worker. A refusal by the `queue` ends it early."""
    deadline = time.monotonic() + patience
    while not client.nthreads():
        if queue and queue.refusals:
            raise InputError(queue.refusals[0])
        if time.monotonic() > deadline:
            raise InputError(
                f"No worker joined in {patience:g} s. Look at the queue and at the workers' logs, "
                "or allow longer with --worker-wait."
            )
        time.sleep(0.1)


@contextmanager
def running_on(
    cluster: Cluster, queue: Queue | None, notify: Callable[[str], None]
) -> Iterator[None]:
    """Make the cluster, or the one that `queue` starts, the active scheduler."""
    if not asks_for_cluster(cluster) and queue is None:
        yield
        return
    import distributed

    with ExitStack() as stack:
        # A failure is reported once, as an error, rather than by every part of the cluster.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        patience = cluster.worker_wait or _WORKER_WAIT
        settings = {"logging.distributed": "critical", "mcmcse.worker-wait": ceil(patience)}
        stack.enter_context(dask.config.set(settings))
        client = stack.enter_context(_client(cluster, queue, stack))
        if not client.nthreads():
            notify(f"Waiting up to {patience:g} s for a worker to join.")
            _wait_for_a_worker(client, patience, queue)
        try:
            yield
        except distributed.KilledWorker as error:
            raise InputError(
                "Workers died repeatedly on one task. Give them more memory."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError("Lost the connection to the scheduler.") from error
        except ModuleNotFoundError as error:
            raise InputError(
                f"A worker lacks {error.name}. Install mcmcse-dask on every worker."
            ) from error


def _client(cluster: Cluster, queue: Queue | None, stack: ExitStack) -> Any:
    """A client of the cluster. One that is started here stops when `stack` unwinds."""
    from distributed import Client, LocalCluster

    if cluster.workers:
        with in_scratch("the workers' files") as folder:
            os.makedirs(folder, exist_ok=True)
        local = LocalCluster(
            n_workers=cluster.workers,
            threads_per_worker=_threads(cluster),
            memory_limit=cluster.memory_limit or "auto",
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
        return Client(stack.enter_context(local))
    if not asks_for_cluster(cluster) and queue is not None:
        return Client(queue.start(stack))
    where = cluster.scheduler or cluster.scheduler_file
    if cluster.scheduler_file and not cluster.scheduler_file.is_file():
        raise InputError(f"{where}: no such scheduler file.")
    try:
        address = cluster.scheduler or json.loads(cluster.scheduler_file.read_text())["address"]  # type: ignore[union-attr]
        return Client(address, timeout=_PATIENCE)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {where}. Is it running? ({error})"
        ) from error
