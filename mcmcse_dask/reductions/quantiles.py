"""The statistics behind quantiles: narrowing a bracket, and the density there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmcse_dask.draws.model.weights import Weights
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.kernels import order
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.reductions.columns import order_statistics

MARGIN = 4.0  # standard deviations of a sample's rank


def bracket_shares(share: Floats, count: Floats | Ints | int) -> Floats:
    """Shares of a sample of `count` between which the population's `share` very likely lies."""
    reach = MARGIN * np.sqrt(share * (1 - share) / count) + MARGIN / count
    return np.stack([share - reach, share + reach])


@dataclass(frozen=True)
class Bracket:
    """Likely bounds on each parameter's order statistic, and about how many draws lie between
    them. That is 0 only once it is found, and then the bounds are equal."""

    low: Floats
    high: Floats
    inside: Floats

    @property
    def found(self) -> bool:
        return not self.inside.any()


# The counts, and the collected draws with their columns. Chains that hardly mix crowd one column's
# draws into one block and the next column's into another, so these are never padded to a matrix.
_Counted = tuple[Ints, list[tuple[order.ColumnNumbers, Floats]]]


@dataclass(frozen=True, eq=False)
class Narrowing(Statistic[_Counted, Bracket]):
    """Count around a bracket and collect what is inside, or a sample if there is no `room`.

    Ties at the bounds are counted, not collected, so heavy ties cost no memory.
    """

    bracket: Bracket
    rank: int
    total: int
    room: int

    @cached_property
    def strides(self) -> Ints:
        # A parameter that is settled, or not finite, keeps next to nothing.
        inside = np.where(
            self.bracket.inside > 0, self.bracket.inside, self.total * float(self.room)
        )
        return (inside // self.room).astype(np.int64) + 1

    @property
    def needs(self) -> Needs:
        return Needs(kept=2 * int((self.bracket.inside / self.strides).max()))

    def block(self, block: Block) -> _Counted:
        low, high = self.bracket.low[block.columns], self.bracket.high[block.columns]
        strides = self.strides[block.columns]
        # Each block starts at its own place in the stride, so that small ones add no more than
        # their share.
        skip = (np.random.default_rng([block.chain, block.start]).random() * strides).astype(
            np.int64
        )
        counts, columns, between = order.split_around(block.rows, low, high, skip, strides)
        return counts, [(columns, between)] * bool(len(between))

    def combine(self, left: _Counted, right: _Counted) -> _Counted:
        return left[0] + right[0], left[1] + right[1]

    def finish(self, partial: _Counted, part: slice, columns: slice) -> Bracket:
        low, high, rank = self.bracket.low[columns], self.bracket.high[columns], self.rank
        under, to_low, to_inside, to_high = partial[0][:, part]
        (ordered, held), inside = _sorted(partial[1], part), to_inside - to_low
        share = (rank - to_low + 0.5) / np.maximum(inside, 1)
        shares = np.where(
            held == inside, share, bracket_shares(np.clip(share, 0, 1), np.maximum(held, 1))
        )
        bounds = np.clip(
            order_statistics(ordered, held, np.broadcast_to(shares, (2, len(low)))), low, high
        )
        infinite, none = np.full_like(low, np.inf), np.zeros_like(low)
        outcomes = [
            (self.bracket.inside[columns] == 0, (low, high, none)),
            (rank < under, (-infinite, low, under)),
            (rank < to_low, (low, low, none)),
            (
                rank < to_inside,
                (*bounds, np.where(held == inside, 0, inside * np.ptp(shares, axis=0) + 1)),
            ),
            (rank < to_high, (high, high, none)),
        ]
        missed = np.stack([high, infinite, self.total - to_high])
        return Bracket(
            *np.select([when for when, _ in outcomes], [np.stack(o) for _, o in outcomes], missed)
        )


def _sorted(pieces: list[tuple[order.ColumnNumbers, Floats]], part: slice) -> tuple[Floats, Ints]:
    """Each parameter's collected draws as a row, padded with NaN, and how many it has."""
    width, spans = part.stop - part.start, []
    counts, held = np.zeros((2, width), np.int64)
    for columns, values in pieces:
        span = slice(*np.searchsorted(columns, np.array([part.start, part.stop], columns.dtype)))
        spans.append((columns[span], values[span]))
        counts += np.bincount(columns[span] - part.start, minlength=width)
    ordered = np.full((width, counts.max()), np.nan)
    for columns, values in spans:
        order.place_by_column(columns, values, part.start, held, ordered)
    ordered.sort()
    return ordered, held


@dataclass(frozen=True, eq=False)
class Indicator:
    """1{x ≤ ξ}: a quantile's error is that of this mean, over the density."""

    threshold: Floats

    def __call__(self, values: Floats, columns: slice) -> Floats:
        out, width = np.empty(values.shape), values.shape[2]
        order.at_most(values.reshape(-1, width), self.threshold[columns], out.reshape(-1, width))
        return out


@dataclass(frozen=True, eq=False)
class KernelSums(Statistic[Floats, Floats]):
    """Gaussian kernel weights about `centre`, their first moment, and the ties with it."""

    centre: Floats
    bandwidth: Floats
    weights: Weights | None = None

    def block(self, block: Block) -> Floats:
        centre, bandwidth = self.centre[block.columns], self.bandwidth[block.columns]
        weights = np.ones((*block.values.shape[:2], 1))
        if self.weights is not None:
            weights = self.weights.times(weights, block.chain, block.start)
        return order.kernel_sums(block.rows, weights.ravel(), centre, bandwidth)

    def combine(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def finish(self, partial: Floats, part: slice, columns: slice) -> Floats:
        return partial[:, part]
