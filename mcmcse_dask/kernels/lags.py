"""Products of a series with its own past, and means over batches of it.

Here a series is a row of a (row, draw) array. Its chains lie end to end, between `edges`.
"""

from itertools import pairwise

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, dot_products
from mcmcse_dask.kernels.compiled import compiled, compiled_sum, inlined, kernel

# `add_lags` sums this many lags in one go, which is as many as there are registers to spare.
LAGS_AT_ONCE = 13
_TILE = 2048  # draws, which every lag then finds in the cache


@kernel
def lag_products(rows: Floats, edges: Ints, halo: int, lags: int) -> Floats:
    """Σ x_t·x_(t-k) within the chains, for k = 0 to `lags`, as (lag, row).

    The first `halo` draws of a chain count only as the past x_(t-k) of the others.
    """
    products = np.zeros((lags + 1, len(rows)))
    for start, stop in pairwise(edges.tolist()):
        for lag in range(min(lags + 1, stop - start)):
            first = start + max(halo, lag)
            products[lag] += dot_products(rows[:, first:stop], rows[:, first - lag : stop - lag])
    return products


@lag_products.fast
@compiled_sum
def _lag_products_loop(rows: Floats, edges: Ints, halo: int, lags: int) -> Floats:
    """`lag_products` as a loop: Σ x_t·x_(t-k) within the chains, a tile of draws at a time."""
    products = np.zeros((lags + 1, len(rows)))
    for j in range(len(rows)):
        for chain in range(len(edges) - 1):
            start, end = edges[chain], edges[chain + 1]
            for tile_start in range(start + halo, end, _TILE):
                stop = min(tile_start + _TILE, end)
                for lag in range(min(lags + 1, stop - start)):
                    first = max(tile_start, start + lag)
                    now, past = rows[j, first:stop], rows[j, first - lag : stop - lag]
                    total = 0.0
                    for t in range(len(now)):
                        total += now[t] * past[t]
                    products[lag, j] += total
    return products


@kernel
def batch_means(rows: Floats, edges: Ints, size: int) -> Floats:
    """The means of consecutive batches of `size` draws, as (row, batch).

    What is left over at the end of each chain is dropped.
    """
    lengths = np.diff(edges)
    draw = np.arange(edges[-1]) - np.repeat(edges[:-1], lengths)
    is_batched = draw < np.repeat(lengths - lengths % size, lengths)
    batched = rows.T if is_batched.all() else rows.T[is_batched]
    return np.asarray(batched.reshape(len(batched) // size, size, len(rows)).mean(1).T)


@batch_means.fast
def _fast_batch_means(rows: Floats, edges: Ints, size: int) -> Floats:
    means = np.zeros(((np.diff(edges) // size).sum(), len(rows)))
    _batch_means_loop(np.ascontiguousarray(rows.T), edges, size, means)
    return means.T


@compiled
def _batch_means_loop(columns: Floats, edges: Ints, size: int, means: Floats) -> None:
    """Add the means of the whole batches of (draw, row) `columns` to (batch, row) `means`."""
    batch = 0
    for chain in range(len(edges) - 1):
        for first in range(edges[chain], edges[chain + 1] - size + 1, size):
            for t in range(first, first + size):
                for j in range(means.shape[1]):
                    means[batch, j] += columns[t, j]
            for j in range(means.shape[1]):
                means[batch, j] *= 1 / size
            batch += 1


@inlined
def add_lags(row: Floats, start: int, stop: int, first_lag: int, out: Floats) -> None:
    """Add Σ x_t·x_(t-k), over t from `start` to `stop`, to `out[k]`, for 13 lags from `first_lag`.

    Each of the sums stays in a register, so one load serves a product. The row must reach back as
    far as the last lag.
    """
    now, past = row[start:stop], row[start - first_lag - 12 : stop - first_lag]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = s10 = s11 = s12 = 0.0
    for t in range(len(now)):
        x = now[t]
        s0, s1, s2 = s0 + x * past[t + 12], s1 + x * past[t + 11], s2 + x * past[t + 10]
        s3, s4, s5 = s3 + x * past[t + 9], s4 + x * past[t + 8], s5 + x * past[t + 7]
        s6, s7, s8 = s6 + x * past[t + 6], s7 + x * past[t + 5], s8 + x * past[t + 4]
        s9, s10, s11 = s9 + x * past[t + 3], s10 + x * past[t + 2], s11 + x * past[t + 1]
        s12 += x * past[t]
    for lag, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8, s9, s10, s11, s12)):
        out[first_lag + lag] += total
