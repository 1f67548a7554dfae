"""Sums over draws of something that also looks at the `halo` draws before each.

A partial result carries its first and last `halo` draws, and the draws at a boundary between
blocks are counted when its two sides meet. So nothing is read twice, and a halo may be longer
than a block.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.lags import to_series

Totals = dict[int, NDArray[Any]]


@dataclass(frozen=True)
class Series:
    """Standardised (parameter, chain, draw) values, zero beyond the ends of the chain."""

    values: Floats
    chain: int
    start: int  # The draw that the values begin with; negative within the padding.
    length: int
    columns: slice

    def cut(self, start: int, stop: int | None) -> "Series":
        """A copy of the values start:stop, counted from the beginning of this series."""
        kept = range(self.values.shape[2])[start:stop]
        values = self.values[..., start:stop].copy()
        return Series(values, self.chain, self.start + kept.start, self.length, self.columns)

    def then(self, other: "Series") -> "Series":
        """This series followed by the `other`, which continues the same chains."""
        values = np.concatenate([self.values, other.values], axis=2)
        return Series(values, self.chain, self.start, self.length, self.columns)


@dataclass(frozen=True)
class HaloState:
    """The `totals` of some consecutive draws, and up to a halo of the draws at either end.

    `head` is None at the start of a chain, and `tail` at its end, where no neighbour needs them.
    """

    totals: Totals
    head: Series | None
    tail: Series | None
    draws: int  # How many draws lie between head and tail, if those are ends of one chain.


@dataclass(frozen=True, eq=False)
class Windowed(Statistic[HaloState, NDArray[Any]]):
    """The base of sums over draws whose terms also look at the `halo` draws before each.

    The draws are taken as (x - origin)·scale. `scale` has a value for each parameter. So has
    `origin`, or else it is (chain, parameter).
    """

    origin: Floats
    scale: Floats

    @property
    @abstractmethod
    def halo(self) -> int:
        """How many earlier draws each draw's term looks at."""

    @abstractmethod
    def measure(self, series: Series) -> NDArray[Any]:
        """The sum of the terms of the draws of a `series` that follow its first `halo`."""

    @property
    def trailing(self) -> int:
        """How many zeros after a chain's end count as draws."""
        return 0

    @property
    def needs(self) -> Needs:
        return Needs(rows=4 * self.halo)

    def key(self, series: Series) -> int:
        """The key of the total to which a `series` adds. By default there is only one."""
        return 0

    def _totals(self, series: Series) -> Totals:
        """The `measure` of a `series`, under its key; or nothing, if no draw follows the halo."""
        if series.values.shape[2] <= self.halo:
            return {}
        return {self.key(series): self.measure(series)}

    def block(self, block: Block) -> HaloState:
        """Standardise a `block`, pad it with zeros where its chains end, and measure it."""
        halo = self.halo
        starts_chain, ends_chain = block.start == 0, block.stop == block.length
        zeros_before = halo if starts_chain else 0
        zeros_after = self.trailing if ends_chain else 0
        chains, _, width = block.values.shape
        origin = self.origin[block.chains] if self.origin.ndim == 2 else self.origin[None]
        origin = np.broadcast_to(origin[:, block.columns], (chains, width))
        scale = self.scale[block.columns]
        values = to_series(block.values, origin, scale, zeros_before, zeros_after)
        series = Series(
            values, block.chain, block.start - zeros_before, block.length, block.columns
        )
        draws = values.shape[2]
        head = None if starts_chain else series.cut(0, halo)
        tail = None if ends_chain else series.cut(max(draws - halo, 0), None)
        return HaloState(self._totals(series), head, tail, draws)

    def combine(self, left: HaloState, right: HaloState) -> HaloState:
        """Add the totals of two neighbours, and those of the draws around their boundary."""
        halo = self.halo
        totals = _added(left.totals, right.totals)
        head, tail = left.head, right.tail
        if left.tail is None or right.head is None:
            # Whole chain ends lie in between, so neither end can grow any more.
            return HaloState(totals, head, tail, halo)
        boundary = left.tail.then(right.head)
        totals = _added(totals, self._totals(boundary))
        # A side with fewer draws than the halo fills up its outer end from the other side.
        if head is not None and left.draws < halo:
            head = boundary.cut(0, halo)
        if tail is not None and right.draws < halo:
            tail = boundary.cut(max(boundary.values.shape[2] - halo, 0), None)
        return HaloState(totals, head, tail, left.draws + right.draws)

    def finish(self, partial: HaloState, part: slice, columns: slice) -> NDArray[Any]:
        return partial.totals[0][..., part]


def _added(left: Totals, right: Totals) -> Totals:
    """The union of two dicts of totals, in which those that share a key are added."""
    return left | {key: left[key] + value if key in left else value for key, value in right.items()}
