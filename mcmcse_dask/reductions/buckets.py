"""A chain at low resolution: the range and the mean of each short run of draws, and some rows."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.engine.statistic import Block, Needs, Statistic

# For each block: its chains, its first bucket, and its (4, chain, bucket, parameter) totals.
_Pieces = list[tuple[slice, int, Floats]]
# How a bucket's least, greatest, sum and count are each accumulated.
_JOINS = (np.fmin, np.fmax, np.add, np.add)


@dataclass(frozen=True, eq=False)
class BucketSummary:
    """The finite values of each (chain, bucket, parameter). With a count of 0, the rest are NaN."""

    least: Floats
    greatest: Floats
    means: Floats
    counts: Floats


@dataclass(frozen=True)
class Buckets(Statistic[_Pieces, BucketSummary]):
    """A summary of the finite values in each bucket of `size` draws, up to draw `stop`."""

    chains: int
    stop: int
    size: int

    @property
    def count(self) -> int:
        """The number of buckets in a chain. The last may be short."""
        return ceil_divide(self.stop, self.size)

    @property
    def needs(self) -> Needs:
        return Needs(kept=4 * self.chains * self.count)

    def block(self, block: Block) -> _Pieces:
        """The least, greatest, sum and count of what a `block` has of each bucket."""
        stop = min(block.stop, self.stop)
        if stop <= block.start:
            return []
        first_bucket = block.start // self.size
        starts = np.maximum(np.arange(first_bucket * self.size, stop, self.size) - block.start, 0)
        values = block.values[:, : stop - block.start]
        finite = np.isfinite(values)
        finite_or_nan = np.where(finite, values, np.nan)
        # Each term is divided by the size first, so that the sum cannot overflow.
        terms = np.where(finite, values / self.size, 0)
        inputs = (finite_or_nan, finite_or_nan, terms, finite.astype(np.float64))
        totals = [join.reduceat(x, starts, axis=1) for join, x in zip(_JOINS, inputs, strict=True)]
        return [(block.chains, first_bucket, np.stack(totals))]

    def combine(self, left: _Pieces, right: _Pieces) -> _Pieces:
        return left + right

    def finish(self, partial: _Pieces, part: slice, columns: slice) -> BucketSummary:
        """Join the pieces of each bucket."""
        buckets = np.zeros((4, self.chains, self.count, part.stop - part.start))
        least, greatest, means, counts = buckets
        least[:] = greatest[:] = np.nan
        for chains, first_bucket, totals in partial:
            place = buckets[:, chains, first_bucket : first_bucket + totals.shape[2]]
            for join, out, values in zip(_JOINS, place, totals[..., part], strict=True):
                join(out, values, out=out)
        means *= self.size / counts
        return BucketSummary(least, greatest, means, counts)


# For each block: which of the wanted draws it has, and their (row, parameter) values.
_Rows = list[tuple[Ints, Floats]]


@dataclass(frozen=True, eq=False)
class Rows(Statistic[_Rows, Floats]):
    """Chosen draws, as (row, parameter): row i is draw `places[i]` of chain `chains[i]`."""

    chains: Ints
    places: Ints

    @property
    def needs(self) -> Needs:
        return Needs(kept=len(self.places))

    def block(self, block: Block) -> _Rows:
        """Which of the wanted draws lie in a `block`, and their (row, parameter) values."""
        chains, places = self.chains - block.chain, self.places - block.start
        count, length = block.values.shape[:2]
        inside = (chains >= 0) & (chains < count) & (places >= 0) & (places < length)
        here = np.flatnonzero(inside)
        return [(here, block.values[chains[here], places[here]])]

    def combine(self, left: _Rows, right: _Rows) -> _Rows:
        return left + right

    def finish(self, partial: _Rows, part: slice, columns: slice) -> Floats:
        rows = np.empty((len(self.places), part.stop - part.start))
        for here, values in partial:
            rows[here] = values[:, part]
        return rows
