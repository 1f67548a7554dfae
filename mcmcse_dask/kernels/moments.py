"""Means, sums of squares and cross-products that merge without cancellation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, compiled

_TILE_VALUES = 1 << 16


@dataclass(frozen=True)
class Moments:
    """Count, mean, centred sum of squares and range of each (chain, parameter)."""

    count: int
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats, start: int, stop: int) -> Self:
        """Of draws start:stop of a (chain, draw, parameter) block."""
        mean, squares, low, high = np.zeros((4, len(values), values.shape[2]))
        _sweep(values, start, stop, mean, squares, low, high)
        count = stop - start
        return cls(count, values[:, start] + mean / count, squares - mean**2 / count, low, high)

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


@compiled
def _sweep(
    values: Floats, start: int, stop: int, sums: Floats, squares: Floats, low: Floats, high: Floats
) -> None:
    for chain in range(values.shape[0]):
        origin, total, square = values[chain, start], sums[chain], squares[chain]
        least, most = low[chain], high[chain]
        for j in range(len(origin)):
            least[j] = most[j] = origin[j]
        for draw in range(start, stop):
            row = values[chain, draw]
            for j in range(len(row)):
                gap = row[j] - origin[j]
                total[j] += gap
                square[j] += gap * gap
            for j in range(len(row)):
                least[j] = row[j] if row[j] < least[j] else least[j]
                most[j] = row[j] if row[j] > most[j] else most[j]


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
    origin = rows[0]
    for i in range(len(shifted)):
        row, out = rows[start + i], shifted[i]
        for j in range(len(row)):
            out[j] = row[j] - origin[j]
            sums[j] += out[j]
