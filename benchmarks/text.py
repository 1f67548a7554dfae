"""`summary` of Stan CSV, beside the fastest reader of it and beside CmdStan's own summary."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mcmcse_dask as mc
from benchmarks.measuring import best, in_turns
from benchmarks.runs import stationary
from benchmarks.tables import Row, ratio
from mcmcse_dask.run import columns

_SETTINGS = (
    "# stan_version_major = 2\n# stan_version_minor = 36\n# stan_version_patch = 0\n"
    "# model = wide_model\n# method = sample (Default)\n#   sample\n"
    "#     num_samples = {draws}\n#     num_warmup = 1000\n#     save_warmup = false\n"
    "#     thin = 1\n#     algorithm = hmc\n#       hmc\n#         engine = nuts\n"
    "#           nuts\n#             max_depth = 10\n#         metric = diag_e\n# id = {chain}\n"
)
_STATISTICS = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"
_TIMES = (
    "# \n#  Elapsed Time: 1 seconds (Warm-up)\n#                1 seconds (Sampling)\n"
    "#                2 seconds (Total)\n# \n"
)


def _as_in_a_real_model(values: Any) -> list[str]:
    """Change (draw, column) `values` in place, and return their names. A fifth each are a vector,
    a matrix, counts, indicators that are seldom 1, and a pointwise log-likelihood."""
    _, _, counts, indicators, log_lik = np.split(values, 5, axis=1)
    counts[:] = np.abs(3 * counts / counts.std(0)).round()
    indicators[:] = indicators > 1.5 * indicators.std(0)
    log_lik[:] = -1 - (log_lik / log_lik.std(0)) ** 2 / 2
    size = values.shape[1] // 5
    names = [[f"{name}.{j + 1}" for j in range(size)] for name in ("a", "y_rep", "z", "log_lik")]
    matrix = [f"b.{j % 4 + 1}.{j // 4 + 1}" for j in range(size)]
    return [*names[0], *matrix, *names[1], *names[2], *names[3]]


def stan_files(folder: Path, draws: int, p: int, digits: int, mixed: bool = False) -> list[Path]:
    """Four chains as CmdStan writes them. Unless `mixed`, of ten `mu` and many `x`."""
    rng = np.random.default_rng(0)
    scales = np.exp(2 * rng.normal(size=p + 2))
    names = [f"mu.{j + 1}" if j < 10 else f"x.{j - 9}" for j in range(p)]
    number = f"%.{digits}g"
    row = f"{number},0.9,0.4,3,7,0,{number}" + f",{number}" * p + "\n"
    folder.mkdir()
    paths = [folder / f"output_{chain}.csv" for chain in range(1, 5)]
    for chain, path in enumerate(paths, 1):
        values = stationary(rng, 0.5, 1, draws, p + 2)[0] * scales
        if mixed:
            names = _as_in_a_real_model(values[:, 2:])
        with path.open("w") as file:
            file.write(_SETTINGS.format(draws=draws, chain=chain))
            file.write(",".join([_STATISTICS, *names]) + "\n# Adaptation terminated\n")
            file.write("# Step size = 0.4\n# Diagonal elements of inverse mass matrix:\n")
            file.write("# " + ", ".join(["1.02345"] * p) + "\n")
            file.writelines(row % tuple(draw.tolist()) for draw in values)
            file.write(_TIMES)
    return paths


def anew(paths: list[Path], **options: Any) -> None:
    """`summary`, with nothing remembered of the names from an earlier call."""
    columns._grouped.cache_clear()
    mc.summary(paths, **options)


def _by_polars(paths: list[Path]) -> list[Any]:
    """Its two ways to read the files. It is told the columns' types, which saves it guessing."""
    with paths[0].open() as file:
        names = next(line for line in file if line[0] != "#").strip().split(",")
    options: Any = {"comment_prefix": "#", "schema": dict.fromkeys(names, pl.Float64)}
    return [
        lambda: [pl.read_csv(path, **options) for path in paths],
        lambda: pl.scan_csv(paths, **options).collect(),
    ]


def _stansummary(paths: list[Path]) -> float:
    """Its seconds, if it is on the PATH or under CMDSTAN; or else NaN."""
    places = os.pathsep.join([os.environ["PATH"], f"{os.environ.get('CMDSTAN')}/bin"])
    if not (program := shutil.which("stansummary", path=places)):
        return float("nan")
    return best(
        partial(subprocess.run, [program, *paths], check=True, capture_output=True), 1, False
    )


def stan_csv(folder: Path, cut: int) -> Iterator[Row]:
    for draws, p, digits, mixed, most in (
        (500, 10_000 // cut, 6, False, 0.6),
        (100, 50_000 // cut, 8, False, 0.6),
        (125_000 // cut, 40, 6, False, 1),
        (500, 10_000 // cut, 17, False, 1.5),
        (500, 10_000 // cut, 6, True, 0),
    ):
        paths = stan_files(folder / "stan", draws, p, digits, mixed)
        megabytes = sum(path.stat().st_size for path in paths) / 1e6
        name = f"4 × {draws:,} × {p:,} at {digits} digits, {megabytes:.0f} MB"
        if mixed:
            name += ", with a matrix, counts, indicators and skewed values"
        anew(paths)
        ours, *theirs = in_turns([partial(anew, paths), *_by_polars(paths)], 4 if cut < 100 else 1)
        yield ratio(f"summary, {name}", ours, "polars, reading", min(theirs), at_most=most)
        if digits == 6 and not mixed and cut < 100:
            # With these, the table has what stansummary's has.
            ours = best(partial(anew, paths, rank=True, quantiles=[0.05, 0.5, 0.95]), 2)
            yield ratio(
                "the same, with ranks and quantiles", ours, "stansummary", _stansummary(paths)
            )
        shutil.rmtree(folder / "stan")
