"""Do the error bars cover? The defaults against known truth, beside ArviZ and R's batch size."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import mcmcse_dask as mc
from benchmarks.processes import Gaussian, Metropolis, ar, dense_var
from benchmarks.tables import show

QUANTILES = (0.025, 0.5, 0.975)
SCALAR: list[tuple[str, Any, int, int]] = [
    ("independent", ar(0.0), 1, 1000),
    ("independent", ar(0.0), 4, 25_000),
    ("AR(-0.9)", ar(-0.9), 1, 2000),
    ("AR(-0.5)", ar(-0.5), 4, 10_000),
    ("AR(0.3)", ar(0.3), 1, 1000),
    ("AR(0.8)", ar(0.8), 1, 1000),
    ("AR(0.9)", ar(0.9), 4, 1000),
    ("AR(0.9)", ar(0.9), 1000, 100),
    ("AR(0.99)", ar(0.99), 1, 20_000),
    ("AR(0.99)", ar(0.99), 4, 25_000),
    ("AR(0.99)", ar(0.99), 1000, 1000),
    ("AR(0.9995)", ar(0.9995), 1, 1_000_000),
    ("5% AR(0.995) + noise", Gaussian(((0.05, 0.995), (0.95, 0.0))), 1, 100_000),
    ("20% AR(0.99) + AR(0.5)", Gaussian(((0.2, 0.99), (0.8, 0.5))), 4, 5000),
    ("1% AR(0.999) + AR(0.3)", Gaussian(((0.01, 0.999), (0.99, 0.3))), 1, 200_000),
    ("three time scales", Gaussian(((0.02, 0.998), (0.18, 0.95), (0.8, 0.2))), 4, 25_000),
    ("AR(0.9), Student's t(4)", ar(0.9, stats.t(4)), 4, 2500),
    ("AR(0.9), lognormal", ar(0.9, stats.lognorm(1)), 4, 2500),
    ("AR(0.9), 0/1 with 10% ones", ar(0.9, stats.bernoulli(0.1)), 4, 1000),
    ("Metropolis, exponential", Metropolis(), 1, 5000),
]
# The range of φ, p, chains, draws.
JOINT = [
    ((0.5, 0.5), 1, 1, 10_000),
    ((-0.6, 0.3), 3, 1, 1000),
    ((0.5, 0.9), 5, 1, 2000),
    ((0.0, 0.0), 10, 4, 250),
    ((0.5, 0.95), 10, 4, 10_000),
    ((0.5, 0.9), 20, 1000, 100),
    ((0.9, 0.9), 50, 1, 5000),
    ((0.5, 0.9), 50, 4, 10_000),
    ((0.5, 0.95), 100, 1, 20_000),
    ((0.0, 0.0), 200, 1, 1000),
    ((0.5, 0.95), 500, 1, 100_000),
    ((0.9, 0.9), 500, 4, 12_000),
    ((0.5, 0.9), 2000, 4, 50_000),
]
OTHER_METHODS = ("obm", "bartlett", "tukey", "parzen", "qs", "cc-ise", "initseq")


def _score(found: Any, target: float, se: float) -> str:
    """Coverage, and the median se over the true one."""
    est, half, errors = np.concatenate(found, axis=1)
    return f"{np.mean(np.abs(est - target) <= half):.2f} ({np.nanmedian(errors) / se:.2f})"


def _intervals(fit: mc.MCSEResult) -> Any:
    return np.stack([fit.est, fit.conf_int().sel(bound="upper") - fit.est, fit.se])


def scalar_rows(runs: int, peers: bool) -> Iterator[dict[str, object]]:
    for name, process, chains, draws in SCALAR:
        total, found = chains * draws, {}
        count = runs if total < 500_000 else max(runs // 3, 2)
        width = min(count, 40_000_000 // total)
        for seed in range(-(-count // width)):
            x = process.sample(chains, draws, width, seed)
            fit, tails = (
                mc.mcse(x, dims=("chain", "draw")),
                mc.mcse_q(x, QUANTILES, dims=("chain", "draw")),
            )
            parts = {"mean": _intervals(fit)} | dict(
                zip(QUANTILES, _intervals(tails).swapaxes(0, 1), strict=True)
            )
            if peers:
                import arviz as az

                r_se = mc.mcse(x, size="mcmcse", dims=("chain", "draw")).se
                az_se = az.mcse(xr.Dataset({"x": (("chain", "draw", "run"), x)}), method="mean")[
                    "x"
                ]
                parts |= {
                    who: np.stack([fit.est, 1.96 * se, se])
                    for who, se in (("R", r_se), ("ArviZ", az_se))
                }
            for key, part in parts.items():
                found.setdefault(key, []).append(part)
        row = {
            "process": name,
            "chains × draws": f"{chains:,} × {draws:,}",
            "N/τ": f"{total / process.slowest:,.0f}",
        }
        for key, parts in found.items():
            truth = process.truth(key if key in QUANTILES else None, draws)
            label = f"q{100 * key:g}" if key in QUANTILES else key
            row[label] = _score(parts, truth[0], np.sqrt(truth[1] / total)) if truth else ""
        yield row


def joint_rows(runs: int, widest: int) -> Iterator[dict[str, object]]:
    for (low, high), p, chains, draws in (case for case in JOINT if case[1] <= widest):
        phi, ratios, covered = np.linspace(low, high, p), [], []
        for seed in range(max(runs if p <= 50 else runs * 4 // p // (1 + p // 2000), 1)):
            tree, truth = dense_var(phi, chains, draws, seed)
            x = tree["posterior"]["x"].values
            fit = mc.mcse_multi(x)
            r_ess = (
                mc.multi_ess(x, size="mcmcse", repair="plain", correct=False)
                if seed < 20
                else np.nan
            )
            ratios.append(np.array([fit.multi_ess, r_ess]) / truth)
            if p <= 50:
                bounds = fit.conf_int(simultaneous=True).values
                covered.append(
                    [fit.conf_region().contains(np.zeros(p)), (bounds.prod(1) < 0).all()]
                )
        ours, theirs = np.nanmedian(ratios, axis=0)
        region, box = np.mean(covered, axis=0) if covered else ("", "")
        yield {
            "φ": f"{low} to {high}",
            "p": p,
            "chains × draws": f"{chains:,} × {draws:,}",
            "N/(p·τ)": f"{chains * draws * (1 - high) / (1 + high) / p:,.0f}",
            "runs": len(ratios),
            "ESS/truth": ours,
            "R": theirs,
            "region": region,
            "simultaneous": box,
        }


def method_rows(runs: int, widest: int) -> Iterator[dict[str, object]]:
    for p, draws in (
        (p, n) for p, n in ((5, 10_000), (50, 40_000), (100, 20_000), (300, 60_000)) if p <= widest
    ):
        ratios = []
        for seed in range(max(runs // 2 // p, 1)):
            tree, truth = dense_var(np.linspace(0.5, 0.95, p), 1, draws, seed)
            x = tree["posterior"]["x"].values
            fits = [mc.mcse_multi(x, method=method) for method in OTHER_METHODS]
            ratios.append(
                [[fit.multi_ess / truth, mc.multi_ess(fit, correct=False) / truth] for fit in fits]
            )
        cells = [f"{corrected:.2f} ({plain:.2f})" for corrected, plain in np.median(ratios, axis=0)]
        yield {"N × p": f"{draws:,} × {p}", **dict(zip(OTHER_METHODS, cells, strict=True))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["scalar", "joint", "methods"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--widest", type=int, default=2000, help="the largest p")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {
        "scalar": (
            "Coverage of 95% intervals (median se over the truth)",
            scalar_rows(args.runs, not args.no_peers),
        ),
        "joint": ("Dense VAR(1)", joint_rows(args.runs, args.widest)),
        "methods": ("ESS over the truth, corrected (and not)", method_rows(args.runs, args.widest)),
    }
    for part in args.parts:
        show(*tables[part])


if __name__ == "__main__":
    main()
