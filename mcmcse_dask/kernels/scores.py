"""The normal scores of ranks, as Vehtari et al. (2021) define them."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.kernels import rank_loops
from mcmcse_dask.kernels.compiled import compiled, per_parameter_kernel

# In a short row, one 32-bit integer holds a value's first 23 bits and then its place.
_PLACE_BITS = 8
_STEPS = 1 << 22  # from a row's first value to its furthest
_TILE = 16  # rows, which are turned from one layout to the other while they are in the cache


def score_table(count: int) -> Floats:
    """Φ⁻¹((r - 3/8)/(count + 1/4)) for the ranks r = 1, 1½, 2, ... up to the middle of `count`.

    The scores of the upper half are these, negated. Half ranks are those of ties.
    """
    table = np.arange(2.0, count + 2)
    table -= 3 / 4
    table /= 2 * count + 1 / 2
    return np.asarray(ndtri(table, out=table))


def _both_halves(table: Floats) -> Floats:
    """The scores of all the ranks 1, 1½, 2, ..., from a `score_table`."""
    return np.concatenate([table, -table[-2::-1]])


@per_parameter_kernel
def normal_scores(rows: Floats, table: Floats, tie: float) -> Floats:
    """The normal score of each value's rank within its row. The values are finite.

    `table` is the rows' `score_table`. Values that are within `tie` of the next larger share their
    mean rank.
    """
    count = rows.shape[1]
    by_twice_the_place = _both_halves(table)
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
    width, count = rows.shape
    if count > 1 << _PLACE_BITS:
        return _of_long_rows(rows, table, tie)
    keys, scores = np.empty((width, count), np.int32), np.empty((count, width))
    margins = _write_keys(np.ascontiguousarray(rows.T), tie, keys)
    keys.sort()
    has_near_ties = _read_keys(keys, margins, _both_halves(table), scores)
    if has_near_ties.any():
        scores.T[has_near_ties] = _of_long_rows(rows[has_near_ties], table, tie)
    return scores.T


def _of_long_rows(rows: Floats, table: Floats, tie: float) -> Floats:
    """`normal_scores` by a sort of 64-bit integers, which takes any length and any ties."""
    rows, scores = np.ascontiguousarray(rows), np.empty(rows.shape)
    rank_loops.score_rows(rows, rank_loops.ranking(rows), table, tie, scores)
    return scores


@compiled
def _write_keys(columns: Floats, tie: float, keys: NDArray[np.int32]) -> Ints:
    """Write (row, value) `keys` that sort as the (value, row) `columns` do, and end in their place.

    It returns for each row the margin by which two keys must differ, for their order to be sure.
    """
    count, width = columns.shape
    reach = np.full(width, tie + 1e-300)
    for i in range(count):
        for j in range(width):
            reach[j] = max(abs(columns[i, j] - columns[0, j]), reach[j])
    scales, margins = np.empty(width), np.empty(width, np.int64)
    for j in range(width):
        scales[j] = (_STEPS - 1) / reach[j]
        margins[j] = (int(tie * scales[j]) + 2) << _PLACE_BITS
    tile = np.empty((count, _TILE), np.int32)
    for first in range(0, width, _TILE):
        used = min(_TILE, width - first)
        for i in range(count):
            for k in range(used):
                row = np.uint64(first + k)
                step = np.int32((columns[i, row] - columns[0, row]) * scales[row] + _STEPS)
                tile[i, k] = (step << _PLACE_BITS) | i
        for k in range(used):
            for i in range(count):
                keys[first + k, i] = tile[i, k]
    return margins


@compiled
def _read_keys(
    keys: NDArray[np.int32], margins: Ints, by_twice_the_place: Floats, scores: Floats
) -> Bools:
    """Write the (value, row) `scores` from sorted `keys`. Return the rows where those are wrong,
    since two keys lie within the margin."""
    width, count = keys.shape
    has_near_ties, tile = np.empty(width, np.bool_), np.empty((count, _TILE))
    for first in range(0, width, _TILE):
        used = min(_TILE, width - first)
        for k in range(used):
            row, near = keys[first + k], 0
            for i in range(count - 1):
                near += row[i + 1] - row[i] < margins[first + k]
            has_near_ties[first + k] = near > 0
            for i in range(count):
                tile[np.uint8(row[i]), k] = by_twice_the_place[2 * i]
        for i in range(count):
            for k in range(used):
                scores[i, np.uint64(first + k)] = tile[i, k]
    return has_near_ties
