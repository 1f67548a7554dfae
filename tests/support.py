"""Draws, stores and commands that many tests need."""

import contextlib
import io
import signal
import sys
import warnings
from typing import NamedTuple
from unittest import mock

import emcee
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmcse_cli
import mcmcse_dask as mc
from mcmcse_dask import examples

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
LOOPBACK_QUEUE = """  scheduler_options: {host: 127.0.0.1}
  worker_extra_args: [--host, 127.0.0.1, --dashboard-address, "127.0.0.1:0"]
"""
COMMAND = [sys.executable, "-m", "mcmcse_dask"]


def slow(*values):
    """One case of a parametrised test, which is left to `make slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def ar1(phi, chains=1, draws=1000, seed=0):
    return examples.var1(phi, chains=chains, draws=draws, seed=seed)["posterior"]["x"].values


def labelled(x, name="x"):
    return xr.Dataset({name: (("chain", "draw", "k"), x)})


def store(dataset, path, chunks=None, **options):
    encoding = (
        {name: {"chunks": chunks[: v.ndim]} for name, v in dataset.items()} if chunks else None
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset.to_zarr(
            path, **{"consolidated": False, "encoding": encoding, "mode": "w"} | options
        )
    return path


def stan_text(x, warm_up=0):
    """One chain as CmdStan writes it; the first `warm_up` rows are its warm-up."""
    rows = [",".join(["-1.5", "0.9", "0.5", *map(repr, row.tolist())]) for row in np.asarray(x)]
    names = ["lp__", "accept_stat__", "stepsize__", *(f"x.{j + 1}" for j in range(x.shape[1]))]
    settings = [
        "stan_version_major = 2",
        "method = sample (Default)",
        f"    num_warmup = {warm_up or 1000}",
    ]
    settings += [
        f"    save_warmup = {'true' if warm_up else 'false (Default)'}",
        "    thin = 1 (Default)",
    ]
    adapted = ["# Adaptation terminated", "# Step size = 0.5"]
    return "\n".join(
        [
            *(f"# {s}" for s in settings),
            ",".join(names),
            *rows[:warm_up],
            *adapted,
            *rows[warm_up:],
            "",
        ]
    )


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def mcmcse(*arguments):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["mcmcse", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        mock.patch.object(sys, "unraisablehook"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            mcmcse_cli.main()
        except SystemExit as stop:
            return Outcome(stop.code, out.getvalue(), err.getvalue())


def walkers(count, width, ball=1.0, seed=0, **options):
    """emcee on a standard normal, and a start."""
    sampler = emcee.EnsembleSampler(
        count, width, lambda x: -(x**2).sum(1) / 2, vectorize=True, **options
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    return sampler, ball * np.random.default_rng(seed).normal(size=(count, width))


class Reading(NamedTuple):
    """How an input was read: its (chain, draw in all) sizes, its table, and what was said of it."""

    sizes: tuple[int, int]
    table: pd.DataFrame
    notes: str
    warned: str


def reading(x, **options):
    """What `diagnose` makes of an input. `warned` has the warnings on how it was read."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdict = mc.diagnose(x, **options)
    of_input = [str(each.message) for each in caught if each.category is mc.InputWarning]
    notes = " ".join(verdict.messages)
    return Reading((verdict.chains, verdict.draws), verdict.table, notes, " ".join(of_input))


def kinds_in(x, **options):
    """The kinds of problem that `diagnose` finds."""
    return [problem.kind for problem in mc.diagnose(x, **options).problems]


def divergences_in(verdict):
    """The number of divergences that a verdict reports."""
    [problem] = (problem for problem in verdict.problems if problem.kind == "divergences")
    return int(problem.message.split()[0].replace(",", ""))
