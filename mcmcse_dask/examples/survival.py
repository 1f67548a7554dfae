"""A Weibull model of right-censored survival times: the running Bayesian example."""

from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.examples.metropolis import metropolis


def survival_times(patients: int = 180, seed: int = 0) -> tuple[Floats, Bools]:
    """Simulated days of follow-up (shape 0.55, scale 1,200), and whether each ended in a death.

    Examples
    --------
    >>> time, died = survival_times(20)
    >>> time.shape
    (20,)
    """
    rng = np.random.default_rng(seed)
    life, follow_up = 1200 * rng.weibull(0.55, patients), rng.uniform(100, 3600, patients)
    return np.minimum(life, follow_up), life <= follow_up


def weibull_log_likelihood(time: Any, status: Any, shape: float, scale: float) -> float:
    """The log hazard at each death (`status` 1), less everyone's cumulative hazard.

    Examples
    --------
    >>> weibull_log_likelihood([2.0], [0], shape=1.0, scale=1.0)
    -2.0
    """
    logs = np.log(np.asarray(time) / scale)
    log_hazard = np.log(shape / scale) + (shape - 1) * logs
    return float(np.asarray(status, float) @ log_hazard - np.exp(shape * logs).sum())


def weibull(
    time: Any = None, status: Any = None, *, chains: int = 4, draws: int = 10_000, seed: int = 0
) -> xr.DataTree:
    """Sample ``log_shape`` and ``log_scale``, with N(0, 100) priors and proposal sd 0.25.

    The data default to `survival_times`. Chains start far apart, so they need a burn-in.

    Examples
    --------
    >>> list(weibull(draws=10)["posterior"].data_vars)
    ['log_shape', 'log_scale']
    """
    if (time is None) != (status is None):
        raise InputError("Pass both time and status, or neither.")
    time, status = survival_times() if time is None else (np.asarray(time), np.asarray(status))

    def log_posterior(logs: Floats) -> float:
        shape, scale = np.exp(logs)
        return weibull_log_likelihood(time, status, shape, scale) - float(logs @ logs) / 200

    start = np.random.default_rng([seed, 1]).normal([-1, 7], [0.5, 3], (chains, 2))
    tree = metropolis(log_posterior, start, scale=0.25, draws=draws, seed=seed)
    x = tree.children["posterior"].dataset["x"]
    posterior = xr.Dataset({"log_shape": x[..., 0], "log_scale": x[..., 1]})
    return xr.DataTree.from_dict({"posterior": posterior})
