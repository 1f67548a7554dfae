"""Statistics that hold draws themselves: whole columns by groups, or a sample of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, frozen
from mcmcse_dask.engine.column_file import ColumnFile, WrittenColumns
from mcmcse_dask.engine.statistic import Block, Needs, Result, Statistic
from mcmcse_dask.formulas.order_statistics import stratified_places
from mcmcse_dask.kernels.copies import transpose_into


@dataclass(frozen=True)
class Piece:
    """A block's (chain, draw, parameter) values; or in a file, (parameter, chain, draw)."""

    chain: int
    start: int
    values: Floats | WrittenColumns


@dataclass(frozen=True, eq=False)
class OfColumns(Statistic[list[Piece], Result]):
    """A statistic that is finished from all the draws of a few parameters at a time.

    The chains have these `lengths`. Until then the draws wait in memory, or in the temporary `file`
    if there is one.
    """

    lengths: Ints
    file: ColumnFile | None = field(default=None, kw_only=True)
    takes_float32 = cuts = True

    @property
    def needs(self) -> Needs:
        total = int(self.lengths.sum())
        return Needs(kept=0 if self.file else total, columns=total)

    def with_file(self, file: ColumnFile) -> Self:
        return replace(self, file=file)

    def block(self, block: Block) -> list[Piece]:
        """Keep a `block`'s draws: as they are, or in the file, with each parameter's together."""
        if self.file is None:
            return [Piece(block.chain, block.start, block.values)]
        chains, draws, width = block.values.shape
        by_parameter = np.empty((width, chains * draws), block.values.dtype)
        _transpose(block.values, 0, by_parameter, np.arange(chains) * draws)
        written = self.file.put(by_parameter.reshape(width, chains, draws))
        return [Piece(block.chain, block.start, written)]

    def combine(self, left: list[Piece], right: list[Piece]) -> list[Piece]:
        return left + right

    def pooled(self, partial: list[Piece], part: slice) -> Floats:
        """A new (parameter, draw) array of the parameters `part`, with the chains end to end."""
        edges = np.append(0, np.cumsum(self.lengths))
        series = np.empty((part.stop - part.start, edges[-1]))
        for piece in partial:
            chain, start, values = piece.chain, piece.start, piece.values
            if isinstance(values, WrittenColumns):
                by_chain = values[part].swapaxes(0, 1)  # (chain, parameter, draw)
                for first, of_chain in zip(edges[chain:] + start, by_chain, strict=False):
                    series[:, first : first + of_chain.shape[1]] = of_chain
            else:
                _transpose(values, part.start, series, edges[chain : chain + len(values)] + start)
        return series


@dataclass(frozen=True, eq=False)
class PooledColumns(OfColumns[Any]):
    """Apply `function` to the `pooled` draws of a few parameters at a time. It may change them."""

    function: Callable[[Floats], Any]

    def shaped(self, series: Floats) -> Floats:
        """The (parameter, draw) `series` in the shape that `function` takes."""
        return series

    def finish(self, partial: list[Piece], part: slice, columns: slice) -> Any:
        return self.function(self.shaped(self.pooled(partial, part)))


def _transpose(values: Floats, first_column: int, out: Floats, starts: Ints) -> None:
    """Copy (chain, draw, parameter) `values` into the (parameter, draw) array `out`.

    The parameters are taken from `first_column` on, and chain i's draws go from `starts[i]` on.
    """
    origin, scale = np.zeros((len(values), len(out))), np.ones(len(out))
    transpose_into(values, (0, values.shape[1]), first_column, origin, scale, out, starts)


class WholeColumns(PooledColumns):
    """`PooledColumns` for chains of one length, whose function takes (parameter, chain, draw)."""

    def shaped(self, series: Floats) -> Floats:
        return series.reshape(len(series), len(self.lengths), -1)


@dataclass(frozen=True, eq=False)
class SortedSample(Statistic[list[Floats], Floats]):
    """Order statistics at the shares `at`, of a sample of one in `stride` of the `total` draws.

    The result is (share, parameter). Shares outside [0, 1] give ±inf.
    """

    total: int
    stride: int
    at: Floats
    takes_float32 = cuts = True

    @property
    def needs(self) -> Needs:
        return Needs(kept=self.total // self.stride)

    def block(self, block: Block) -> list[Floats]:
        """The sampled draws of a `block`, as one (draw, parameter) array in a list."""
        rows = stratified_places(block.start, block.stop, block.length, self.stride) - block.start
        return [frozen(block.values[:, rows].reshape(-1, block.values.shape[2]), True)]

    def combine(self, left: list[Floats], right: list[Floats]) -> list[Floats]:
        return left + right

    def finish(self, partial: list[Floats], part: slice, columns: slice) -> Floats:
        edges = np.cumsum([0, *map(len, partial)])
        sample = np.empty((part.stop - part.start, edges[-1]))
        for i, rows in enumerate(partial):
            _transpose(rows[None], part.start, sample, edges[i : i + 1])
        sample.sort()
        return order_statistics(sample, np.full(len(sample), sample.shape[1]), self.at[:, None])


def order_statistics(ordered: Floats, counts: Ints, shares: Floats) -> Floats:
    """The values that lie `shares` of the way along each sorted row of `ordered`.

    Row i has `counts[i]` values, and then padding. `shares` and the result are (share, row). A
    share below 0 gives -inf, and one above 1 gives inf.
    """
    if not ordered.size:
        ordered = np.zeros((len(ordered), 1))
    places = np.clip(np.floor(shares * counts), 0, np.maximum(counts - 1, 0)).astype(np.int64)
    values = ordered[np.arange(len(ordered)), places]
    return np.select([shares < 0, shares > 1], [-np.inf, np.inf], values)
