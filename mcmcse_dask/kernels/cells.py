"""A run at low resolution: the moments of cells of draws, which are short at a chain's start."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mcmcse_dask.kernels.compiled import Bools, Floats, Ints, compiled, least, most

# The stretches of a run: up to this many in all, or else up to so many in its longest chain.
_STRETCHES, _PER_CHAIN, _SHORTEST = 192, 16, 4
_TILE = 32  # parameters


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


class Stretches(NamedTuple):
    """(chain, stretch) counts, with 0 for none, and (chain, stretch, parameter) moments in sds."""

    counts: Ints
    means: Floats
    variances: Floats

    def ranges(self, which: Bools) -> Floats:
        """The least, the greatest and the mean of `which` stretches' means, stacked."""
        return _ranges(self.means, which)

    def series(self, which: Bools, rms: bool) -> Floats:
        """The means of `which` stretches, or their `rms`, as (parameter, stretch)."""
        return _series(self.means, self.variances, np.argwhere(which).copy(), rms)


@dataclass(frozen=True)
class CellTable:
    """(chain, cell) `counts`, with 0 for none, and raw (chain, cell, parameter) `moments`: the
    means, and the sums of squares. The parameters are those from `first` on that have a `scale`.

    The range is in sds, and is that of the cells `in_second_half`. Where only the means of a cell
    are known, the rest is NaN.
    """

    size: int
    counts: Ints
    moments: Floats
    first: int
    origin: Floats
    scale: Floats
    late_low: Floats
    late_high: Floats

    @property
    def head(self) -> int:
        """The cells of the first stretch."""
        return self.size.bit_length()

    def _joined(self, places: Ints) -> Stretches:
        """With each (chain, cell) in the stretch that `places` has for it, or none for -1."""
        places = np.broadcast_to(places, self.counts.shape).copy()
        return Stretches(
            *_standardised(self.counts, self.moments, places, self.first, self.origin, self.scale)
        )

    def cells(self, count: int | None = None) -> Stretches:
        """Each cell as it is, or only the first `count`."""
        places = np.arange(self.counts.shape[1])
        return self._joined(np.where(places < (count or len(places)), places, -1))

    def stretches(self) -> Stretches:
        """With the cells of the first stretch joined."""
        return self._joined(np.maximum(np.arange(self.counts.shape[1]) - self.head + 1, 0))

    @property
    def halves(self) -> tuple[Floats, Floats]:
        """Means and variances of the first halves, then the second, cut at a cell's edge."""
        ends = self.counts.cumsum(1)
        second = ends - self.counts / 2 > ends[:, -1:] / 2
        second[:, -1] = True
        joined: tuple[Any, ...] = self._joined(second * 1)
        counts, means, variances = (np.concatenate(each.swapaxes(0, 1)) for each in joined)
        counts = np.where(counts > 0, counts, np.nan)[:, None]
        return means + 0 * counts, variances * counts / (counts - 1)

    def take(self, parameters: Bools) -> Self:
        moments = self.moments.take(self.first + np.flatnonzero(parameters), axis=3)
        rest = (self.origin, self.scale, self.late_low, self.late_high)
        return type(self)(self.size, self.counts, moments, 0, *(each[parameters] for each in rest))


@compiled
def _standardised(
    counts: Ints, moments: Floats, places: Ints, first: int, origin: Floats, scale: Floats
) -> tuple[Ints, Floats, Floats]:
    """The moments are 0 where the `scale` is. Cells that share a place join by Chan's update."""
    held = np.zeros((len(counts), places.max() + 1), np.int64)
    means, variances = np.zeros((*held.shape, len(scale))), np.zeros((*held.shape, len(scale)))
    for chain, cell in np.ndindex(counts.shape):
        count, place = counts[chain, cell], places[chain, cell]
        if count and place >= 0:
            held[chain, place] += count
            share, each = count / held[chain, place], 1 / held[chain, place]
            own, squares = moments[0, chain, cell, first:], moments[1, chain, cell, first:]
            mean, variance = means[chain, place], variances[chain, place]
            for j in range(len(scale)):
                gap = (own[j] - origin[j]) * scale[j] - mean[j] if scale[j] else 0.0
                within = squares[j] * scale[j] ** 2 * each if scale[j] else 0.0
                mean[j] += share * gap
                variance[j] = (1 - share) * (variance[j] + share * gap * gap) + within
    return held, means, variances


@compiled
def _ranges(means: Floats, which: Bools) -> Floats:
    width, found = means.shape[2], np.empty((3, means.shape[2]))
    low, high, total = np.full(width, np.inf), np.full(width, -np.inf), np.zeros(width)
    for chain, stretch in np.ndindex(which.shape):
        for j in range(width if which[chain, stretch] else 0):
            value = means[chain, stretch, j]
            low[j], high[j] = least(value, low[j]), most(value, high[j])
            total[j] += value
    share = 1 / max(int(np.count_nonzero(which)), 1)
    for j in range(width):
        found[0, j], found[1, j], found[2, j] = low[j], high[j], total[j] * share
    return found


@compiled
def _series(means: Floats, variances: Floats, places: Ints, rms: bool) -> Floats:
    width = means.shape[2]
    series, tile = np.empty((width, len(places))), np.empty((len(places), _TILE))
    for first in range(0, width, _TILE):
        count = min(_TILE, width - first)
        for i in range(len(places)):
            mean = means[places[i, 0], places[i, 1], first:]
            variance = variances[places[i, 0], places[i, 1], first:]
            for j in range(count):
                tile[i, j] = np.sqrt(mean[j] ** 2 + variance[j]) if rms else mean[j]
        for j in range(count):
            for i in range(len(places)):
                series[first + j, i] = tile[i, j]
    return series
