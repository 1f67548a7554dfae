"""Order statistics that need whole columns: weighted quantiles, and the shortest interval."""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats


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
