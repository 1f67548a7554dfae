"""Timing a call here, in R, or in a process of its own whose memory can be told."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numcodecs
import numpy as np
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_info

from mcmcse_dask.base.arrays import Floats

# Timings are of a process that has done enough work to use its compiled loops.
WARM = {"mcmcse.compile-after": 0}
_CHILD = """
import json, re, time, warnings
import dask, dask.array as da, numpy as np, xarray as xr, mcmcse_dask as mc
dask.config.set({settings})
from mcmcse_dask import examples
warnings.simplefilter("ignore")
{setup}
start = time.perf_counter()
value = {call}
seconds = time.perf_counter() - start
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps([seconds, peak / 1e9, value if isinstance(value, (float, list)) else None]))
"""


def best(call: Callable[[], object], repeats: int = 5, warm: bool = True) -> float:
    """The shortest of some timings, after a warm-up."""
    times = []
    for _ in range(repeats + warm):
        time.sleep(0.15)  # OpenBLAS's threads spin for a while after a product.
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times[warm:])


def in_turns(calls: list[Any], rounds: int) -> Any:
    """The best time of each call. They take turns, so that a slow spell falls on all alike."""
    return np.min([[best(call, 1, warm=False) for call in calls] for _ in range(rounds)], 0)


def apart(call: str, setup: str = "") -> tuple[float, float, object]:
    """Seconds, peak gigabytes (on Linux) and value of an expression in a new process."""
    script = _CHILD.format(settings=WARM, setup=setup, call=call)
    done = subprocess.run(
        [sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True
    )
    seconds, gigabytes, value = json.loads(done.stdout.splitlines()[-1])
    return seconds, gigabytes, value


@cache
def has_r() -> bool:
    command = ["Rscript", "-e", "library(mcmcse)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def in_r(call: str, x: Floats) -> float:
    """The seconds that R's mcmcse takes for `call` on the matrix x; NaN if it is not installed."""
    if not has_r():
        return float("nan")
    with TemporaryDirectory() as folder:
        x.T.tofile(path := Path(folder, "x"))
        script = f"""library(mcmcse); all <- matrix(readBin("{path}", "double", {x.size}), {len(x)})
            timed <- function(x) system.time(suppressWarnings({call}))[["elapsed"]]
            first <- timed(all); cat(if (first < 2) min(timed(all), timed(all)) else first)"""
        done = subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, text=True)
    return float(done.stdout.split()[-1])


def in_new_arviz(call: str, chains: Floats) -> float:
    """The seconds that ArviZ 1.x takes for `call` on the tree x of these `chains`; or NaN.

    It needs a newer Python than ArviZ 0.x does, which the variable ARVIZ_PYTHON names.
    """
    if not (python := os.environ.get("ARVIZ_PYTHON")):
        return float("nan")
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "x.npy"), chains)
        script = (
            "import timeit, arviz as az, numpy as np; assert az.__version__ >= '1'\n"
            f"x = az.from_dict({{'posterior': {{'x': np.load({str(path)!r})}}}})\n"
            f"print(min(timeit.repeat(lambda: {call}, number=1, repeat=3)))"
        )
        done = subprocess.run([python, "-c", script], check=True, capture_output=True, text=True)
    return float(done.stdout.split()[-1])


def _on_every_core(work: Callable[[Any], object], items: Any) -> None:
    def each(share: Any) -> None:
        for item in share:
            work(item)

    with ThreadPoolExecutor(CPU_COUNT) as pool:
        list(pool.map(each, (items[i::CPU_COUNT] for i in range(CPU_COUNT))))


def decoding(store: str) -> Callable[[], None]:
    """The call that reads each chunk's bytes and decompresses them, and does nothing else."""
    names = [
        codec["name"] for codec in json.loads(Path(store, "x/zarr.json").read_text())["codecs"]
    ]
    codec = numcodecs.get_codec({"id": names[1]}).decode if names[1:] else len
    files = sorted(path for path in Path(store, "x/c").rglob("*") if path.is_file())
    return partial(_on_every_core, lambda path: codec(path.read_bytes()), files)


def decode(store: str) -> float:
    """The seconds that `decoding` takes."""
    return best(decoding(store), 3)


def argsort(columns: Any) -> float:
    """Of (parameter, draw) values that are already laid out so."""
    pieces = np.array_split(columns, min(len(columns), max(columns.size >> 18, CPU_COUNT)))
    return best(partial(_on_every_core, np.argsort, pieces), 2)


def peers() -> str:
    """Which BLAS each side has, since R's own is many times slower."""
    ours = ", ".join(
        sorted({f"{lib['internal_api']} {lib['version']}" for lib in threadpool_info()})
    )
    script = "cat(R.version.string, 'with', extSoftVersion()[['BLAS']])"
    r = has_r() and subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout
    return f"NumPy {np.__version__} with {ours}; {r or 'no R'}."
