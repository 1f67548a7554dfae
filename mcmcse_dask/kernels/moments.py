"""Means, sums of squares and cross-products that merge without cancellation."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, least, most

_TILE_VALUES = 1 << 16


@dataclass(frozen=True)
class BatchSums:
    """(chain, batch, parameter) sums for a block that begins `lead` draws into a batch.

    The first and last batch may be partial: the neighbouring blocks hold the rest.
    """

    sums: Floats
    lead: int
    size: int

    @classmethod
    def zeros(cls, values: Floats, start: int, size: int) -> Self:
        chains, draws, width = values.shape
        return cls(
            np.zeros((chains, -(-(start % size + draws) // size), width)), start % size, size
        )


@dataclass(frozen=True)
class Moments:
    """Count, mean, centred sum of squares and range of each (chain, parameter)."""

    count: int
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats

    @classmethod
    def pooled(cls, edges: Sequence[int], pieces: Floats, start: int, stop: int) -> Self:
        """Of the pieces start:stop of what `sweep` found between `edges`."""
        counts = np.array([b - a for a, b in pairwise(edges[start : stop + 1])])
        flat = pieces.reshape(4, len(edges) - 1, -1)
        return cls(
            edges[stop] - edges[start], *_pooled(counts, flat, start).reshape(4, *pieces.shape[2:])
        )

    @property
    def stacked(self) -> Floats:
        return np.array([self.mean, self.squares, self.low, self.high])

    def of_columns(self, part: slice) -> Self:
        own = (values[:, part] for values in (self.mean, self.squares, self.low, self.high))
        return type(self)(self.count, *own)

    def merge(self, other: Self) -> Self:
        # Chan's update: raw sums of squares cancel when the mean dwarfs the spread.
        count, gap = self.count + other.count, other.mean - self.mean
        return type(self)(
            count,
            self.mean + gap * (other.count / count),
            self.squares + other.squares + gap**2 * (self.count * other.count / count),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def scaled(self, shift: Ints) -> Self:
        """Of the draws times 2^shift."""
        mean, low, high = np.ldexp([self.mean, self.low, self.high], shift)
        return type(self)(self.count, mean, np.ldexp(self.squares, 2 * shift), low, high)


@compiled
def _pooled(counts: Ints, pieces: Floats, start: int) -> Floats:
    width, held = pieces.shape[2], 0
    mean, squares = pieces[0, start].copy(), np.zeros(width)
    low, high, found = pieces[2, start].copy(), pieces[3, start].copy(), np.empty((4, width))
    for i in range(len(counts)):
        share = counts[i] / (held + counts[i])
        for j in range(width):
            gap = pieces[0, start + i, j] - mean[j]
            mean[j] += gap * share
            squares[j] += pieces[1, start + i, j] + gap * gap * (held * share)
            low[j] = least(pieces[2, start + i, j], low[j])
            high[j] = most(pieces[3, start + i, j], high[j])
        held += counts[i]
    for j in range(width):
        found[0, j], found[1, j], found[2, j], found[3, j] = mean[j], squares[j], low[j], high[j]
    return found


def sweep(values: Floats, edges: Ints, batches: BatchSums | None = None) -> tuple[Floats, bool]:
    """One look at a (chain, draw, parameter) block, which also adds it to its `batches`.

    It gives the stacked mean, squares, low and high between each two `edges`, as (4, piece, chain,
    parameter), and whether any value may equal the one before it.
    """
    batches = batches or BatchSums.zeros(values, 0, values.shape[1])
    found = np.empty((4, len(edges) - 1, *values.shape[::2]))
    return found, _sweep(values, edges, batches.lead, batches.size, batches.sums, found)


@compiled
def _sweep(x: Floats, edges: Ints, lead: int, size: int, sums: Floats, found: Floats) -> bool:
    # Four draws at a time, into scratch that the compiler knows to overlap nothing, is what
    # brings this loop to the speed of memory.
    width, second, repeated = x.shape[2], min(x.shape[1] - 1, 1), False
    origin, batch_sum = np.empty(width), np.empty(width)
    gaps, squares, low, high = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    for place in range(len(x) * (len(edges) - 1)):
        chain, piece = divmod(place, len(edges) - 1)
        start, stop = edges[piece], edges[piece + 1]
        for j in range(width):
            origin[j] = low[j] = high[j] = x[chain, start, j]
            gaps[j] = squares[j] = batch_sum[j] = 0.0
        for batch in range((start + lead) // size, (stop - 1 + lead) // size + 1):
            first, end = max(batch * size - lead, start), min((batch + 1) * size - lead, stop)
            for t in range(first, end - 3, 4):
                before = t - 1 if t else second
                for j in range(width):
                    a, b = x[chain, t, j], x[chain, t + 1, j]
                    c, d = x[chain, t + 2, j], x[chain, t + 3, j]
                    repeated |= (x[chain, before, j] == a) | (a == b) | (b == c) | (c == d)
                    low[j] = least(least(least(a, b), least(c, d)), low[j])
                    high[j] = most(most(most(a, b), most(c, d)), high[j])
                    a, b, c, d = a - origin[j], b - origin[j], c - origin[j], d - origin[j]
                    batch_sum[j] += (a + b) + (c + d)
                    squares[j] += (a * a + b * b) + (c * c + d * d)
            for t in range(end - (end - first) % 4, end):
                before = t - 1 if t else second
                for j in range(width):
                    a = x[chain, t, j]
                    repeated |= x[chain, before, j] == a
                    low[j], high[j] = least(a, low[j]), most(a, high[j])
                    batch_sum[j] += a - origin[j]
                    squares[j] += (a - origin[j]) ** 2
            for j in range(width):
                sums[chain, batch, j] += batch_sum[j] + (end - first) * origin[j]
                gaps[j] += batch_sum[j]
                batch_sum[j] = 0.0
        for j in range(width):
            shift = gaps[j] * (1 / (stop - start))
            found[0, piece, chain, j] = origin[j] + shift
            found[1, piece, chain, j] = squares[j] - gaps[j] * shift
        for j in range(width):
            found[2, piece, chain, j], found[3, piece, chain, j] = low[j], high[j]
    return repeated


@dataclass(frozen=True)
class Scatter:
    """Count, mean and centred cross-products of the rows of a matrix."""

    count: int
    mean: Floats
    products: Floats

    @classmethod
    def of(cls, rows: Floats) -> Self:
        count, width = rows.shape
        # Shifted rows stay in the cache for BLAS, in tiles tall enough to outweigh p × p sums.
        height = min(count, max(_TILE_VALUES // width, 4 * width))
        tile, sums, products = np.empty((height, width)), np.zeros(width), np.zeros((width, width))
        for start in range(0, count, height):
            shifted = tile[: count - start]
            _shift(rows, start, shifted, sums)
            products += shifted.T @ shifted
        products -= np.outer(sums, sums / count)
        return cls(count, rows[0] + sums / count, products)

    def merge(self, other: Self) -> Self:
        count, gap = self.count + other.count, other.mean - self.mean
        products = np.outer(gap, gap * (self.count * other.count / count))
        products += self.products
        products += other.products
        return type(self)(count, self.mean + gap * (other.count / count), products)


@compiled
def _shift(rows: Floats, start: int, shifted: Floats, sums: Floats) -> None:
    for i in range(len(shifted)):
        for j in range(rows.shape[1]):
            gap = rows[start + i, j] - rows[0, j]
            shifted[i, j] = gap
            sums[j] += gap
