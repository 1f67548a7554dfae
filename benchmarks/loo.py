"""`loo` beside exact leave-one-out, R's loo and ArviZ; and its time and memory on a large store."""

import argparse
import shutil
import subprocess
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import arviz as az
import dask
import numpy as np
import zarr
from numpy.random import Generator
from scipy import stats

import mcmcse_dask as mc
from benchmarks.measuring import WARM, apart, decode, in_turns
from benchmarks.runs import rejecting, stationary
from benchmarks.tables import Row, ratio, show
from mcmcse_dask.base.arrays import Floats


@dataclass(frozen=True)
class Regression:
    """A normal regression with an sd of 1 and a flat prior, whose leave-one-out is known."""

    observations: int
    coefficients: int = 3

    @cached_property
    def data(self) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(0)
        x = rng.standard_normal((self.observations, self.coefficients))
        return x, x.sum(1) + rng.standard_normal(self.observations)

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        """Its mean and its covariance."""
        x, y = self.data
        cov = np.linalg.inv(x.T @ x)
        return cov @ x.T @ y, cov

    @property
    def exact(self) -> Floats:
        """Each observation's log density, given all the others."""
        (x, y), (mean, cov) = self.data, self._posterior
        leverage = ((x @ cov) * x).sum(1)
        return stats.norm.logpdf((y - x @ mean) / (1 - leverage), scale=(1 - leverage) ** -0.5)

    def draws(self, rng: Generator, phi: float = 0.5, shape: Any = (4, 1000)) -> Floats:
        """Draws of the posterior, whose autocorrelation at lag 1 is `phi`."""
        mean, cov = self._posterior
        return mean + stationary(rng, phi, *shape, self.coefficients) @ np.linalg.cholesky(cov).T

    def log_likelihood(self, draws: Floats, which: slice = slice(None)) -> Floats:
        x, y = self.data
        return -((y[which] - draws @ x[which].T) ** 2 + np.log(2 * np.pi)) / 2


def awkward() -> dict[str, Floats]:
    """Log-likelihoods whose k run from about 0 to far above 1."""
    rng, widths = np.random.default_rng(1), np.geomspace(0.02, 3, 12)

    def normal(z: Floats) -> Floats:
        return -((1 + widths * z) ** 2) / 2

    return {
        "autocorrelated": normal(stationary(rng, 0.5, 4, 1000, 12)),
        "antithetic": normal(stationary(rng, -0.6, 4, 500, 12)),
        "slow": normal(stationary(rng, 0.97, 4, 5000, 12)),
        "rejections": normal(rejecting(rng, stationary(rng, 0.5, 4, 1000, 12), 0.25)),
        "30 draws": normal(stationary(rng, 0, 1, 30, 12)),
        "20 draws": normal(stationary(rng, 0, 1, 20, 12)),
        "float32": normal(stationary(rng, 0.3, 4, 1000, 12)).astype(np.float32),
        "discrete": normal(stationary(rng, 0.3, 4, 1000, 12).round(1)),
    }


def in_r(log_likelihood: Floats, r_eff: Floats) -> dict[str, Floats]:
    """What R's loo gives for a (chain, draw, observation) array."""
    count = log_likelihood.shape[2]
    with TemporaryDirectory() as folder:
        log_likelihood.reshape(-1, count).T.astype(float).tofile(Path(folder, "l"))
        r_eff.tofile(Path(folder, "r"))
        script = f"""l <- matrix(readBin("l", "double", {log_likelihood.size}), ncol={count})
            fit <- loo::loo(l, r_eff=readBin("r", "double", {count}))
            columns <- fit$pointwise[, c("elpd_loo", "p_loo", "mcse_elpd_loo")]
            writeBin(c(columns, fit$diagnostics$pareto_k, fit$estimates[1, 2]), "out")"""
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        values = np.fromfile(Path(folder, "out"))
    names = ("elpd", "p", "mcse", "pareto_k")
    return dict(zip(names, values[:-1].reshape(4, count), strict=True)) | {"se": values[-1:]}


def _largest_gap(ours: Any, theirs: Any) -> str:
    with np.errstate(invalid="ignore"):
        return f"{np.where(ours == theirs, 0, np.abs(ours - theirs)).max():.0e}"


def peers(folder: Path) -> Iterator[Row]:
    has_r = shutil.which("Rscript") is not None
    for name, values in awkward().items():
        of_run = partial(mc.loo, values, dims=("chain", "draw"), check=False)
        fit, row = of_run(), {"draws": name}
        if has_r:
            ours = {name: fit.pointwise[name].values for name in fit.pointwise} | {"se": fit.se}
            theirs = in_r(values, ours["r_eff"])
            row |= {f"{name}, R": _largest_gap(ours[name], theirs[name]) for name in theirs}
        idata = az.from_dict(log_likelihood={"y": values.astype(float)})
        theirs = az.loo(idata, reff=1, pointwise=True).loo_i.values
        yield row | {"elpd, ArviZ": _largest_gap(of_run(r_eff=1).pointwise["elpd"].values, theirs)}


def errors(folder: Path, runs: int = 1000) -> Iterator[Row]:
    for name, model, phi, shape in [
        ("independent", Regression(100), 0.0, (4, 1000)),
        ("antithetic", Regression(100), -0.5, (4, 1000)),
        ("φ = 0.5, 1,000 observations", Regression(1000), 0.5, (4, 1000)),
        ("φ = 0.9", Regression(100), 0.9, (4, 2500)),
        ("one chain of 40,000, φ = 0.95", Regression(50), 0.95, (1, 40_000)),
        ("30 observations, 5 coefficients", Regression(30, 5), 0.5, (4, 1000)),
    ]:
        draws = (model.draws(np.random.default_rng(seed), phi, shape) for seed in range(runs))
        fits = [mc.loo(model.log_likelihood(each), check=False) for each in draws]
        misses = np.array([fit.elpd - model.exact.sum() for fit in fits])
        mcse = np.array([fit.mcse for fit in fits])
        as_if_independent = [np.linalg.norm(fit.pointwise["mcse"]) for fit in fits]
        yield {
            "draws": name,
            "error over spread": np.sqrt(np.mean(mcse**2)) / misses.std(),
            "the same, adding variances": np.mean(as_if_independent) / misses.std(),
            "bias over spread": misses.mean() / misses.std(),
            "within 1.96 errors of exact": f"{np.mean(np.abs(misses) < 1.96 * mcse):.1%}",
            "a k too high": f"{np.mean([bool(fit.unreliable) for fit in fits]):.1%}",
        }


def speed(folder: Path) -> Iterator[Row]:
    model, rng = Regression(20_000), np.random.default_rng(0)
    for name, draws in {
        "independent": model.draws(rng, 0),
        "φ = 0.5": model.draws(rng, 0.5),
        "φ = 0.5, half rejected": rejecting(rng, model.draws(rng, 0.5), 0.5),
    }.items():
        idata = az.from_dict({"beta": draws}, log_likelihood={"y": model.log_likelihood(draws)})
        ours, theirs = partial(mc.loo, idata), partial(az.loo, idata, pointwise=True)
        ours()
        *of_ours, of_theirs = in_turns([ours, ours, theirs], 2)
        yield ratio(f"4 × 1,000 × 20,000, {name}", min(of_ours), "az.loo", of_theirs, faster=12)


def _store(path: Path, observations: int, chunks: tuple[int, ...]) -> str:
    """A store of a regression's draws, and its log-likelihood in float32."""
    model = Regression(observations)
    draws = model.draws(np.random.default_rng(0))
    root = zarr.create_group(path)
    root.create_group("posterior").create_array(
        "beta", data=draws, dimension_names=["chain", "draw", "coefficient"]
    )
    array = root.create_group("log_likelihood").create_array(
        "x",
        shape=(4, 1000, observations),
        chunks=chunks,
        dtype="f4",
        fill_value=np.nan,
        dimension_names=["chain", "draw", "observation"],
    )
    for start in range(0, observations, step := max(chunks[2], 10_000)):
        for first in range(0, 1000, chunks[1]):
            rows, which = slice(first, first + chunks[1]), slice(start, start + step)
            array[:, rows, which] = model.log_likelihood(draws[:, rows], which)
    return str(path)


def memory(folder: Path) -> Iterator[Row]:
    def row(name: str, observations: int, call: str, setup: str, floor: float = np.nan) -> Row:
        seconds, gigabytes, _ = apart(call, f"mc.loo(np.random.rand(4, 1000, 99))\n{setup}")
        return {
            "4 × 1,000 draws": name,
            "observations": f"{observations:,}",
            "seconds": seconds,
            "µs for each": f"{1e6 * seconds / observations:.0f}",
            "times decoding": f"{seconds / floor:.1f}" if floor > 0 else "",
            "peak GB": gigabytes,
        }

    for observations, chunks in [
        (100_000, (1, 1000, 2500)),
        (1_000_000, (1, 1000, 2500)),
        (1_000_000, (1, 10, 1_000_000)),
    ]:
        store = _store(folder / "run.zarr", observations, chunks)
        name = "chunks of {} × {:,} × {:,}".format(*chunks)
        yield row(name, observations, f"mc.loo({store!r})", "", decode(f"{store}/log_likelihood"))
        shutil.rmtree(store)
    for observations in (100_000, 1_000_000):
        setup = (
            f"from benchmarks.loo import Regression; model = Regression({observations})\n"
            "draws = model.draws(np.random.default_rng(0))"
        )
        call = f"mc.loo(draws, log_likelihood=model.log_likelihood, observations={observations})"
        yield row("a function", observations, call, setup)


PARTS = {
    "peers": ("The largest difference from each peer; the target is 1e-8", peers),
    "errors": ("The total over 1,000 runs; the target for its error is 0.85 to 1.15", errors),
    "speed": ("In memory, with each observation's r_eff and the checks", speed),
    "memory": ("Out of core, in float32; the target is under 2 GB", memory),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--folder", help="where the stores go; they need 50 GB")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    dask.config.set(WARM)
    with TemporaryDirectory(dir=arguments.folder) as name:
        for part in arguments.parts or PARTS:
            title, rows = PARTS[part]
            show(title, rows(Path(name)))
