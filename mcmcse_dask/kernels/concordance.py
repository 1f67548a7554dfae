"""Do the chains rise and fall together? The signs of their steps, compared at several scales."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats, Ints, compiled_sum
from mcmcse_dask.kernels.lags import auto_products
from mcmcse_dask.kernels.stretches import TIE
from mcmcse_dask.kernels.transients import NOTABLE

_FACTOR, _FEWEST_STEPS = 8, 8
# The inflation of the variance of the mean, below which dependence does not matter.
_LEAST_INFLATION = 1.1
_UNREMARKABLE = 2.5  # sds


def concordance(batches: Batches) -> Floats:
    """The surprise (-ln of the chance), and the inflation behind it, stacked.

    It looks at the second half of the run, so that a shared start is not taken for dependence.
    """
    counts, found = np.diff(batches.edges), np.zeros((2, len(batches.means)))
    if len(counts) < 2:
        return found
    stop = int(np.sort(counts)[(len(counts) - 1) // 2])
    sums, firsts = batches.means, batches.edges[:-1][counts >= stop] + stop // 2
    count, scales = stop - stop // 2, 0
    while count > _FEWEST_STEPS:
        signs, sums = _signs(sums, firsts, count)
        own, count = _at_one_scale(signs), count // _FACTOR
        found, scales = np.where(own[0] > found[0], own, found), scales + 1
        firsts = np.arange(len(firsts)) * count
    found[0] -= np.log(max(scales, 1))
    return found


@compiled_sum
def _signs(sums: Floats, firsts: Ints, count: int) -> tuple[NDArray[np.int8], Floats]:
    """Those of the steps among `count` sums of each chain, as (parameter, chain, step); and the
    sums of the next scale, as (parameter, sum)."""
    signs, fewer = np.empty((len(sums), len(firsts), count - 1), np.int8), count // _FACTOR
    coarser = np.empty((len(sums), len(firsts) * fewer))
    for j in range(len(sums)):
        for chain in range(len(firsts)):
            row, out = sums[j, firsts[chain] :], coarser[j, chain * fewer :]
            for t in range(count - 1):
                step = row[t + 1] - row[t]
                signs[j, chain, t] = (1 if step > TIE else 0) - (1 if step < -TIE else 0)
            for t in range(fewer):
                total = 0.0
                for i in range(_FACTOR):
                    total += row[_FACTOR * t + i]
                out[t] = total
    return signs, coarser


@compiled_sum
def _inflation(signs: NDArray[np.int8]) -> tuple[Floats, Floats]:
    """The variance of the chains' summed signs, over that of independent ones; and the moves."""
    width, chains, steps = signs.shape
    inflation, moves, sums = np.empty(width), np.empty(width), np.empty(steps, np.int32)
    for j in range(width):
        count, total, squares = 0, 0, 0
        for t in range(steps):
            sums[t] = 0
        for chain in range(chains):
            for t in range(steps):
                sums[t] += signs[j, chain, t]
                count += signs[j, chain, t] != 0
        for t in range(steps):
            total, squares = total + sums[t], squares + sums[t] * sums[t]
        inflation[j], moves[j] = (squares - total * total / steps) / max(count, 1), count
    return inflation, moves


def _at_one_scale(signs: NDArray[np.int8]) -> Floats:
    (inflation, moves), (width, chains, steps) = _inflation(signs), signs.shape
    # A χ² is surprising only several of its sds above its mean.
    far = (inflation - 1) ** 2 * moves / chains > 2 * _UNREMARKABLE**2
    surprise, notable = np.zeros(width), (inflation > _LEAST_INFLATION) & far
    # The signs' own memory can only lower the surprise, so it is left aside where there is none.
    if notable.any():
        notable[notable] = _surprise(inflation[notable], moves[notable] / chains) > NOTABLE
    if notable.any():
        products = auto_products(signs[notable].astype(np.float64), 0, steps - 1).sum(0)
        memory = 2 * ((products / products[0]) ** 2).sum(0) - 1
        surprise[notable] = _surprise(inflation[notable], moves[notable] / chains / memory)
    return np.array([surprise, inflation])


def _surprise(ratio: Floats, dof: Floats) -> Floats:
    return -np.log(np.maximum(chdtrc(dof, dof * ratio), 1e-300))
