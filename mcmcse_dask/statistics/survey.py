"""The one read behind the defaults: moments and coarse batch sums, and all that follows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.kernels import scales
from mcmcse_dask.kernels.batches import Batches, add_transposed
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.moments import BatchSums
from mcmcse_dask.kernels.windows import WINDOWS
from mcmcse_dask.statistics.spread import Parts, Spread, Spreading

KEPT_BATCHES = 1 << 14


@dataclass(frozen=True)
class Survey:
    """What the coarse batch sums say of each parameter, in standard units.

    `memory` is the one chosen among the `levels`. `size` is the automatic size for batch means,
    and `variances` the plain estimates at that size and at 1/r of it. `agreement` is the chance
    of chain means as far apart as these.
    """

    spread: Spread
    levels: Floats
    memory: Floats
    agreement: Floats
    size: Ints
    variances: Floats
    means: Floats | None

    @classmethod
    def of(cls, spread: Spread, batches: Batches, lengths: Ints, r: int, keep: bool) -> Self:
        total, grain = int(lengths.sum()), batches.size
        levels = scales.levels(batches)
        memory = scales.memory(levels)
        wanted = scales.wanted_size(WINDOWS["bm"], memory, total)
        agreement = scales.disagreement(batches, wanted, spread.between(lengths))
        n = total // len(lengths)
        size = scales.snap(wanted, n, grain, r, most=min(total // 10, n))
        finer = np.maximum(size // r // grain, 1) * grain
        variances = np.stack([batches.variances(b)[0] for b in (size, finer)])
        return cls(
            spread, levels, memory, agreement, size, variances, batches.means.T if keep else None
        )


def batch_edges(lengths: Ints, grain: int) -> Ints:
    return np.append(0, np.cumsum(lengths // grain))


@dataclass(frozen=True)
class Sums:
    """(chain, batch, parameter) sums from batch `first` on. Those at the ends may be partial."""

    chain: int
    first: int
    values: Floats

    def merge(self, other: Self) -> list[Self]:
        """Only small neighbours are copied into one, so that no sum is copied often."""
        held, offset = self.values.shape[1], other.first - self.first
        if other.chain != self.chain or held + other.values.shape[1] > 64:
            return [self, other]
        values = np.zeros((len(self.values), offset + other.values.shape[1], self.values.shape[2]))
        values[:, :held] = self.values
        values[:, offset:] += other.values
        return [type(self)(self.chain, self.first, values)]


def standardised(
    pieces: list[Sums], part: slice, lengths: Ints, grain: int, spread: Spread
) -> Batches:
    """The whole batches among the pieces, as means in standard units."""
    edges = batch_edges(lengths, grain)
    means = np.empty((part.stop - part.start, edges[-1]))
    means[:] = -grain * spread.mean[:, None]
    for piece in pieces:
        add_transposed(piece.values, piece.first, part.start, edges[piece.chain :], means)
    means *= spread.scale[:, None] / grain
    means[~spread.usable] = 0
    return Batches(means, edges, grain)


_Partial = tuple[Parts, list[Sums]]


@dataclass(frozen=True, eq=False)
class Surveying(Statistic[_Partial, Survey]):
    """With `keep`, the batch means come back too, for a multivariate estimate."""

    lengths: Ints
    grain: int
    r: int
    keep: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(kept=int(self.lengths.sum()) // self.grain + 12 * len(self.lengths))

    def block(self, block: Block) -> _Partial:
        batches = BatchSums.zeros(block.values, block.start, self.grain)
        parts = Spreading(self.lengths).block(block, batches)
        return parts, [Sums(block.chain, block.start // self.grain, batches.sums)]

    def combine(self, left: _Partial, right: _Partial) -> _Partial:
        sums = left[1][:-1] + left[1][-1].merge(right[1][0]) + right[1][1:]
        return Spreading(self.lengths).combine(left[0], right[0]), sums

    def finish(self, partial: _Partial, part: slice, columns: slice) -> Survey:
        spread = Spreading(self.lengths).finish(partial[0], part, columns)
        batches = standardised(partial[1], part, self.lengths, self.grain, spread)
        return Survey.of(spread, batches, self.lengths, self.r, self.keep)
