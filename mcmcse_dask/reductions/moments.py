"""Moments of every half chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic, merged
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints
from mcmcse_dask.kernels.moments import Moments, sweep

# Below this there are too few draws to batch.
FEWEST_DRAWS = 10
MIDDLE = 1


@dataclass(frozen=True)
class PooledMoments:
    """Each parameter's mean, sd and range, and its (chain, parameter) moments in standard units.

    Working in units of the sd from here on keeps every later figure clear of overflow.
    """

    mean: Floats
    sd: Floats
    low: Floats
    high: Floats
    chain_means: Floats
    chain_variances: Floats
    half_means: Floats
    half_variances: Floats

    @classmethod
    def of(cls, lengths: Ints, chains: Floats, halves: Floats) -> Self:
        """From the stacked mean, squares, low and high of the chains and of their halves."""
        means, squares, low, high = chains
        n, total = lengths[:, None], int(lengths.sum())
        origin = means.min(0)
        mean = origin + (n * (means - origin)).sum(0) / total
        variance = (squares + n * (means - mean) ** 2).sum(0) / (total - 1)
        sd, half = np.sqrt(variance), np.concatenate([n, n]) // 2
        return cls(
            mean,
            sd,
            low.min(0),
            high.max(0),
            (means - mean) / sd,
            squares / (n - 1) / variance,
            (halves[0] - mean) / sd,
            halves[1] / np.maximum(half - 1, 0) / variance,
        )

    @cached_property
    def finite(self) -> Bools:
        return np.asarray(np.isfinite(self.mean) & np.isfinite(self.low) & np.isfinite(self.high))

    @cached_property
    def usable(self) -> Bools:
        """The one test of what is degenerate: not finite, or exactly constant."""
        return self.finite & (self.high > self.low) & (self.sd > 0) & np.isfinite(self.sd)

    @property
    def scale(self) -> Floats:
        """1/sd, and 0 for a degenerate parameter."""
        return np.divide(1, self.sd, out=np.zeros_like(self.sd), where=self.usable)

    def between(self, lengths: Ints) -> Floats:
        """Batch means with whole chains as the batches."""
        return np.asarray(lengths @ self.chain_means**2 / np.float64(len(lengths) - 1))


def half_edges(block: Block, split: bool = True) -> list[int]:
    """Where the parts of a chain meet, within a block. One that is still growing is not `split`."""
    half = block.length // 2 * split
    start, stop = block.start, block.stop
    return [min(max(edge, start), stop) for edge in (0, half, block.length - half, block.length)]


@dataclass(frozen=True)
class ChainMoments:
    """Moments by first chain and by part: the first half, an odd middle draw, the second half."""

    parts: dict[tuple[int, int], Moments]

    @classmethod
    def of(cls, block: Block, edges: list[int], pieces: Floats, split: bool = True) -> Self:
        """From what `sweep` found between `edges`, which include the block's `half_edges`."""
        bounds = map(edges.index, half_edges(block, split))
        return cls(
            {
                (block.chain, part): Moments.pooled(edges, pieces, start, stop)
                for part, (start, stop) in enumerate(pairwise(bounds))
                if stop > start
            }
        )

    def merge(self, other: Self) -> Self:
        return type(self)(merged(self.parts, other.parts))

    def carried(self, spans: Sequence[Span], lengths: Ints) -> Self | None:
        """For chains that now have `lengths`. None if a span now lies across the middle of one."""
        parts: dict[tuple[int, int], Moments] = {}
        for span in spans:
            own = {key: moments for key, moments in self.parts.items() if key[0] == span.chain}
            if (length := int(lengths[span.chain])) != span.length:
                edges = (length // 2, length - length // 2)
                if any(span.start < edge < span.stop for edge in edges):
                    return None
                which = sum(edge <= span.start for edge in edges)
                own = {(span.chain, which): reduce(Moments.merge, own.values())}
            parts |= own
        return type(self)(parts)

    def pooled(self, lengths: Ints, part: slice) -> PooledMoments:
        count, width = len(lengths), part.stop - part.start
        chains, halves = np.empty((4, count, width)), np.full((4, 2, count, width), np.nan)
        lanes: dict[int, list[Moments]] = {}
        for (chain, which), whole in self.parts.items():
            moments = whole.of_columns(part)
            lanes.setdefault(chain, []).append(moments)
            if which != MIDDLE:
                halves[:, which // 2, chain : chain + len(moments.mean)] = moments.stacked
        for chain, pieces in lanes.items():
            chains[:, chain : chain + len(pieces[0].mean)] = reduce(Moments.merge, pieces).stacked
        return PooledMoments.of(lengths, chains, halves.reshape(4, 2 * count, width))


@dataclass(frozen=True, eq=False)
class MomentsReduction(Statistic[ChainMoments, PooledMoments]):
    lengths: Ints

    @property
    def needs(self) -> Needs:
        return Needs(kept=12 * len(self.lengths))

    def block(self, block: Block) -> ChainMoments:
        edges = sorted(set(half_edges(block)))
        return ChainMoments.of(block, edges, sweep(block.values, np.array(edges) - block.start)[0])

    def combine(self, left: ChainMoments, right: ChainMoments) -> ChainMoments:
        return left.merge(right)

    def finish(self, partial: ChainMoments, part: slice, columns: slice) -> PooledMoments:
        return partial.pooled(self.lengths, part)
