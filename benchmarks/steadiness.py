"""How far is one run's estimate of Σ from the truth? The default, beside batch means and ArviZ."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import mcmcse_dask as mc
from benchmarks.processes import Gaussian, Jumps, Metropolis, Spectrum, ar
from benchmarks.tables import Row, show
from mcmcse_dask.base.arrays import Floats

# A name, a process, and the length of each chain.
Case = tuple[str, Any, list[int]]


def _ringing(period: float, radius: float) -> list[float]:
    return [1, -2 * radius * np.cos(2 * np.pi / period), radius**2]


def _arma(zeros: Any, poles: Any) -> Spectrum:
    return Spectrum(((1, zeros, poles),))


USUAL = [1000] * 4
TUNED: list[Case] = [
    *((f"AR({phi})", ar(phi), USUAL) for phi in (0.0, -0.3, 0.2, 0.5, 0.8, 0.95)),
    ("AR(0.8)", ar(0.8), [1000]),
    ("AR(0.99)", ar(0.99), [25_000] * 4),
    ("AR(0.9)", ar(0.9), [100] * 200),
    ("AR(0.8), lognormal", ar(0.8, stats.lognorm(0.8)), [2500] * 4),
    ("moving average of 20", _arma(np.ones(20), [1]), [2500] * 4),
    ("cycle of 8", _arma([1], _ringing(8, 0.9)), USUAL),
    ("cycle of 60", _arma([1], _ringing(60, 0.98)), [10_000] * 4),
    ("20% AR(0.9) + AR(-0.4)", Gaussian(((0.2, 0.9), (0.8, -0.4))), USUAL),
    ("20% AR(0.99) + AR(0.5)", Gaussian(((0.2, 0.99), (0.8, 0.5))), [5000] * 4),
    ("5% AR(0.995) + noise", Gaussian(((0.05, 0.995), (0.95, 0.0))), [100_000]),
    ("1% AR(0.999) + AR(0.3)", Gaussian(((0.01, 0.999), (0.99, 0.3))), [200_000]),
    ("three time scales", Gaussian(((0.03, 0.998), (0.2, 0.95), (0.77, 0.3))), [25_000] * 4),
]
_LADDER = np.eye(6, k=1) * 0.3 + np.eye(6, k=-1) * 0.45
_RING = 0.3 * np.eye(7) + 0.7 * np.roll(np.eye(7), 1, axis=1)
UNTUNED: list[Case] = [
    ("Metropolis, exponential", Metropolis(), [2500] * 4),
    ("AR(0.7), Student's t(5)", ar(0.7, stats.t(5)), [2000] * 2),
    ("AR(0.9), 0/1 with 10% ones", ar(0.9, stats.bernoulli(0.1)), [2000] * 4),
    ("counts on a ladder", Jumps(_LADDER + np.diag(1 - _LADDER.sum(1)), np.arange(6)), USUAL),
    ("a ring, not reversible", Jumps(_RING, np.arange(7)), [1500] * 3),
    ("two modes", Jumps([[0.995, 0.005], [0.01, 0.99]], np.array([-1, 1]), 1.5), [10_000] * 4),
    ("ARMA(0.9, -0.6)", _arma([1, -0.6], [1, -0.9]), [3000] * 2),
    (
        "cycle of 25 + 30% AR(0.95)",
        Spectrum(((0.7, [1], _ringing(25, 0.95)), (0.3, [1], [1, -0.95]))),
        [4000] * 4,
    ),
    ("AR(0.85), unequal", ar(0.85), [5000, 1700, 333, 90]),
    ("AR(0.6)", ar(0.6), [150] * 32),
]


def _arviz(chains: list[Floats]) -> Floats:
    """ArviZ takes chains of one length, so others are joined end to end."""
    import arviz as az

    x = np.stack(chains) if len({len(c) for c in chains}) == 1 else np.concatenate(chains)[None]
    return np.asarray(az.mcse(xr.Dataset({"x": (("chain", "draw", "run"), x)}))["x"])


def measure(case: Case, runs: int, peer: bool = True) -> dict[str, float]:
    """The rms of ln(estimate/truth) of Σ for each method, and the default's coverage."""
    _, process, lengths = case
    truths = {n: process.truth(None, n) for n in set(lengths)}
    se = np.sqrt(sum(n * truths[n][1] for n in lengths)) / sum(lengths)
    width, found, covered = min(runs, 20_000_000 // sum(lengths)), [], []
    for seed in range(-(-runs // width)):
        x = process.sample(len(lengths), max(lengths), width, seed)
        chains = [chain[:n] for chain, n in zip(x, lengths, strict=True)]
        fit = mc.mcse(chains)
        found.append([fit.se, mc.mcse(chains, method="bm").se, _arviz(chains) if peer else fit.se])
        covered.append((fit.conf_int() - truths[lengths[0]][0]).prod("bound") <= 0)
    errors = np.sqrt(np.mean((2 * np.log(np.hstack(found) / se)) ** 2, axis=1))
    return dict(zip(("default", "bm", "ArviZ"), errors, strict=True)) | {
        "default/ArviZ": errors[0] / errors[2],
        "coverage": np.mean(covered),
    }


def rows(cases: list[Case], runs: int) -> Iterator[Row]:
    found = []
    for case in cases:
        name, _, lengths = case
        shape = f"{len(lengths)} × {lengths[0]:,}"
        shape = shape if len(set(lengths)) == 1 else f"{min(lengths):,} to {max(lengths):,}"
        found.append(measure(case, runs))
        yield {"process": name, "chains × draws": shape, **found[-1]}
    means = {key: stats.gmean([row[key] for row in found]) for key in found[0]}
    yield {"process": "**geometric mean**", "chains × draws": "", **means}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    show("Processes on which the constants were tuned", rows(TUNED, runs))
    show("Processes written afterwards", rows(UNTUNED, runs))


if __name__ == "__main__":
    main()
