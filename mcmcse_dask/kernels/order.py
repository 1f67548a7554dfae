"""Order statistics: picking draws, counting around a bracket, and moving quantiles."""

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled

ColumnNumbers = NDArray[np.uint32]

# The powers of two in a word all differ modulo this prime, so a table tells which bit one is.
_WORD, _PRIME = 63, 67
_BIT_PLACES = np.zeros(_PRIME, np.int64)
_BIT_PLACES[[pow(2, bit, _PRIME) for bit in range(_WORD)]] = range(_WORD)


def rank_of(q: float, count: int) -> int:
    """The 0-based rank of the type-1 quantile, ⌈count·q⌉, safe from rounding in the product."""
    return max(int(np.ceil(count * q * (1 - 4 * np.finfo(float).eps))), 1) - 1


def picked(start: int, stop: int, length: int, stride: int) -> Ints:
    """One draw from every `stride` of a chain, within start:stop.

    A hash sets its place, so that it follows no period of the sampler and no edge of a block.
    """
    strata = np.arange(start // stride, -(-stop // stride))
    mixed = (strata.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    room = np.minimum(stride, length - strata * stride)
    draws = strata * stride + (mixed >> np.uint64(33)).astype(np.int64) % room
    return np.asarray(draws[(draws >= start) & (draws < stop)])


@compiled
def _near(rows: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """How many of each column are < low; and as (word, column), a bit for each draw from low to
    high. Both vectorise, where a list of the draws would not."""
    count, width = rows.shape
    under, marks = np.zeros(width, np.int64), np.zeros((-(-count // _WORD), width), np.int64)
    for t in range(count):
        word, bit = marks[t // _WORD], 1 << t % _WORD
        for j in range(width):
            under[j] += rows[t, j] < low[j]
            word[j] |= bit if (low[j] <= rows[t, j]) & (rows[t, j] <= high[j]) else 0
    return under, marks


def split_around(
    rows: Floats, low: Floats, high: Floats, skip: Ints, strides: Ints
) -> tuple[Ints, ColumnNumbers, Floats]:
    """How many of each column are < low, ≤ low, < high and ≤ high. Then some of those strictly
    between the bounds, in order of column, with their columns: after the first `skip`, one in
    every `strides`."""
    under, marks = _near(rows, low, high)
    room = int((np.bitwise_count(marks).sum(0, np.int64) // strides + 1).sum())
    counts, columns, between = _collected(rows, marks, low, high, skip, strides, room)
    return counts + under, columns.copy(), between.copy()


@compiled
def _collected(
    rows: Floats, marks: Ints, low: Floats, high: Floats, skip: Ints, strides: Ints, room: int
) -> tuple[Ints, ColumnNumbers, Floats]:
    counts, found = np.zeros((4, len(low)), np.int64), 0
    columns, between = np.empty(room, np.uint32), np.empty(room)
    for j in range(len(low)):
        wait = skip[j]
        for word in range(len(marks)):
            bits = marks[word, j]
            while bits:
                value = rows[word * _WORD + _BIT_PLACES[(bits & -bits) % _PRIME], j]
                bits &= bits - 1
                counts[1, j] += value == low[j]
                counts[2, j] += value < high[j]
                counts[3, j] += 1
                if low[j] < value < high[j]:
                    if not wait:
                        columns[found], between[found], wait = j, value, strides[j]
                        found += 1
                    wait -= 1
    return counts, columns[:found], between[:found]


@compiled
def place_by_column(
    columns: ColumnNumbers, values: Floats, first: int, held: Ints, out: Floats
) -> None:
    """Append values to the rows of `out`, which start at column `first` and have `held` so far."""
    for i in range(len(values)):
        j = columns[i] - first
        out[j, held[j]] = values[i]
        held[j] += 1


@compiled
def at_most(rows: Floats, threshold: Floats, out: Floats) -> None:
    """out = 1{x ≤ threshold}."""
    for t in range(len(rows)):
        for j in range(len(threshold)):
            out[t, j] = 1.0 if rows[t, j] <= threshold[j] else 0.0


@compiled
def kernel_sums(rows: Floats, heft: Floats, centre: Floats, bandwidth: Floats) -> Floats:
    """Σ w, Σ w·u and the heft of ties, with w = heft·exp(-u²/2), u = (x - centre)/bandwidth."""
    width, inverse = len(centre), 1 / bandwidth
    weights, tilts, ties = np.zeros(width), np.zeros(width), np.zeros(width)
    for t in range(len(rows)):
        for j in range(width):
            u = (rows[t, j] - centre[j]) * inverse[j]
            u = u if abs(u) < 8 else 8.0
            # exp(-u²/2) to 1e-7, as the 32nd power of a short series: unlike exp, it vectorises.
            v = u * u * (1 / 64)
            w = 1 - v * (1 - v * (1 / 2 - v * (1 / 6 - v * (1 / 24 - v * (1 / 120)))))
            w = ((((w * w) ** 2) ** 2) ** 2) ** 2 * heft[t]
            weights[j] += w
            tilts[j] += w * u
            ties[j] += heft[t] if u == 0 else 0.0
    sums = np.empty((3, width))
    for j in range(width):
        sums[0, j], sums[1, j], sums[2, j] = weights[j], tilts[j], ties[j]
    return sums


def moving_quantile_sums(row: Floats, size: int, rank: int) -> Floats:
    """The sum, and sum of squares, of the order statistic `rank` of each window of `size`."""
    order = np.argsort(row)
    return _slide(row[order], order, size, rank)


@compiled
def _slide(ordered: Floats, order: Ints, size: int, rank: int) -> Floats:
    # A Fenwick tree over ranks counts the window's members: log n per step, whatever the size.
    n = len(order)
    place, tree, sums = np.empty(n, np.int64), np.zeros(n + 1, np.int32), np.zeros(2)
    for i in range(n):
        place[order[i]] = i + 1
    top = 1 << int(np.log2(n))
    for t in range(n):
        node = place[t]
        while node <= n:
            tree[node] += 1
            node += node & -node
        if t < size - 1:
            continue
        node, left, step = 0, rank, top
        while step:
            if node + step <= n and tree[node + step] <= left:
                node += step
                left -= tree[node]
            step >>= 1
        sums[0] += ordered[node]
        sums[1] += ordered[node] ** 2
        node = place[t - size + 1]
        while node <= n:
            tree[node] -= 1
            node += node & -node
    return sums
