"""Means, sums of squares and cross-products that merge without cancellation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.copies import shift_rows
from mcmcse_dask.kernels.sweep import Sweep

_TILE_VALUES = 1 << 16  # few enough to stay in the cache


@dataclass(frozen=True)
class Moments:
    """The mean, centred sum of squares and range of `count` draws of each (chain, parameter)."""

    count: int
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_piece(cls, swept: Sweep, piece: int, count: int) -> Self:
        """The moments of one piece of a sweep, which has `count` draws."""
        return cls(
            count, swept.mean[piece], swept.squares[piece], swept.low[piece], swept.high[piece]
        )

    @classmethod
    def of_pieces(cls, swept: Sweep, pieces: slice, counts: Ints) -> Self:
        """The moments of consecutive `pieces` of a sweep together. They have `counts` draws."""
        if len(counts) == 1:
            return cls.of_piece(swept, pieces.start, int(counts[0]))
        means = swept.mean[pieces]
        total = int(counts.sum())
        # Means are taken about the first, so that they keep their digits far from 0.
        gaps = means - means[0]
        shift = np.einsum("i,icj->cj", counts / total, gaps)
        gaps -= shift
        between = np.einsum("i,icj,icj->cj", counts.astype(float), gaps, gaps)
        squares = swept.squares[pieces].sum(0) + between
        low, high = swept.low[pieces].min(0), swept.high[pieces].max(0)
        return cls(total, means[0] + shift, squares, low, high)

    def of_parameters(self, part: slice) -> Self:
        """The moments of some of the parameters."""
        arrays = (self.mean, self.squares, self.low, self.high)
        return type(self)(self.count, *(array[:, part] for array in arrays))

    def merge(self, other: Self) -> Self:
        """The moments of both sets of draws together, by Chan's update."""
        count = self.count + other.count
        gap = other.mean - self.mean
        return type(self)(
            count,
            self.mean + gap * (other.count / count),
            self.squares + other.squares + gap**2 * (self.count * other.count / count),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def scaled(self, exponents: Ints) -> Self:
        """The moments that the draws would have if each parameter were times 2^exponent."""
        mean, low, high = np.ldexp([self.mean, self.low, self.high], exponents)
        return type(self)(self.count, mean, np.ldexp(self.squares, 2 * exponents), low, high)

    def shifted(self, shift: Floats) -> Self:
        """The moments that the draws would have if `shift` were added to each."""
        mean, low, high = self.mean + shift, self.low + shift, self.high + shift
        return type(self)(self.count, mean, self.squares, low, high)


@dataclass(frozen=True)
class Scatter:
    """The mean of each parameter, and the p × p centred cross-products, of `count` draws."""

    count: int
    mean: Floats
    products: Floats

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """The scatter of (draw, parameter) rows."""
        count, width = rows.shape
        # Shifted rows stay in the cache for BLAS, in tiles tall enough to outweigh p × p sums.
        height = min(count, max(_TILE_VALUES // width, 4 * width))
        tile = np.empty((height, width))
        sums, products = np.zeros(width), np.zeros((width, width))
        for start in range(0, count, height):
            shifted = tile[: count - start]
            sums += shift_rows(rows[start : start + height], rows[0], shifted)
            products += shifted.T @ shifted
        products -= np.outer(sums, sums / count)
        return cls(count, rows[0] + sums / count, products)

    def merge(self, other: Self) -> Self:
        """The scatter of both sets of draws together, by Chan's update."""
        count = self.count + other.count
        gap = other.mean - self.mean
        products = np.outer(gap, gap * (self.count * other.count / count))
        products += self.products
        products += other.products
        return type(self)(count, self.mean + gap * (other.count / count), products)
