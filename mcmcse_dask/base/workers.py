"""The workers of a `distributed` cluster: what they can hold, and whether they still work."""

import os
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from math import ceil
from queue import Empty, SimpleQueue
from typing import Any

import dask.base
import dask.config

from mcmcse_dask.base.errors import InputError, listing, out_of_sight
from mcmcse_dask.base.lazy import Lazy, is_a
from mcmcse_dask.base.settings import count_setting

distributed = Lazy("distributed")

# Bytes: what a worker takes once its libraries are loaded, and the least that a task can do with.
IDLE_WORKER, LEAST_TASK = 330e6, 8e6
# A worker pauses at this share of its limit, and a thread holds up to so many tasks' worth.
_USABLE, _TASKS_HELD = 0.75, 3
_PAUSED_SECONDS, _LOOK_SECONDS = 30, 1.0
_JOINING_SECONDS = 30  # after one worker has joined, within which the next is waited for


def active_client() -> Any:
    """The client that Dask would compute on, if any."""
    if "distributed" not in sys.modules:
        return None
    client = dask.config.get("scheduler", None)
    if not is_a(client, "distributed", "Client"):
        client = None
        with suppress(ValueError):
            client = distributed.get_client()
    return client if client is not None and dask.base.get_scheduler() == client.get else None


def this_worker() -> str | None:
    """The address and host name of the cluster's worker that runs this code; None if none does."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return f"{distributed.get_worker().address} ({socket.gethostname()})"
    return None


@contextmanager
def naming_the_worker() -> Iterator[None]:
    """On a cluster, make an error in the input name the worker that met it."""
    try:
        yield
    except (InputError, FileNotFoundError) as error:
        worker = this_worker()
        if worker is None:
            raise
        raise InputError(f"On the worker {worker}: {error}") from None


def task_memory(limit: float, threads: int) -> int:
    """The bytes for one task on a worker with a memory `limit` in bytes, and so many `threads`.

    Raises InputError if the limit is too low for any work.
    """
    least = (IDLE_WORKER + threads * _TASKS_HELD * LEAST_TASK) / _USABLE
    if limit < least:
        noun = "threads" if threads > 1 else "thread"
        raise InputError(
            f"A memory limit of {limit / 1e6:,.0f} MB is too little for a worker with {threads} "
            f"{noun}. The least that would do is {ceil(least / 1e7) * 10}MB."
        )
    return int((_USABLE * limit - IDLE_WORKER) / (threads * _TASKS_HELD))


def machine_memory() -> int:
    """The bytes of memory that this process may use, within the limits of any container."""
    return int(distributed.system.memory_limit())


def workers_of(client: Any) -> list[dict[str, Any]]:
    """The scheduler's record of each worker, with its status, threads and memory limit."""
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def _orders(client: Any) -> list[tuple[int, dict[str, Any]]]:
    """For each order of the cluster's, filled or not: its number of workers, and its options.

    Only a cluster that this process manages says what is on order. An order may be a batch job.
    """
    specs = getattr(client.cluster, "worker_spec", {}).values()
    return [(len(spec.get("group", [""])), spec.get("options", {})) for spec in specs]


def _ordered_workers(client: Any) -> int:
    """The number of workers that are on order, with those that have come."""
    return sum(count for count, _ in _orders(client))


def memory_of(client: Any) -> int:
    """The bytes that a cluster's workers may use, if those on order are like those it has."""
    limits = [worker["memory_limit"] or 0 for worker in workers_of(client)]
    if not limits:
        return 0
    return int(sum(limits) / len(limits) * max(len(limits), _ordered_workers(client)))


def cores_of(client: Any, workers: list[dict[str, Any]]) -> int:
    """The threads that a cluster will have: those of its `workers`, and of any on order."""
    present = sum(worker["nthreads"] for worker in workers)
    threads_each = present // len(workers) if workers else 1
    ordered = 0
    for count, options in _orders(client):
        ordered += options.get("cores") or options.get("nthreads") or threads_each * count
    return max(present, ordered, 1)


def wait_while_workers_join(client: Any) -> None:
    """Wait for the workers that are on order, for as long as they keep coming."""
    present, since = 0, time.monotonic()
    while (count := len(client.nthreads())) < _ordered_workers(client):
        now = time.monotonic()
        if count != present:
            present, since = count, now
        if not present:
            _check_patience(now - since)
        elif now - since > _JOINING_SECONDS:
            return
        time.sleep(_LOOK_SECONDS / 10)


def _check_patience(seconds: float) -> None:
    """Raise InputError if so many `seconds` with no worker are more than the settings allow."""
    patience = count_setting("worker-wait")
    if 0 < patience < seconds:
        raise InputError(f"Every worker has gone, and none came in {patience:,} s.")


@contextmanager
def thread_given_up() -> Iterator[None]:
    """Inside a task that is about to wait for others, leave its thread free for them."""
    seceded = False
    if this_worker():
        with suppress(KeyError):  # It has left the worker's pool of threads already.
            distributed.secede()
            seceded = True
    try:
        yield
    finally:
        if seceded:
            distributed.rejoin()


def check_workers_see(client: Any, folders: Sequence[str]) -> None:
    """Raise InputError if some worker cannot see one of the `folders`.

    zarr, as Dask's own tasks use it, takes a store that it cannot see for an empty one.
    """
    for folder in folders:
        seen = client.run(os.path.exists, folder, on_error="ignore")
        blind = [address for address, sees in seen.items() if not sees]
        if blind:
            raise InputError(f"On the worker {listing(blind, 2)}: {out_of_sight(folder)}")


def completed(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Yield each of the `futures` once it is done.

    Raises InputError, rather than wait for ever, if every worker stays paused or gone.
    """
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left = len(futures)
    # The workers are "working", or all "paused", or all "gone". Each wait has its own start.
    state = "working"
    state_since = time.monotonic()
    while left:
        try:
            future = done.get(timeout=_LOOK_SECONDS)
        except Empty:
            pass
        else:
            yield future
            left, state = left - 1, "working"
            continue
        now, last_state = time.monotonic(), state
        statuses = {worker.get("status") for worker in workers_of(client)}
        if not statuses:
            state = "gone"
        elif statuses == {"paused"}:
            state = "paused"
        else:
            state = "working"
        if state != last_state:
            state_since = now
        if state == "paused" and now - state_since > _PAUSED_SECONDS:
            raise InputError("Every worker has paused for lack of memory. Give them more.")
        if state == "gone":
            _check_patience(now - state_since)
