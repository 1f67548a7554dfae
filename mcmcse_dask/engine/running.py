"""Running an analysis, pass by pass, on whichever scheduler is active."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import dask.base
import dask.callbacks
import dask.config
import dask.local
import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import TaskRef
from threadpoolctl import ThreadpoolController

from mcmcse_dask.base.settings import setting
from mcmcse_dask.engine import progress as bars
from mcmcse_dask.engine.graph import Graph, build
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.statistic import Analysis, Request, Result, join_columns


def run(analysis: Analysis[Result], progress: bool | None = None) -> Result:
    """Answer an analysis's requests until it returns."""
    answers: Any = None
    passes = 0
    while True:
        try:
            requests = analysis.send(answers)
        except StopIteration as stop:
            result: Result = stop.value
            return result
        answers = [None] * len(requests)
        for ranges in dict.fromkeys(draws.ranges for draws, _ in requests):
            places = [i for i, (draws, _) in enumerate(requests) if draws.ranges is ranges]
            passes += 1
            found = _one_pass([requests[i] for i in places], f"Pass {passes}", progress)
            for place, answer in zip(places, found, strict=True):
                answers[place] = answer
        del found, answer


def active_client() -> Any:
    """The `distributed` client in use, if there is one."""
    return getattr(dask.base.get_scheduler(), "__self__", None)


def budget(client: Any = None) -> Budget:
    """The configured sizes, made smaller where the workers' memory calls for it."""
    task = setting("task-memory")
    if client is not None:
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        shares = [w["memory_limit"] // w["nthreads"] for w in workers if w.get("memory_limit")]
        task = min([task, *(share // 4 for share in shares)])
    return Budget(max(min(setting("block-size"), task // 8) // 8, 1), max(task // 8, 1))


def _in_a_task() -> bool:
    """Nobody would see a bar there, and to wait on its steps would hold a thread that they need."""
    if "distributed" not in sys.modules:
        return False
    try:
        return bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def _one_pass(requests: Sequence[Request], label: str, progress: bool | None) -> list[Any]:
    client = active_client()
    graph = build(requests, budget(client))
    wanted = bars.wanted(progress) and not _in_a_task()
    shown = bars.bar(label, len(graph.reads), bool(progress)) if wanted else None
    with shown or nullcontext() as advance:
        parts = _locally(graph, advance) if client is None else _on_cluster(client, graph, advance)
    return [join_columns(found) for found in parts]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _locally(graph: Graph, advance: Callable[[], None] | None) -> Any:
    alone = len(graph.reads) == 1 and len(graph.tasks) <= 3 + len(graph.outputs)
    get: Any = dask.base.get_scheduler() or (dask.local.get_sync if alone else dask.threaded.get)
    reads, options = set(graph.reads), {}
    if advance is not None:
        after = (None, None, None, lambda key, *_: key in reads and advance(), None)
        options["callbacks"] = [*dask.callbacks.Callback.active, after]
    # The threaded scheduler leaves BLAS free to start a thread per core in each of its own.
    threads = min(dask.config.get("num_workers", None) or CPU_COUNT, len(reads))
    cores = max(CPU_COUNT // threads, 1) if threads > 1 and get is not dask.local.get_sync else None
    with _blas().limit(limits=cores, user_api="blas"):
        return get(graph.tasks, graph.outputs, **options)


def _nothing(_: Any) -> None:
    return None


def _on_cluster(client: Any, graph: Graph, advance: Callable[[], None] | None) -> Any:
    if advance is None:
        return client.get(graph.tasks, graph.outputs)
    from distributed import as_completed

    # Futures of the reads themselves would keep every partial result alive.
    marks = [graph.add("mark", _nothing, TaskRef(key)).key for key in graph.reads]
    outputs, done = client.get(graph.tasks, [graph.outputs, marks], sync=False)
    for future in as_completed(done, loop=client.loop):
        if future.status != "finished":
            break
        advance()
    return client.gather(outputs)
