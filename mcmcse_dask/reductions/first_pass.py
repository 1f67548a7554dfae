"""The one read behind the defaults: its state, which merges, and what follows from that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Resident, Span, Statistic
from mcmcse_dask.formulas import batch_sizes
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.formulas.multiscale import Multiscale
from mcmcse_dask.formulas.segments import cell_edges, cells_in_first_segment
from mcmcse_dask.kernels.copies import standardise_into
from mcmcse_dask.kernels.windows import BATCHES
from mcmcse_dask.reductions.batch_sums import Sums, base_size_of, batch_edges
from mcmcse_dask.reductions.moments import (
    MOMENTS_KEPT,
    ChainMoments,
    PooledMoments,
    part_edges,
    sweep_of,
)
from mcmcse_dask.reductions.segments import Among, SegmentedChains, SegmentState

DEFAULT_R = 3  # that of the usual lugsail

# What the checks measure of some parameters: by check, arrays whose last axis is the parameter.
Measure = Callable[[SegmentedChains], dict[str, Any]]


@dataclass(frozen=True)
class Sizing:
    """What the batch sums say of each parameter's batch size, in standard units.

    Attributes
    ----------
    levels, mean_lags
        As the functions of those names in `batch_sizes` give them.
    agreement
        The p-value of chain means as far apart as these.
    size
        The automatic size for batch means.
    variance, finer_variance
        The plain estimates of Σ_jj at that size, and at 1/r of it.
    """

    levels: dict[int, batch_sizes.MeanLags]
    mean_lags: batch_sizes.MeanLags
    agreement: Floats
    size: Ints
    variance: Floats
    finer_variance: Floats

    @classmethod
    def of(cls, batches: Batches, between: Floats, lengths: Ints, r: int) -> Self:
        """Choose each parameter's batch size from its kept `batches`, in chains of `lengths`.

        `between` is Σ_jj with whole chains as the batches, and `r` is that of the lugsail.
        """
        levels = batch_sizes.levels(batches)
        mean_lags = batch_sizes.mean_lags(levels)
        wanted = batch_sizes.wanted_size(BATCHES, mean_lags, int(lengths.sum()))
        size = batch_sizes.batch_means_size(wanted, lengths, batches.size, r)
        finer = np.maximum(size // r // batches.size, 1) * batches.size
        variance, finer_variance = batches.variances(size).overall, batches.variances(finer).overall
        agreement = batch_sizes.agreement_p_value(batches, wanted, between)
        return cls(levels, mean_lags, agreement, size, variance, finer_variance)


@dataclass(frozen=True)
class FirstPassSummary:
    """The moments, and whichever of the rest was asked for.

    `means` are the batch means, as (batch, parameter), and `measured` is what a `Measure` gave.
    """

    moments: PooledMoments
    multiscale: Multiscale | None
    sizing: Sizing | None
    means: Floats | None
    measured: dict[str, Any] | None


@dataclass(frozen=True)
class FirstPassState:
    """All that is kept of some draws. A store, a monitor and a running plot each merge these.

    `sums` are those of batches of `base_size` draws. `segments` are kept only for the checks.
    """

    base_size: int
    moments: ChainMoments
    sums: list[Sums]
    segments: SegmentState | None = None

    @classmethod
    def of(
        cls, block: Block, base_size: int, segment_size: int | None = None, split: bool = True
    ) -> Self:
        """The state of one block. Chains that still grow are not to be `split` in halves."""
        cells = cell_edges(block.start, block.stop, segment_size) if segment_size else []
        edges = sorted({*part_edges(block, split), *cells})
        if base_size == 1:  # The sums are the draws themselves.
            swept, sums = sweep_of(block, edges), block.values
        else:
            swept = sweep_of(block, edges, base_size)
            sums = swept.batch_sums
        return cls(
            base_size,
            ChainMoments.of(block, edges, swept, split),
            [Sums(block.chain, block.start // base_size, sums)],
            SegmentState.of(block, segment_size, edges, swept) if segment_size else None,
        )

    def merge(self, other: Self) -> Self:
        """The state of these draws and of the `other` ones, which follow, and may be coarser."""
        left = self.coarsened(other.base_size)
        sums = left.sums[:-1] + left.sums[-1].merge(other.sums[0]) + other.sums[1:]
        segments = left.segments and other.segments and left.segments.merge(other.segments)
        return type(self)(left.base_size, left.moments.merge(other.moments), sums, segments)

    def coarsened(self, base_size: int) -> Self:
        """The state with batches of this size, which is a multiple of its own."""
        if base_size == self.base_size:
            return self
        by_chain = groupby(self.sums, lambda piece: piece.chain)
        factor = base_size // self.base_size
        sums = [Sums.joined(list(pieces)).coarsened(factor) for _, pieces in by_chain]
        return replace(self, base_size=base_size, sums=sums)

    def scaled(self, exponents: Ints) -> Self:
        """The state that the draws would have if each parameter were times 2^exponent."""
        parts = {key: moments.scaled(exponents) for key, moments in self.moments.parts.items()}
        sums = [replace(piece, values=np.ldexp(piece.values, exponents)) for piece in self.sums]
        segments = self.segments and self.segments.scaled(exponents)
        return replace(self, moments=ChainMoments(parts), sums=sums, segments=segments)

    def shifted(self, shift: Floats, start: int, stop: int) -> Self:
        """The state of draws start:stop of one chain, if `shift` were added to each."""
        parts = {key: moments.shifted(shift) for key, moments in self.moments.parts.items()}
        sums = Sums.joined(self.sums)
        edges = np.arange(sums.first, sums.stop + 1) * self.base_size
        counts: Ints = np.diff(edges.clip(start, stop))
        sums = replace(sums, values=sums.values + counts[:, None] * shift)
        segments = self.segments and self.segments.shifted(shift)
        return replace(self, moments=ChainMoments(parts), sums=[sums], segments=segments)

    @classmethod
    def side_by_side(cls, states: Sequence[Self]) -> Self:
        """One state of chains 0, 1, ..., from states that each have one chain, as chain 0."""
        parts: dict[tuple[int, int], Moments] = {}
        sums = []
        for chain, state in enumerate(states):
            parts |= {(chain, part): moments for (_, part), moments in state.moments.parts.items()}
            sums += [Sums(chain, piece.first, piece.values) for piece in state.sums]
        segments = SegmentState.side_by_side([state.segments for state in states if state.segments])
        return cls(states[0].base_size, ChainMoments(parts), sums, segments)

    def restarted(self, cut: int) -> Self:
        """The state of draws that begin at `cut`, a multiple of the base size, as if at 0."""
        sums = [replace(piece, first=piece.first - cut // self.base_size) for piece in self.sums]
        return replace(self, sums=sums, segments=self.segments and self.segments.restarted(cut))

    def _batches(self, lengths: Ints, part: slice, moments: PooledMoments) -> Batches:
        """The means of the whole batches of the parameters `part`, in standard units."""
        edges = batch_edges(lengths, self.base_size)
        origin = moments.mean * self.base_size
        scale = moments.scale / self.base_size
        means = np.empty((edges[-1], len(scale)))
        batches_begun: dict[int, int] = {}
        rests, their_places = [], []  # of the batches that began in the piece before
        for piece in self.sums:
            starts = edges[piece.chain : piece.chain + len(piece.values)] + piece.first
            count = min(piece.stop, int(lengths[piece.chain]) // self.base_size) - piece.first
            first = 0
            if count > 0 and piece.first < batches_begun.get(piece.chain, 0):
                rests.append(piece.values[:, 0, part])
                their_places.append(starts)
                first = 1
            if count > first:
                standardise_into(
                    piece.values, (first, count), part.start, origin, scale, means, starts + first
                )
            batches_begun[piece.chain] = piece.stop
        if rests:
            standard_rests = np.where(moments.usable, np.concatenate(rests) * scale, 0)
            np.add.at(means, np.concatenate(their_places), standard_rests)
        return Batches(means.T, edges, self.base_size)

    def summary(
        self,
        lengths: Ints,
        part: slice,
        r: int | None = None,
        keep: bool = False,
        ensemble: bool = False,
        measure: Measure | None = None,
        among: Among | None = None,
        independent: bool = False,
    ) -> FirstPassSummary:
        """Summarise the parameters `part`, of chains that have these `lengths` in all.

        The summary has the moments and the multiscale estimate; or with the `r` of a lugsail, batch
        sizes in place of that estimate. `keep` adds the batch means, for a matrix, and the batch
        sizes. `measure` adds what the checks measure, and the multiscale estimate that they go by.
        `among` says where the `part` lies in the run, unless it is the whole.
        Draws that are known to be `independent` need no estimate of their autocorrelation.
        """
        moments = self.moments.pooled(lengths, part)
        batches = self._batches(lengths, part, moments)
        between = moments.between(lengths)
        multiscale = sizing = measured = None
        if independent:
            multiscale = Multiscale.of_independent(len(between), int(lengths.sum()))
        elif r is None or measure:
            multiscale = default_estimate(batches, between, lengths, ensemble)
        if r or keep:
            sizing = Sizing.of(batches, between, lengths, r or DEFAULT_R)
        if measure and multiscale and self.segments:
            ess = lengths.sum() / multiscale.variance
            among = among or Among(0, len(ess))
            chains = self.segments.for_checks(part, moments, batches, ess, ensemble, among)
            measured = measure(chains)
        means = batches.means.T if keep else None
        return FirstPassSummary(moments, multiscale, sizing, means, measured)


def default_estimate(
    batches: Batches, between: Floats, lengths: Ints, ensemble: bool
) -> Multiscale:
    """The multiscale estimate from the kept `batches`, and Σ_jj `between` whole chains.

    A wide matrix keeps finer batches. They are coarsened first, so as not to change the estimate.
    """

    def of_size(size: int) -> Batches:
        """The batches coarsened to `size` draws, if they are shorter."""
        return batches.coarsen(size // batches.size) if size > batches.size else batches

    length = int(lengths.sum()) // len(lengths)
    estimate = Multiscale.of(of_size(base_size_of(lengths)), between, length)
    if ensemble:
        return estimate.of_ensemble(of_size(base_size_of(lengths, ensemble=True)), length)
    return estimate


@dataclass(frozen=True, eq=False)
class FirstPassReduction(Statistic[FirstPassState, FirstPassSummary]):
    """The first pass. Its fields are the arguments of `FirstPassState.of` and `.summary`."""

    lengths: Ints
    base_size: int
    r: int | None
    keep: bool = False
    segment_size: int | None = None
    ensemble: bool = False
    measure: Measure | None = None
    run_width: int = 0
    independent: bool = False
    grows = takes_float32 = cuts = True

    @property
    def needs(self) -> Needs:
        total, chains = int(self.lengths.sum()), len(self.lengths)
        kept = total // self.base_size + MOMENTS_KEPT * chains
        if size := self.segment_size:
            cells = total // size + chains * (cells_in_first_segment(size) + 2)
            kept += 4 * cells  # a mean, a sum of squares, a least and a greatest
        return Needs(kept=kept, in_blocks=total if self.base_size == 1 else 0)

    def block(self, block: Block) -> FirstPassState:
        return FirstPassState.of(block, self.base_size, self.segment_size)

    def carried(self, partial: FirstPassState, spans: Sequence[Span]) -> FirstPassState | None:
        """A saved state, coarsened to the batches and segments of the chains as they are now.

        Returns None if it is too coarse, differs in whether it has segments, or has a span that
        now lies across the middle of its chain.
        """
        moments = partial.moments.carried(spans, self.lengths)
        if moments is None or partial.base_size > self.base_size:
            return None
        segments = partial.segments
        if segments and self.segment_size and segments.size <= self.segment_size:
            segments = segments.coarsened(self.segment_size)
        elif segments or self.segment_size:
            return None
        return replace(partial.coarsened(self.base_size), moments=moments, segments=segments)

    def combine(self, left: FirstPassState, right: FirstPassState) -> FirstPassState:
        return left.merge(right)

    def finish(self, partial: FirstPassState, part: slice, columns: slice) -> FirstPassSummary:
        among = Among(columns.start, self.run_width)
        return partial.summary(
            self.lengths,
            part,
            self.r,
            self.keep,
            self.ensemble,
            self.measure,
            among,
            self.independent,
        )


class ResidentFirstPass(FirstPassReduction):
    """A first pass whose batch means stay on the workers, for a matrix that is in tiles."""

    @property
    def needs(self) -> Needs:
        return replace(super().needs, resident=True)

    def finish(self, partial: FirstPassState, part: slice, columns: slice) -> Any:
        summary = super().finish(partial, part, columns)
        assert summary.means is not None, "the batch means were to be kept"
        return Resident.of(replace(summary, means=None), summary.means)
