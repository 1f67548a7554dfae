"""The lag products of a series at every level of batching, for the default estimator.

Level 0 is the series, and each further level has the means of pairs of the one before.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcmcse_dask.base.arrays import Floats, Ints, dot_products, stack_chains
from mcmcse_dask.kernels.compiled import compiled_sum, kernel
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags

MOST_LAGS = LAGS_AT_ONCE - 1


@kernel
def level_products(series: Floats, counts: Ints, first_level: int) -> Floats:
    """Σ x_t·x_(t-k) within the chains, as (level, lag, parameter), for k = 0 to `MOST_LAGS`.

    `series` is (parameter, draw), with the chains end to end. `counts` are the lengths of each
    (level, chain). The levels before `first_level` are left out of the result.
    """
    lengths = counts[0]
    firsts = lengths.cumsum() - lengths
    products = np.zeros((len(counts), MOST_LAGS + 1, len(series)))
    for length in np.unique(lengths[lengths > 0]):
        chains = stack_chains(series, firsts[lengths == length], length)
        for level in range(len(counts)):
            if level:
                chains = _halved(chains)
            if level >= first_level:
                products[level] += _products_by_lag(chains)
    return products[first_level:]


def _products_by_lag(chains: Floats) -> Floats:
    """Σ x_t·x_(t-k) within (parameter, chain, draw) `chains`, as (lag, parameter)."""
    width, count, length = chains.shape
    # Zeros before each chain keep its draws from meeting those of the chain before.
    padded = np.zeros((width, count, MOST_LAGS + length))
    padded[..., MOST_LAGS:] = chains
    rows = padded.reshape(width, -1)
    lagged = sliding_window_view(rows, rows.shape[1] - MOST_LAGS, axis=1)[:, ::-1]  # lag 0 first
    return dot_products(lagged[:, :1], lagged).T


def _halved(chains: Floats) -> Floats:
    """The means of pairs of neighbouring draws, in (parameter, chain, draw) `chains`.

    A last, odd draw joins the pair before it, or stands alone. Each sum of k draws is divided by
    √(2k), which gives it the variance of the mean of a pair if the draws are independent.
    """
    length = chains.shape[2]
    if length == 1:
        return np.asarray(chains / np.sqrt(2))
    means = (chains[..., :-1:2] + chains[..., 1::2]) / 2
    if length % 2:
        means[..., -1] = chains[..., -3:].sum(2) / np.sqrt(6)
    return means


@level_products.fast
def _fast_level_products(series: Floats, counts: Ints, first_level: int) -> Floats:
    ends = (counts + MOST_LAGS).cumsum().reshape(counts.shape)
    products = np.empty((len(counts) - first_level, LAGS_AT_ONCE, len(series)))
    _levels_loop(series, counts, ends - counts, first_level, np.zeros(ends[-1, -1]), products)
    return products


@compiled_sum
def _levels_loop(
    series: Floats, counts: Ints, starts: Ints, first_level: int, row: Floats, products: Floats
) -> None:
    """Fill in the `level_products`, one parameter at a time.

    All its levels lie in one `row`, which stays in the cache. Each (level, chain) begins at its
    place among `starts`, after some zeros.
    """
    levels, chains = counts.shape
    sums = np.empty(LAGS_AT_ONCE)
    for j in range(len(series)):
        for chain in range(chains):
            given = series[j, starts[0, chain] - (chain + 1) * MOST_LAGS :]
            out = row[starts[0, chain] :]
            for t in range(counts[0, chain]):
                out[t] = given[t]
        for level in range(1, levels):
            for chain in range(chains):
                count, fine = counts[level - 1, chain], row[starts[level - 1, chain] :]
                out = row[starts[level, chain] :]
                for t in range(count // 2):
                    out[t] = (fine[2 * t] + fine[2 * t + 1]) / 2
                if count == 1:
                    out[0] = fine[0] / np.sqrt(2)
                elif count % 2:
                    last = count // 2 - 1
                    out[last] = (2 * out[last] + fine[count - 1]) / np.sqrt(6)
        for level in range(first_level, levels):
            for lag in range(LAGS_AT_ONCE):
                sums[lag] = 0.0
            add_lags(row, starts[level, 0], starts[level, -1] + counts[level, -1], 0, sums)
            for lag in range(LAGS_AT_ONCE):
                products[level - first_level, lag, j] = sums[lag]
