"""Runs that `Monitor.done` stops: does the region cover, and do they stop when they should?"""

import argparse
import warnings

import numpy as np

import mcmcse_dask as mc
from benchmarks.processes import dense_var
from benchmarks.tables import show
from mcmcse_dask.kernels.compiled import Floats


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
            mc.Monitor(eps),
        )
        for piece in np.split(x, 3 * checks, axis=1):
            monitor.update(piece)
            if monitor.done:
                break
        covered.append(monitor.result().conf_region().contains(np.zeros(len(phi))))
        stops.append(monitor.nsim)
    return float(np.mean(covered)), float(np.median(stops) / ideal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--p", type=int, default=2)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--eps", type=float, default=0.1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    phi = np.linspace(0.3, 0.9, args.p)
    covered, lateness = stopped_runs(phi, args.chains, args.eps, args.runs)
    row = vars(args) | {"coverage": covered, "stop/ideal": lateness}
    show("A dense VAR(1), checked after every 4% of the ideal length", [row])


if __name__ == "__main__":
    main()
