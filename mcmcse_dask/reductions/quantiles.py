"""The pass that narrows a bracket on a quantile, and gathers on the way what its error needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.binned_density import bin_count, bins_for, kernel_sums
from mcmcse_dask.kernels.quantiles import POWERS, Bins, Bounds, split_around
from mcmcse_dask.reductions.columns import order_statistics
from mcmcse_dask.reductions.first_pass import FirstPassReduction, FirstPassSummary
from mcmcse_dask.reductions.indicators import state_of_counts

MARGIN = 4.5  # standard deviations of a sample's rank


def bracket_shares(share: Floats, count: Floats | Ints | int) -> Floats:
    """The two shares of a sample of `count` between which the population's `share` should lie.

    The result has a new first axis of (lower, upper), which may lie outside [0, 1].
    """
    reach = MARGIN * np.sqrt(share * (1 - share) / count) + MARGIN / count
    return np.stack([share - reach, share + reach])


@dataclass(frozen=True)
class Bracket:
    """Likely bounds on each parameter's order statistic, and about how many draws are `inside`.

    `inside` is 0 only once the order statistic is known, and then the bounds are equal.
    """

    low: Floats
    high: Floats
    inside: Floats

    @property
    def is_exact(self) -> bool:
        """Whether every parameter's order statistic is known exactly."""
        return not self.inside.any()


@dataclass(frozen=True)
class Narrowed:
    """A narrower `bracket`; and, which hold only if that is exact, what follows for its ξ.

    `indicator` is the first pass's summary of 1{x ≤ ξ}. `mass`, `moment` and `ties` are the
    `DensitySums` at ξ, of which the first two are NaN if it lay far from where it was expected.
    """

    bracket: Bracket
    indicator: FirstPassSummary
    mass: Floats
    moment: Floats
    ties: Floats


@dataclass(frozen=True)
class _Piece:
    """What is kept of one block's `Split`. `batches` number its batches among those of the run.

    Chains that hardly mix crowd one column's draws into one block and the next column's into
    another, so a matrix of a block's `kept` draws would be mostly padding.
    """

    batches: NDArray[np.int32]
    up_to_low: NDArray[Any]
    at_high: NDArray[Any]
    kept: Floats
    kept_batches: NDArray[np.int32]
    starts: Ints  # where each parameter's begin among the `kept`, and then their number

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """One piece of all that some `pieces` hold."""
        batches = np.unique(np.concatenate([piece.batches for piece in pieces]))
        width = pieces[0].at_high.shape[1]
        up_to_low, at_high = np.zeros((2, len(batches), width), pieces[0].at_high.dtype)
        for piece in pieces:
            rows = np.searchsorted(batches, piece.batches)
            up_to_low[rows] += piece.up_to_low
            at_high[rows] += piece.at_high
        starts = np.sum([piece.starts for piece in pieces], axis=0)
        kept, kept_batches = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
        _gather(pieces, slice(0, width), starts[:-1], kept, kept_batches)
        return cls(batches, up_to_low, at_high, kept, kept_batches, starts)

    def of_parameters(self, part: slice) -> Self:
        """A copy of what the piece holds of some of its parameters."""
        starts = self.starts[part.start : part.stop + 1]
        theirs = slice(starts[0], starts[-1])
        return type(self)(
            self.batches,
            self.up_to_low[:, part].copy(),
            self.at_high[:, part].copy(),
            self.kept[theirs].copy(),
            self.kept_batches[theirs].copy(),
            starts - starts[0],
        )


def _gather(
    pieces: Sequence[_Piece], part: slice, firsts: Ints, values: Floats, batches: NDArray[np.int32]
) -> None:
    """Copy the kept draws of the parameters `part` into the flat arrays `values` and `batches`.

    Those of each parameter go from its one of `firsts` on.
    """
    free = firsts.copy()
    for piece in pieces:
        starts = piece.starts[part.start : part.stop + 1]
        counts = np.diff(starts)
        places = np.repeat(free - starts[:-1], counts) + np.arange(starts[0], starts[-1])
        values[places] = piece.kept[starts[0] : starts[-1]]
        batches[places] = piece.kept_batches[starts[0] : starts[-1]]
        free += counts


@dataclass(frozen=True)
class _Tally:
    """The `Split`s of some blocks: added up, or else in `pieces`."""

    at_low: Ints
    between: Ints
    bin_sums: Floats
    pieces: list[_Piece]


@dataclass(frozen=True, eq=False)
class Narrowing(Statistic[_Tally, Narrowed]):
    """One pass that narrows a `bracket` on ξ, the draw of 0-based `rank`.

    It counts the draws around the bounds and collects those inside, or a sample of them if they
    exceed `capacity` for a parameter. Ties at the bounds are only counted, so they cost no memory.

    The counts are by batch, so once ξ is known they give the series 1{x ≤ ξ} as the `first_pass`
    would see it. The draws near the `expected` ξ go into bins, for a density of this `bandwidth`.
    """

    bracket: Bracket
    rank: int
    capacity: int
    first_pass: FirstPassReduction
    expected: Floats
    bandwidth: Floats
    takes_float32 = cuts = True

    @cached_property
    def total(self) -> int:
        return int(self.first_pass.lengths.sum())

    @cached_property
    def strides(self) -> Ints:
        """For each parameter, one in how many of the draws inside its bracket is collected."""
        return (self.bracket.inside // self.capacity).astype(np.int64) + 1

    @cached_property
    def _batch_edges(self) -> Ints:
        """The first batch of each chain, counting any last one that is short; then their number."""
        return np.append(
            0, ceil_divide(self.first_pass.lengths, self.first_pass.base_size).cumsum()
        )

    @cached_property
    def _count_type(self) -> np.dtype[Any]:
        return np.min_scalar_type(self.first_pass.base_size)

    @cached_property
    def _all_bins(self) -> Bins:
        with np.errstate(all="ignore"):  # A degenerate parameter has no bandwidth.
            return bins_for(self.bracket.low, self.bracket.high, self.expected, self.bandwidth)

    def _bins(self, columns: slice) -> Bins:
        return Bins(*(values[columns] for values in self._all_bins))

    @property
    def needs(self) -> Needs:
        # A collected draw has a value and a batch, which are both copied when they are sorted.
        collected = 3 * int((self.bracket.inside / self.strides).max())
        counts = int(2 * self._batch_edges[-1] * self._count_type.itemsize / 8)
        bins = POWERS * bin_count(self._all_bins)
        return Needs(kept=collected + counts + bins)

    def block(self, block: Block) -> _Tally:
        """Count a `block`'s draws against the bounds, and collect a sample of those between."""
        columns, size = block.columns, self.first_pass.base_size
        strides, bins = self.strides[columns], self._bins(columns)
        # Each block starts at its own place in the stride, so that small ones add no more than
        # their share.
        skip = (np.random.default_rng([block.chain, block.start]).random() * strides).astype(
            np.int64
        )
        bounds = Bounds(self.bracket.low[columns], self.bracket.high[columns], skip, strides)
        split = split_around(block.values, bounds, bins, bin_count(bins), size, block.start % size)
        within_chains = np.arange(block.start // size, ceil_divide(block.stop, size))
        batches = (self._batch_edges[block.chains, None] + within_chains).ravel().astype(np.int32)
        piece = _Piece(
            batches,
            split.up_to_low.astype(self._count_type),
            split.at_high.astype(self._count_type),
            split.kept,
            batches.take(split.batches),
            np.append(0, split.kept_counts.cumsum()),
        )
        return _Tally(split.at_low, split.between, split.bin_sums, [piece])

    def combine(self, left: _Tally, right: _Tally) -> _Tally:
        return _Tally(
            left.at_low + right.at_low,
            left.between + right.between,
            left.bin_sums + right.bin_sums,
            left.pieces + right.pieces,
        )

    def cut(self, partial: _Tally, parts: Sequence[slice]) -> list[_Tally]:
        """The tally of each part, in one piece: a piece for each block would be very small."""
        whole = _Piece.joined(partial.pieces)
        return [
            _Tally(
                partial.at_low[part].copy(),
                partial.between[part].copy(),
                partial.bin_sums[part].copy(),
                [whole.of_parameters(part)],
            )
            for part in parts
        ]

    def finish(self, partial: _Tally, part: slice, columns: slice) -> Narrowed:
        low, high = self.bracket.low[columns], self.bracket.high[columns]
        up_to_low, at_high = np.zeros((2, self._batch_edges[-1], len(low)), self._count_type)
        for piece in partial.pieces:
            up_to_low[piece.batches] += piece.up_to_low[:, part]
            at_high[piece.batches] += piece.at_high[:, part]
        at_low, kept = partial.at_low[part], _Kept.of(partial.pieces, part)
        counts = _Counts(
            up_to_low.sum(0, np.int64) - at_low,
            at_low,
            partial.between[part],
            at_high.sum(0, np.int64),
        )
        bracket = self._next_bracket(counts, kept, columns)
        xi = bracket.low
        ones = kept.up_to(xi, len(up_to_low))
        ones += up_to_low
        ones[:, xi == high] += at_high[:, xi == high]
        state = state_of_counts(ones, self.first_pass.lengths, self.first_pass.base_size)
        ties = np.select([xi == low, xi == high], [at_low, counts.at_high], kept.equal_to(xi))
        return Narrowed(
            bracket,
            self.first_pass.finish(state, slice(0, len(xi)), columns),
            *kernel_sums(self._bins(columns), partial.bin_sums[part], xi),
            ties.astype(np.float64),
        )

    def _next_bracket(self, counts: "_Counts", kept: "_Kept", columns: slice) -> Bracket:
        """The next bracket, by where the counts put the order statistic against this one."""
        low, high = self.bracket.low[columns], self.bracket.high[columns]
        infinity, zero = np.full_like(low, np.inf), np.zeros_like(low)
        up_to_low = counts.below + counts.at_low
        below_high = up_to_low + counts.between
        up_to_high = below_high + counts.at_high
        within = kept.bracket(self.rank - up_to_low, counts.between, low, high)
        # The first case that holds gives the bracket.
        cases = [
            (self.bracket.inside[columns] == 0, Bracket(low, high, zero)),
            (self.rank < counts.below, Bracket(-infinity, low, zero + counts.below)),
            (self.rank < up_to_low, Bracket(low, low, zero)),
            (self.rank < below_high, within),
            (self.rank < up_to_high, Bracket(high, high, zero)),
            (np.full(low.shape, True), Bracket(high, infinity, zero + self.total - up_to_high)),
        ]
        conditions = [condition for condition, _ in cases]
        return Bracket(
            np.select(conditions, [bracket.low for _, bracket in cases]),
            np.select(conditions, [bracket.high for _, bracket in cases]),
            np.select(conditions, [bracket.inside for _, bracket in cases]),
        )


class _Counts(NamedTuple):
    """How many draws of each parameter lie below its bracket, at its bounds, and between them."""

    below: Ints
    at_low: Ints
    between: Ints
    at_high: Ints


@dataclass(frozen=True)
class _Kept:
    """The draws that were kept, as (parameter, draw) `values` padded with NaN, and `batches`.

    Each parameter has its one of `counts`.
    """

    values: Floats
    batches: NDArray[np.int32]
    counts: Ints

    @classmethod
    def of(cls, pieces: list[_Piece], part: slice) -> Self:
        """Bring together the kept draws of the parameters `part`."""
        counts = np.diff(np.sum([piece.starts[part.start : part.stop + 1] for piece in pieces], 0))
        values = np.full((len(counts), counts.max()), np.nan)
        batches = np.zeros(values.shape, np.int32)
        firsts = np.arange(len(counts)) * values.shape[1]
        _gather(pieces, part, firsts, values.ravel(), batches.ravel())
        return cls(values, batches, counts)

    def bracket(self, rank: Ints, inside: Ints, low: Floats, high: Floats) -> Bracket:
        """The next bracket on the draw of this `rank` among the `inside` between `low` and `high`.

        It is exact if they were all kept.
        """
        share, exact = (rank + 0.5) / np.maximum(inside, 1), self.counts == inside
        likely = bracket_shares(np.clip(share, 0, 1), np.maximum(self.counts, 1))
        shares = np.where(exact, share, likely)
        lower, upper = np.clip(
            order_statistics(np.sort(self.values), self.counts, shares), low, high
        )
        return Bracket(lower, upper, np.where(exact, 0, inside * np.ptp(shares, axis=0) + 1))

    def equal_to(self, xi: Floats) -> Ints:
        return np.count_nonzero(self.values == xi[:, None], axis=1)

    def up_to(self, xi: Floats, batch_count: int) -> Floats:
        """How many are at most `xi`, in each (batch, parameter)."""
        counts = np.empty((len(xi), batch_count))
        for j, is_below in enumerate(self.values <= xi[:, None]):
            counts[j] = np.bincount(self.batches[j], is_below, batch_count)
        return np.ascontiguousarray(counts.T)
