"""A chain at low resolution: the range and the mean of each short run of draws, and some rows."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic

_Pieces = list[tuple[slice, int, Floats]]
_JOINS = (np.fmin, np.fmax, np.add, np.add)


@dataclass(frozen=True, eq=False)
class Buckets(Statistic[_Pieces, Floats]):
    """Of the finite values in each run of `size` draws before `stop`: the least, the greatest, the
    mean and how many, as (4, chain, bucket, parameter)."""

    chains: int
    stop: int
    size: int

    @property
    def needs(self) -> Needs:
        return Needs(kept=4 * self.chains * -(-self.stop // self.size))

    def block(self, block: Block) -> _Pieces:
        first, stop = block.start // self.size, min(block.stop, self.stop)
        if stop <= block.start:
            return []
        starts = np.maximum(np.arange(first * self.size, stop, self.size) - block.start, 0)
        values = block.values[:, : stop - block.start]
        finite = np.isfinite(values)
        seen = np.where(finite, values, np.nan)
        parts = (seen, seen, np.where(finite, values / self.size, 0), finite * 1.0)
        found = [how.reduceat(x, starts, axis=1) for how, x in zip(_JOINS, parts, strict=True)]
        return [(block.chains, first, np.stack(found))]

    def combine(self, left: _Pieces, right: _Pieces) -> _Pieces:
        return left + right

    def finish(self, partial: _Pieces, part: slice, columns: slice) -> Floats:
        buckets = np.zeros((4, self.chains, -(-self.stop // self.size), part.stop - part.start))
        buckets[:2] = np.nan
        for chains, first, found in partial:
            place = buckets[:, chains, first : first + found.shape[2]]
            for how, out, values in zip(_JOINS, place, found[..., part], strict=True):
                how(out, values, out=out)
        buckets[2] *= self.size / buckets[3]
        return buckets


_Rows = list[tuple[Ints, Floats]]


@dataclass(frozen=True, eq=False)
class Rows(Statistic[_Rows, Floats]):
    """The draws at `places` of `chains`, as (row, parameter)."""

    chains: Ints
    places: Ints

    @property
    def needs(self) -> Needs:
        return Needs(kept=len(self.places))

    def block(self, block: Block) -> _Rows:
        chains, places = self.chains - block.chain, self.places - block.start
        count, length = block.values.shape[:2]
        here = np.flatnonzero((chains >= 0) & (chains < count) & (places >= 0) & (places < length))
        return [(here, block.values[chains[here], places[here]])]

    def combine(self, left: _Rows, right: _Rows) -> _Rows:
        return left + right

    def finish(self, partial: _Rows, part: slice, columns: slice) -> Floats:
        rows = np.empty((len(self.places), part.stop - part.start))
        for here, values in partial:
            rows[here] = values[:, part]
        return rows
