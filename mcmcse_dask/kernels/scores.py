"""The normal scores of ranks, as Vehtari et al. (2021) define them."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.kernels import rank_loops
from mcmcse_dask.kernels.compiled import compiled_sum, kernel

# Up to so many values, to compare every pair is quicker than to sort.
_MOST_COMPARED = 256
_STEPS = 1 << 30  # into which the range of a row is cut for that
_AT_ONCE = 32  # comparisons that the processor makes in one turn of a loop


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
    if rows.shape[1] > _MOST_COMPARED:
        return _by_sorting(rows, table, tie)
    scores = np.empty(rows.shape)
    has_near_ties = _by_counting(np.ascontiguousarray(rows.T), table, tie, scores)
    if has_near_ties.any():
        scores[has_near_ties] = _by_sorting(rows[has_near_ties], table, tie)
    return scores


def _by_sorting(rows: Floats, table: Floats, tie: float) -> Floats:
    rows, scores = np.ascontiguousarray(rows), np.empty(rows.shape)
    rank_loops.score_rows(rows, rank_loops.ranking(rows), table, tie, scores)
    return scores


@compiled_sum
def _by_counting(columns: Floats, table: Floats, tie: float, scores: Floats) -> Bools:
    """Write the `scores` of (value, row) `columns`, with each rank as the count of smaller values.

    Values are compared as 32-bit integers, eight at a time. It returns which rows have two that are
    too near to be told apart so. Their scores are wrong.
    """
    count, width = columns.shape
    room = -(-count // _AT_ONCE) * _AT_ONCE
    values, has_near_ties = np.empty(count), np.zeros(width, np.bool_)
    keys, ranks = np.zeros(room, np.int32), np.empty(room, np.int32)
    raised = np.full(room, 2 * _STEPS - 1, np.int32)
    by_rank = np.empty(count)
    for rank in range(count):
        by_rank[rank] = rank_loops.tied_score(table, rank, rank)
    for j in range(width):
        for i in range(count):
            values[i] = columns[i, j]
        size = 0.0
        for i in range(count):
            size += abs(values[i] - values[0])
        scale = _STEPS / 2 / (size + tie + 1e-300)
        margin = np.int32(tie * scale + 2)
        for i in range(count):
            keys[i] = np.int32((values[i] - values[0]) * scale)
            raised[i] = keys[i] + margin
        ranks[:] = 0
        for k in range(0, count, 4):
            a, b, c, d = raised[k], raised[k + 1], raised[k + 2], raised[k + 3]
            for i in range(room):
                ranks[i] += (a < keys[i]) + (b < keys[i]) + (c < keys[i]) + (d < keys[i])
        pairs = 0
        for i in range(count):
            scores[j, i] = by_rank[np.uint32(ranks[i])]
            pairs += ranks[i]
        has_near_ties[j] = pairs != count * (count - 1) // 2
    return has_near_ties
