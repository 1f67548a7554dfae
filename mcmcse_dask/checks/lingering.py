"""Whether a chain stays in a tail for longer than the run's other visits there would allow.

That tells a transient from one more visit to a heavy tail, or to a rare state.
"""

import numpy as np

from mcmcse_dask.base.arrays import Bools
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.segments import TIE

_TAIL = 0.05
_TIMES_AS_LONG = 4


def lingers(batches: Batches, j: int, late: bool, least: int = 0) -> Bools:
    """For each chain, whether parameter `j` lingers in a tail in one half of it.

    A stay there is compared with the longest in the other halves: the second ones if `late`, and
    else the first. If those have no visit, nothing can be told, and the answer is no. Nor does a
    stay of under `least` draws count.
    """
    means, usual_half = batches.means[j], batches.in_half(second=late)
    lingering = np.zeros(len(batches.counts), bool)
    if not usual_half.any():
        return lingering
    lowest, low, middle, high, highest = np.quantile(
        means[usual_half], [0, _TAIL, 0.5, 1 - _TAIL, 1]
    )
    # A discrete parameter may have nothing beyond a quantile, and its median may be an extreme.
    beyond = (means < low - TIE) | (means > high + TIE)
    extreme = (means <= lowest + TIE) | (means >= highest - TIE)
    in_a_tail = (beyond | extreme) & (np.abs(means - middle) > TIE)
    side = np.where(in_a_tail, np.sign(means - middle), 0)
    starts = np.union1d(np.flatnonzero(np.diff(side)) + 1, batches.edges[:-1][batches.counts > 0])
    stays = np.where(in_a_tail[starts], np.diff(starts, append=len(means)), 0)
    if longest_usual := stays[usual_half[starts]].max(initial=0):
        too_long = (stays > _TIMES_AS_LONG * longest_usual) & (stays * batches.size >= least)
        lingering[np.searchsorted(batches.edges, starts[too_long], side="right") - 1] = True
    return lingering
