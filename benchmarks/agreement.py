"""How often `agree` fails sound runs, finds what it calls detectable, and catches a seeded bug."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats
from threadpoolctl import threadpool_limits

import mcmcse_dask as mc
from benchmarks.runs import SOUND, Maker, gaussian, margin, stationary
from benchmarks.tables import Row, show
from mcmcse_dask import examples
from mcmcse_dask.examples.hastings import BUGS

ALPHA = 0.01
_LEFT_OUT = ("2,000 parameters", "lognormal", "4,000 chains of 20")  # They take too long.
PAIRS: dict[str, Maker] = {name: make for name, make in SOUND.items() if name not in _LEFT_OUT} | {
    "200 parameters": gaussian(0.2, 4, 1000, 200),
    "lognormal": gaussian(0.5, 4, 2000, 10, then=np.exp),
    "Cauchy": gaussian(0.5, 4, 2000, 5, then=margin(stats.cauchy())),
    "a fair coin": gaussian(0.5, 4, 1000, 10, then=lambda z: z > 0),
}
# Margins whose mean and sd are known, and by which a short run is held against a long one.
MARGINS: dict[str, Any] = {
    "normal": stats.norm(),
    "gamma(3)": stats.gamma(3),
    "exponential": stats.expon(),
    "Student's t(5)": stats.t(5),
    "lognormal": stats.lognorm(1),
}


def _of_pair(kind: str, rng: Generator, quantiles: tuple[float, ...] = ()) -> mc.Agreement:
    return mc.agree(PAIRS[kind](rng), PAIRS[kind](rng), alpha=ALPHA, quantiles=quantiles)


def _weighted(rng: Generator) -> mc.Agreement:
    """Draws of a wider normal, weighted, against plain draws."""
    wide = 1.3 * stationary(rng, 0.5, 4, 2000, 3)
    log_weights = ((wide / 1.3) ** 2 - wide**2).sum(2) / 2
    return mc.agree(wide, stationary(rng, 0.5, 4, 2000, 3), alpha=ALPHA, log_weights=log_weights)


def _against(name: str, is_known: bool, rng: Generator) -> mc.Agreement:
    """A run against its known mean and sd, or else against a run ten times as long."""
    distribution = MARGINS[name]
    other: Any = {"mean": distribution.mean(), "sd": distribution.std()}
    if not is_known:
        other = margin(distribution)(stationary(rng, 0.5, 4, 10_000, 3))
    return mc.agree(margin(distribution)(stationary(rng, 0.5, 4, 1000, 3)), other, alpha=ALPHA)


def _failures(compare: Callable[[Generator], mc.Agreement], seed: int) -> list[bool]:
    """Whether a comparison of sound runs fails; and whether it does so by a difference."""
    agreement = compare(np.random.default_rng([26, seed]))
    return [not agreement.ok, bool(agreement.differing)]


def _found(kind: str, seed: int) -> list[bool]:
    """Whether a shift, and a widening, of the size that two runs call detectable is found alone."""
    rng = np.random.default_rng([27, seed])
    size = _of_pair(kind, rng).detectable
    x, y = (np.asarray(PAIRS[kind](rng), float) for _ in range(2))
    first = y[..., 0]
    mean, sd = first.mean(), first.std()
    found = []
    for changed in (first + size * sd, mean + (first - mean) * (1 + size)):
        agreement = mc.agree(x, np.dstack([changed, y[..., 1:]]), alpha=ALPHA)
        found.append("x[0]" in agreement.differing)
    return found


def _passes(bug: str | None, seed: int) -> list[bool]:
    """Whether the example sampler passes against the known values, and against a right run."""
    run = examples.gamma(bug=bug, draws=10_000, seed=2 * seed)
    others = ({"mean": 3, "sd": 3**0.5}, examples.gamma(draws=10_000, seed=2 * seed + 1))
    return [mc.agree(run, other).ok for other in others]


def _start_worker() -> None:
    warnings.simplefilter("ignore", mc.MCSEWarning)
    threadpool_limits(1)


def _shares(trial: Callable[[int], list[bool]], runs: int, *names: str) -> dict[str, str]:
    """How often each outcome of a seeded `trial` comes true, by these `names`."""
    with ProcessPoolExecutor(initializer=_start_worker) as pool:
        shares = np.mean(list(pool.map(trial, range(runs), chunksize=10)), axis=0)
    return {name: f"{share:.1%}" for name, share in zip(names, shares, strict=True)}


def _false_failures(cases: dict[str, Any], runs: int) -> Iterator[Row]:
    for name, compare in cases.items():
        shares = _shares(partial(_failures, compare), runs, "fails", "by a difference")
        yield {"runs": name} | shares


def pairs(runs: int) -> Iterator[Row]:
    cases = {kind: partial(_of_pair, kind) for kind in PAIRS} | {"weighted": _weighted}
    for kind in ("independent", "lognormal"):
        cases[f"{kind}, with quantiles"] = partial(_of_pair, kind, quantiles=(0.05, 0.5, 0.95))
    return _false_failures(cases, runs)


def lopsided(runs: int) -> Iterator[Row]:
    cases = {
        f"{name}, against {other}": partial(_against, name, other == "known values")
        for other in ("known values", "a long run")
        for name in MARGINS
    }
    return _false_failures(cases, runs)


def power(runs: int) -> Iterator[Row]:
    kinds = ("independent", "antithetic", "slow but long", "Student's t(5)", "counts", "lognormal")
    for kind in kinds:
        yield {"runs": kind} | _shares(partial(_found, kind), runs // 4, "shifted", "widened")


def bugs(runs: int) -> Iterator[Row]:
    for bug in (None, *BUGS):
        shares = _shares(partial(_passes, bug), runs // 50, "known values", "a right run")
        yield {"bug": bug or "none"} | shares


PARTS = {
    "pairs": (f"False failures of two like runs, at alpha={ALPHA}; the target is 2%", pairs),
    "lopsided": (f"False failures of 4 × 1,000 draws, at alpha={ALPHA}", lopsided),
    "power": ("A detectable difference is found, and named; the target is 90%", power),
    "bugs": ("The example sampler passes, against", bugs),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        title, rows = PARTS[part]
        show(title, rows(arguments.runs))
