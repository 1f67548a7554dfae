"""The signs of the chains' steps, counted for the check that the chains are independent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints, stack_chains
from mcmcse_dask.kernels.compiled import compiled, kernel

FACTOR = 8  # from one time scale to the next


class SignCounts(NamedTuple):
    """For each parameter, with s_t the sum over the chains of the signs of their step t."""

    total: Ints  # Σ s_t
    squares: Ints  # Σ s_t²
    moves: Ints  # the steps of all chains whose sign is not 0
    coarser: Floats  # the next time scale: sums of `FACTOR` values, with the chains end to end


def signs_of_steps(chains: Floats, tie: float) -> NDArray[np.int8]:
    """1 or -1 as each step along the last axis rises or falls by more than `tie`, and else 0."""
    steps = np.diff(chains)
    return np.asarray((steps > tie).view(np.int8) - (steps < -tie).view(np.int8))


@kernel
def count_signs(series: Floats, firsts: Ints, length: int, tie: float) -> SignCounts:
    """Count the `signs_of_steps` of the values that `stack_chains` takes from the series."""
    chains = stack_chains(series, firsts, length)
    signs = signs_of_steps(chains, tie)
    summed = signs.sum(1, np.int64)
    groups = chains[..., : length - length % FACTOR].reshape(len(series), -1, FACTOR)
    return SignCounts(
        total=summed.sum(1),
        squares=np.vecdot(summed, summed),
        moves=np.count_nonzero(signs, axis=(1, 2)),
        coarser=groups @ np.ones(FACTOR),
    )


@count_signs.fast
def _fast_count_signs(series: Floats, firsts: Ints, length: int, tie: float) -> SignCounts:
    coarser = np.zeros((len(firsts) * (length // FACTOR), len(series)))
    sums = _signs_loop(np.ascontiguousarray(series.T), firsts, length, tie, coarser)
    total, squares, moves = (each.astype(np.int64) for each in sums)
    return SignCounts(total, squares, moves, coarser.T)


@compiled
def _signs_loop(
    columns: Floats, firsts: Ints, length: int, tie: float, coarser: Floats
) -> tuple[Floats, Floats, Floats]:
    """The three sums of `SignCounts`, of (draw, parameter) `columns`. It adds to `coarser`."""
    width, groups = columns.shape[1], length // FACTOR
    total, squares, moves, summed = (
        np.zeros(width),
        np.zeros(width),
        np.zeros(width),
        np.zeros(width),
    )
    for t in range(length):
        for chain in range(len(firsts)):
            now = firsts[chain] + t
            if t < groups * FACTOR:
                for j in range(width):
                    coarser[chain * groups + t // FACTOR, j] += columns[now, j]
            if t:
                for j in range(width):
                    step = columns[now, j] - columns[now - 1, j]
                    rises, falls = 1.0 if step > tie else 0.0, 1.0 if step < -tie else 0.0
                    summed[j] += rises - falls
                    moves[j] += rises + falls
        for j in range(width):
            total[j] += summed[j]
            squares[j] += summed[j] ** 2
            summed[j] = 0.0
    return total, squares, moves
