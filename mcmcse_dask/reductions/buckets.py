"""A chain at low resolution: the range of each short run of draws."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.kernels.compiled import Floats, Ints

_Pieces = list[tuple[slice, int, Floats]]
_EXTREMES = (np.fmin, np.fmax)


@dataclass(frozen=True, eq=False)
class Buckets(Statistic[_Pieces, Floats]):
    """The least and the greatest in each run of `size` draws, as (2, chain, bucket, parameter)."""

    lengths: Ints
    size: int

    def block(self, block: Block) -> _Pieces:
        first = block.start // self.size
        starts = np.maximum(np.arange(first * self.size, block.stop, self.size) - block.start, 0)
        found = [how.reduceat(block.values, starts, axis=1) for how in _EXTREMES]
        return [(block.chains, first, np.stack(found))]

    def combine(self, left: _Pieces, right: _Pieces) -> _Pieces:
        return left + right

    def finish(self, partial: _Pieces, part: slice, columns: slice) -> Floats:
        count = -(-int(self.lengths.max()) // self.size)
        buckets = np.full((2, len(self.lengths), count, part.stop - part.start), np.nan)
        for chains, first, found in partial:
            place = buckets[:, chains, first : first + found.shape[2]]
            for how, out, values in zip(_EXTREMES, place, found[..., part], strict=True):
                how(out, values, out=out)
        return buckets
