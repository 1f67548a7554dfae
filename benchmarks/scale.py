"""What bounds a job on a cluster: its work, its critical path, and the bytes that it sends.

Two cores cannot show a speed-up. But the work over the critical path is the most that any number
of cores could give, and that can be measured on any machine.
"""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
from dask.system import CPU_COUNT

import mcmcse_dask as mc
from benchmarks.clusters import Measured, cluster, measured, running
from benchmarks.measuring import WARM, apart
from benchmarks.stores import QUANTILES, make
from benchmarks.tables import Row, show

JOBS = {
    "summary": mc.summary,
    "quantiles": partial(mc.summary, quantiles=QUANTILES),
    "ranks": partial(mc.summary, rank=True),
    "multi_ess": mc.multi_ess,
}
CORES, MANY_WORKERS = 128, 16
_SERVER = """
import sys, time
from tests.servers import web
with web(sys.argv[1], lambda *_: time.sleep(float(sys.argv[2]))) as server:
    print(server.url, flush=True)
    sys.stdin.read()
"""


def _store(folder: Path, draws: int, p: int) -> str:
    """Four chains in float32, in chunks of 8 MB."""
    chunks = (1, min(2_000_000 // p, draws), p)
    return make(folder / f"scale-{draws}x{p}.zarr", draws, p, chunks, dtype="float32")


def _warm_up(folder: Path, job: str) -> None:
    """Have every worker import its libraries and load its compiled loops."""
    with dask.config.set({"mcmcse.task-memory": "16 MB", "mcmcse.cores": 0}):
        JOBS[job](_store(folder, 10_000, 300))


def _verdict(value: float, target: str, met: bool) -> str:
    return f"{value:.3g} ({target}{'' if met else ', MISSED'})"


def _row(job: str, run: Measured, store_bytes: int) -> Row:
    path = run.path.total()
    steps = ", ".join(f"{name} {seconds:.2f}" for name, seconds in run.path.most_common(4))
    return {
        "job": job,
        "tasks": run.tasks,
        "work s": run.work,
        "path s": path,
        "work/path": _verdict(run.work / path, "≥ 64", run.work >= 64 * path),
        "most of the path": steps,
        "scheduler s": run.scheduler,
        "sent/store": f"{run.sent / store_bytes:.1%}",
        "worker GB": run.worker_peak / 1e9,
        "client GB": run.client_peak / 1e9,
    }


def bounds(folder: Path, draws: int, p: int, jobs: list[str]) -> Iterator[Row]:
    """A worker has a core to itself, so that a task's time is what it would be in any cluster."""
    store = _store(folder, draws, p)
    with cluster(folder, CPU_COUNT, "4GB") as client, dask.config.set({"mcmcse.cores": CORES}):
        for job in jobs:
            _warm_up(folder, job)
            yield _row(job, measured(client, partial(JOBS[job], store)), 16 * draws * p)


def traffic(folder: Path, draws: int, p: int) -> Iterator[Row]:
    """Two workers would each hold half of what the other needs, so this takes many."""
    store = _store(folder, draws, p)
    with cluster(folder, MANY_WORKERS, "3GB") as client, dask.config.set({"mcmcse.cores": CORES}):
        share = measured(client, partial(mc.summary, store)).sent / (16 * draws * p)
    yield {"job": "summary", "sent, % of the store": _verdict(100 * share, "≤ 10", share <= 0.1)}


def waiting(folder: Path, draws: int, p: int, delay: float) -> Iterator[Row]:
    """The server takes `delay` seconds over every request, the metadata's too."""
    name = Path(_store(folder, draws, p)).name
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    seconds = {}
    with running(sys.executable, "-c", _SERVER, folder, delay, **pipes) as server:
        url = f"{server.stdout.readline().strip()}/{name}/x"
        for workers in (1, MANY_WORKERS):
            with cluster(folder, workers, "3GB"):
                # Enough of the draws for each worker to import its libraries and load its loops.
                mc.summary(url, coords={"draw": slice(0, draws * workers // 100)})
                start = time.perf_counter()
                mc.summary(url)
                seconds[workers] = time.perf_counter() - start
    speed_up = seconds[1] / seconds[MANY_WORKERS]
    yield {
        "one worker s": seconds[1],
        f"{MANY_WORKERS} workers s": seconds[MANY_WORKERS],
        "speed-up": _verdict(speed_up, "≥ 12", speed_up >= 12),
    }


def widest(folder: Path, draws: int, p: int) -> Iterator[Row]:
    """With the default settings, and no cluster."""
    store = _store(folder, draws, p)
    seconds, gigabytes, ess = apart(f"mc.mcse_multi({store!r}).multi_ess")
    yield {"call": "mcse_multi", "seconds": seconds, "peak GB": gigabytes, "multi_ess": ess}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bounds", "traffic", "waiting", "widest"])
    parser.add_argument("--jobs", nargs="+", default=list(JOBS), choices=list(JOBS))
    parser.add_argument("--draws", type=int, default=250_000, help="in each of four chains")
    parser.add_argument("--parameters", type=int, default=4000)
    parser.add_argument("--folder", type=Path, help="where the stores are made, and kept")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mc.MCSEWarning)
    draws, p = args.draws, args.parameters
    size = f"4 × {draws:,} × {p:,} in float32"
    with TemporaryDirectory() as temporary, dask.config.set(WARM):
        folder = args.folder or Path(temporary)
        parts = {
            "bounds": (f"{size}, planned for {CORES} cores", bounds(folder, draws, p, args.jobs)),
            "traffic": (f"The same on {MANY_WORKERS} workers", traffic(folder, draws, p)),
            "waiting": (
                f"4 × {draws // 2:,} × {p // 4:,} from a server that takes a second to answer",
                waiting(folder, draws // 2, p // 4, 1.0),
            ),
            "widest": (
                f"4 × {draws * 2 // 25:,} × {p * 5 // 2:,} on one machine",
                widest(folder, draws * 2 // 25, p * 5 // 2),
            ),
        }
        for part in args.parts:
            show(*parts[part])


if __name__ == "__main__":
    main()
