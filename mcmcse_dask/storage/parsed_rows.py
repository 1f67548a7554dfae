"""Parsed rows, kept so that text is parsed once: in memory if they fit, or in a temporary file."""

import hashlib
import os
import threading
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch, scratch_file, scratch_folder
from mcmcse_dask.base.settings import setting
from mcmcse_dask.base.workers import active_client, this_worker
from mcmcse_dask.storage.slices import box_shape, uneven_overlaps

# Rows are gathered into batches of at least this size. A smaller table always stays in memory.
_BATCH_BYTES = 1 << 20
_SHARE_HELD = 1 / 2  # of `task-memory`, for all the larger tables of a process together
# Rows that are kept together: their (row, column) values, or the offset of those in the file.
_Batch = Floats | int
# Columns are best read so many at a time: they then fill a page of memory in each row.
_COLUMNS_TOGETHER = 512
_IN_MEMORY: WeakSet["ParsedRows"] = WeakSet()  # the larger tables that have no temporary file
_LOCK = threading.Lock()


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
        self._written = 0  # the number of batches, from the first, that are in the file
        self._waiting: list[Floats] = []
        self._folder = scratch_folder()
        self._path: str | None = None

    def append(self, rows: Floats) -> None:
        """Add (row, column) values to the end."""
        count, width = self.shape
        self.shape = (count + len(rows), width)
        self._waiting.append(rows)
        if self._bytes_from(self._edges[-1]) > _BATCH_BYTES:
            self._batches.append(self._take_waiting())
            with _LOCK:
                if self._may_stay_in_memory():
                    _IN_MEMORY.add(self)
                else:
                    self._move_to_file()

    def finish(self) -> None:
        """Make the last few rows ready to be read. They stay in memory."""
        if self.shape[0] > self._edges[-1]:
            self._batches.append(self._take_waiting())

    def __getstate__(self) -> dict[str, Any]:
        """What is sent to another process. A large table goes by way of its temporary file.

        If that cannot be written, the rows themselves are sent.
        """
        with _LOCK, suppress(InputError):
            if self in _IN_MEMORY:
                self._move_to_file()
        return vars(self)

    def made_of(self) -> list[Any]:
        """What decides the values, for a fingerprint: a hash of them, however they are batched."""
        hashed = hashlib.sha256()
        for place in range(len(self._batches)):
            hashed.update(self._values_of(place).tobytes())
        return [self.shape, self._kept, hashed.hexdigest()]

    def _may_stay_in_memory(self) -> bool:
        """Whether the rows so far fit beside those of the other tables in memory.

        On a cluster they would only be sent on, and a worker may have little room.
        """
        if self._written or this_worker() or active_client() is not None:
            return False
        held_bytes = sum(table._bytes_from(0) for table in {self, *_IN_MEMORY})
        return held_bytes <= _SHARE_HELD * setting("task-memory")

    def _bytes_from(self, row: int) -> int:
        """The size of the values from this `row` on."""
        return self.dtype.itemsize * self._kept_count * (self.shape[0] - row)

    def _take_waiting(self) -> Floats:
        """The (row, column) values of the rows that are in no batch yet, which now make one."""
        waiting, self._waiting = self._waiting, []
        self._edges.append(self.shape[0])
        rows = waiting[0] if len(waiting) == 1 else np.vstack(waiting)
        return np.ascontiguousarray(rows)

    def _move_to_file(self) -> None:
        """Add the batches in memory to the temporary file, and keep their offsets instead."""
        with in_scratch("the parsed draws", self._folder):
            if self._path is None:
                self._path = scratch_file(".f8", owner=self, folder=self._folder)
            with open(self._path, "ab") as file:
                offsets: list[_Batch] = []
                for batch in self._batches[self._written :]:
                    offsets.append(file.tell())
                    file.write(np.asarray(batch).data)
        self._batches[self._written :] = offsets
        self._written = len(self._batches)
        _IN_MEMORY.discard(self)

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
