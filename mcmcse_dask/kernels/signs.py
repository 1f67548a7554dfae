"""The signs of the chains' steps, counted for the check that the chains are independent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints, stack_chains
from mcmcse_dask.kernels.compiled import compiled_sum, kernel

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
    total, squares, moves = np.zeros((3, len(series)), np.int64)
    coarser = np.empty((len(series), len(firsts) * (length // FACTOR)))
    summed = np.empty(length - 1, np.int64)
    _signs_loop(series, firsts, tie, summed, total, squares, moves, coarser)
    return SignCounts(total, squares, moves, coarser)


@compiled_sum
def _signs_loop(
    series: Floats,
    firsts: Ints,
    tie: float,
    summed: Ints,
    totals: Ints,
    all_squares: Ints,
    all_moves: Ints,
    coarser: Floats,
) -> None:
    """Fill the arrays of `SignCounts`. `summed` is room for the s_t of one parameter."""
    groups = coarser.shape[1] // len(firsts)
    for j in range(len(series)):
        total, squares, moves = 0, 0, 0
        for t in range(len(summed)):
            summed[t] = 0
        for chain in range(len(firsts)):
            values, sums = series[j, firsts[chain] :], coarser[j, chain * groups :]
            for t in range(len(summed)):
                step = values[t + 1] - values[t]
                sign = (1 if step > tie else 0) - (1 if step < -tie else 0)
                summed[t] += sign
                moves += sign & 1
            for group in range(groups):
                group_sum = 0.0
                for i in range(FACTOR):
                    group_sum += values[FACTOR * group + i]
                sums[group] = group_sum
        for t in range(len(summed)):
            total += summed[t]
            squares += summed[t] * summed[t]
        totals[j], all_squares[j], all_moves[j] = total, squares, moves
