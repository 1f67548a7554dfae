"""Parsed rows, kept in a temporary file so that text is parsed once, in bounded memory."""

import os
import tempfile
import weakref
from bisect import bisect_right
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch

_HELD_BYTES = 1 << 20  # kept in memory, before the temporary file is begun
# Rows that were appended together: their (column, row) values, or the offset of those in the file.
_Batch = Floats | int


class ParsedRows:
    """Rows appended by chain, then read as a (chain, draw, column) array padded with NaN.

    Each batch of rows lies column by column, so one variable is cheap to read alone. All the rows
    must have been appended before anything is read.

    Attributes
    ----------
    width
        The number of columns.
    skip
        How many rows at the start of each chain are warm-up, which reading leaves out.
    chain_of_row
        Kept for the parser of a table that names its chains: each row's chain, batch by batch.
    repeats
        Kept for the parser of weighted rows: how often each row was repeated, batch by batch.
    """

    dtype = np.dtype(np.float64)
    ndim = 3

    def __init__(self, width: int) -> None:
        self.width = width
        self.skip = 0
        self.chain_of_row: list[Floats] = []
        self.repeats: list[Floats] = []
        # Batch i of a chain holds its rows from `_edges[chain][i]` up to `_edges[chain][i + 1]`.
        self._edges: dict[float, list[int]] = {}
        self._batches: dict[float, list[_Batch]] = {}
        self._path: str | None = None
        self._bytes_appended = 0

    def append(self, chain: float, rows: Floats) -> None:
        """Add (row, column) values to the end of the chain with this label."""
        edges = self._edges.setdefault(chain, [0])
        edges.append(edges[-1] + len(rows))
        self._bytes_appended += rows.nbytes
        batch = rows.T.copy() if self._bytes_appended <= _HELD_BYTES else self._write(rows)
        self._batches.setdefault(chain, []).append(batch)

    def _write(self, rows: Floats) -> int:
        """Add (row, column) values to the temporary file, by columns, and return their offset.

        The file is made on first use, and removed when this object is.
        """
        with in_scratch("the parsed draws") as folder:
            if self._path is None:
                handle, self._path = tempfile.mkstemp(".f8", "mcmcse-", folder)
                os.close(handle)
                weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
            with open(self._path, "ab") as file:
                offset = file.tell()
                file.write(np.ascontiguousarray(rows.T).data)
        return offset

    @cached_property
    def chains(self) -> list[float]:
        """The labels of the chains, sorted, as they lie along the first axis."""
        return sorted(self._edges)

    @cached_property
    def lengths(self) -> Ints:
        """The number of draws in each chain, after the `skip` rows of warm-up."""
        lengths = [max(self._edges[chain][-1] - self.skip, 0) for chain in self.chains]
        return np.array(lengths, np.int64)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of chains, of draws in the longest, and of columns."""
        return len(self._edges), int(self.lengths.max(initial=0)), self.width

    def _values_of(self, batch: _Batch, row_count: int) -> Any:
        """The (column, row) values of a batch: from memory, or mapped from the temporary file."""
        if not isinstance(batch, int):
            return batch
        if not os.path.exists(str(self._path)):
            raise InputError(
                f"A worker cannot see {self._path}, the parsed copy of a text file. Convert the "
                "text to zarr first, or point DASK_TEMPORARY_DIRECTORY at a shared folder."
            )
        shape = (self.width, row_count)
        return np.memmap(str(self._path), np.float64, "r", offset=batch, shape=shape)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        """Read a box of (chain, draw, column) values. Past a chain's end they are NaN."""
        chains = self.chains[key[0]]
        rows = range(self.skip, self.skip + self.shape[1])[key[1]]
        columns = key[2]
        values = np.full((len(chains), len(rows), len(range(self.width)[columns])), np.nan)
        for out, chain in zip(values, chains, strict=True):
            self._read_chain(chain, rows, columns, out)
        return values

    def _read_chain(self, chain: float, rows: range, columns: slice, out: Floats) -> None:
        """Copy some rows and columns of a chain, as far as it goes, into (row, column) `out`."""
        edges = self._edges[chain]
        for i in range(bisect_right(edges, rows.start) - 1, len(edges) - 1):
            batch_start, batch_stop = edges[i], edges[i + 1]
            # Of the wanted rows, `rows[first:end]` lie in this batch.
            first = max(ceil_divide(batch_start - rows.start, rows.step), 0)
            end = max(ceil_divide(batch_stop - rows.start, rows.step), 0)
            if first >= len(rows):
                break
            if inside := rows[first:end]:
                in_batch = slice(inside[0] - batch_start, inside[-1] - batch_start + 1, rows.step)
                batch = self._values_of(self._batches[chain][i], batch_stop - batch_start)
                out[first:end] = batch[columns, in_batch].T
