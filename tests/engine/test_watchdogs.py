"""A job on workers that all pause or go: it ends with an error, unless one comes back in time."""

import threading
import time
from concurrent.futures import Future

import dask
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.base import workers
from tests.support import LOOPBACK, ar1, labelled, store

PATIENCE = 1  # second, for either watchdog


@pytest.fixture
def cluster(monkeypatch):
    """Two workers in this process, whose memory is looked at often."""
    monkeypatch.setattr(workers, "_PAUSED_SECONDS", PATIENCE)
    monkeypatch.setattr(workers, "_LOOK_SECONDS", 0.02)
    settings = {
        "mcmcse.worker-wait": PATIENCE,
        "mcmcse.block-size": "16 kB",
        "distributed.worker.memory.monitor-interval": "20ms",
        "distributed.worker.memory.spill": False,
        "distributed.worker.memory.target": False,
    }
    sizes = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "4GB"}
    with (
        dask.config.set(settings),
        LocalCluster(processes=False, protocol="tcp://", **sizes, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        cluster.client = client
        set_memory(cluster, 0)
        yield cluster


@pytest.fixture
def path(tmp_path, chains):
    return store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))


@pytest.fixture
def expected(chains):
    with dask.config.set(scheduler="sync"):
        return mc.summary(chains)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def statuses(cluster):
    return [worker["status"] for worker in workers.workers_of(cluster.client)]


def set_memory(cluster, *shares):
    """Have the workers measure these `shares` of their limit; one share stands for all."""
    for worker, share in zip(cluster.workers.values(), shares * 2, strict=False):
        used = share * worker.memory_manager.memory_limit
        worker.monitor.get_process_memory = lambda used=used: used


def pause(cluster):
    set_memory(cluster, 0.9)
    wait_until(lambda: set(statuses(cluster)) == {"paused"})


def scale(cluster, count):
    cluster.scale(count)
    wait_until(lambda: len(statuses(cluster)) == len(cluster.workers) == count)


def in_background(function, *arguments):
    """A future of the call. Its thread cannot hold up the tests, should it never end."""
    future = Future()

    def call():
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def stalled_summary(cluster, path):
    """A future of a summary, whose tasks have reached a scheduler with no working worker."""
    summary = in_background(mc.summary, path)
    wait_until(lambda: summary.done() or cluster.scheduler.tasks)
    return summary


def test_every_worker_stays_paused(cluster, path):
    pause(cluster)
    start = time.monotonic()
    with pytest.raises(mc.InputError, match="Every worker has paused for lack of memory"):
        stalled_summary(cluster, path).result(30)
    assert time.monotonic() - start > PATIENCE


def test_one_worker_unpauses_in_time(cluster, path, expected, monkeypatch):
    monkeypatch.setattr(workers, "_PAUSED_SECONDS", 20)
    pause(cluster)
    summary = stalled_summary(cluster, path)
    time.sleep(1.5 * PATIENCE)  # The wait for absent workers does not apply to paused ones.
    assert not summary.done()
    set_memory(cluster, 0, 0.9)
    assert_allclose(summary.result(30), expected)


def test_every_worker_goes_during_a_job(cluster, path, monkeypatch):
    monkeypatch.setattr(workers, "_PAUSED_SECONDS", 20)
    pause(cluster)
    summary = stalled_summary(cluster, path)
    scale(cluster, 0)
    with pytest.raises(mc.InputError, match="Every worker has gone, and none came in 1 s"):
        summary.result(30)


def test_there_is_no_worker_from_the_start(cluster, path):
    scale(cluster, 0)
    with pytest.raises(mc.InputError, match="Every worker has gone"):
        stalled_summary(cluster, path).result(30)


@pytest.mark.parametrize("worker_wait", [20, 0])
def test_a_new_worker_joins_in_time(cluster, path, expected, worker_wait):
    """A wait of 0 has no end."""
    scale(cluster, 0)
    with dask.config.set({"mcmcse.worker-wait": worker_wait}):
        summary = stalled_summary(cluster, path)
        time.sleep(1.5 * PATIENCE)  # The wait for paused workers does not apply to absent ones.
        assert not summary.done()
        scale(cluster, 1)
        set_memory(cluster, 0)
        assert_allclose(summary.result(30), expected)


def test_the_wait_for_a_new_worker_starts_when_the_paused_ones_go(cluster, path, monkeypatch):
    monkeypatch.setattr(workers, "_PAUSED_SECONDS", 20)
    pause(cluster)
    summary = stalled_summary(cluster, path)
    time.sleep(1.5 * PATIENCE)
    start = time.monotonic()
    scale(cluster, 0)
    with pytest.raises(mc.InputError, match="Every worker has gone"):
        summary.result(30)
    assert time.monotonic() - start > PATIENCE


def test_time_spent_on_results_is_not_time_spent_paused(cluster):
    first = cluster.client.submit(abs, -1)
    first.result()
    pause(cluster)
    second = cluster.client.submit(abs, -2)
    results = []
    for future in workers.completed(cluster.client, [first, second]):
        results.append(future.result())
        if future is first:
            time.sleep(1.5 * PATIENCE)  # as a checkpoint on a slow disk might take
            threading.Timer(0.2 * PATIENCE, set_memory, (cluster, 0)).start()
    assert results == [1, 2]


@pytest.mark.parametrize("it_comes", [True, False])
def test_a_shuffle_waits_a_while_for_a_worker_on_order(cluster, tmp_path, monkeypatch, it_comes):
    monkeypatch.setattr(workers, "_JOINING_SECONDS", 30 if it_comes else PATIENCE)
    x = ar1([0.5] * 24, 2, 2000)
    path, expected = store(labelled(x), tmp_path / "z", (1, 500, 24)), mc.hdi(labelled(x))["x"]
    wait_until(lambda: not cluster.scheduler.tasks)
    cluster.worker_spec.update(cluster.new_worker_spec())  # ordered, but not started
    with dask.config.set({"mcmcse.task-memory": "400 kB"}), get_task_stream(cluster.client) as run:
        interval = in_background(mc.hdi, path)
        time.sleep(PATIENCE / 2)
        assert not interval.done()
        assert not cluster.scheduler.tasks
        if it_comes:
            scale(cluster, 3)
        assert_allclose(interval.result(30)["x"], expected)
    holders = {task["worker"] for task in run.data if "rechunk-p2p" in str(task["key"])}
    assert len(holders) == (3 if it_comes else 2)
