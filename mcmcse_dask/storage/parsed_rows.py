"""Parsed rows, kept in a temporary file so that text is parsed once, in bounded memory."""

import os
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch, scratch_file
from mcmcse_dask.storage.slices import box_shape, uneven_overlaps

_HELD_BYTES = 1 << 20  # kept in memory, before they go to the temporary file
# Rows that are kept together: their (column, row) values, or the offset of those in the file.
_Batch = Floats | int


class ParsedRows:
    """Rows that are appended, then `finish`ed, and then read as a (row, column) array.

    Each batch of rows lies column by column, so one variable is cheap to read alone.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, width: int) -> None:
        self.shape = (0, width)
        self._edges = [0]  # Batch i holds the rows from `_edges[i]` up to `_edges[i + 1]`.
        self._batches: list[_Batch] = []
        self._waiting: list[Floats] = []
        self._path: str | None = None

    def append(self, rows: Floats) -> None:
        """Add (row, column) values to the end."""
        count, width = self.shape
        self.shape = (count + len(rows), width)
        self._waiting.append(rows)
        if 8 * width * (self.shape[0] - self._edges[-1]) > _HELD_BYTES:
            self._batches.append(self._write(self._take_waiting()))

    def finish(self) -> None:
        """Make the last few rows ready to be read. They stay in memory."""
        if self.shape[0] > self._edges[-1]:
            self._batches.append(self._take_waiting())

    def _take_waiting(self) -> Floats:
        """The (column, row) values of the rows that are in no batch yet, which now make one."""
        waiting, self._waiting = self._waiting, []
        self._edges.append(self.shape[0])
        rows = waiting[0] if len(waiting) == 1 else np.vstack(waiting)
        return np.ascontiguousarray(rows.T)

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
        """The (column, row) values of a batch: from memory, or mapped from the temporary file."""
        batch = self._batches[place]
        if not isinstance(batch, int):
            return batch
        if not os.path.exists(str(self._path)):
            raise InputError(
                f"A worker cannot see {self._path}, the parsed copy of a text file. Convert the "
                "text to zarr first, or point DASK_TEMPORARY_DIRECTORY at a shared folder."
            )
        shape = (self.shape[1], self._edges[place + 1] - self._edges[place])
        return np.memmap(str(self._path), np.float64, "r", offset=batch, shape=shape)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        """Read a box of (row, column) values."""
        rows, columns = key
        values = np.empty(box_shape(self.shape, key))
        for place, taken, placed in uneven_overlaps(rows, self._edges):
            values[placed] = self._values_of(place)[columns, taken].T
        return values
