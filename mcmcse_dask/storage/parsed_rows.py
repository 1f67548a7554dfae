"""Parsed rows, kept in a temporary file so that text is parsed once, in bounded memory."""

import os
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch, scratch_file
from mcmcse_dask.storage.slices import box_shape, uneven_overlaps

_HELD_BYTES = 1 << 20  # kept in memory, before they go to the temporary file
# Rows that are kept together: their (row, column) values, or the offset of those in the file.
_Batch = Floats | int
# Columns are best read so many at a time: they then fill a page of memory in each row.
_COLUMNS_TOGETHER = 512


class ParsedRows:
    """Rows that are appended, then `finish`ed, and then read as a (row, column) array.

    The rows have values only for the columns that are `kept`. The others read as NaN.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, kept: Bools) -> None:
        self.shape = (0, len(kept))
        self.chunks = (1, _COLUMNS_TOGETHER)
        self._kept, self._kept_count = kept, int(kept.sum())
        self._edges = [0]  # Batch i holds the rows from `_edges[i]` up to `_edges[i + 1]`.
        self._batches: list[_Batch] = []
        self._waiting: list[Floats] = []
        self._path: str | None = None

    def append(self, rows: Floats) -> None:
        """Add (row, column) values to the end."""
        count, width = self.shape
        self.shape = (count + len(rows), width)
        self._waiting.append(rows)
        if 8 * self._kept_count * (self.shape[0] - self._edges[-1]) > _HELD_BYTES:
            self._batches.append(self._write(self._take_waiting()))

    def finish(self) -> None:
        """Make the last few rows ready to be read. They stay in memory."""
        if self.shape[0] > self._edges[-1]:
            self._batches.append(self._take_waiting())

    def _take_waiting(self) -> Floats:
        """The (row, column) values of the rows that are in no batch yet, which now make one."""
        waiting, self._waiting = self._waiting, []
        self._edges.append(self.shape[0])
        rows = waiting[0] if len(waiting) == 1 else np.vstack(waiting)
        return np.ascontiguousarray(rows)

    def _write(self, values: Floats) -> int:
        """Add a batch to the temporary file, and return its offset there."""
        with in_scratch("the parsed draws"):
            if self._path is None:
                self._path = scratch_file(".f8", owner=self)
            with open(self._path, "ab") as file:
                offset = file.tell()
                file.write(values.data)
        return offset

    def _values_of(self, place: int) -> Any:
        """The (row, column) values of a batch: from memory, or mapped from the temporary file."""
        batch = self._batches[place]
        if not isinstance(batch, int):
            return batch
        if not os.path.exists(str(self._path)):
            raise InputError(
                f"A worker cannot see {self._path}, the parsed copy of a text file. Convert the "
                "text to zarr first, or point DASK_TEMPORARY_DIRECTORY at a shared folder."
            )
        shape = (self._edges[place + 1] - self._edges[place], self._kept_count)
        return np.memmap(str(self._path), np.float64, "r", offset=batch, shape=shape)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        """Read a box of (row, column) values."""
        rows, columns = key
        values = np.empty(box_shape(self.shape, key))
        source: slice | Ints = columns
        target: slice | Bools = slice(None)
        if self._kept_count < self.shape[1]:
            target = self._kept[columns]
            source = (self._kept.cumsum() - 1)[columns][target]
            values[:, ~target] = np.nan
        for place, taken, placed in uneven_overlaps(rows, self._edges):
            values[placed, target] = self._values_of(place)[taken, source]
        return values
