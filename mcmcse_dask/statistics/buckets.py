"""A chain at low resolution: the range and the sums of short runs of draws."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.kernels.compiled import Floats, Ints

_Pieces = list[tuple[slice, int, Floats]]
_REDUCTIONS = (np.fmin, np.fmax, np.add, np.add)


@dataclass(frozen=True, eq=False)
class Buckets(Statistic[_Pieces, Floats]):
    """The least, greatest, sum and sum of squares of (x - origin)·scale in each run of `size`
    draws, as (4, chain, bucket, parameter)."""

    lengths: Ints
    size: int
    origin: Floats
    scale: Floats

    def block(self, block: Block) -> _Pieces:
        first = block.start // self.size
        starts = np.maximum(np.arange(first * self.size, block.stop, self.size) - block.start, 0)
        z = (block.values - self.origin[block.columns]) * self.scale[block.columns]
        found = [
            how.reduceat(values, starts, axis=1)
            for how, values in zip(_REDUCTIONS, (z, z, z, z * z), strict=True)
        ]
        return [(block.chains, first, np.stack(found))]

    def combine(self, left: _Pieces, right: _Pieces) -> _Pieces:
        return left + right

    def finish(self, partial: _Pieces, part: slice, columns: slice) -> Floats:
        count = -(-int(self.lengths.max()) // self.size)
        buckets = np.zeros((4, len(self.lengths), count, part.stop - part.start))
        buckets[:2] = np.nan
        for chains, first, found in partial:
            place = buckets[:, chains, first : first + found.shape[2]]
            for how, out, values in zip(_REDUCTIONS, place, found[..., part], strict=True):
                how(out, values, out=out)
        return buckets
