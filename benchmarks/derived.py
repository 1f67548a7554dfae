"""Are the errors of sds, functions of means, weighted draws and angles calibrated?

Each case gives (estimate - truth)/se over many runs, whose rms should be 1.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import mcmcse_dask as mc
from benchmarks.runs import margin, stationary
from benchmarks.tables import Row, show
from mcmcse_dask.base.arrays import Floats

Case = Callable[[Generator, int], Floats]


def _scores(fit: mc.MCSEResult, truth: Any) -> Floats:
    return np.ravel((fit.est - truth) / fit.se)


def _sd(phi: float, distribution: Any, draws: int) -> Case:
    return lambda rng, runs: _scores(
        mc.mcse_sd(margin(distribution)(stationary(rng, phi, 4, draws, runs))), distribution.std()
    )


def _function(f: Callable[[Floats], Any], means: list[float], flags: bool = False) -> Case:
    """Of two correlated parameters that mix at different speeds."""

    def one(rng: Generator) -> Floats:
        slow, fast = (stationary(rng, phi, 4, 2500) for phi in (0.85, 0.3))
        z = np.dstack([slow, 0.8 * slow + 0.6 * fast])
        x = z < stats.norm.ppf(means) if flags else z + means
        return _scores(mc.mcse_multi(x).transform(f), f(np.array(means)))

    return lambda rng, runs: np.concatenate([one(rng) for _ in range(runs)])


def _weighted(call: Callable[..., mc.MCSEResult], truth: float, mean: float, sd: float) -> Case:
    """Draws of N(0, 1), reweighted to N(mean, sd²)."""

    def one(rng: Generator) -> Floats:
        x = stationary(rng, 0.7, 4, 2500, 1)
        logs = stats.norm.logpdf(x[..., 0], mean, sd) - stats.norm.logpdf(x[..., 0])
        return _scores(call(x, log_weights=logs), truth)

    return lambda rng, runs: np.concatenate([one(rng) for _ in range(runs)])


def _angle(sd: float, of_sd: bool = False) -> Case:
    """A wrapped normal about 0, stored in [0, 2π)."""

    def scores(rng: Generator, runs: int) -> Floats:
        x = sd * stationary(rng, 0.7, 4, 2500, runs) % (2 * np.pi)
        if of_sd:
            return _scores(mc.mcse_sd(x, circular=["x"]), sd)
        fit = mc.mcse(x, circular=["x"])
        return np.asarray(((fit.est + np.pi) % (2 * np.pi) - np.pi) / fit.se)

    return scores


def _quantile(q: float) -> Callable[..., mc.MCSEResult]:
    return lambda x, **options: mc.mcse_q(x, q, **options)


CASES: dict[str, Case] = {
    "sd, independent normal": _sd(0.0, stats.norm(), 1000),
    "sd, AR(0.9) normal": _sd(0.9, stats.norm(), 1000),
    "sd, AR(-0.6) normal": _sd(-0.6, stats.norm(), 1000),
    "sd, AR(0.7) exponential": _sd(0.7, stats.expon(), 2500),
    "ratio of means": _function(lambda m: m[0] / m[1], [2.0, 3.0]),
    "difference of means": _function(lambda m: m[0] - m[1], [2.0, 3.0]),
    "odds ratio": _function(lambda m: m[0] / (1 - m[0]) * (1 - m[1]) / m[1], [0.3, 0.15], True),
    "weighted mean, target shifted": _weighted(mc.mcse, 0.7, 0.7, 1),
    "weighted mean, tempered": _weighted(mc.mcse_multi, 0, 0, 0.4),
    "weighted sd": _weighted(mc.mcse_sd, 0.7, 0.5, 0.7),
    "weighted median": _weighted(_quantile(0.5), 0.5, 0.5, 0.7),
    "weighted q95": _weighted(_quantile(0.95), stats.norm.ppf(0.95, 0.5, 0.7), 0.5, 0.7),
    "angle, sd 0.3": _angle(0.3),
    "angle, sd 1.5": _angle(1.5),
    "sd of an angle, sd 1": _angle(1.0, of_sd=True),
}


def rows(runs: int) -> Iterator[Row]:
    for seed, (name, case) in enumerate(CASES.items()):
        z = case(np.random.default_rng(seed), runs)
        yield {
            "quantity": name,
            "rms": np.sqrt(np.mean(z**2)),
            "within 1.96": np.mean(abs(z) < 1.96),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    show("Standardised errors", rows(runs))


if __name__ == "__main__":
    main()
