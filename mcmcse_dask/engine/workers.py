"""The workers of a `distributed` cluster: what they can hold, and whether they still work."""

import os
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import ceil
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
    """Its address and its machine, inside a task."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return f"{distributed.get_worker().address} ({socket.gethostname()})"
    return None


def task_memory(limit: float, threads: int) -> int:
    """The bytes for one task on a worker with this memory limit, if that can do at all."""
    least = (IDLE_WORKER + threads * _TASKS_HELD * LEAST_TASK) / _USABLE
    if limit < least:
        raise InputError(
            f"A memory limit of {limit / 1e6:,.0f} MB is too little for a worker with {threads} "
            f"thread{'s' * (threads > 1)}. The least that would do is {ceil(least / 1e7) * 10}MB."
        )
    return int((_USABLE * limit - IDLE_WORKER) / (threads * _TASKS_HELD))


def workers_of(client: Any) -> list[dict[str, Any]]:
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def check_sight(client: Any, folders: Sequence[str]) -> None:
    """zarr, as Dask's own tasks use it, takes a store that it cannot see for an empty one."""
    for folder in folders:
        seen = client.run(os.path.exists, folder, on_error="ignore")
        if blind := [address for address, sees in seen.items() if not sees]:
            raise InputError(f"On the worker {listing(blind, 2)}: {out_of_sight(folder)}")


def completed(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Each future once it is done. It raises rather than wait for workers that cannot go on."""
    queue, hopeful = distributed.as_completed(futures, loop=client.loop), time.monotonic()
    looked = hopeful
    while not queue.is_empty():
        yield from (batch := queue.next_batch(block=False))
        if batch:
            continue
        time.sleep(0.005)
        if (now := time.monotonic()) - looked < _LOOK_SECONDS:
            continue
        looked, workers, patience = now, workers_of(client), count_setting("worker-wait")
        if any(worker.get("status") != "paused" for worker in workers):
            hopeful = now
        elif workers and now - hopeful > _PAUSED_SECONDS:
            raise InputError("Every worker has paused for lack of memory. Give them more.")
        elif not workers and 0 < patience < now - hopeful:
            raise InputError(f"Every worker has gone, and none came in {patience:,} s.")
