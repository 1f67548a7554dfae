"""Likelihoods and their reciprocals from their logs, scaled so that none overflows."""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels import elementary
from mcmcse_dask.kernels.compiled import compiled_sum, kernel

_WIDEST_RANGE = 700.0  # of a row's logs, for which no exponential underflows


class Exponentials(NamedTuple):
    """For log-likelihoods l: the `likelihood` exp(l - max l), and the `weights` exp(min l - l)."""

    likelihood: Floats
    weights: Floats


@kernel
def exponentials(logs: Floats, lowest: Floats, highest: Floats) -> Exponentials:
    """The `Exponentials` of each row of finite `logs`, whose `lowest` and `highest` are known."""
    return Exponentials(np.exp(logs - highest[:, None]), np.exp(lowest[:, None] - logs))


@exponentials.fast
def _fast_exponentials(logs: Floats, lowest: Floats, highest: Floats) -> Exponentials:
    result = Exponentials(np.empty(logs.shape), np.empty(logs.shape))
    _exponentials_loop(logs, lowest, highest, *result)
    return result


@compiled_sum
def _exponentials_loop(
    logs: Floats, lowest: Floats, highest: Floats, likelihood: Floats, weights: Floats
) -> None:
    """Fill in `Exponentials`. Their product is the same throughout a row, which saves an exp."""
    for row in range(len(logs)):
        low, high = lowest[row], highest[row]
        if high - low > _WIDEST_RANGE:
            for i in range(logs.shape[1]):
                likelihood[row, i] = np.exp(logs[row, i] - high)
                weights[row, i] = np.exp(low - logs[row, i])
            continue
        for i in range(logs.shape[1]):
            weights[row, i] = elementary.exp(low - logs[row, i])
        product = np.exp(low - high)
        for i in range(logs.shape[1]):
            likelihood[row, i] = product / weights[row, i]
