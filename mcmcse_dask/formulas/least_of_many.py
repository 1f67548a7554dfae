"""The least of many estimates of an ESS is too low. Here are the two allowances for that."""

import numpy as np
from scipy.special import chdtrc

from mcmcse_dask.base.arrays import Bools, Floats

_LOWEST = 64  # estimates, among which the least true ESS is sought
_MOST_ALLOWANCE = 2  # times the estimate


def likely_least(ess: Floats, dof: Floats) -> float:
    """The likely least true ESS, from each parameter's estimate and its degrees of freedom.

    Each low ln ESS is replaced by its posterior mean, with all the estimates as the prior (as in
    Efron 2011). So only parameters within its noise can raise it: faster ones change nothing.
    """
    logs = np.log(ess)
    lowest = np.argsort(logs)[:_LOWEST]
    raised = []
    for own, noise in zip(logs[lowest], np.sqrt(2 / dof[lowest]), strict=True):
        gaps = logs - own
        likelihoods = np.exp(-np.minimum((gaps / noise) ** 2, 1000) / 2)
        allowance = np.clip(np.average(gaps, weights=likelihoods), 0, np.log(_MOST_ALLOWANCE))
        raised.append(np.exp(allowance))
    return float((ess[lowest] * raised).min())


def surely_below(ess: Floats, dof: Floats, limit: float, among: int) -> Bools:
    """Which estimates of an ESS are below `limit` by more than the least `among` so many would be.

    Each is tested against the limit at the level 1/(among + 1), by a χ² on its degrees of freedom.
    """
    below = ess < limit
    below[below] = chdtrc(dof[below], dof[below] * limit / ess[below]) < 1 / (among + 1)
    return below
