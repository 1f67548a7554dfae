"""Order statistics: their ranks, a sample to bracket them, and those that need whole columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.base.lazy import Lazy

ndimage = Lazy("scipy.ndimage")


@dataclass(frozen=True)
class WeightedOrder:
    """What a sort tells of weighted draws: the (share, parameter) `quantiles`, the share of the
    weight that lies `up_to` each, and each parameter's `sd`, which is NaN unless all are finite."""

    quantiles: Floats
    up_to: Floats
    sd: Floats

    @classmethod
    def of(cls, series: Floats, weights: Floats, shares: Floats) -> Self:
        """From a (parameter, draw) `series`, whose `weights` have a mean of 1.

        A quantile is the smallest draw at which the weights add up to that share of their total.
        """
        quantiles, up_to = np.empty((2, len(shares), len(series)))
        has_weight = weights > 0
        positive_weights = weights[has_weight]
        for j, row in enumerate(series):
            weighted = row[has_weight]
            order = np.argsort(weighted)
            ordered, totals = weighted[order], np.cumsum(positive_weights[order])
            # The slack keeps equal weights to the rank ⌈N·q⌉, whatever the rounding of their sum.
            places = np.searchsorted(totals, shares * totals[-1] * (1 - 1e-12))
            quantiles[:, j] = ordered[np.minimum(places, len(ordered) - 1)]
            last_tie = np.searchsorted(ordered, quantiles[:, j], "right") - 1
            up_to[:, j] = totals[last_tie] / totals[-1]
        return cls(quantiles, up_to, np.array([_weighted_sd(row, weights) for row in series]))


def _weighted_sd(draws: Floats, weights: Floats) -> float:
    """The sd of some `draws` whose `weights` have a mean of 1; NaN unless they are all finite."""
    low, high = draws.min(), draws.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        return np.nan
    if low == high:
        return 0.0
    half_range = high / 2 - low / 2  # In this unit, no square can overflow.
    gaps = (draws / 2 - draws[weights.argmax()] / 2) / half_range
    gaps -= np.mean(weights * gaps)
    return float(2 * np.sqrt(np.sum(weights * gaps**2) / (len(draws) - 1)) * half_range)


def weighted_quantiles(series: Floats, weights: Floats, shares: Floats) -> Floats:
    """The `quantiles` of a `WeightedOrder`, as (share, parameter)."""
    return WeightedOrder.of(series, weights, shares).quantiles


def shortest_interval(series: Floats, share: float) -> Floats:
    """The highest density interval of each row of a (parameter, draw) `series`: (2, parameter).

    It is the shortest from an order statistic to the one ⌊share·N⌋ places on, and NaN if a draw is
    not finite. `series` is sorted in place.
    """
    series.sort()
    width, count = series.shape
    span = int(share * count)
    first = (series[:, span:] - series[:, : count - span]).argmin(1)
    rows = np.arange(width)
    bounds = np.stack([series[rows, first], series[rows, first + span]])
    return np.where(np.isfinite(series[:, 0]) & np.isfinite(series[:, -1]), bounds, np.nan)


def rank_of(q: float, count: int) -> int:
    """The 0-based rank of the type-1 quantile, ⌈count·q⌉, safe from rounding in the product."""
    return max(int(np.ceil(count * q * (1 - 4 * np.finfo(float).eps))), 1) - 1


def stratified_places(start: int, stop: int, length: int, stride: int) -> Ints:
    """The places, within start:stop, of a stratified sample of a chain of this `length`.

    The sample has one draw from every `stride`. A hash of the stratum's number sets its place, so
    that it follows no period of the sampler and no edge of a block.
    """
    strata = np.arange(start // stride, ceil_divide(stop, stride))
    hashed = (strata.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    hashed = (hashed ^ (hashed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    stratum_sizes = np.minimum(stride, length - strata * stride)
    draws = strata * stride + (hashed >> np.uint64(33)).astype(np.int64) % stratum_sizes
    return np.asarray(draws[(draws >= start) & (draws < stop)])


def moving_order_statistic(row: Floats, size: int, rank: int) -> Floats:
    """The order statistic of 0-based `rank` in each window of `size` consecutive draws."""
    centred = ndimage.rank_filter(row, rank, size)
    return np.asarray(centred[size // 2 :][: max(len(row) - size + 1, 0)])
