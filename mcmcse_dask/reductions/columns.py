"""Statistics that hold draws themselves: whole columns by groups, or a sample of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.column_file import ColumnFile, WrittenColumns
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.order_statistics import picked
from mcmcse_dask.kernels.copies import transpose_into


@dataclass(frozen=True)
class _Piece:
    """A block's (chain, draw, parameter) values; or on a shelf, (parameter, chain, draw)."""

    chain: int
    start: int
    values: Floats | WrittenColumns


@dataclass(frozen=True, eq=False)
class PooledColumns(Statistic[list[_Piece], Any]):
    """`function` of (parameter, draw), with the chains end to end, a few columns at a time.

    It may overwrite them.
    """

    lengths: Ints
    function: Callable[[Floats], Any]
    shelf: ColumnFile | None = None
    takes_float32 = True

    @property
    def needs(self) -> Needs:
        total = int(self.lengths.sum())
        return Needs(kept=0 if self.shelf else total, columns=total)

    def with_file(self, shelf: ColumnFile) -> Self:
        return replace(self, shelf=shelf)

    def block(self, block: Block) -> list[_Piece]:
        if self.shelf is None:
            return [_Piece(block.chain, block.start, block.values)]
        chains, draws, width = block.values.shape
        turned = np.empty((width, chains * draws), block.values.dtype)
        _transpose(block.values, 0, turned, np.arange(chains) * draws)
        return [
            _Piece(block.chain, block.start, self.shelf.put(turned.reshape(width, chains, draws)))
        ]

    def combine(self, left: list[_Piece], right: list[_Piece]) -> list[_Piece]:
        return left + right

    def shaped(self, series: Floats) -> Floats:
        return series

    def finish(self, partial: list[_Piece], part: slice, columns: slice) -> Any:
        edges = np.append(0, np.cumsum(self.lengths))
        series = np.empty((part.stop - part.start, edges[-1]))
        for piece in partial:
            chain, start, values = piece.chain, piece.start, piece.values
            if isinstance(values, WrittenColumns):
                for first, own in zip(
                    edges[chain:] + start, values[part].swapaxes(0, 1), strict=False
                ):
                    series[:, first : first + own.shape[1]] = own
            else:
                _transpose(values, part.start, series, edges[chain : chain + len(values)] + start)
        return self.function(self.shaped(series))


def _transpose(values: Floats, first_column: int, out: Floats, starts: Ints) -> None:
    """`transpose_into`, of every draw as it is."""
    origin, scale = np.zeros((len(values), len(out))), np.ones(len(out))
    transpose_into(values, (0, values.shape[1]), first_column, origin, scale, out, starts)


class WholeColumns(PooledColumns):
    """The same of (parameter, chain, draw), for chains of one length."""

    def shaped(self, series: Floats) -> Floats:
        return series.reshape(len(series), len(self.lengths), -1)


@dataclass(frozen=True, eq=False)
class SortedSample(Statistic[list[Floats], Floats]):
    """One draw in every `stride`, sorted; the rows that lie nearest to the shares `at`.

    `at` is (share, parameter) or (share, 1). Shares outside [0, 1] give ±inf.
    """

    total: int
    stride: int
    at: Floats

    @property
    def needs(self) -> Needs:
        return Needs(kept=self.total // self.stride)

    def block(self, block: Block) -> list[Floats]:
        rows = picked(block.start, block.stop, block.length, self.stride) - block.start
        return [block.values[:, rows].reshape(-1, block.values.shape[2])]

    def combine(self, left: list[Floats], right: list[Floats]) -> list[Floats]:
        return left + right

    def finish(self, partial: list[Floats], part: slice, columns: slice) -> Floats:
        sample = np.concatenate([rows[:, part] for rows in partial]).T.copy()
        sample.sort()
        return order_statistics(sample, np.full(len(sample), sample.shape[1]), self.at)


def order_statistics(ordered: Floats, counts: Ints, shares: Floats) -> Floats:
    """From sorted rows with `counts` values each, those at `shares` (share, row); ±inf outside."""
    ordered = ordered if ordered.size else np.zeros((len(ordered), 1))
    places = np.clip(np.floor(shares * counts), 0, np.maximum(counts - 1, 0)).astype(np.int64)
    found = ordered[np.arange(len(ordered)), places]
    return np.where(shares < 0, -np.inf, np.where(shares > 1, np.inf, found))
