"""The normal scores of ranks, as Vehtari et al. (2021) define them."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.kernels import rank_loops
from mcmcse_dask.kernels.compiled import compiled_sum, per_parameter_kernel

# Up to so many values, to compare every pair is quicker than to sort.
_MOST_COMPARED = 256
_STEPS = 1 << 29  # of the integers that then stand for them
_AT_ONCE = 32  # comparisons that the processor makes in one turn of a loop


def score_table(count: int) -> Floats:
    """Φ⁻¹((r - 3/8)/(count + 1/4)) for the ranks r = 1, 1½, 2, ... up to the middle of `count`.

    The scores of the upper half are these, negated. Half ranks are those of ties.
    """
    table = np.arange(2.0, count + 2)
    table -= 3 / 4
    table /= 2 * count + 1 / 2
    return np.asarray(ndtri(table, out=table))


@per_parameter_kernel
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
    scores, has_near_ties = np.empty(rows.shape), np.empty(len(rows), bool)
    by_rank = np.concatenate([table, -table[-2::-1]])[::2].copy()
    _by_counting(np.ascontiguousarray(rows.T), by_rank, tie, scores, has_near_ties)
    if has_near_ties.any():
        scores[has_near_ties] = _by_sorting(rows[has_near_ties], table, tie)
    return scores


def _by_sorting(rows: Floats, table: Floats, tie: float) -> Floats:
    rows, scores = np.ascontiguousarray(rows), np.empty(rows.shape)
    rank_loops.score_rows(rows, rank_loops.ranking(rows), table, tie, scores)
    return scores


@compiled_sum
def _by_counting(
    columns: Floats, by_rank: Floats, tie: float, scores: Floats, has_near_ties: Bools
) -> None:
    """Write the `scores` of (value, row) `columns`, with each rank as the count of smaller values.

    Values are compared as 32-bit integers, eight at a time. A row `has_near_ties` if two of them
    cannot be told apart so, and then its scores are wrong.
    """
    count, width = columns.shape
    room = (count + _AT_ONCE - 1) // _AT_ONCE * _AT_ONCE
    gaps = np.empty(count)
    keys, raised, ranks = (
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room, np.int32),
    )
    for j in range(width):
        size = tie + 1e-300  # which no gap exceeds
        for i in range(count):
            gaps[i] = columns[i, j] - columns[0, j]
            size += abs(gaps[i])
        scale = _STEPS / size
        for i in range(room):
            ranks[i], raised[i] = 0, 2**31 - 1
        for i in range(count):
            keys[i] = np.int32(gaps[i] * scale)
            raised[i] = keys[i] + np.int32(tie * scale + 2)
        for k in range(0, count, 4):
            a, b, c, d = raised[k], raised[k + 1], raised[k + 2], raised[k + 3]
            for i in range(room):
                ranks[i] += (a < keys[i]) + (b < keys[i]) + (c < keys[i]) + (d < keys[i])
        pairs = 0
        for i in range(count):
            scores[j, i] = by_rank[np.uint32(ranks[i])]
            pairs += ranks[i]
        has_near_ties[j] = pairs != count * (count - 1) // 2
