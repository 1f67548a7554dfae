"""Which stored values an analysis reads: some columns, and a range of each chain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.settings import setting
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.storage.arrays import Box, Stored


@dataclass(frozen=True, eq=False)
class StoredColumns:
    """Consecutive parameters that lie in one stored array, and their columns there."""

    stored: Stored
    columns: Ints


def stored_columns(variables: Sequence[Variable]) -> tuple[StoredColumns, ...]:
    """The stored arrays and columns that hold these variables' parameters, in order.

    Neighbouring variables that share an array are joined.
    """
    neighbours = groupby(variables, key=lambda variable: variable.stored)
    return tuple(
        StoredColumns(stored, np.concatenate([variable.columns for variable in sharing]))
        for stored, sharing in neighbours
    )


@dataclass(frozen=True, eq=False)
class Ranges:
    """Which stored values are read: the columns, and a range of draws in each chain.

    Attributes
    ----------
    sources
        The arrays and columns that hold the parameters, in order.
    chains
        For each chain that is read, its place among the stored chains.
    first
        For each of those chains, the place of the first draw that is read.
    lengths
        For each of those chains, how many draws are read.
    step
        How far apart those draws lie; 1 unless they are thinned.
    """

    sources: tuple[StoredColumns, ...]
    chains: Ints
    first: Ints
    lengths: Ints
    step: int = 1

    @cached_property
    def edges(self) -> Ints:
        """The first parameter of each source, and then the number of parameters."""
        return np.cumsum([0] + [len(source.columns) for source in self.sources])

    @property
    def width(self) -> int:
        """The number of parameters that are read, before any transform."""
        return int(self.edges[-1])

    def boxes(self, parameters: slice) -> list[Box]:
        """The boxes to read for a slice of the parameters: one from each source that it touches."""
        start, stop = parameters.start, parameters.stop
        first_source, last_source = np.searchsorted(self.edges, [start, stop - 1], "right") - 1
        boxes = []
        for i in range(first_source, last_source + 1):
            source = self.sources[i]
            parameters_before = self.edges[i]
            columns = source.columns[max(start - parameters_before, 0) : stop - parameters_before]
            boxes.append(Box.around(source.stored, columns))
        return boxes

    def where(self, place: int, count: int, start: int, stop: int) -> tuple[slice, slice]:
        """The slices of stored chains and draws that hold draws start:stop of `count` chains.

        `place` is that of the first of them among `chains`. They must be neighbours in the stored
        array, and have the same first draw.
        """
        chain = int(self.chains[place])
        first = int(self.first[place])
        draws = slice(first + start * self.step, first + (stop - 1) * self.step + 1, self.step)
        return slice(chain, chain + count), draws

    def rows(self, place: int) -> Iterator[Floats]:
        """Read the chain at `place` in this process; yield blocks of (draw, parameter) values."""
        draws_per_chunk = max(1, *(source.stored.chunks[1] for source in self.sources))
        boxes = self.boxes(slice(0, self.width))
        chunk_bytes = 8 * sum(box.width for box in boxes) * draws_per_chunk
        draws_per_block = max(setting("block-size") // chunk_bytes, 1) * draws_per_chunk
        length = int(self.lengths[place])
        for start in range(0, length, draws_per_block):
            chains, draws = self.where(place, 1, start, min(start + draws_per_block, length))
            yield np.hstack([box.read(chains, draws)[0] for box in boxes], dtype=np.float64)
