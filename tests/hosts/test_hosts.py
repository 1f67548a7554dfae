"""Four hosts that share no folder read from an S3 server, and one loses its network in mid-job.

`make hosts` runs this, as root, in a network namespace of its own. The scheduler, the server and
the client are there. Each host is another namespace, on a bridge, with its own /tmp.
"""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import pytest
import s3fs
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from benchmarks.clusters import running
from tests.servers import s3_options
from tests.support import ar1, labelled, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
HUB, HOSTS, URL = "10.0.0.100", range(1, 5), "s3://runs/run.zarr"
SERVER = f"""
import sys
from tests.servers import s3
with s3(0.05, host="{HUB}") as server:
    print(server.server_port, flush=True)
    sys.stdin.read()
"""


def shell(commands):
    subprocess.run(commands, shell=True, check=True)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def draws():
    return ar1(np.linspace(0, 0.8, 300), 4, 25_000).astype(np.float32)


@pytest.fixture(scope="module")
def options(draws, tmp_path_factory):
    """The storage options of the server, which has the draws."""
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))] == []
    shell(f"ip link add hub type bridge && ip address add {HUB}/24 dev hub && ip link set hub up")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running(sys.executable, "-c", SERVER, **pipes) as server:
        options = s3_options(int(server.stdout.readline()), HUB)
        path = store(labelled(draws), tmp_path_factory.mktemp("run") / "z", (1, 500, 300))
        system = s3fs.S3FileSystem(**options)
        system.call_s3("create_bucket", Bucket="runs")
        system.put(str(path), URL, recursive=True)
        yield options


def start_host(stack, number, scheduler):
    script = (
        "mount -t tmpfs none /tmp && ip link set lo up && echo ready && read _ && "
        f"ip address add 10.0.0.{number}/24 dev port && ip link set port up && "
        f"exec {sys.executable} -m distributed.cli.dask_worker {scheduler} --host 10.0.0.{number} "
        "--nthreads 1 --memory-limit 2GB --no-nanny --no-dashboard --local-directory /tmp"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    host = stack.enter_context(subprocess.Popen(["unshare", "-nm", "sh", "-c", script], **pipes))
    stack.callback(host.kill)
    host.stdout.readline()
    shell(f"ip link add host{number} type veth peer name port netns {host.pid}")
    # The link has gone already if the worker gave up, and with it the namespace.
    stack.callback(subprocess.run, ["ip", "link", "delete", f"host{number}"], check=False)
    shell(f"ip link set host{number} master hub up")
    print(file=host.stdin, flush=True)


@pytest.fixture
def client(options):
    """Its cluster has Dask's own timeouts, so it takes a minute or more to give up on a host."""
    address = f"tcp://{HUB}:8786"
    with ExitStack() as stack:
        scheduler = ["-m", "distributed.cli.dask_scheduler", "--host", HUB, "--no-dashboard"]
        stack.enter_context(running(sys.executable, *scheduler))
        for number in HOSTS:
            start_host(stack, number, address)
        client = stack.enter_context(Client(address, timeout=60))
        client.wait_for_workers(len(HOSTS))
        stack.enter_context(dask.config.set({"mcmcse.task-memory": "32 MB"}))
        yield client


def tasks_done(client, step):
    """How many tasks of this `step`, as the scheduler names it, have finished."""

    def count(dask_scheduler):
        return dask_scheduler.task_prefixes[step].state_counts["memory"]

    return client.run_on_scheduler(count)


JOBS = {
    "summary": lambda x, **options: mc.summary(x, quantiles=[0.5], **options),
    "ranks": lambda x, **options: mc.summary(x, rank=True, **options),
    "matrix": lambda x, **options: mc.mcse_multi(x, **options).cov,
}


@pytest.mark.parametrize(
    ("job", "step"),
    [
        ("summary", "mcmcse-read"),
        ("ranks", "rechunk-transfer"),  # while rows are being sent
        ("ranks", "rechunk"),  # while columns are being taken from the disks
        ("matrix", "mcmcse-tile"),  # while the tiles are on the workers
    ],
)
def test_a_host_is_cut_off(client, options, draws, job, step):
    run = mc.open_draws(URL, storage_options=options)
    whole = JOBS[job](run)
    before = tasks_done(client, step)
    with ThreadPoolExecutor(1) as pool:
        cut_off = pool.submit(JOBS[job], run)
        wait_for(lambda: tasks_done(client, step) >= before + 6)
        shell("ip link set host2 down")
        assert not cut_off.done()
        assert_array_equal(cut_off.result(timeout=900), whole)
    assert len(client.nthreads()) == len(HOSTS) - 1
    with dask.config.set({"scheduler": "threads", "mcmcse.task-memory": "512 MiB"}):
        assert_allclose(whole, JOBS[job](labelled(draws)), rtol=1e-6)


@pytest.mark.parametrize("job", JOBS)
def test_hosts_need_not_see_the_checkpoint(client, options, tmp_path, job):
    run, folder = mc.open_draws(URL, storage_options=options), tmp_path / "saved"
    first = JOBS[job](run, checkpoint=folder)
    assert not any(client.run(Path.exists, folder).values())
    reads = tasks_done(client, "mcmcse-read")
    assert_array_equal(JOBS[job](run, checkpoint=folder), first)
    assert tasks_done(client, "mcmcse-read") == reads
