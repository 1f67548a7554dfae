"""How coarsely values were rounded, told from the lattice on which they lie.

Neither a shift nor a change of units hides a lattice, as it would a count of printed digits.
"""

import numpy as np

from mcmcse_dask.base.arrays import Floats

# Steps, in sds. Finer rounding is assumed of all draws, and coarser is a discrete parameter.
FINEST, COARSEST = 1e-5, 0.05
_GAPS = 8  # that must all be whole steps: by chance, about once in 1e6 runs of gaps
_SLACK = 0.02  # of a step
_SAME = 1e-9  # sds, within which two values are one


def rounding_variance(sample: Floats) -> Floats:
    """The variance that rounding added to each column of (draw, parameter) values in sds."""
    found = np.zeros(sample.shape[1])
    for j, column in enumerate(sample.T):
        gaps = np.diff(np.sort(column))
        gaps = gaps[gaps > _SAME]
        # Significant digits make the step change with the value, so each run has its own.
        if runs := len(gaps) // _GAPS:
            found[j] = np.mean(_steps(gaps[: runs * _GAPS].reshape(runs, _GAPS)) ** 2)
    return np.maximum(found, FINEST**2) / 12


def _steps(gaps: Floats) -> Floats:
    """For each row of `gaps`, the largest step of which they are all multiples; or else 0.

    Such a step divides the row's least gap, so that is tried whole, in halves, in thirds, ...
    """
    least = gaps.min(1)
    tries = (np.minimum(least, 1) / FINEST).astype(np.int64)
    row = np.repeat(np.arange(len(gaps)), tries)
    parts = 1 + np.arange(len(row)) - np.repeat(tries.cumsum() - tries, tries)
    step = least[row] / parts
    for gap in gaps.T:
        multiples = gap[row] / step
        fits = np.abs(multiples - np.rint(multiples)) < _SLACK
        row, step = row[fits], step[fits]
    steps = np.zeros(len(gaps))
    np.maximum.at(steps, row, step)
    return np.where(steps <= COARSEST, steps, 0)
