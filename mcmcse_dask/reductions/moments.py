"""The moments of every chain and half chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic, merged
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.kernels.sweep import Sweep, sweep

# Below this there are too few draws to batch.
FEWEST_DRAWS = 10
# The parts of a chain. The middle is the odd draw, if any, that belongs to neither half.
FIRST_HALF, MIDDLE, SECOND_HALF = range(3)
# The values that are kept of each chain and parameter: four moments of each part.
MOMENTS_KEPT = 12


@dataclass(frozen=True)
class PooledMoments:
    """Each parameter's mean, sd and range; and its chains' moments, in standard units.

    Standard units are less the mean, over the sd. Working in them from here on keeps every later
    figure clear of overflow. The chains' arrays are (chain, parameter). Those of the halves have
    all the first halves, and then all the second.
    """

    mean: Floats
    sd: Floats
    low: Floats
    high: Floats
    chain_means: Floats
    chain_variances: Floats
    half_means: Floats
    half_variances: Floats
    rounded_away: Bools | None = None  # The parameters that vary, but were taken as constant.

    @cached_property
    def finite(self) -> Bools:
        """Which parameters have only finite draws."""
        return np.asarray(np.isfinite(self.mean) & np.isfinite(self.low) & np.isfinite(self.high))

    @cached_property
    def usable(self) -> Bools:
        """Which parameters are finite and vary. This is the one test of what is degenerate."""
        return self.finite & (self.high > self.low) & (self.sd > 0) & np.isfinite(self.sd)

    @cached_property
    def scale(self) -> Floats:
        """1/sd, and 0 for a degenerate parameter."""
        return np.divide(1, self.sd, out=np.zeros_like(self.sd), where=self.usable)

    def as_constant(self, which: Bools) -> Self:
        """The moments if the parameters `which` were always at their mean."""
        if not which.any():
            return self
        low, high = np.where(which, self.mean, [self.low, self.high])
        return replace(self, sd=np.where(which, 0, self.sd), low=low, high=high, rounded_away=which)

    def between(self, lengths: Ints) -> Floats:
        """Σ_jj in standard units, by batch means whose batches are chains of these `lengths`."""
        return np.asarray(lengths @ self.chain_means**2 / np.float64(len(lengths) - 1))


def part_edges(block: Block, split: bool = True) -> list[int]:
    """The four draws that bound the parts of a block's chains, each moved to within the block.

    A chain that is still growing is not `split`: all of it is the middle.
    """
    half = block.length // 2 if split else 0
    start, stop = block.start, block.stop
    return [min(max(edge, start), stop) for edge in (0, half, block.length - half, block.length)]


def sweep_of(block: Block, edges: list[int], batch_size: int | None = None) -> Sweep:
    """A `block`'s moments between consecutive `edges`, and its sums in batches of `batch_size`.

    The edges are draws of its chains, as are the batches. By default the block is one batch.
    """
    within = np.array(edges) - block.start
    if batch_size is None:
        return sweep(block.values, within, block.values.shape[1], 0)
    return sweep(block.values, within, batch_size, block.start % batch_size)


class _PartArrays(NamedTuple):
    """The moments of the parts of the chains, as (part, chain, parameter)."""

    counts: Floats  # (part, chain, 1)
    means: Floats
    squares: Floats  # centred sums of squares
    lows: Floats
    highs: Floats


@dataclass(frozen=True)
class ChainMoments:
    """The moments of each chain's first half, middle draw and second half, as far as read.

    The key is (chain, part), where chains that are read together go by the first of them.
    """

    parts: dict[tuple[int, int], Moments]

    @classmethod
    def of(cls, block: Block, edges: list[int], swept: Sweep, split: bool = True) -> Self:
        """The moments of a block, from its sweep between `edges` that include its `part_edges`."""
        counts = np.diff(edges)
        first_pieces = [edges.index(edge) for edge in part_edges(block, split)]
        parts = {}
        for part, (first, stop) in enumerate(pairwise(first_pieces)):
            if stop > first:
                pieces = slice(first, stop)
                parts[block.chain, part] = Moments.of_pieces(swept, pieces, counts[pieces])
        return cls(parts)

    def merge(self, other: Self) -> Self:
        """The moments of these draws and the `other` ones together."""
        return type(self)(merged(self.parts, other.parts))

    def carried(self, spans: Sequence[Span], lengths: Ints) -> Self | None:
        """The moments of these `spans`, as parts of chains that have since grown to `lengths`.

        Returns None if a span now lies across the middle of its chain.
        """
        parts: dict[tuple[int, int], Moments] = {}
        for span in spans:
            of_span = {key: moments for key, moments in self.parts.items() if key[0] == span.chain}
            length = int(lengths[span.chain])
            if length != span.length:
                edges = (length // 2, length - length // 2)
                if any(span.start < edge < span.stop for edge in edges):
                    return None
                part = sum(edge <= span.start for edge in edges)
                of_span = {(span.chain, part): reduce(Moments.merge, of_span.values())}
            parts |= of_span
        return type(self)(parts)

    @cached_property
    def _arrays(self) -> _PartArrays:
        """The moments laid out as arrays. A part with no draws has a count of 0."""
        chain_count = max(chain + len(moments.mean) for (chain, _), moments in self.parts.items())
        shape = (3, chain_count, next(iter(self.parts.values())).mean.shape[1])
        counts = np.zeros((3, chain_count, 1))
        means, squares = np.zeros(shape), np.zeros(shape)
        lows, highs = np.full(shape, np.inf), np.full(shape, -np.inf)
        for (chain, part), moments in self.parts.items():
            where = part, slice(chain, chain + len(moments.mean))
            counts[where] = moments.count
            means[where], squares[where] = moments.mean, moments.squares
            lows[where], highs[where] = moments.low, moments.high
        return _PartArrays(counts, means, squares, lows, highs)

    def pooled(self, lengths: Ints, parameters: slice) -> PooledMoments:
        """The moments of some `parameters` over all the chains, which have these `lengths`."""
        counts, *by_parameter = self._arrays
        means, squares, lows, highs = (array[..., parameters] for array in by_parameter)
        # Means are taken about one of them, so that they keep their digits far from 0.
        present = counts > 0
        total = int(lengths.sum())
        origin = means.min((0, 1), where=present, initial=np.inf)
        gaps = np.where(present, means - origin, 0)
        chain_gaps = (counts * gaps).sum(0) / lengths[:, None]
        chain_squares = (squares + counts * (gaps - chain_gaps) ** 2).sum(0)
        shift = lengths @ chain_gaps / total
        variance = (chain_squares.sum(0) + lengths @ (chain_gaps - shift) ** 2) / (total - 1)
        sd = np.sqrt(variance)
        halves = [FIRST_HALF, SECOND_HALF]
        half_counts = np.concatenate(np.where(present, counts, np.nan)[halves])
        half_means = np.concatenate(np.where(present, gaps - shift, np.nan)[halves]) / sd
        return PooledMoments(
            mean=origin + shift,
            sd=sd,
            low=lows.min((0, 1)),
            high=highs.max((0, 1)),
            chain_means=(chain_gaps - shift) / sd,
            chain_variances=chain_squares / (lengths[:, None] - 1) / variance,
            half_means=half_means,
            half_variances=np.concatenate(squares[halves]) / (half_counts - 1) / variance,
        )


@dataclass(frozen=True, eq=False)
class MomentsReduction(Statistic[ChainMoments, PooledMoments]):
    """The `PooledMoments` of chains of these `lengths`, without the rest of the first pass."""

    lengths: Ints

    @property
    def needs(self) -> Needs:
        return Needs(kept=MOMENTS_KEPT * len(self.lengths))

    def block(self, block: Block) -> ChainMoments:
        edges = sorted(set(part_edges(block)))
        return ChainMoments.of(block, edges, sweep_of(block, edges))

    def combine(self, left: ChainMoments, right: ChainMoments) -> ChainMoments:
        return left.merge(right)

    def finish(self, partial: ChainMoments, part: slice, columns: slice) -> PooledMoments:
        return partial.pooled(self.lengths, part)
