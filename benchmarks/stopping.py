"""Runs that `Monitor.done` stops: does the region cover, and do they stop when they should?"""

import argparse
import warnings

import numpy as np

import mcmcse_dask as mc
from benchmarks.processes import dense_var
from benchmarks.tables import Row, show
from mcmcse_dask.base.arrays import Floats


def stopped_runs(
    phi: Floats, chains: int, eps: float, runs: int, checks: int = 25
) -> tuple[float, float]:
    """The 95% region's coverage, and the median stopping time over the ideal one.

    The monitor is asked so many `checks` times in the ideal length.
    """
    ideal = mc.min_ess(len(phi), eps=eps) * np.exp(np.log((1 + phi) / (1 - phi)).mean())
    step, covered, stops = int(ideal / chains / checks), [], []
    for seed in range(runs):
        x, monitor = (
            dense_var(phi, chains, 3 * checks * step, seed)[0]["posterior"]["x"].values,
            mc.Monitor(eps, multivariate=True),
        )
        for piece in np.split(x, 3 * checks, axis=1):
            monitor.update(piece)
            if monitor.done:
                break
        covered.append(monitor.result().conf_region().contains(np.zeros(len(phi))))
        stops.append(monitor.nsim)
    return float(np.mean(covered)), float(np.median(stops) / ideal)


def emcee_row(walkers: int, p: int, eps: float, runs: int) -> Row:
    """`run_until` from a tiny ball. The true τ is from the variance of the runs' own means."""
    import emcee

    stops, scaled, covered = [], [], []
    for seed in range(runs):
        sampler = emcee.EnsembleSampler(walkers, p, lambda x: -(x**2).sum(1) / 2, vectorize=True)
        sampler.random_state = np.random.RandomState(seed).get_state()
        start = 1e-3 * np.random.default_rng(seed).normal(size=(walkers, p))
        verdict = mc.run_until(sampler, start, eps=eps, multivariate=True)
        stops.append(walkers * sampler.iteration)
        mean = verdict.table["mean"].to_numpy()
        scaled += list(mean**2 * walkers * (sampler.iteration - verdict.burn))
        covered += list(np.abs(mean) < 1.96 * verdict.table["mcse_mean"])
    ratios = np.array(stops) / (np.mean(scaled) * mc.min_ess(p, eps=eps))
    return {"walkers": walkers, "p": p, "τ": np.mean(scaled), "coverage": np.mean(covered)} | {
        "within 1.5": np.mean(np.abs(np.log(ratios)) < np.log(1.5)),
        "stop/ideal: least, median, most": ", ".join(
            f"{r:.2f}" for r in np.quantile(ratios, [0, 0.5, 1])
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--p", type=int, default=2)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--eps", type=float, default=0.1)
    parser.add_argument("--emcee", action="store_true", help="with --chains walkers")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.emcee:
        return show("emcee on a normal", [emcee_row(args.chains, args.p, args.eps, args.runs)])
    phi = np.linspace(0.3, 0.9, args.p)
    covered, lateness = stopped_runs(phi, args.chains, args.eps, args.runs)
    row = vars(args) | {"coverage": covered, "stop/ideal": lateness}
    show("A dense VAR(1), checked after every 4% of the ideal length", [row])


if __name__ == "__main__":
    main()
