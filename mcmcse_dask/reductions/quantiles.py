"""The statistics behind quantiles: narrowing a bracket, and the density there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.kernels.quantiles import density_sums, split_around
from mcmcse_dask.reductions.columns import order_statistics
from mcmcse_dask.run.weights import Weights

MARGIN = 4.0  # standard deviations of a sample's rank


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
class _Tally:
    """The counts of a `Split` over some blocks, and the draws that each collected, by column.

    Chains that hardly mix crowd one column's draws into one block and the next column's into
    another, so those are never padded to a matrix.
    """

    below_low: Ints
    up_to_low: Ints
    below_high: Ints
    up_to_high: Ints
    collected: list[tuple[NDArray[np.uint32], Floats]]


@dataclass(frozen=True, eq=False)
class Narrowing(Statistic[_Tally, Bracket]):
    """One pass that narrows a `bracket` on the draw of 0-based `rank` among `total` draws.

    It counts the draws around the bounds and collects those inside, or a sample of them if they
    exceed `capacity` for a parameter. Ties at the bounds are only counted, so they cost no memory.
    """

    bracket: Bracket
    rank: int
    total: int
    capacity: int

    @cached_property
    def strides(self) -> Ints:
        """For each parameter, one in how many of the draws inside its bracket is collected."""
        # A parameter that is settled, or not finite, keeps next to nothing.
        inside = np.where(
            self.bracket.inside > 0, self.bracket.inside, self.total * float(self.capacity)
        )
        return (inside // self.capacity).astype(np.int64) + 1

    @property
    def needs(self) -> Needs:
        return Needs(kept=2 * int((self.bracket.inside / self.strides).max()))

    def block(self, block: Block) -> _Tally:
        """Count a `block`'s draws against the bounds, and collect a sample of those between."""
        low, high = self.bracket.low[block.columns], self.bracket.high[block.columns]
        strides = self.strides[block.columns]
        # Each block starts at its own place in the stride, so that small ones add no more than
        # their share.
        offsets = np.random.default_rng([block.chain, block.start]).random() * strides
        skip = offsets.astype(np.int64)
        split = split_around(block.rows, low, high, skip, strides)
        collected = [(split.parameters, split.between)] if len(split.between) else []
        return _Tally(
            split.below_low, split.up_to_low, split.below_high, split.up_to_high, collected
        )

    def combine(self, left: _Tally, right: _Tally) -> _Tally:
        return _Tally(
            left.below_low + right.below_low,
            left.up_to_low + right.up_to_low,
            left.below_high + right.below_high,
            left.up_to_high + right.up_to_high,
            left.collected + right.collected,
        )

    def finish(self, partial: _Tally, part: slice, columns: slice) -> Bracket:
        """The next bracket, by where the counts put the order statistic against this one."""
        low, high = self.bracket.low[columns], self.bracket.high[columns]
        infinity, zero = np.full_like(low, np.inf), np.zeros_like(low)
        draws_below = partial.below_low[part].astype(float)
        draws_above = (self.total - partial.up_to_high[part]).astype(float)
        # The first case that holds gives the bracket.
        cases = [
            (self.bracket.inside[columns] == 0, Bracket(low, high, zero)),
            (self.rank < partial.below_low[part], Bracket(-infinity, low, draws_below)),
            (self.rank < partial.up_to_low[part], Bracket(low, low, zero)),
            (self.rank < partial.below_high[part], self._within(partial, part, low, high)),
            (self.rank < partial.up_to_high[part], Bracket(high, high, zero)),
            (np.full(low.shape, True), Bracket(high, infinity, draws_above)),
        ]
        conditions = [condition for condition, _ in cases]
        return Bracket(
            np.select(conditions, [bracket.low for _, bracket in cases]),
            np.select(conditions, [bracket.high for _, bracket in cases]),
            np.select(conditions, [bracket.inside for _, bracket in cases]),
        )

    def _within(self, tally: _Tally, part: slice, low: Floats, high: Floats) -> Bracket:
        """The next bracket of an order statistic that lies strictly between `low` and `high`.

        That bracket is exact if every draw there was collected.
        """
        inside = tally.below_high[part] - tally.up_to_low[part]
        ordered, held = _sorted(tally.collected, part)
        share = (self.rank - tally.up_to_low[part] + 0.5) / np.maximum(inside, 1)
        exact = held == inside
        shares = np.where(exact, share, bracket_shares(np.clip(share, 0, 1), np.maximum(held, 1)))
        lower, upper = np.clip(order_statistics(ordered, held, shares), low, high)
        return Bracket(lower, upper, np.where(exact, 0, inside * np.ptp(shares, axis=0) + 1))


def _sorted(pieces: list[tuple[NDArray[np.uint32], Floats]], part: slice) -> tuple[Floats, Ints]:
    """The collected draws of the parameters `part`, sorted; and how many each parameter has.

    Each of the `pieces` is the parameter of each draw, in order, and the draws. The sorted array
    is (parameter, draw), padded with NaN.
    """
    width = part.stop - part.start
    edges = np.arange(part.start, part.stop + 1, dtype=np.uint32)
    # In each piece, where the draws of each parameter begin.
    starts = np.array([np.searchsorted(columns, edges) for columns, _ in pieces], np.int64)
    starts = starts.reshape(len(pieces), width + 1)
    counts = np.diff(starts)
    held = counts.sum(0)
    ordered = np.full((width, held.max()), np.nan)
    free = np.arange(width) * ordered.shape[1]  # each row's next free place, in the flat array
    for (_, values), start, count in zip(pieces, starts, counts, strict=True):
        places = np.repeat(free - start[:-1], count) + np.arange(start[0], start[-1])
        ordered.ravel()[places] = values[start[0] : start[-1]]
        free += count
    ordered.sort()
    return ordered, held


@dataclass(frozen=True, eq=False)
class Indicator:
    """The transform 1{x ≤ threshold}. A quantile's error is that of its mean, over the density."""

    threshold: Floats

    def __call__(self, values: Floats, columns: slice) -> Floats:
        return (values <= self.threshold[columns]).astype(np.float64)


@dataclass(frozen=True, eq=False)
class KernelSums(Statistic[Floats, Floats]):
    """The `DensitySums` at each parameter's `centre`, as the rows of one array."""

    centre: Floats
    bandwidth: Floats
    weights: Weights | None = None

    def block(self, block: Block) -> Floats:
        """The weighted `density_sums` of a `block`, as (sum, parameter)."""
        centre, bandwidth = self.centre[block.columns], self.bandwidth[block.columns]
        weights = np.ones((*block.values.shape[:2], 1))
        if self.weights is not None:
            weights = self.weights.times(weights, block.chain, block.start)
        return np.array(density_sums(block.rows, weights.ravel(), centre, bandwidth))

    def combine(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def finish(self, partial: Floats, part: slice, columns: slice) -> Floats:
        return partial[:, part]
