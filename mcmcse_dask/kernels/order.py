"""Order statistics: picking draws, counting around a bracket, and moving quantiles."""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled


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
def count_around(rows: Floats, low: Floats, high: Floats) -> Ints:
    """How many of each column are < low, ≤ low, < high and ≤ high."""
    counts = np.zeros((4, rows.shape[1]), np.int64)
    under, to_low, inside, to_high = counts[0], counts[1], counts[2], counts[3]
    for row in rows:
        for j in range(len(row)):
            under[j] += row[j] < low[j]
            to_low[j] += row[j] <= low[j]
        for j in range(len(row)):
            inside[j] += row[j] < high[j]
            to_high[j] += row[j] <= high[j]
    return counts


@compiled
def collect_between(rows: Floats, low: Floats, high: Floats, room: int, stride: int) -> Floats:
    """Every `stride`-th value of each column strictly between its bounds, padded with NaN."""
    found = np.full((rows.shape[1], room), np.nan)
    seen = np.zeros(rows.shape[1], np.int64)
    for row in rows:
        for j in range(len(row)):
            if (low[j] < row[j]) & (row[j] < high[j]):
                if stride == 1:
                    found[j, seen[j]] = row[j]
                elif seen[j] % stride == 0:
                    found[j, seen[j] // stride] = row[j]
                seen[j] += 1
    return found


@compiled
def kernel_sums(rows: Floats, centre: Floats, bandwidth: Floats) -> Floats:
    """Σ w and Σ w·u, where w = exp(-u²/2) and u = (x - centre)/bandwidth; and the count of ties."""
    sums, near = np.zeros((3, rows.shape[1])), np.empty(128)
    for first in range(0, len(rows), 128):
        tile = rows[first : first + 128]
        for j in range(rows.shape[1]):
            # Gathering the near values without a branch is what makes this loop fast.
            count, at, inverse = 0, centre[j], 1 / bandwidth[j]
            for t in range(len(tile)):
                near[count] = u = (tile[t, j] - at) * inverse
                count += abs(u) < 5
            for u in near[:count]:
                weight = np.exp(-0.5 * u * u)
                sums[0, j] += weight
                sums[1, j] += weight * u
                sums[2, j] += u == 0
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
