"""A run at low resolution: the moments of cells of draws, which are short at a chain's start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcmcse_dask.kernels.compiled import Bools, Floats, Ints, compiled

# The stretches of a run: up to this many in all, or else up to so many in its longest chain.
_STRETCHES, _PER_CHAIN, _SHORTEST = 192, 16, 4


def stretch_size(total: int, longest: int) -> int:
    """A power of two that never falls as draws arrive, so that cells only ever have to merge."""
    size = _SHORTEST
    while total > _STRETCHES * size and longest > _PER_CHAIN * size:
        size *= 2
    return size


def cell_start(draw: int, size: int) -> int:
    """A cell is a stretch of `size` draws, except that the first is cut at 1, 2, 4, ..."""
    return draw - draw % size if draw >= size else (1 << draw.bit_length()) >> 1


def cell_edges(start: int, stop: int, size: int) -> list[int]:
    """Those within start:stop."""
    early = [1 << power for power in range(size.bit_length() - 1)]
    return [
        *(edge for edge in early if start < edge < stop),
        *range(start - start % size + size, stop, size),
    ]


def cell_place(start: int, size: int) -> int:
    return start.bit_length() if start < size else size.bit_length() - 1 + start // size


def in_second_half(counts: Ints) -> Bools:
    """Which of the (chain, cell) counts, or stretches."""
    ends = counts.cumsum(1)
    return np.asarray((ends - counts >= ends[:, -1:] / 2) & (counts > 0))


@dataclass(frozen=True)
class CellTable:
    """(chain, cell) `counts`, with 0 for none, and (chain, cell, parameter) moments in sds.

    The range is that of the cells `in_second_half`, for each parameter.
    Where only the means of a cell are known, the rest is NaN.
    """

    size: int
    counts: Ints
    means: Floats
    variances: Floats
    late_low: Floats
    late_high: Floats

    @property
    def head(self) -> int:
        """The cells of the first stretch."""
        return self.size.bit_length()

    def joined(self, which: Bools) -> tuple[Ints, Floats, Floats]:
        """The count, mean and variance of some cells of each chain, from its first on."""
        cells = slice(which.shape[1])
        counts = self.counts[:, cells] * which
        weights = (counts / counts.sum(1, keepdims=True))[:, None]
        mean = weights @ self.means[:, cells]
        variance = weights @ (self.variances[:, cells] + (self.means[:, cells] - mean) ** 2)
        return counts.sum(1), mean[:, 0], variance[:, 0]

    @cached_property
    def stretches(self) -> tuple[Any, Any, Any]:
        """Counts, means and variances, with the cells of the first stretch joined."""
        first = self.joined(np.ones((1, self.head), bool))
        rest = self.counts, self.means, self.variances
        counts, means, variances = (
            np.concatenate([a[:, None], b[:, self.head :]], axis=1)
            for a, b in zip(first, rest, strict=True)
        )
        return counts, means, variances

    @property
    def halves(self) -> tuple[Floats, Floats]:
        """Means and variances of the first halves, then the second, cut at a cell's edge."""
        ends = self.counts.cumsum(1)
        first = ends - self.counts / 2 <= ends[:, -1:] / 2
        counts, means, variances = map(
            np.concatenate, zip(self.joined(first), self.joined(~first), strict=True)
        )
        return np.asarray(means, float), np.asarray(
            variances * (counts / (counts - 1))[:, None], float
        )

    def take(self, parameters: Bools) -> Self:
        moments = (self.means, self.variances, self.late_low, self.late_high)
        return type(self)(self.size, self.counts, *(each[..., parameters] for each in moments))


@compiled
def standardised(
    counts: Ints, means: Floats, squares: Floats, first: int, origin: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """The cells' means and variances in sds, from parameter `first` on. 0 where the `scale` is."""
    shape = (*counts.shape, len(scale))
    centred, variances = np.zeros(shape), np.zeros(shape)
    for chain, cell in np.ndindex(counts.shape):
        if counts[chain, cell]:
            mean, square, share = (
                means[chain, cell, first:],
                squares[chain, cell, first:],
                1 / counts[chain, cell],
            )
            for j in range(len(scale)):
                centred[chain, cell, j] = (mean[j] - origin[j]) * scale[j] if scale[j] else 0.0
                variances[chain, cell, j] = square[j] * scale[j] ** 2 * share if scale[j] else 0.0
    return centred, variances
