"""Ranks, and their normal scores."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.kernels.compiled import Bools, Floats, Ints, compiled, inlined


def scale_reduction(means: Floats, variances: Floats, n: float) -> Floats:
    """Gelman & Rubin's R-hat from each chain's mean and variance, along the first axis."""
    if len(means) < 2:
        return np.full(means.shape[1:], np.nan)
    return np.asarray(np.sqrt((n - 1) / n + means.var(0, ddof=1) / variances.mean(0)))


def score_table(count: int) -> Floats:
    """The normal score of every whole and half rank up to the middle one."""
    table = np.arange(2.0, count + 2)
    table -= 3 / 4
    table /= 2 * count + 1 / 2
    return np.asarray(ndtri(table, out=table))


@inlined
def score_of(table: Floats, first: int, last: int) -> float:
    """The score that the places `first` to `last` of a sorted row share."""
    both = first + last
    return table[both] if both < len(table) else -table[2 * len(table) - 2 - both]


def ranking(rows: Floats) -> Ints:
    """`argsort` of finite rows, at about the cost of `sort`, which is half as much.

    Each place rides in the last bits of its value, and what those bits decided is mended after.
    """
    bits = max(rows.shape[1] - 1, 1).bit_length()
    order = (rows - rows[:, :1]).view(np.int64)
    _mark(order, bits)
    order.sort()
    for j in np.flatnonzero(~_mended(rows, order, bits)):
        order[j] = np.argsort(rows[j])
    return order


@compiled
def _mark(keys: Ints, bits: int) -> None:
    for row in keys:
        for t in range(len(row)):
            rising = row[t] ^ ((row[t] >> 63) & 0x7FFFFFFFFFFFFFFF)
            row[t] = (rising >> bits << bits) | t


@compiled
def _mended(rows: Floats, keys: Ints, bits: int) -> Bools:
    """From sorted keys to places. False for a row in which that would take long."""
    done, mask = np.ones(len(rows), np.bool_), (1 << bits) - 1
    for j in range(len(rows)):
        row, order, before, moves = rows[j], keys[j], 0, 0
        for i in range(len(order)):
            key, place, at = order[i] >> bits, order[i] & mask, i
            while key == before and at and moves < len(order) and row[order[at - 1]] > row[place]:
                order[at], at, moves = order[at - 1], at - 1, moves + 1
            order[at], before = place, key
        done[j] = moves < len(order)
    return done


@inlined
def place_scores(ordered: Floats, order: Ints, table: Floats, tie: float, out: Floats) -> None:
    """Values within `tie` of each other share a rank."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or not ordered[last + 1] <= ordered[last] + tie:
            out[order[last]] = score = score_of(table, first, last)
            for i in range(first, last):
                out[order[i]] = score
            first = last + 1


def normal_scores(rows: Floats, tie: float) -> Floats:
    """Of the ranks within each row."""
    return _row_scores(rows, ranking(rows), score_table(rows.shape[1]), tie)


@compiled
def _row_scores(rows: Floats, order: Ints, table: Floats, tie: float) -> Floats:
    scores, ordered = np.empty(rows.shape), np.empty(rows.shape[1])
    for j in range(len(rows)):
        for i in range(len(ordered)):
            ordered[i] = rows[j, order[j, i]]
        place_scores(ordered, order[j], table, tie, scores[j])
    return scores
