"""Order statistics: their ranks, a sample to bracket them, and those that need whole columns."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.lazy import Lazy

ndimage = Lazy("scipy.ndimage")


def weighted_quantiles(series: Floats, weights: Floats, shares: Floats) -> Floats:
    """Of each row, the smallest draw at which the weights add up to each share: (share, row)."""
    found, carried = np.empty((len(shares), len(series))), weights > 0
    for j, row in enumerate(series[:, carried]):
        ranks = np.argsort(row)
        totals = np.cumsum(weights[carried][ranks])
        # The slack keeps equal weights to the rank ⌈N·q⌉, whatever the rounding of their sum.
        places = np.searchsorted(totals, shares * totals[-1] * (1 - 1e-12))
        found[:, j] = row[ranks[np.minimum(places, len(row) - 1)]]
    return found


def shortest_interval(series: Floats, share: float) -> Floats:
    """Of each row, from an order statistic to the one ⌊share·N⌋ places on: (2, row)."""
    series.sort()
    span, rows = int(share * series.shape[1]), np.arange(len(series))
    first = (series[:, span:] - series[:, : series.shape[1] - span]).argmin(1)
    bounds = np.stack([series[rows, first], series[rows, first + span]])
    return np.where(np.isfinite(series[:, 0]) & np.isfinite(series[:, -1]), bounds, np.nan)


def rank_of(q: float, count: int) -> int:
    """The 0-based rank of the type-1 quantile, ⌈count·q⌉, safe from rounding in the product."""
    return max(int(np.ceil(count * q * (1 - 4 * np.finfo(float).eps))), 1) - 1


def picked(start: int, stop: int, length: int, stride: int) -> Ints:
    """One draw from every `stride` of a chain, within start:stop.

    A hash sets its place, so that it follows no period of the sampler and no edge of a block.
    """
    strata = np.arange(start // stride, -(-stop // stride))
    mixed = (strata.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    room = np.minimum(stride, length - strata * stride)
    draws = strata * stride + (mixed >> np.uint64(33)).astype(np.int64) % room
    return np.asarray(draws[(draws >= start) & (draws < stop)])


def moving_order_statistic(row: Floats, size: int, rank: int) -> Floats:
    """The order statistic of 0-based `rank` in each window of `size` consecutive draws."""
    centred = ndimage.rank_filter(row, rank, size)
    return np.asarray(centred[size // 2 :][: max(len(row) - size + 1, 0)])
