"""A run at low resolution: each chain as a few dozen segments, of which only the moments are kept.

The segments have one size. So that a short burn-in shows, the first is cut again at draws 1, 2, 4,
and so on. Those short pieces, and the other segments, are together called cells.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints

# A run has up to this many segments in all, or else up to so many in its longest chain.
_MOST_SEGMENTS, _MOST_IN_A_CHAIN = 192, 16
_SHORTEST = 4  # draws
# In sds. Values this near each other differ only by the order in which they were summed.
TIE = 1e-9


def segment_size(total: int, longest: int) -> int:
    """The size of the segments of a run of `total` draws, with so many in its `longest` chain.

    It is a power of two that never falls as draws arrive, so that cells only ever have to merge.
    """
    size = _SHORTEST
    while total > _MOST_SEGMENTS * size and longest > _MOST_IN_A_CHAIN * size:
        size *= 2
    return size


def cells_in_first_segment(size: int) -> int:
    """The number of cells, of 1, 1, 2, 4, ... draws, that make up a first segment of this size."""
    return size.bit_length()


def cell_start(draw: int, size: int) -> int:
    """The first draw of the cell that holds `draw`, with segments of this size."""
    if draw >= size:
        return draw - draw % size
    return (1 << draw.bit_length()) // 2  # the last power of two up to the draw, or 0


def cell_edges(start: int, stop: int, size: int) -> list[int]:
    """The draws strictly between `start` and `stop` at which a cell begins."""
    powers = [1 << power for power in range(cells_in_first_segment(size) - 1)]
    segment_starts = range(start - start % size + size, stop, size)
    return [*(edge for edge in powers if start < edge < stop), *segment_starts]


def cell_place(start: int, size: int) -> int:
    """The place within its chain of the cell that begins at draw `start`."""
    return start.bit_length() if start < size else cells_in_first_segment(size) - 1 + start // size


def in_second_half(counts: Ints) -> Bools:
    """Which (chain, piece), of these lengths, begin in the second half of their chain."""
    ends = counts.cumsum(1)
    return np.asarray((ends - counts >= ends[:, -1:] / 2) & (counts > 0))


@dataclass(frozen=True)
class Range:
    """The least, the greatest and the mean of `count` values of each parameter."""

    low: Floats
    high: Floats
    mean: Floats
    count: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        """The range of (value, parameter) values."""
        return cls(values.min(0), values.max(0), values.mean(0), len(values))


@dataclass(frozen=True)
class Pieces:
    """Consecutive pieces of each chain, such as its cells or its segments.

    Attributes
    ----------
    counts
        The draws in each (chain, piece); 0 beyond the end of a chain.
    means, variances
        Of each (chain, piece, parameter), in sds about the overall mean; 0 where there are no
        draws. A variance is NaN where a saved monitor of version 1 kept only sums.
    """

    counts: Ints
    means: Floats
    variances: Floats

    def __getitem__(self, pieces: slice) -> Self:
        """A slice of the pieces of every chain."""
        return type(self)(self.counts[:, pieces], self.means[:, pieces], self.variances[:, pieces])

    def of_parameters(self, which: Bools) -> Self:
        """The pieces of the parameters that `which` marks."""
        return type(self)(self.counts, self.means[..., which], self.variances[..., which])

    def joined(self, which: Bools | bool = True) -> Self:
        """One piece for each chain, made of all its pieces, or of `which` (chain, piece)."""
        counts = np.where(which, self.counts, 0)
        totals = counts.sum(1, keepdims=True)
        shares = (counts / np.maximum(totals, 1))[..., None]
        means = (shares * self.means).sum(1, keepdims=True)
        squares = np.where(shares > 0, self.variances + (self.means - means) ** 2, 0)
        return type(self)(totals, means, (shares * squares).sum(1, keepdims=True))

    def then(self, other: Self) -> Self:
        """These pieces, followed by the `other` ones."""
        return type(self)(
            np.concatenate([self.counts, other.counts], axis=1),
            np.concatenate([self.means, other.means], axis=1),
            np.concatenate([self.variances, other.variances], axis=1),
        )

    def halves(self) -> tuple[Floats, Floats]:
        """The means and sample variances of the chains' first halves, and then of their second.

        Each is (half chain, parameter). A chain is cut at the edge of a piece near its middle.
        """
        ends = self.counts.cumsum(1)
        is_late = ends - self.counts / 2 > ends[:, -1:] / 2
        is_late[:, -1] = True
        both = self.joined(~is_late).then(self.joined(is_late))
        counts = both.counts.T.reshape(-1, 1)
        means, variances = (np.concatenate(x.swapaxes(0, 1)) for x in (both.means, both.variances))
        sample_variances = variances * counts / (counts - 1)
        return np.where(counts > 0, means, np.nan), np.where(counts > 0, sample_variances, np.nan)
