"""Running one graph on whichever scheduler is active."""

import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import dask.base
import dask.callbacks
import dask.config
import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import ThreadpoolController

from mcmcse_dask.base.settings import setting
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.engine import progress as bars
from mcmcse_dask.engine.graph import Graph
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.workers import check_sight, completed, task_memory, this_worker, workers_of

# What to do with the results of some keys, in this process, as each arrives.
Receivers = Mapping[Any, Callable[[Any], None]]
_Advance = Callable[[], None] | None
_WAITING_THREADS = 8  # for a store on a server


def budget(client: Any = None) -> Budget:
    """The configured sizes, made smaller where the workers' memory calls for it."""
    workers = [] if client is None else workers_of(client)
    limits = (
        task_memory(w["memory_limit"], w["nthreads"]) for w in workers if w.get("memory_limit")
    )
    task = min([setting("task-memory"), *limits])
    return Budget(max(min(setting("block-size"), task // 8) // 8, 1), max(task // 8, 1))


def execute(
    graph: Graph, client: Any, label: str, progress: bool | None, receivers: Receivers | None = None
) -> Any:
    """The graph's outputs."""
    # Nobody would see a bar inside a task, and to wait on its steps would hold a thread they need.
    wanted = shows_progress(progress) and graph.reads and this_worker() is None
    with bars.bar(label, len(graph.reads), bool(progress)) if wanted else nullcontext() as advance:
        run = _locally if client is None else partial(_on_cluster, client)
        return run(graph, advance, receivers or {})


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _chosen_scheduler() -> Any:
    # Asking Dask would import `distributed`, although no client can exist without it.
    configured = dask.config.get("scheduler", None) or "distributed" in sys.modules
    return dask.base.get_scheduler() if configured else None


def shares_memory() -> bool:
    """Whether, without a client, tasks run in this process."""
    return _chosen_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


def _locally(graph: Graph, advance: _Advance, receivers: Receivers) -> Any:
    taken = [graph.add("take", take, TaskRef(key)).key for key, take in receivers.items()]
    alone = len(graph.reads) <= 1 and len(graph.tasks) <= 3 + len(graph.outputs)
    get = _chosen_scheduler() if graph.reads else None
    watched = advance or receivers or dask.callbacks.Callback.active
    if alone and not (get or watched) and _is_in_order(graph):
        return _in_turn(graph)
    get = get or (dask.local.get_sync if alone else dask.threaded.get)
    reads, options = set(graph.reads), dict[str, Any]()
    if advance is not None:
        after = (None, None, None, lambda key, *_: key in reads and advance(), None)
        options["callbacks"] = [*dask.callbacks.Callback.active, after]
    chosen = dask.config.get("num_workers", None)
    if graph.remote and not chosen and get is dask.threaded.get:
        options["num_workers"] = max(CPU_COUNT, _WAITING_THREADS)
    # The threaded scheduler leaves BLAS free to start a thread per core in each of its own.
    threads = min(chosen or CPU_COUNT, len(reads))
    shared = threads > 1 and get is not dask.local.get_sync
    with (
        _blas().limit(limits=max(CPU_COUNT // threads, 1), user_api="blas")
        if shared
        else nullcontext()
    ):
        wanted: list[Any] = [graph.outputs, taken]
        return get(graph.tasks, wanted, **options)[0]


def _is_in_order(graph: Graph) -> bool:
    """A user's Dask array brings tasks of its own, of any kind and in any order."""
    earlier: set[Any] = set()
    for key, task in graph.tasks.items():
        if not (isinstance(task, Task | DataNode) and task.dependencies <= earlier):
            return False
        earlier.add(key)
    return True


def _in_turn(graph: Graph) -> Any:
    """For a job so small that scheduling would be a good part of it."""
    done: dict[Any, Any] = {}
    for key, task in graph.tasks.items():
        done[key] = task(done)
    return [[done[key] for key in keys] for keys in graph.outputs]


def _nothing(_: Any) -> None:
    return None


def _on_cluster(client: Any, graph: Graph, advance: _Advance, receivers: Receivers) -> Any:
    check_sight(client, graph.folders)
    if this_worker() and not receivers:
        return client.get(graph.tasks, graph.outputs)
    # Futures of the reads themselves would keep every partial result alive.
    marks = [graph.add("mark", _nothing, TaskRef(key)).key for key in graph.reads if advance]
    outputs, *others = client.get(graph.tasks, [graph.outputs, marks, list(receivers)], sync=False)
    marked, futures = set(marks), [future for part in (*outputs, *others) for future in part]
    try:
        for future in completed(client, futures):
            if future.key in receivers:
                receivers[future.key](future.result())
                future.release()
            elif future.status != "finished":
                future.result()
            elif advance and future.key in marked:
                advance()
        check_sight(client, graph.folders)
        return client.gather(outputs)
    finally:
        for future in futures:
            future.release()
