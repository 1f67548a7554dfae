"""Autocovariances, cross-covariances, and the share of steps that moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.lags import auto_products, cross_products, cross_spectra
from mcmcse_dask.reductions.halo import Series, Stretch, Windowed


@dataclass(frozen=True, eq=False)
class AutoProducts(Windowed):
    """Σ x_t·x_(t-k) for k = 0..lags: (lag, parameter), or (chain, lag, parameter) `by_chain`."""

    lags: int
    by_chain: bool = False

    @property
    def halo(self) -> int:
        return self.lags

    @property
    def needs(self) -> Needs:
        return Needs(
            kept=self.lags * (len(self.origin) if self.by_chain else 1), rows=4 * self.lags
        )

    def key(self, series: Series) -> int:
        return series.chain if self.by_chain else 0

    def measure(self, series: Series) -> Floats:
        products = auto_products(series.values, self.lags, self.lags)
        return products if self.by_chain else products.sum(0)

    def finish(self, partial: Stretch, part: slice, columns: slice) -> Floats:
        return np.concatenate([partial.totals[key][..., part] for key in sorted(partial.totals)])


@dataclass(frozen=True, eq=False)
class CrossProducts(Windowed):
    """Σ x_t·x_(t-k)ᵀ for `count` lags from `first`, as (lag, parameter, parameter)."""

    first: int
    count: int

    @property
    def halo(self) -> int:
        return self.first + self.count

    @property
    def needs(self) -> Needs:
        return Needs(joint=True, rows=max(4 * self.halo, 32 * self.count))

    def measure(self, series: Series) -> NDArray[Any]:
        return cross_spectra(series.values, self.first, self.count)

    def finish(self, partial: Stretch, part: slice, columns: slice) -> Floats:
        return cross_products(partial.totals[0])


@dataclass(frozen=True)
class Steps:
    """The moves so far by first chain, and the first and last draw with their chain."""

    moves: dict[int, Ints]
    head: tuple[int, Floats]
    tail: tuple[int, Floats]


def _moved(before: Floats, after: Floats) -> Any:
    return ((before < after) | (before > after)).any(-1)


class Moves(Statistic[Steps, Ints]):
    """For each chain, the number of steps in which any parameter changed."""

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    def block(self, block: Block) -> Steps:
        values, chain = block.values, block.chain
        moves = _moved(values[:, :-1], values[:, 1:]).sum(1)
        return Steps({chain: moves}, (chain, values[:, 0].copy()), (chain, values[:, -1].copy()))

    def combine(self, left: Steps, right: Steps) -> Steps:
        moves, (chain, last) = left.moves | right.moves, left.tail
        if chain == right.head[0]:
            moves[chain] = left.moves[chain] + right.moves[chain] + _moved(last, right.head[1])
        return Steps(moves, left.head, right.tail)

    def finish(self, partial: Steps, part: slice, columns: slice) -> Ints:
        return np.concatenate(list(partial.moves.values()))
