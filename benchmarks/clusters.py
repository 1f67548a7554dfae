"""A cluster whose scheduler is a process of its own, and a record of the tasks that it runs."""

import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dask.utils import key_split
from distributed import Client, SchedulerPlugin

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def running(*command: Any, **options: Any) -> Iterator[subprocess.Popen]:
    """A process that is stopped when the `with` block ends."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def cluster(folder: Path, workers: int, memory: str) -> Iterator[Client]:
    """So many workers of one thread on loopback, each with this `memory`. They log to `folder`."""
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    with ExitStack() as stack:
        log = stack.enter_context((folder / "cluster.log").open("w"))

        def start(program: str, niceness: int, *arguments: Any) -> None:
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *_LOOPBACK]
            command += ["--scheduler-file", file, *arguments]
            stack.enter_context(running("nice", "-n", niceness, *command, stderr=log))

        # The scheduler takes no time from a task, as it would not on a machine of its own.
        start("scheduler", 19, "--port", 0)
        each = ["--nthreads", 1, "--memory-limit", memory, "--local-directory", folder]
        start("worker", 0, "--nworkers", workers, *each)
        client = stack.enter_context(Client(scheduler_file=str(file), timeout=60))
        client.wait_for_workers(workers)
        yield client


@dataclass
class Done:
    """A task that ran in this `graph`, counted as the client sent them, and its result's bytes."""

    graph: int
    seconds: float
    size: int
    inputs: list[Any]


@dataclass
class Recorder(SchedulerPlugin):
    """Dask's task stream, with each task's inputs. A task is listed after those."""

    graphs: int = 0
    graph_of: dict[Any, int] = field(default_factory=dict)
    history: list[tuple[Any, Done]] = field(default_factory=list)
    name = "recorder"

    def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler

    def update_graph(self, scheduler: Any, *, tasks: list[Any], **_: Any) -> None:
        self.graphs += 1
        self.graph_of |= dict.fromkeys(tasks, self.graphs)

    def transition(self, key: Any, start: str, finish: str, *_: Any, **told: Any) -> None:
        if (start, finish) == ("processing", "memory"):
            task = self.scheduler.tasks[key]
            steps = [step for step in told.get("startstops", ()) if step["action"] != "transfer"]
            seconds = sum(step["stop"] - step["start"] for step in steps)
            inputs = [each.key for each in task.dependencies]
            self.history.append((key, Done(self.graph_of[key], seconds, task.nbytes, inputs)))


def _history(dask_scheduler: Any) -> list[tuple[Any, Done]]:
    return dask_scheduler.plugins[Recorder.name].history


def _usage(reset: bool) -> tuple[float, float]:
    """This process's CPU seconds, and its peak bytes since the last `reset` (on Linux)."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return time.process_time(), int(peak[1]) * 1024


def _bytes_sent(dask_worker: Any) -> float:
    """What a worker has sent so far: results to others, and rows into a shuffle."""
    shuffled = sum(
        total
        for key, total in dask_worker.digests_total.items()
        if isinstance(key, tuple) and key[-2:] == ("p2p-shards", "bytes")
    )
    return dask_worker.transfer_outgoing_bytes_total + shuffled


def longest_chain(history: list[tuple[Any, Done]]) -> Counter[str]:
    """The seconds of each kind of task on the critical path.

    That is the longest chain of tasks in each graph. The graphs are taken to follow one another.
    """
    chains: dict[tuple[int, Any], Counter[str]] = {}
    longest: dict[int, Counter[str]] = {}
    for key, task in history:
        before = (chains.get((task.graph, each), Counter()) for each in task.inputs)
        chain = max(before, key=Counter.total, default=Counter()).copy()
        chain[key_split(key).removeprefix("mcmcse-")] += task.seconds
        chains[task.graph, key] = chain
        longest[task.graph] = max(chain, longest.get(task.graph, Counter()), key=Counter.total)
    return sum(longest.values(), Counter())


@dataclass(frozen=True)
class Measured:
    """One job on a cluster. Times are in seconds, and sizes in bytes.

    `work` and the critical `path` include the client's CPU time. `sent` is what the workers sent.
    """

    value: Any
    tasks: int
    work: float
    path: Counter[str]
    scheduler: float
    sent: float
    worker_peak: float
    client_peak: float


def measured(client: Client, job: Callable[[], Any]) -> Measured:
    """Run a `job`, which computes on the `client`."""
    client.register_plugin(Recorder())
    sent_before = sum(client.run(_bytes_sent).values())
    client.run(_usage, reset=True)
    scheduler_before, _ = client.run_on_scheduler(_usage, reset=True)
    client_before, _ = _usage(reset=True)
    value = job()
    client_after, client_peak = _usage(reset=False)
    scheduler_after, _ = client.run_on_scheduler(_usage, reset=False)
    history = client.run_on_scheduler(_history)
    of_client = Counter(client=client_after - client_before)
    return Measured(
        value,
        tasks=len(history),
        work=sum(task.seconds for _, task in history) + of_client.total(),
        path=longest_chain(history) + of_client,
        scheduler=scheduler_after - scheduler_before,
        sent=sum(client.run(_bytes_sent).values()) - sent_before,
        worker_peak=max(peak for _, peak in client.run(_usage, reset=False).values()),
        client_peak=client_peak,
    )
