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


def concordance(batches: Batches) -> Floats:
    """The surprise (-ln of the chance), and the inflation behind it, stacked.

    It looks at the second half of the run, so that a shared start is not taken for dependence.
    """
    counts, found = np.diff(batches.edges), np.zeros((2, len(batches.means)))
    if len(counts) < 2:
        return found
    stop = int(np.sort(counts)[(len(counts) - 1) // 2])
    firsts, factor, scales = batches.edges[:-1][counts >= stop] + stop // 2, 1, 0
    while (steps := (stop - stop // 2) // factor - 1) >= _FEWEST_STEPS:
        own = _at_one_scale(_signs(batches.means, firsts, factor, steps))
        found, factor, scales = (
            np.where(own[0] > found[0], own, found),
            factor * _FACTOR,
            scales + 1,
        )
    found[0] -= np.log(max(scales, 1))
    return found


@compiled_sum
def _signs(means: Floats, firsts: Ints, factor: int, steps: int) -> NDArray[np.int8]:
    """Of the steps between sums of `factor` batches, as (parameter, chain, step)."""
    signs, sums = (
        np.empty((len(means), len(firsts), steps), np.int8),
        np.empty(means.shape[1] // _FACTOR + 1),
    )
    for j in range(len(means)):
        for chain in range(len(firsts)):
            row, out = means[j, firsts[chain] :], signs[j, chain]
            size = factor
            while size > 1:  # A fixed count of terms is what lets this loop be fast.
                size //= _FACTOR
                for t in range((steps + 1) * size):
                    total = 0.0
                    for i in range(_FACTOR):
                        total += row[_FACTOR * t + i]
                    sums[t] = total
                row = sums
            following = row[1:]
            for t in range(steps):
                step = following[t] - row[t]
                out[t] = np.int8(step > TIE) - np.int8(step < -TIE)
    return signs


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
    surprise, notable = np.zeros(width), inflation > _LEAST_INFLATION
    # The signs' own memory can only lower the surprise, so it is left aside where there is none.
    notable[notable] = _surprise(inflation[notable], moves[notable] / chains) > NOTABLE
    if notable.any():
        products = auto_products(signs[notable].astype(np.float64), 0, steps - 1).sum(0)
        memory = 2 * ((products / products[0]) ** 2).sum(0) - 1
        surprise[notable] = _surprise(inflation[notable], moves[notable] / chains / memory)
    return np.stack([surprise, inflation])


def _surprise(ratio: Floats, dof: Floats) -> Floats:
    return -np.log(np.maximum(chdtrc(dof, dof * ratio), 1e-300))
