"""The course of each chain, as far as the verdict needs it: cells, and runs of repeats."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, merged
from mcmcse_dask.kernels.cells import (
    CellTable,
    cell_place,
    cell_start,
    in_second_half,
)
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.moments import Moments
from mcmcse_dask.kernels.repeats import Repeats
from mcmcse_dask.reductions.moments import PooledMoments


@dataclass(frozen=True)
class Course:
    """`cells` is by first chain and first draw, and `repeats` by first chain."""

    size: int
    cells: dict[tuple[int, int], Moments]
    repeats: dict[int, Repeats]

    @classmethod
    def of(cls, block: Block, size: int, edges: list[int], pieces: Floats, repeated: bool) -> Self:
        """From what `sweep` found between `edges`, which include those of the cells."""
        cells = _gathered(
            ((block.chain, cell_start(start, size)), Moments(stop - start, *piece))
            for (start, stop), *piece in zip(pairwise(edges), *pieces, strict=True)
        )
        return cls(size, cells, {block.chain: Repeats.of(block.values, repeated)})

    def merge(self, other: Self) -> Self:
        """With the draws that follow."""
        size = max(self.size, other.size)
        cells = merged(self.coarsened(size).cells, other.coarsened(size).cells)
        return type(self)(size, cells, merged(self.repeats, other.repeats))

    def coarsened(self, size: int) -> Self:
        if size <= self.size:
            return self
        moved = (((chain, cell_start(start, size)), m) for (chain, start), m in self.cells.items())
        return replace(self, size=size, cells=_gathered(moved))

    def restarted(self, cut: int) -> Self:
        """The course from draw `cut`, where it begins, as if that were draw 0."""
        size = self.size
        second = round(cut / size + 1) * size
        moved = (
            ((chain, size // 2 if start < second else start - second + size), m)
            for (chain, start), m in self.cells.items()
        )
        return replace(self, cells=_gathered(moved))

    def scaled(self, shift: Ints) -> Self:
        cells = {key: moments.scaled(shift) for key, moments in self.cells.items()}
        return replace(
            self, cells=cells, repeats={c: r.scaled(shift) for c, r in self.repeats.items()}
        )

    @classmethod
    def side_by_side(cls, chains: Sequence[Self]) -> Self:
        size = max(course.size for course in chains)
        cells = {
            (i, start): moments
            for i, course in enumerate(chains)
            for (_, start), moments in course.coarsened(size).cells.items()
        }
        return cls(size, cells, {i: r for i, c in enumerate(chains) for r in c.repeats.values()})

    @cached_property
    def _stacked(self) -> tuple[Ints, Floats, Floats, Floats]:
        """(chain, cell) counts; their means and squares; and the range of the second halves."""
        size, cells = self.size, self.cells.values()
        places = [
            (slice(chain, chain + len(cell.mean)), cell_place(start, size))
            for (chain, start), cell in self.cells.items()
        ]
        shape = (
            max(lane.stop for lane, _ in places),
            max(size.bit_length(), *(at + 1 for _, at in places)),
        )
        width = next(iter(cells)).mean.shape[1]
        counts, moments = np.zeros(shape, np.int64), np.empty((2, *shape, width))
        means, squares = moments
        for where, cell in zip(places, cells, strict=True):
            counts[where], means[where], squares[where] = cell.count, cell.mean, cell.squares
        late, low, high = in_second_half(counts), np.full(width, np.inf), np.full(width, -np.inf)
        each = zip(places, cells, strict=True)
        kept = [cell for (lane, place), cell in each if late[lane.start, place]]
        low = np.concatenate([low[None], *(cell.low for cell in kept)]).min(0)
        high = np.concatenate([high[None], *(cell.high for cell in kept)]).max(0)
        return counts, moments, low, high

    def table(self, part: slice, moments: PooledMoments) -> CellTable:
        (counts, cells, low, high), mean, scale = self._stacked, moments.mean, moments.scale
        low, high = np.minimum(low[part], moments.high), np.maximum(high[part], moments.low)
        late = (low - mean) * scale, (high - mean) * scale
        return CellTable(self.size, counts, cells, part.start, mean, scale, *late)

    def runs(self, chains: int, part: slice) -> Ints:
        """The repeats, and the length and start of their longest run: (3, chain, parameter)."""
        found = np.zeros((3, chains, part.stop - part.start), np.int64)
        for chain, repeats in self.repeats.items():
            found[:, chain : chain + len(repeats.first)] = repeats.stacked[[0, 3, 4], :, part]
        return found


def _gathered(pieces: Iterable[tuple[tuple[int, int], Moments]]) -> dict[tuple[int, int], Moments]:
    cells: dict[tuple[int, int], Moments] = {}
    for key, moments in pieces:
        cells[key] = cells[key].merge(moments) if key in cells else moments
    return cells
