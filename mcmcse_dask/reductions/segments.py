"""What the first pass keeps for the checks: the moments of each cell, and the runs of repeats."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.engine.statistic import Block, merged
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.formulas.repeats import Repeats
from mcmcse_dask.formulas.segment_ranks import RankedSegments
from mcmcse_dask.formulas.segments import (
    Pieces,
    cell_place,
    cell_start,
    cells_in_first_segment,
    in_second_half,
)
from mcmcse_dask.kernels.repeats import EqualRuns
from mcmcse_dask.kernels.sweep import Sweep
from mcmcse_dask.reductions.moments import PooledMoments

# A parameter that repeats more often than this may be discrete, and have segments with no spread.
_MOST_REPEATS = 0.5

# The first of the chains that a block holds, and the first draw of a cell.
_CellKey = tuple[int, int]


class _CellLayout(NamedTuple):
    """Where the cells lie, and what the late ones span."""

    counts: Ints  # the draws in each (chain, cell)
    places: list[tuple[slice, int]]  # the chains and the cell that each of the state's entries has
    late_low: Floats  # each parameter's range over the second halves of the chains
    late_high: Floats


class Among(NamedTuple):
    """Where some parameters lie in a run that has `width` in all: from the place `first` on."""

    first: int
    width: int


@dataclass(frozen=True)
class SegmentState:
    """The cells of segments of one `size`, and the `repeats`, of some draws.

    Chains that are read together are kept together, under the place of the first of them.
    """

    size: int
    cells: dict[_CellKey, Moments]
    repeats: dict[int, Repeats]

    @classmethod
    def of(cls, block: Block, size: int, edges: list[int], swept: Sweep) -> Self:
        """The state of a block, from its sweep between `edges` that include the cells' own."""
        cells = _gathered(
            ((block.chain, cell_start(start, size)), Moments.of_piece(swept, piece, stop - start))
            for piece, (start, stop) in enumerate(pairwise(edges))
        )
        return cls(size, cells, {block.chain: Repeats.of(block.values, swept.has_repeats)})

    def merge(self, other: Self) -> Self:
        """The state of these draws and of the `other` ones, which follow them."""
        size = max(self.size, other.size)
        cells = merged(self.coarsened(size).cells, other.coarsened(size).cells)
        return type(self)(size, cells, merged(self.repeats, other.repeats))

    def coarsened(self, size: int) -> Self:
        """The state with segments of this size, if that is longer."""
        if size <= self.size:
            return self
        moved = (
            ((chain, cell_start(start, size)), cell) for (chain, start), cell in self.cells.items()
        )
        return replace(self, size=size, cells=_gathered(moved))

    def restarted(self, cut: int) -> Self:
        """The state of draws that begin at `cut`, renumbered as if they began at 0.

        Whatever precedes the second whole segment becomes the last cell of the first.
        """
        size = self.size
        second_start = round(cut / size + 1) * size
        moved = (
            ((chain, size // 2 if start < second_start else start - second_start + size), cell)
            for (chain, start), cell in self.cells.items()
        )
        return replace(self, cells=_gathered(moved))

    def scaled(self, exponents: Ints) -> Self:
        """The state that the draws would have if each parameter were times 2^exponent."""
        cells = {key: moments.scaled(exponents) for key, moments in self.cells.items()}
        return replace(self, cells=cells)

    def shifted(self, shift: Floats) -> Self:
        """The state that the draws would have if `shift` were added to each."""
        return replace(self, cells={key: cell.shifted(shift) for key, cell in self.cells.items()})

    def with_ends(self, first: Floats, last: Floats) -> Self:
        """The state of one chain, with these as the first and last draws by which repeats merge.

        They are given in the user's units, so that they stay exact however the rest is rescaled.
        """
        repeats = replace(self.repeats[0], first_value=first[None], last_value=last[None])
        return replace(self, repeats={0: repeats})

    @classmethod
    def side_by_side(cls, states: Sequence[Self]) -> Self:
        """One state of chains 0, 1, ..., from states that each have one chain, as chain 0."""
        size = max(state.size for state in states)
        cells = {
            (chain, start): moments
            for chain, state in enumerate(states)
            for (_, start), moments in state.coarsened(size).cells.items()
        }
        return cls(size, cells, {chain: state.repeats[0] for chain, state in enumerate(states)})

    @cached_property
    def _layout(self) -> _CellLayout:
        cells = list(self.cells.values())
        places = [
            (slice(chain, chain + len(cell.mean)), cell_place(start, self.size))
            for (chain, start), cell in self.cells.items()
        ]
        chain_count = max(chains.stop for chains, _ in places)
        cell_count = max(cells_in_first_segment(self.size), max(place for _, place in places) + 1)
        counts = np.zeros((chain_count, cell_count), np.int64)
        for where, cell in zip(places, cells, strict=True):
            counts[where] = cell.count
        is_late = in_second_half(counts).tolist()
        late = [
            cell
            for (chains, at), cell in zip(places, cells, strict=True)
            if is_late[chains.start][at]
        ]
        infinity = np.full((1, cells[0].mean.shape[1]), np.inf)
        low = np.concatenate([infinity, *(cell.low for cell in late)]).min(0)
        high = np.concatenate([-infinity, *(cell.high for cell in late)]).max(0)
        return _CellLayout(counts, places, low, high)

    @cached_property
    def _runs(self) -> EqualRuns:
        """The runs of equal draws in each (chain, parameter), for all the chains."""
        by_chains = [self.repeats[chain].runs for chain in sorted(self.repeats)]
        return EqualRuns(*(np.concatenate(field) for field in zip(*by_chains, strict=True)))

    def standard_cells(self, part: slice, moments: PooledMoments) -> Pieces:
        """The cells of the parameters `part`, which have these `moments`, in standard units."""
        counts, scale = self._layout.counts, moments.scale
        means, variances = np.zeros((2, *counts.shape, len(scale)))
        for where, cell in zip(self._layout.places, self.cells.values(), strict=True):
            means[where], variances[where] = cell.mean[:, part], cell.squares[:, part]
        means -= moments.mean
        means *= scale
        variances *= scale**2
        variances *= 1 / np.maximum(counts, 1)[..., None]
        means[counts == 0] = variances[counts == 0] = 0
        means[..., scale == 0] = variances[..., scale == 0] = 0
        return Pieces(counts, means, variances)

    def for_checks(
        self,
        part: slice,
        moments: PooledMoments,
        batches: Batches,
        ess: Floats,
        ensemble: bool,
        among: Among,
    ) -> "SegmentedChains":
        """All that the checks may measure of the parameters `part`. The other arguments are kept
        as the fields of the same names."""
        low = np.minimum(self._layout.late_low[part], moments.high)
        high = np.maximum(self._layout.late_high[part], moments.low)
        return SegmentedChains(
            size=self.size,
            cells=self.standard_cells(part, moments),
            late_low=(low - moments.mean) * moments.scale,
            late_high=(high - moments.mean) * moments.scale,
            runs=EqualRuns(*(field[:, part] for field in self._runs)),
            batches=batches,
            moments=moments,
            ess=ess,
            ensemble=ensemble,
            among=among,
        )


def _gathered(pieces: Iterable[tuple[_CellKey, Moments]]) -> dict[_CellKey, Moments]:
    """The moments of each cell, from (cell, moments) `pieces`, merging those that share a cell."""
    cells: dict[_CellKey, Moments] = {}
    for key, moments in pieces:
        cells[key] = cells[key].merge(moments) if key in cells else moments
    return cells


@dataclass(frozen=True, eq=False)
class SegmentedChains:
    """What a check may measure of some parameters, where the draws are read.

    Values are in standard units: less the parameter's mean, over its sd.

    Attributes
    ----------
    size
        The draws in a whole segment.
    cells
        The segments, with the first of each chain cut into pieces of 1, 1, 2, 4, ... draws.
    late_low, late_high
        Each parameter's least and greatest draw in the second halves of the chains.
    runs
        The runs of equal draws in each (chain, parameter).
    batches
        Up to 16,384 batch means of each parameter. In a shorter run they are the draws.
    moments
        Each parameter's mean, sd and range in its own units, and each chain's in standard ones.
    ess
        Each parameter's ESS by the default method, without any weights.
    ensemble
        Whether the chains are the walkers of an ensemble.
    among
        Where these parameters lie among all those of the run.
    """

    size: int
    cells: Pieces
    late_low: Floats
    late_high: Floats
    runs: EqualRuns
    batches: Batches
    moments: PooledMoments
    ess: Floats
    ensemble: bool
    among: Among

    @property
    def width(self) -> int:
        """The number of parameters."""
        return len(self.moments.mean)

    @property
    def total(self) -> int:
        """The number of draws in all chains."""
        return int(self.cells.counts.sum())

    @cached_property
    def segments(self) -> Pieces:
        """The segments of each chain. The last may be short."""
        first = cells_in_first_segment(self.size)
        return self.cells[:first].joined().then(self.cells[first:])

    @cached_property
    def whole(self) -> Bools:
        """Which (chain, segment) have their full number of draws."""
        return self.segments.counts >= self.size

    @cached_property
    def with_spread(self) -> Bools:
        """Which (chain, segment) are whole, and have a known variance."""
        return self.whole & ~np.isnan(self.segments.variances.sum(2))

    @cached_property
    def continuous(self) -> Bools:
        """Which parameters seldom repeat a value."""
        return np.asarray(self.runs.repeats.sum(0) < _MOST_REPEATS * self.total)

    @cached_property
    def ranked_means(self) -> RankedSegments:
        """The means of the whole segments, ranked."""
        return _ranked(self.segments.means[self.whole], self.whole)

    @cached_property
    def ranked_spreads(self) -> RankedSegments:
        """The whole segments' root mean squares about the overall mean, ranked."""
        segments, chosen = self.segments, self.with_spread
        squares = segments.means[chosen] ** 2
        squares += segments.variances[chosen]
        return _ranked(np.sqrt(squares, out=squares), chosen)


def _ranked(values: Floats, chosen: Bools) -> RankedSegments:
    """Rank (segment, parameter) `values`, which are those of the `chosen` (chain, segment)."""
    counts = chosen.sum(1)
    return RankedSegments(values.T, counts[counts > 0])
