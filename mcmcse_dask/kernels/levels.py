"""The lag products of a series at every level of batching, for the default estimator.

Level 0 is the series, and each further level has the means of pairs of the one before.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcmcse_dask.base.arrays import Floats, Ints, dot_products, stack_chains
from mcmcse_dask.kernels.compiled import compiled_sum, inlined, kernel

MOST_LAGS = 12
_TILE = 64  # parameters, whose products are summed side by side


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
    products = np.zeros((len(counts), MOST_LAGS + 1, len(series)))
    _levels_loop(np.ascontiguousarray(series.T), counts, first_level, products)
    return products[first_level:]


@compiled_sum
def _levels_loop(columns: Floats, counts: Ints, first_level: int, products: Floats) -> None:
    """Add up the `level_products` of (draw, parameter) `columns`, `_TILE` parameters at a time.

    One chain of them is copied to a flat tile, after `MOST_LAGS` draws of zeros. Each level's means
    then go to a spare tile, and the two change places.
    """
    (levels, chains), width = counts.shape, columns.shape[1]
    longest = 0
    for chain in range(chains):
        longest = max(longest, counts[0, chain])
    tile = np.zeros((MOST_LAGS + longest + 3) * _TILE)
    coarser = np.zeros((MOST_LAGS + longest // 2 + 4) * _TILE)
    for first in range(0, width, _TILE):
        used, start = min(_TILE, width - first), 0
        for chain in range(chains):
            for t in range(counts[0, chain]):
                for j in range(used):
                    tile[_at(t, j)] = columns[start + t, np.uint64(first + j)]
            start += counts[0, chain]
            now, spare = tile, coarser
            for level in range(levels):
                if level:
                    _halve(now, counts[level - 1, chain], used, spare)
                    now, spare = spare, now
                if level >= first_level:
                    sums = _lag_sums(now, counts[level, chain], used)
                    for lag in range(MOST_LAGS + 1):
                        for j in range(used):
                            products[level, lag, np.uint64(first + j)] += sums[lag * _TILE + j]


@inlined
def _at(t: int, j: int) -> Any:
    """The place of draw t of parameter j in a tile. Unsigned, it needs no check for wrapping."""
    return np.uint64((MOST_LAGS + t) * _TILE + j)


@inlined
def _halve(tile: Floats, count: int, used: int, out: Floats) -> None:
    """Write the `_halved` means of the `count` draws of the `used` parameters of a tile."""
    for t in range(count // 2):
        for j in range(used):
            out[_at(t, j)] = (tile[_at(2 * t, j)] + tile[_at(2 * t + 1, j)]) / 2
    if count % 2:
        for j in range(used):
            odd, last = tile[_at(count - 1, j)], _at(max(count // 2 - 1, 0), j)
            out[last] = odd / 2**0.5 if count == 1 else (2 * out[last] + odd) / 6**0.5


@inlined
def _lag_sums(tile: Floats, count: int, used: int) -> Floats:
    """Σ x_t·x_(t-k) of the `count` draws in a tile, as flat (lag, parameter) sums.

    It takes four draws at a time, so that each value that is loaded serves four products.
    """
    # The compiler knows that an array of the loop's own overlaps nothing, and so vectorises it.
    sums = np.empty((MOST_LAGS + 1) * _TILE)
    for i in range(len(sums)):
        sums[i] = 0.0
    for i in range(_at(count, 0), _at(count + 3, 0)):
        tile[i] = 0.0
    for t in range(0, count, 4):
        for j in range((used + 7) // 8 * 8):  # A processor takes up to eight parameters at once.
            a, b = tile[_at(t, j)], tile[_at(t + 1, j)]
            c, d = tile[_at(t + 2, j)], tile[_at(t + 3, j)]
            past_b, past_c, past_d = b, c, d
            for lag in range(MOST_LAGS + 1):
                past_a = tile[_at(t - lag, j)]
                sums[lag * _TILE + j] += a * past_a + b * past_b + c * past_c + d * past_d
                past_b, past_c, past_d = past_a, past_b, past_c
    return sums
