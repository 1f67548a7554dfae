"""Running one graph on whichever scheduler is active."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from math import ceil, log2
from typing import Any, NamedTuple

import dask.base
import dask.callbacks
import dask.config
import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import TaskRef

from mcmcse_dask.base.blas import blas_shared_by
from mcmcse_dask.base.settings import count_setting, setting
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.base.workers import (
    check_workers_see,
    completed,
    cores_of,
    task_memory,
    this_worker,
    thread_given_up,
    wait_while_workers_join,
    workers_of,
)
from mcmcse_dask.engine import progress as bars
from mcmcse_dask.engine.graph import Graph
from mcmcse_dask.engine.plan import Budget

# What to do with the results of some keys, in this process, as each arrives.
Receivers = Mapping[Any, Callable[[Any], None]]
_Advance = Callable[[], None] | None
_WAITING_THREADS = 8  # for a store on a server
_BLOCKS_IN_TASK = 8  # at least


class Outputs(NamedTuple):
    """The `values` of a graph's outputs, and the futures of what it `kept` on the workers."""

    values: Sequence[Any]
    kept: Sequence[Any]


def budget(client: Any = None) -> Budget:
    """The sizes of a block and a task: as configured, or less if the `client`'s workers need it.

    A cluster's cores are rounded up to a power of two, so that a worker more or less seldom changes
    the plan, and with it the last bits of a result.
    """
    workers = [] if client is None else workers_of(client)
    limits = (
        task_memory(worker["memory_limit"], worker["nthreads"])
        for worker in workers
        if worker.get("memory_limit")
    )
    task_bytes = min([setting("task-memory"), *limits])
    block_bytes = min(setting("block-size"), task_bytes // _BLOCKS_IN_TASK)
    cores = 0
    if client is not None:
        cores = count_setting("cores") or 2 ** ceil(log2(cores_of(client, workers)))
    return Budget(block=max(block_bytes // 8, 1), task=max(task_bytes // 8, 1), cores=cores)


def execute(
    graph: Graph, client: Any, label: str, progress: bool | None, receivers: Receivers | None = None
) -> Outputs:
    """Run a `graph`, on the `client` if there is one.

    `label` is that of the progress bar. Each of the `receivers` is called with its key's result.
    """
    # Nobody would see a bar inside a task, and to wait on its steps would hold a thread they need.
    has_bar = shows_progress(progress) and graph.reads and this_worker() is None
    with bars.bar(label, len(graph.reads), bool(progress)) if has_bar else nullcontext() as advance:
        run = _locally if client is None else partial(_on_cluster, client)
        return run(graph, advance, receivers or {})


def _chosen_scheduler() -> Any:
    """The `get` function of the scheduler that the user has set in Dask, or None."""
    # Asking Dask would import `distributed`, although no client can exist without it.
    configured = dask.config.get("scheduler", None) or "distributed" in sys.modules
    return dask.base.get_scheduler() if configured else None


def shares_memory() -> bool:
    """Whether, without a client, tasks run in this process."""
    return _chosen_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


def is_unobserved(progress: bool | None) -> bool:
    """Whether, without a client, nobody has chosen a scheduler or asked to see its tasks."""
    return not (progress or dask.callbacks.Callback.active or _chosen_scheduler())


def _locally(graph: Graph, advance: _Advance, receivers: Receivers) -> Outputs:
    """Run a `graph` without a cluster. `advance` is called at each read."""
    receiving = [graph.add("take", receive, TaskRef(key)).key for key, receive in receivers.items()]
    # One read, the two values that it shares, and one task to finish each request.
    is_tiny = len(graph.reads) <= 1 and len(graph.tasks) <= 3 + graph.requests
    scheduler = _chosen_scheduler()
    if not scheduler:
        scheduler = dask.local.get_sync if is_tiny else dask.threaded.get
    reads = set(graph.reads)
    options: dict[str, Any] = {}
    if advance is not None:
        # Dask's callbacks are (start, start_state, pretask, posttask, finish).
        after_read = (None, None, None, lambda key, *_: key in reads and advance(), None)
        options["callbacks"] = [*dask.callbacks.Callback.active, after_read]
    chosen_workers = dask.config.get("num_workers", None)
    if graph.remote and not chosen_workers and scheduler is dask.threaded.get:
        options["num_workers"] = max(CPU_COUNT, _WAITING_THREADS)
    threads = 1
    if scheduler is not dask.local.get_sync:
        threads = min(chosen_workers or CPU_COUNT, len(reads) or len(graph.outputs))
    with blas_shared_by(threads):
        wanted: list[Any] = [graph.outputs, receiving]
        return Outputs(scheduler(graph.tasks, wanted, **options)[0], kept=[])


def _nothing(_: Any) -> None:
    """A task that drops its input, and so only marks that the input is done."""
    return None


def _as_it_is(value: Any) -> Any:
    """A task that hands on its input."""
    return value


def _on_cluster(client: Any, graph: Graph, advance: _Advance, receivers: Receivers) -> Outputs:
    """Run a `graph` on a `distributed` cluster.

    In this process, `advance` is called after each read, and `receivers` as their results arrive.
    """
    if graph.shuffles:  # A shuffle sends only to the workers that are there when it starts.
        wait_while_workers_join(client)
    check_workers_see(client, graph.folders)
    # Futures of the reads themselves would keep every partial result alive.
    marks = [graph.add_split(_nothing, TaskRef(key)).key for key in graph.reads] if advance else []
    # A receiver's result is released once it has come, so its future must be no other's.
    receiving = {
        graph.add_split(_as_it_is, TaskRef(key)).key: receive for key, receive in receivers.items()
    }
    wanted = [graph.outputs, graph.kept, marks, list(receiving)]
    outputs, kept, *others = client.get(graph.tasks, wanted, sync=False)
    marked = set(marks)
    passing = [future for part in (outputs, *others) for future in part]
    try:
        with thread_given_up():
            for future in completed(client, passing + kept):
                if future.key in receiving:
                    receiving[future.key](future.result())
                    future.release()
                elif future.status != "finished":
                    future.result()  # raises the task's error
                elif advance and future.key in marked:
                    advance()
            check_workers_see(client, graph.folders)
            return Outputs(client.gather(outputs), kept)
    except BaseException:
        passing += kept
        raise
    finally:
        for future in passing:
            future.release()
