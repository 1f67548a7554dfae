"""How coarsely values were rounded, told from the lattice on which they lie.

Neither a shift nor a change of units hides a lattice, as it would a count of printed digits.
"""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, compiled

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


@compiled
def _steps(runs: Floats) -> Floats:
    """The largest step of which each row's gaps are all multiples, or 0."""
    steps = np.zeros(len(runs))
    for i, gaps in enumerate(runs):
        least = gaps.min()
        for parts in range(1, int(min(least, 1.0) / FINEST) + 1):
            step, whole = least / parts, True
            for gap in gaps:
                whole = whole and abs(gap / step - np.rint(gap / step)) < _SLACK
            if whole:
                steps[i] = step if step <= COARSEST else 0.0
                break
    return steps
