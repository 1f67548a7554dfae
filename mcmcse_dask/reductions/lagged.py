"""Autocovariances, cross-covariances, and the share of steps that moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.lags import (
    auto_products,
    cross_products,
    cross_spectra,
    lagged_transforms,
)
from mcmcse_dask.formulas.tiling import Band
from mcmcse_dask.reductions.halo import HaloState, Series, Windowed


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
        """The lagged products of a `series`: (lag, parameter), after a chain axis if `by_chain`."""
        products = auto_products(series.values, self.lags, self.lags)
        return products if self.by_chain else products.sum(0)

    def finish(self, partial: HaloState, part: slice, columns: slice) -> Floats:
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
        """The cross-spectra of a `series`. They add up, and `finish` turns them into products."""
        return cross_spectra(series.values, self.first, self.count)

    def finish(self, partial: HaloState, part: slice, columns: slice) -> Floats:
        return cross_products(partial.totals[0])


@dataclass(frozen=True, eq=False)
class SymmetricCrossProducts(Windowed):
    """The means of `CrossProducts` and of their transposes over a `band`, as (lag, value)."""

    first: int
    count: int
    band: Band

    @property
    def halo(self) -> int:
        return self.first + self.count

    def measure(self, series: Series) -> Floats:
        now, past = lagged_transforms(series.values, self.first, self.count)

        def tile_at(rows: slice, columns: slice) -> Floats:
            spectra = now[:, rows] @ past[:, columns].transpose(0, 2, 1)
            spectra += past[:, rows] @ now[:, columns].transpose(0, 2, 1)
            return cross_products(spectra) / 2

        return self.band.filled(tile_at, self.count)


@dataclass(frozen=True)
class Steps:
    """The `moves` of each chain so far, keyed by the first of the chains that are read together.

    `head` and `tail` are the first and the last draw: such a key, and (chain, parameter) values.
    """

    moves: dict[int, Ints]
    head: tuple[int, Floats]
    tail: tuple[int, Floats]


def _moved(before: Floats, after: Floats) -> Any:
    """Whether any parameter, along the last axis, changed. A NaN does not count as a change."""
    return ((before < after) | (before > after)).any(-1)


class Moves(Statistic[Steps, Ints]):
    """For each chain, the number of steps in which any parameter changed."""

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    def block(self, block: Block) -> Steps:
        """Count each chain's moves within a `block`, and keep its first and last draw."""
        values, chain = block.values, block.chain
        moves = _moved(values[:, :-1], values[:, 1:]).sum(1)
        first_draw, last_draw = values[:, 0].copy(), values[:, -1].copy()
        return Steps({chain: moves}, head=(chain, first_draw), tail=(chain, last_draw))

    def combine(self, left: Steps, right: Steps) -> Steps:
        """Join the counts of two neighbours, with the step between them if they share chains."""
        moves = left.moves | right.moves
        chain, last_draw = left.tail
        next_chain, next_draw = right.head
        if chain == next_chain:
            moves[chain] = left.moves[chain] + right.moves[chain] + _moved(last_draw, next_draw)
        return Steps(moves, left.head, right.tail)

    def finish(self, partial: Steps, part: slice, columns: slice) -> Ints:
        return np.concatenate(list(partial.moves.values()))
