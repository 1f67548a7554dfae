"""Runs that `Monitor.done` stops: are they as precise as asked, and do they stop in time?"""

import argparse
import warnings

import numpy as np

import mcmcse_dask as mc
from benchmarks.processes import dense_var
from benchmarks.runs import gaussian
from benchmarks.tables import Row, show
from benchmarks.verdict import seeded
from mcmcse_dask.base.arrays import Floats


def _feed_until_done(monitor: mc.Monitor, x: Floats, pieces: int) -> None:
    for piece in np.split(x, pieces, axis=1):
        monitor.update(piece)
        if monitor.done:
            break


def each_mean_row(p: int, chains: int, eps: float, runs: int, checks: int = 25) -> Row:
    """The default rule, where all parameters are equally slow, so that the least ESS is noise.

    The monitor is asked so many `checks` times in the ideal length.
    """
    phi = 0.8
    ideal = mc.min_ess(1, eps=eps) * (1 + phi) / (1 - phi)
    step, within, stops = int(ideal / chains / checks), [], []
    for x in seeded(gaussian(phi, chains, 3 * checks * step, p), runs):
        monitor = mc.Monitor(eps)
        _feed_until_done(monitor, x, 3 * checks)
        within.append(np.abs(monitor.diagnose().table["mean"]) < eps / 2)  # The truth is N(0, 1).
        stops.append(monitor.nsim)
    return {
        "p": p,
        "runs": runs,
        "within the goal": np.mean(within),
        "stop/ideal": np.median(stops) / ideal,
    }


def stopped_runs(
    phi: Floats, chains: int, eps: float, runs: int, checks: int = 25
) -> tuple[float, float]:
    """Under the volume rule: the 95% region's coverage, and the median stop over the ideal one.

    The monitor is asked so many `checks` times in the ideal length.
    """
    ideal = mc.min_ess(len(phi), eps=eps) * np.exp(np.log((1 + phi) / (1 - phi)).mean())
    step, covered, stops = int(ideal / chains / checks), [], []
    for seed in range(runs):
        x, monitor = (
            dense_var(phi, chains, 3 * checks * step, seed)[0]["posterior"]["x"].values,
            mc.Monitor(eps, multivariate=True),
        )
        _feed_until_done(monitor, x, 3 * checks)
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
    parser.add_argument("--multivariate", action="store_true", help="the volume rule")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.emcee:
        return show("emcee on a normal", [emcee_row(args.chains, args.p, args.eps, args.runs)])
    if not args.multivariate:
        return show("Every mean", [each_mean_row(args.p, args.chains, args.eps, args.runs)])
    phi = np.linspace(0.3, 0.9, args.p)
    covered, lateness = stopped_runs(phi, args.chains, args.eps, args.runs)
    row = vars(args) | {"coverage": covered, "stop/ideal": lateness}
    show("A dense VAR(1), checked after every 4% of the ideal length", [row])


if __name__ == "__main__":
    main()
