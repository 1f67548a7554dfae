"""The ways to choose a batch size: error against a known Σ, time and memory."""

import argparse
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import mcmcse_dask as mc
from benchmarks.measuring import best
from benchmarks.processes import Gaussian, ar
from benchmarks.tables import Row, show

CHOICES: dict[str, dict[str, Any]] = {
    **{rule: {"rule": rule} for rule in ("auto", "liu", "andrews", "mcmcse")},
    **{f"liu, order {order}": {"rule": "liu", "order": order} for order in (1, 5)},
    **{f"liu, {fit}": {"rule": "liu", "fit": fit} for fit in ("burg", "ols", "mle")},
}
# The process of every column, n and p.
CASES = {
    "p ≫ n: AR(0.7), 500 × 2,000": (ar(0.7), 500, 2000),
    "n ≫ p: AR(0.9), 200,000 × 5": (ar(0.9), 200_000, 5),
    "AR(0.995), 100,000 × 10": (ar(0.995), 100_000, 10),
    "5% AR(0.995) + noise, 100,000 × 10": (Gaussian(((0.05, 0.995), (0.95, 0.0))), 100_000, 10),
}


def _cell(choice: dict[str, Any], samples: list[Any], truth: float) -> str:
    """Median b; the relative root mean square error of the default Σ_jj at it; ms; peak MB."""
    sizes = [mc.batch_size(x, **choice) for x in samples]
    found = [
        mc.mcse(x, size=size).se ** 2 * x.shape[1] for x, size in zip(samples, sizes, strict=True)
    ]
    seconds = best(partial(mc.batch_size, samples[0], **choice), 2, warm=False)
    tracemalloc.start()
    mc.batch_size(samples[0], **choice)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    error = np.sqrt(np.mean((np.array(found) / truth - 1) ** 2))
    return (
        f"{np.median(sizes):,.0f}; **{error:.0%}**; {1000 * seconds:,.0f} ms; {peak / 1e6:.0f} MB"
    )


def rows(runs: int) -> Iterator[Row]:
    data = {}
    for name, (process, n, p) in CASES.items():
        truth = process.truth(None, n)
        assert truth is not None
        data[name] = (
            [process.sample(1, n, p, seed) for seed in range(runs if p < 100 else 1)],
            truth[1],
        )
    for label, choice in CHOICES.items():
        yield {"choice": label} | {name: _cell(choice, *case) for name, case in data.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    warnings.simplefilter("ignore")
    show("Median b; **error of Σ**; time; memory", rows(parser.parse_args().runs))
