"""Whether a chain stays in a tail for longer than the run's other visits there would allow.

That tells a transient from one more visit to a heavy tail, or to a rare state.
"""

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.segments import TIE

_TAIL = 0.05
_TIMES_AS_LONG = 4


def _sides(means: Floats, usual: Floats) -> Floats:
    """For each of the batch `means`: 1 if it is in the upper tail of the `usual` ones, −1 if it is
    in the lower, and else 0."""
    lowest, low, middle, high, highest = np.quantile(usual, [0, _TAIL, 0.5, 1 - _TAIL, 1])
    # A discrete parameter may have nothing beyond a quantile, and its median may be an extreme.
    beyond = (means < low - TIE) | (means > high + TIE)
    extreme = (means <= lowest + TIE) | (means >= highest - TIE)
    in_a_tail = (beyond | extreme) & (np.abs(means - middle) > TIE)
    return np.where(in_a_tail, np.sign(means - middle), 0)


def _stays(sides: Floats, batches: Batches) -> tuple[Ints, Ints]:
    """The first batch and the length of each unbroken stay of a chain in one tail."""
    chain_starts = batches.edges[:-1][batches.counts > 0]
    starts = np.union1d(np.flatnonzero(np.diff(sides)) + 1, chain_starts)
    lengths = np.diff(starts, append=len(sides))
    in_a_tail = sides[starts] != 0
    return starts[in_a_tail], lengths[in_a_tail]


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
    starts, lengths = _stays(_sides(means, means[usual_half]), batches)
    if longest_usual := lengths[usual_half[starts]].max(initial=0):
        too_long = (lengths > _TIMES_AS_LONG * longest_usual) & (lengths * batches.size >= least)
        chains = np.searchsorted(batches.edges, starts[too_long], side="right") - 1
        lingering[chains] = True
    return lingering
