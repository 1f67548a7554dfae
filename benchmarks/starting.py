"""What a new process pays: for imports, and for the compiler if nothing is compiled yet."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import in_turns
from benchmarks.runs import stationary
from benchmarks.stores import QUANTILES, make
from benchmarks.tables import Row, ratio
from benchmarks.text import stan_files


def _python(folder: Path, *arguments: Any, fresh: bool = False) -> None:
    """Run Python with its bytecode cached, as pip leaves it. If `fresh`, Numba's cache is empty."""
    settings = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    settings["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    settings["NUMBA_CACHE_DIR"] = str(folder / "numba")
    if fresh:
        shutil.rmtree(folder / "numba", ignore_errors=True)
    subprocess.run([sys.executable, *arguments], env=settings, check=True, capture_output=True)


def imports(folder: Path) -> Iterator[Row]:
    tiny, python = folder / "tiny.csv", partial(_python, folder)
    np.savetxt(tiny, stationary(np.random.default_rng(0), 0.5, 1, 400, 3)[0], delimiter=",")
    cases = [
        ("import mcmcse_dask", ("-c", "import mcmcse_dask"), 1.3),
        ("the same, with nothing deferred", ("-c", "from mcmcse_dask import *"), 0),
        ("mcmcse summary, a tiny file", ("-m", "mcmcse_dask", "summary", tiny), 2.5),
    ]
    calls = [partial(python, *arguments) for _, arguments, _ in cases]
    floor, *times = in_turns([partial(python, "-c", "import xarray"), *calls], 8)
    for (name, _, most), ours in zip(cases, times, strict=True):
        yield ratio(name, ours, "import xarray", floor, at_most=most)


def first_use(folder: Path, cut: int) -> Iterator[Row]:
    """A process with nothing compiled, over a later one."""

    def row(name: str, call: str, most: float, rounds: int) -> Row:
        later = partial(_python, folder, "-c", f"import mcmcse_dask as mc; mc.{call}")
        first_time, later_time = in_turns([partial(later, fresh=True), later], rounds)
        return ratio(name, first_time, "a later process", later_time, at_most=most)

    path, page = str(folder / "draws.npy"), str(folder / "report.html")
    for draws in (1000, 12_500) if cut < 100 else (1000,):
        np.save(path, stationary(np.random.default_rng(0), 0.5, 4, draws, 100))
        for name, call in [
            ("diagnose", f"diagnose({path!r})"),
            (
                "summary, ranks and quantiles",
                f"summary({path!r}, rank=True, quantiles={QUANTILES})",
            ),
            ("report", f"report({path!r}, {page!r})"),
        ]:
            yield row(f"{name}, 4 × {draws:,} × 100", call, 1.3, 2 if cut < 100 else 1)
    files = folder / "stan"
    for p in (1000 // min(cut, 10), 10_000 // cut):
        stan_files(files, 500, p, 6)
        yield row(f"summary, Stan CSV of 4 × 500 × {p:,}", f"summary({str(files)!r})", 0, 2)
        shutil.rmtree(files)
    store = make(folder / "first.zarr", 125_000 // cut, 500)
    yield row(f"summary, a store of {2 / cut:.2g} GB", f"summary({store!r})", 3, 2)
    shutil.rmtree(store)
