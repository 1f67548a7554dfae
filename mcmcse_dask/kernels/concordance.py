"""Do the chains rise and fall together? The signs of their steps, compared at several scales."""

import numpy as np
from scipy.special import chdtrc

from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.kernels.lags import auto_products
from mcmcse_dask.kernels.stretches import TIE
from mcmcse_dask.kernels.transients import NOTABLE

_FACTOR, _FEWEST_STEPS = 8, 8
# The inflation of the variance of the mean, below which dependence does not matter.
_LEAST_INFLATION = 1.1


def concordance(batches: Batches) -> Floats:
    """The surprise (-ln of the chance), and the inflation behind it, stacked.

    It looks at the second half of the run, so that a shared start is not taken for dependence.
    """
    counts, found = np.diff(batches.edges), np.zeros((2, len(batches.means)))
    if len(counts) < 2:
        return found
    stop = int(np.sort(counts)[(len(counts) - 1) // 2])
    places = batches.edges[:-1][counts >= stop, None] + np.arange(stop // 2, stop)
    series, scales = batches.means.take(places, axis=1), 0
    while (steps := series.shape[2] - 1) >= _FEWEST_STEPS:
        own, scales = _at_one_scale(series), scales + 1
        found = np.where(own[0] > found[0], own, found)
        whole = series[..., : (steps + 1) // _FACTOR * _FACTOR]
        series = whole.reshape(*series.shape[:2], -1, _FACTOR) @ np.full(_FACTOR, 1 / _FACTOR)
    found[0] -= np.log(max(scales, 1))
    return found


def _at_one_scale(series: Floats) -> Floats:
    steps = np.diff(series)
    signs = (steps > TIE).view(np.int8) - (steps < -TIE).view(np.int8)
    _, chains, length = signs.shape
    moves = np.count_nonzero(signs.reshape(len(signs), -1), axis=1)
    inflation = np.nan_to_num(signs.sum(1, dtype=np.int32).var(1) * length / moves)
    surprise = np.zeros(len(signs))
    # The signs' own memory can only lower the surprise, so it is left aside where there is none.
    if (
        notable := (inflation > _LEAST_INFLATION) & (_surprise(inflation, moves / chains) > NOTABLE)
    ).any():
        products = auto_products(signs[notable].astype(np.float64), 0, length - 1).sum(0)
        memory = 2 * ((products / products[0]) ** 2).sum(0) - 1
        surprise[notable] = _surprise(inflation[notable], moves[notable] / chains / memory)
    return np.stack([surprise, inflation])


def _surprise(ratio: Floats, dof: Floats) -> Floats:
    return -np.log(np.maximum(chdtrc(dof, dof * ratio), 1e-300))
