"""How coarsely values were rounded, told from the lattice on which they lie.

Neither a shift nor a change of units hides a lattice, as it would a count of printed digits.
"""

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats

# Steps, in sds. Finer rounding is assumed of all draws, and coarser is a discrete parameter.
FINEST, COARSEST = 1e-5, 0.05
_GAPS = 8  # that must all be whole steps: by chance, about once in 1e6 groups of gaps
_SLACK = 0.02  # of a step
_SAME = 1e-9  # sds, within which two values are one
# The range that rounding gives a sum of a thousand terms, relative to the sum.
_NOISE_IN_FLOAT64, _NOISE_IN_FLOAT32 = 64 * 2.0**-52, 16 * 2.0**-23


def differ_by_rounding(low: Floats, high: Floats) -> Bools:
    """Which parameters, with these least and greatest draws, vary only in their last few bits.

    The sum of some shares does: it is 1 in exact arithmetic. Large counts do not.
    """
    in_float32 = (low == low.astype(np.float32)) & (high == high.astype(np.float32))
    noise = np.where(in_float32, _NOISE_IN_FLOAT32, _NOISE_IN_FLOAT64) * np.abs(high)
    return np.asarray((low < high) & (high - low <= noise) & (high - low < 1))


def rounding_variance(sample: Floats) -> Floats:
    """The variance that rounding added to each column of (draw, parameter) values in sds.

    It is step²/12, where the step is that of the lattice on which the sorted values lie.
    """
    squared_steps = np.zeros(sample.shape[1])
    for j, column in enumerate(sample.T):
        gaps = np.diff(np.sort(column))
        gaps = gaps[gaps > _SAME]
        # Significant digits make the step change with the value, so each group has its own.
        groups = len(gaps) // _GAPS
        if groups:
            squared_steps[j] = np.mean(_steps(gaps[: groups * _GAPS].reshape(groups, _GAPS)) ** 2)
    return np.maximum(squared_steps, FINEST**2) / 12


def _steps(gaps: Floats) -> Floats:
    """For each row of `gaps`, the largest step of which they are all multiples; or else 0.

    Such a step divides the row's least gap, so that is tried whole, in halves, in thirds, ...
    """
    least = gaps.min(1)
    candidates = (np.minimum(least, 1) / FINEST).astype(np.int64)
    # Every candidate step of every row, in one flat array, with the row that it is for.
    row = np.repeat(np.arange(len(gaps)), candidates)
    divisor = 1 + np.arange(len(row)) - np.repeat(candidates.cumsum() - candidates, candidates)
    step = least[row] / divisor
    for gap in gaps.T:
        multiples = gap[row] / step
        fits = np.abs(multiples - np.rint(multiples)) < _SLACK
        row, step = row[fits], step[fits]
    steps = np.zeros(len(gaps))
    np.maximum.at(steps, row, step)
    return np.where(steps <= COARSEST, steps, 0)
