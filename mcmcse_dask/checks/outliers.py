"""How unlikely a value is that lies beyond all of some others. Burn-in and drift both ask that."""

from collections.abc import Callable

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.formulas.segments import TIE, Range

# An excess is given a tail that falls as this power, so that a skewed target raises no alarm.
_TAIL_POWER = 5
# A segment whose mean is off by less than this share of its own sd owes that to a few outliers.
LEAST_SHIFT = 0.25
# The segments that it takes to make a range worth comparing with.
FEWEST_IN_RANGE = 4
_NOTABLE = -5.0  # No check fires unless the chains' log p-values add up to less than this.


def log_p_beyond(
    values: Floats, others: Range, tail_index: Callable[[int, int], float] | None = None
) -> Floats:
    """A rough log p-value of each (chain, parameter) value, beside the range of some `others`.

    It is 0 within the range. Of n others, the range is exceeded by one of m chains with a chance
    of about m/n. Further out, the chance falls as a generalised Pareto tail, whose scale is what an
    exponential tail would need to reach the end of the range in n/2 tries. If `tail_index` gives a
    parameter a heavy tail, the chance falls no faster than that does.
    """
    span = others.high - others.low
    excess = np.maximum(values - others.high, others.low - values)
    log_p = np.zeros(values.shape)
    chain, j = np.nonzero((excess > TIE) & (span > TIE))
    above = values[chain, j] > others.high[j]
    reach = np.where(above, others.high[j] - others.mean[j], others.mean[j] - others.low[j])
    scale = np.maximum(reach, span[j] / 4) / np.log(others.count / 2 + 1)
    at_the_edge = min(1 - np.log(others.count / len(values)), 0)
    log_p[chain, j] = at_the_edge - _TAIL_POWER * np.log1p(excess[chain, j] / scale / _TAIL_POWER)
    if tail_index:
        for i in np.flatnonzero(log_p.sum(0)[j] < _NOTABLE):
            if index := tail_index(chain[i], j[i]):
                where = chain[i], j[i]
                furthest = max(reach[i], span[j[i]] / 4)
                in_heavy_tail = at_the_edge - np.log1p(excess[where] / furthest) / index
                log_p[where] = max(log_p[where], in_heavy_tail)
    return log_p
