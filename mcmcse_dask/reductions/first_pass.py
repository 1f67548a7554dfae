"""The one read behind the defaults: its mergeable state, and what follows from that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic
from mcmcse_dask.kernels import scales
from mcmcse_dask.kernels.batches import Batches, transpose_into
from mcmcse_dask.kernels.cells import cell_edges
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.moments import BatchSums, sweep
from mcmcse_dask.kernels.multiscale import MOST_MEANS, Multiscale
from mcmcse_dask.kernels.windows import BATCHES
from mcmcse_dask.reductions.course import Course
from mcmcse_dask.reductions.evidence import Evidence
from mcmcse_dask.reductions.moments import ChainMoments, PooledMoments, half_edges

# Enough for a batch size near the best at any length, in 130 kB for each parameter.
KEPT_BATCHES = MOST_MEANS
DEFAULT_R = 3  # that of the usual lugsail
_SMALL_PIECE, _PER_WALKER = 64, 256  # batches


def kept_batches(joint_width: int, walkers: int = 0) -> int:
    """A matrix needs more batches than parameters, and an ensemble's mean is a single series."""
    return max(KEPT_BATCHES, 8 * joint_width, _PER_WALKER * walkers)


def base_size_of(lengths: Ints, joint_width: int = 0, ensemble: bool = False) -> int:
    """The size of the batches that are kept. It depends on the lengths alone, so that no trace is
    left of how the draws were cut."""
    return scales.base_size_for(lengths, kept_batches(joint_width, ensemble * len(lengths)))


def batch_edges(lengths: Ints, base_size: int) -> Ints:
    return np.concatenate([[0], (lengths // base_size).cumsum()])


@dataclass(frozen=True)
class Sizing:
    """What the batch sums say of each parameter's batch size, in standard units.

    `mean_lags` is the one chosen among the `levels`. `size` is the automatic size for batch means,
    and `variances` the plain estimates at that size and at 1/r of it. `agreement` is the chance
    of chain means as far apart as these.
    """

    levels: Floats
    mean_lags: Floats
    agreement: Floats
    size: Ints
    variances: Floats

    @classmethod
    def of(cls, batches: Batches, between: Floats, lengths: Ints, r: int) -> Self:
        levels = scales.levels(batches)
        mean_lags = scales.mean_lags(levels)
        wanted = scales.wanted_size(BATCHES, mean_lags, int(lengths.sum()))
        size = scales.batch_means_size(wanted, lengths, batches.size, r)
        finer = np.maximum(size // r // batches.size, 1) * batches.size
        variances = np.stack([batches.variances(b)[0] for b in (size, finer)])
        return cls(
            levels, mean_lags, scales.disagreement(batches, wanted, between), size, variances
        )


@dataclass(frozen=True)
class FirstPassSummary:
    """The moments, and whichever of the rest was asked for. `means` are the batch means."""

    moments: PooledMoments
    multiscale: Multiscale | None
    sizing: Sizing | None
    means: Floats | None
    evidence: Evidence | None


@dataclass(frozen=True)
class Sums:
    """(chain, batch, parameter) sums from batch `first` on. Those at the ends may be partial."""

    chain: int
    first: int
    values: Floats

    def merge(self, other: Self) -> list[Self]:
        """Only small neighbours are copied into one, so that no sum is copied often."""
        if other.chain != self.chain or self.values.shape[1] + other.values.shape[1] > _SMALL_PIECE:
            return [self, other]
        return [self.joined([self, other])]

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """Consecutive pieces of the same chains, as one."""
        first, last = pieces[0], pieces[-1]
        count = last.first - first.first + last.values.shape[1]
        values = np.zeros((len(first.values), count, first.values.shape[2]))
        for piece in pieces:
            start = piece.first - first.first
            values[:, start : start + piece.values.shape[1]] += piece.values
        return cls(first.chain, first.first, values)

    def coarsened(self, factor: int) -> Self:
        (chains, count, width), lead = self.values.shape, self.first % factor
        values = np.zeros((chains, -(-(lead + count) // factor), width))
        for start in range(min(factor, count)):
            each, first = self.values[:, start::factor], (lead + start) // factor
            values[:, first : first + each.shape[1]] += each
        return type(self)(self.chain, self.first // factor, values)


@dataclass(frozen=True)
class FirstPassState:
    """All that is kept of some draws. A store, a monitor and a running plot merge these."""

    base_size: int
    moments: ChainMoments
    sums: list[Sums]
    course: Course | None = None

    @classmethod
    def of(
        cls, block: Block, base_size: int, stretch: int | None = None, split: bool = True
    ) -> Self:
        """With a size of `stretch`, it keeps the course too."""
        # Batches of one draw are the draws themselves.
        batches = BatchSums.zeros(block.values, block.start, base_size) if base_size > 1 else None
        cells = cell_edges(block.start, block.stop, stretch) if stretch else []
        edges = sorted({*half_edges(block, split), *cells})
        pieces, repeated = sweep(block.values, np.array(edges) - block.start, batches)
        return cls(
            base_size,
            ChainMoments.of(block, edges, pieces, split),
            [
                Sums(
                    block.chain, block.start // base_size, batches.sums if batches else block.values
                )
            ],
            Course.of(block, stretch, edges, pieces, repeated) if stretch else None,
        )

    def merge(self, other: Self) -> Self:
        """With the draws that follow, whose batches may be coarser."""
        own = self.coarsened(other.base_size)
        sums = own.sums[:-1] + own.sums[-1].merge(other.sums[0]) + other.sums[1:]
        course = own.course and other.course and own.course.merge(other.course)
        return type(self)(own.base_size, own.moments.merge(other.moments), sums, course)

    def coarsened(self, base_size: int) -> Self:
        if base_size == self.base_size:
            return self
        lanes = groupby(self.sums, lambda piece: piece.chain)
        factor = base_size // self.base_size
        sums = [Sums.joined(list(pieces)).coarsened(factor) for _, pieces in lanes]
        return replace(self, base_size=base_size, sums=sums)

    def scaled(self, shift: Ints) -> Self:
        """Of the draws times 2^shift."""
        moments = ChainMoments({key: m.scaled(shift) for key, m in self.moments.parts.items()})
        sums = [replace(piece, values=np.ldexp(piece.values, shift)) for piece in self.sums]
        return replace(
            self, moments=moments, sums=sums, course=self.course and self.course.scaled(shift)
        )

    @classmethod
    def side_by_side(cls, chains: Sequence[Self]) -> Self:
        """From states that each have one chain, as chain 0."""
        parts = {
            (i, part): m for i, c in enumerate(chains) for (_, part), m in c.moments.parts.items()
        }
        sums = [
            Sums(i, piece.first, piece.values) for i, c in enumerate(chains) for piece in c.sums
        ]
        course = Course.side_by_side([chain.course for chain in chains if chain.course])
        return cls(chains[0].base_size, ChainMoments(parts), sums, course)

    def restarted(self, cut: int) -> Self:
        """The state from draw `cut`, a multiple of the base size, as if that were draw 0."""
        sums = [replace(piece, first=piece.first - cut // self.base_size) for piece in self.sums]
        return replace(self, sums=sums, course=self.course and self.course.restarted(cut))

    def _batches(self, lengths: Ints, part: slice, moments: PooledMoments) -> Batches:
        edges, scale = batch_edges(lengths, self.base_size), moments.scale
        means, ends = np.empty((len(scale), edges[-1])), dict[int, int]()
        line = np.array([scale / self.base_size, -moments.mean * scale])
        for piece in self.sums:
            corner, overlaps = (piece.first, part.start), piece.first < ends.get(piece.chain, 0)
            transpose_into(means, edges[piece.chain :], piece.values, corner, line, overlaps)
            ends[piece.chain] = piece.first + piece.values.shape[1]
        means[~moments.usable] = 0
        return Batches(means, edges, self.base_size)

    def summary(
        self,
        lengths: Ints,
        part: slice,
        r: int | None = None,
        keep: bool = False,
        ensemble: bool = False,
    ) -> FirstPassSummary:
        """Of the parameters `part`. It has the default estimate, unless only batch sizes for a
        lugsail of `r` are wanted. With `keep`, for a matrix, it has both, and the batch means."""
        moments = self.moments.pooled(lengths, part)
        batches = self._batches(lengths, part, moments)
        evidence = (
            Evidence.of(self.course, part, moments, batches, ensemble) if self.course else None
        )
        between = moments.between(lengths)
        return FirstPassSummary(
            moments,
            _default(batches, between, lengths, ensemble) if r is None or evidence else None,
            Sizing.of(batches, between, lengths, r or DEFAULT_R) if r or keep else None,
            batches.means.T if keep else None,
            evidence,
        )


def _default(batches: Batches, between: Floats, lengths: Ints, ensemble: bool) -> Multiscale:
    def at(size: int) -> Batches:
        """A wide matrix keeps finer batches, which must not change a parameter's own error."""
        return batches.coarsen(size // batches.size) if size > batches.size else batches

    length = int(lengths.sum()) // len(lengths)
    found = Multiscale.of(at(base_size_of(lengths)), between, length)
    return found.of_ensemble(at(base_size_of(lengths, 0, True)), length) if ensemble else found


@dataclass(frozen=True, eq=False)
class FirstPassReduction(Statistic[FirstPassState, FirstPassSummary]):
    lengths: Ints
    base_size: int
    r: int | None
    keep: bool = False
    stretch: int | None = None
    ensemble: bool = False
    grows = takes_float32 = True

    @property
    def needs(self) -> Needs:
        total, chains = int(self.lengths.sum()), len(self.lengths)
        cells = (
            total // self.stretch + chains * (self.stretch.bit_length() + 2) if self.stretch else 0
        )
        return Needs(kept=total // self.base_size + 12 * chains + 4 * cells)

    def block(self, block: Block) -> FirstPassState:
        return FirstPassState.of(block, self.base_size, self.stretch)

    def carried(self, partial: FirstPassState, spans: Sequence[Span]) -> FirstPassState | None:
        course, moments = partial.course, partial.moments.carried(spans, self.lengths)
        coarser = partial.base_size > self.base_size or (
            course and course.size > (self.stretch or 0)
        )
        if moments is None or coarser or bool(course) != bool(self.stretch):
            return None
        course = course and course.coarsened(self.stretch or 0)
        return replace(partial.coarsened(self.base_size), moments=moments, course=course)

    def combine(self, left: FirstPassState, right: FirstPassState) -> FirstPassState:
        return left.merge(right)

    def finish(self, partial: FirstPassState, part: slice, columns: slice) -> FirstPassSummary:
        return partial.summary(self.lengths, part, self.r, self.keep, self.ensemble)
