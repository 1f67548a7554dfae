"""The lag products of a series at every level of batching, for the default estimator.

Level 0 is the series, and each further level has the means of pairs of the one before.
"""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled_sum, kernel
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags

MOST_LAGS = LAGS_AT_ONCE - 1


@kernel
def level_products(series: Floats, counts: Ints, first_level: int) -> Floats:
    """Σ x_t·x_(t-k) within the chains, as (level, lag, parameter), for k = 0 to `MOST_LAGS`.

    `series` is (parameter, draw), with the chains end to end. `counts` are the lengths of each
    (level, chain). The levels before `first_level` are left out of the result.
    """
    products = []
    for level, lengths in enumerate(counts):
        if level:
            series = _halved(series, counts[level - 1])
        if level >= first_level:
            # Zeros before each chain keep its draws from meeting those of the chain before.
            chain_starts = lengths.cumsum() - lengths
            padded = np.insert(series, np.repeat(chain_starts, MOST_LAGS), 0, axis=1)
            now, end = padded[:, MOST_LAGS:], padded.shape[1]
            pasts = (padded[:, MOST_LAGS - lag : end - lag] for lag in range(MOST_LAGS + 1))
            products.append([np.vecdot(now, past) for past in pasts])
    return np.array(products)


def _halved(series: Floats, lengths: Ints) -> Floats:
    """The means of pairs within the chains, which have these `lengths`.

    A last, odd draw joins the pair before it, or stands alone. Each sum of k draws is divided by
    √(2k), which gives it the variance of the mean of a pair if the draws are independent.
    """
    pairs = np.maximum(lengths // 2, lengths > 0)
    place_in_chain = np.arange(pairs.sum()) - np.repeat(pairs.cumsum() - pairs, pairs)
    starts = np.repeat(lengths.cumsum() - lengths, pairs) + 2 * place_in_chain
    sizes = np.diff(starts, append=lengths.sum())
    sums = series[:, starts]
    for offset in (1, 2):
        sums[:, sizes > offset] += series[:, starts[sizes > offset] + offset]
    return np.asarray(sums / np.sqrt(2 * sizes))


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
