"""Starting or joining the cluster that a command runs on."""

import json
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from mcmcse_cli.options import Cluster
from mcmcse_cli.terminal import tell
from mcmcse_dask import InputError

_PATIENCE = 5  # seconds to reach a scheduler
_LOOPBACK = "127.0.0.1"


def check(cluster: Cluster) -> bool:
    """Whether these options ask for a cluster."""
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
            parse_bytes(cluster.memory_limit)
        except ValueError:
            raise InputError(
                f"--memory-limit must be a size such as 4GB, not {cluster.memory_limit!r}."
            ) from None
    return bool(chosen)


@contextmanager
def running_on(cluster: Cluster, queue: Callable[[], Any] | None = None) -> Iterator[None]:
    """Make the cluster, or the one that `queue` starts, the active scheduler. Else threads are."""
    if not check(cluster) and queue is None:
        yield
        return
    import distributed

    with ExitStack() as stack:
        # A failure is reported once, by the command, rather than by every part of the cluster.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        stack.enter_context(dask.config.set({"logging.distributed": "critical"}))
        client = stack.enter_context(_client(cluster, queue, stack))
        if not client.nthreads():
            tell("Waiting for a worker to join.")
            client.wait_for_workers(1)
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


def _client(cluster: Cluster, queue: Callable[[], Any] | None, stack: ExitStack) -> Any:
    from distributed import Client, LocalCluster

    if cluster.workers:
        local = LocalCluster(
            n_workers=cluster.workers,
            threads_per_worker=max(CPU_COUNT // cluster.workers, 1),
            memory_limit=cluster.memory_limit or "auto",
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
        return Client(stack.enter_context(local))
    if not check(cluster) and queue is not None:
        return Client(stack.enter_context(queue()))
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
