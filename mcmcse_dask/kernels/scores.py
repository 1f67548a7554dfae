"""The normal scores of ranks, as Vehtari et al. (2021) define them."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels import rank_loops
from mcmcse_dask.kernels.compiled import kernel


def score_table(count: int) -> Floats:
    """Φ⁻¹((r - 3/8)/(count + 1/4)) for the ranks r = 1, 1½, 2, ... up to the middle of `count`.

    The scores of the upper half are these, negated. Half ranks are those of ties.
    """
    table = np.arange(2.0, count + 2)
    table -= 3 / 4
    table /= 2 * count + 1 / 2
    return np.asarray(ndtri(table, out=table))


@kernel
def normal_scores(rows: Floats, table: Floats, tie: float) -> Floats:
    """The normal score of each value's rank within its row. The values are finite.

    `table` is the rows' `score_table`. Values that are within `tie` of the next larger share their
    mean rank.
    """
    count = rows.shape[1]
    by_twice_the_place = np.concatenate([table, -table[-2::-1]])
    flat_order = np.argsort(rows) + count * np.arange(len(rows))[:, None]
    ordered = rows.ravel()[flat_order]
    scores = np.empty(rows.size)
    scores[flat_order] = by_twice_the_place[::2]
    is_tied = ordered[:, 1:] <= ordered[:, :-1] + tie
    if (with_ties := is_tied.any(1)).any():
        place, is_tied = np.arange(count), is_tied[with_ties]
        begins = ~np.pad(is_tied, [(0, 0), (1, 0)])
        ends = ~np.pad(is_tied, [(0, 0), (0, 1)])
        first = np.maximum.accumulate(np.where(begins, place, 0), axis=1)
        last = np.minimum.accumulate(np.where(ends, place, count)[:, ::-1], axis=1)[:, ::-1]
        scores[flat_order[with_ties]] = by_twice_the_place[first + last]
    return scores.reshape(rows.shape)


@normal_scores.fast
def _fast_normal_scores(rows: Floats, table: Floats, tie: float) -> Floats:
    scores = np.empty(rows.shape)
    rank_loops.score_rows(rows, rank_loops.ranking(rows), table, tie, scores)
    return scores
