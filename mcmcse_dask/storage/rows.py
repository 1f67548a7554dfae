"""Chains made from the rows of a flat table, without reading it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints, ceil_divide
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.base.settings import setting
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.slices import box_shape

# The places of some rows of a table, in rising order.
Rows = range | Ints


def compact(rows: Ints) -> Rows:
    """Rising `rows` as a range if they are evenly spaced, so that they take no memory."""
    steps = np.diff(rows)
    if not len(steps) or steps[0] < 1 or (steps != steps[0]).any():
        return rows
    return range(int(rows[0]), int(rows[-1]) + 1, int(steps[0]))


def as_index(rows: Rows) -> slice | Ints:
    """What to index an array with, to take these rows."""
    return slice(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows


def as_array(rows: Rows) -> Ints:
    return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows


@dataclass(frozen=True, eq=False)
class Repeated:
    """The row of each draw, where row `rows[i]` is repeated up to draw `ends[i]`."""

    rows: Ints
    ends: Ints

    def __len__(self) -> int:
        return int(self.ends[-1])

    def __getitem__(self, draws: slice) -> Ints:
        return self.rows[np.searchsorted(self.ends, as_array(range(len(self))[draws]), "right")]


@dataclass(frozen=True, eq=False)
class TakenRows:
    """A (chain, draw, ...) array whose chain c is the `rows[c]` of a stored array of one chain.

    Shorter chains read as if padded with NaN.
    """

    stored: Stored
    rows: Sequence[Rows | Repeated]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), max(map(len, self.rows)), *self.stored.shape[2:]

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        padded = len(set(map(len, self.rows))) > 1
        return np.dtype(np.float64) if padded or self.stored.masked else self.stored.dtype

    @property
    def parts(self) -> list[Stored]:
        return [self.stored]

    @property
    def remote(self) -> bool:
        return self.stored.remote

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read a (chain, draw, ...) box."""
        chains, draws, *elements = box
        wanted = [rows[draws] for rows in self.rows[chains]]
        shape = box_shape(self.shape, box)
        if len(wanted) == 1 and isinstance(wanted[0], range) and len(wanted[0]) == shape[1] > 0:
            return self._read(wanted[0], elements)[None]
        values = np.empty(shape, self.dtype)
        for chain, rows in zip(values, wanted, strict=True):
            if len(rows) < len(chain):
                chain[len(rows) :] = np.nan
        filled = [(out, rows) for out, rows in zip(values, wanted, strict=True) if len(rows)]
        if not filled:
            return values
        low, high = min(rows[0] for _, rows in filled), max(rows[-1] for _, rows in filled) + 1
        # Chains that take turns are cut from one read of all their rows.
        if high - low <= 2 * sum(len(rows) for _, rows in filled):
            span = self._read(range(low, high), elements)
            for chain, rows in filled:
                chain[: len(rows)] = span[as_array(rows) - low]
        else:
            for chain, rows in filled:
                self._read_scattered(rows, elements, chain)
        return values

    def _read(self, rows: range, elements: Sequence[slice]) -> NDArray[Any]:
        """The (row, ...) values of evenly spaced rows."""
        return self.stored[(slice(0, 1), slice(rows[0], rows[-1] + 1, rows.step), *elements)][0]

    def _read_scattered(self, rows: Rows, elements: Sequence[slice], out: NDArray[Any]) -> None:
        """Copy some rows to the start of `out`, reading a block of the table at a time."""
        if isinstance(rows, range):
            out[: len(rows)] = self._read(rows, elements)
            return
        rows_in_a_block = max(setting("block-size") // (8 * max(prod(out.shape[1:]), 1)), 1)
        block_starts = np.flatnonzero(np.diff(rows // rows_in_a_block)) + 1
        for places in np.split(np.arange(len(rows)), block_starts):
            low, high = rows[places[0]], rows[places[-1]] + 1
            out[places] = self._read(range(low, high), elements)[rows[places] - low]


def take_rows(stored: Stored, rows: Sequence[Rows | Repeated]) -> Stored:
    """A chain for each set of `rows` of an array of one chain. Nothing is read."""
    if len(rows) == 1 and isinstance(rows[0], range) and len(rows[0]) == stored.shape[1]:
        return stored
    first, last = rows[0], rows[-1]
    take_turns = len(first) > 0 and len(last) > 0 and last[:1][0] < first[-1:][0]
    chains_together = len(rows) if take_turns else 1
    chunks = (chains_together, ceil_divide(stored.chunks[1], chains_together), *stored.chunks[2:])
    return Stored.in_order(TakenRows(stored, rows), chunks)


def gather_draws(chains: Ints, draws: Sequence[Rows], length: int, stored: Stored) -> Stored:
    """Read an array, and make its chain c from the draws `draws[c]` of its chain `chains[c]`.

    Each chain of the result is padded with NaN to `length` draws.
    """
    if hasattr(stored.array, "compute"):
        stored = replace(stored, array=stored.array.compute())
    values = stored[(slice(None),) * len(stored.shape)]
    gathered = np.full((len(chains), length, *values.shape[2:]), np.nan)
    for row, chain, places in zip(gathered, chains, draws, strict=True):
        row[: len(places)] = values[chain, as_index(places)]
    return Stored.in_order(gathered)


def gather_rows(stored: Stored, rows: Sequence[Rows]) -> Stored:
    """A copy in memory of what `take_rows` gives. Here the rows may be in any order."""
    first_chain = np.zeros(len(rows), np.int64)
    return gather_draws(first_chain, rows, max(map(len, rows)), stored)


def rows_of_walkers(count: int, walkers: int) -> list[Rows]:
    """Each walker's rows, among `count` that cycle through so many `walkers`."""
    return [range(walker, count, walkers) for walker in range(walkers)]


def by_walker(stored: Stored, walkers: int) -> Stored:
    """A chain for each walker, from an array of one chain whose draws cycle through them."""
    _, count, *elements = stored.shape
    reshapes = isinstance(stored.array, np.ndarray) or is_dask(stored.array)
    if not reshapes or count % walkers:
        return take_rows(stored, rows_of_walkers(count, walkers))
    steps = stored.orient(stored.array)[0].reshape(count // walkers, walkers, *elements)
    chunks = steps.chunksize if is_dask(steps) else None
    return replace(stored, array=steps, axes=(1, 0, *range(2, steps.ndim)), stored_chunks=chunks)
