"""Sums over draws of something that also looks at the `halo` draws before each.

A partial result carries its first and last `halo` draws, and the draws at a seam are counted
when its two sides meet. So nothing is read twice, and a halo may be longer than a block.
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
        kept = range(self.values.shape[2])[start:stop]
        values = self.values[..., start:stop].copy()
        return Series(values, self.chain, self.start + kept.start, self.length, self.columns)

    def then(self, other: "Series") -> "Series":
        values = np.concatenate([self.values, other.values], axis=2)
        return Series(values, self.chain, self.start, self.length, self.columns)


@dataclass(frozen=True)
class Stretch:
    """Totals so far, and the draws at each end that has a neighbour in the same chain."""

    totals: Totals
    head: Series | None
    tail: Series | None
    draws: int  # How many draws lie between head and tail, if those are ends of one chain.


@dataclass(frozen=True, eq=False)
class Windowed(Statistic[Stretch, NDArray[Any]]):
    """The base of statistics of (x - origin)·scale. The origin may differ between chains."""

    origin: Floats
    scale: Floats

    @property
    @abstractmethod
    def halo(self) -> int: ...

    @abstractmethod
    def measure(self, series: Series) -> NDArray[Any]:
        """The sum over the draws that follow the first `halo`."""

    @property
    def trailing(self) -> int:
        """How many zeros after a chain's end count as draws."""
        return 0

    @property
    def needs(self) -> Needs:
        return Needs(rows=4 * self.halo)

    def key(self, series: Series) -> int:
        """Totals with the same key are added."""
        return 0

    def _totals(self, series: Series) -> Totals:
        return (
            {self.key(series): self.measure(series)} if series.values.shape[2] > self.halo else {}
        )

    def block(self, block: Block) -> Stretch:
        opens, closes, halo = block.start == 0, block.stop == block.length, self.halo
        origin = self.origin[block.chains] if self.origin.ndim == 2 else self.origin[None]
        origin = np.broadcast_to(origin[:, block.columns], block.values.shape[::2])
        values = to_series(
            block.values, origin, self.scale[block.columns], halo * opens, self.trailing * closes
        )
        series = Series(
            values, block.chain, block.start - halo * opens, block.length, block.columns
        )
        draws = values.shape[2]
        head = None if opens else series.cut(0, halo)
        tail = None if closes else series.cut(max(draws - halo, 0), None)
        return Stretch(self._totals(series), head, tail, draws)

    def combine(self, left: Stretch, right: Stretch) -> Stretch:
        totals, head, tail, halo = (
            _added(left.totals, right.totals),
            left.head,
            right.tail,
            self.halo,
        )
        if left.tail is not None and right.head is not None:
            seam = left.tail.then(right.head)
            totals = _added(totals, self._totals(seam))
            if head is not None and left.draws < halo:
                head = seam.cut(0, halo)
            if tail is not None and right.draws < halo:
                tail = seam.cut(max(seam.values.shape[2] - halo, 0), None)
        else:
            # Whole chain ends lie in between, so neither end can grow any more.
            return Stretch(totals, head, tail, halo)
        return Stretch(totals, head, tail, left.draws + right.draws)

    def finish(self, partial: Stretch, part: slice, columns: slice) -> NDArray[Any]:
        return partial.totals[0][..., part]


def _added(left: Totals, right: Totals) -> Totals:
    return left | {key: left[key] + value if key in left else value for key, value in right.items()}
