"""The first rows of the first chain in a few columns, which may show interleaved walkers."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.formulas.interleaving import SAMPLE_ROWS, sample_columns


@dataclass(frozen=True, eq=False)
class FirstRows(Statistic[list[Floats], Floats]):
    """The (row, column) values in the `sample_columns` of a run that has `width` parameters."""

    width: int
    grows = takes_float32 = True

    def block(self, block: Block) -> list[Floats]:
        if block.chain or block.start >= SAMPLE_ROWS:
            return []
        wanted = sample_columns(self.width)
        inside = wanted[(wanted >= block.columns.start) & (wanted < block.columns.stop)]
        rows = block.values[0, : SAMPLE_ROWS - block.start]
        return [rows[:, inside - block.columns.start].astype(np.float64)]

    def combine(self, left: list[Floats], right: list[Floats]) -> list[Floats]:
        return left + right

    def finish(self, partial: list[Floats], part: slice, columns: slice) -> Floats:
        wanted = sample_columns(self.width)
        first_of_partial = columns.start - part.start
        held = wanted[wanted >= first_of_partial]
        start, stop = np.searchsorted(held, [columns.start, columns.stop])
        return np.vstack(partial)[:, start:stop]
