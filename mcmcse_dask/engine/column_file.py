"""A temporary file for the draws of statistics that need whole columns.

Without it, a store whose chunks span many columns is read again for each group that fits in memory.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.files import in_scratch, scratch_folder
from mcmcse_dask.engine.plan import Budget, widest_group
from mcmcse_dask.engine.reading import travelling_dtype
from mcmcse_dask.engine.statistic import Request, ranges_of

_WHAT = "the draws that are being sorted"
_BLOCKS_HELD = 4  # Groups of columns up to this many blocks stay in memory;
_LEAN_SHARE = 1 / 2  # and for a `lean` statistic, up to this share of a task's memory.


@dataclass(frozen=True)
class WrittenColumns:
    """An array that lies `offset` bytes into a `file`. Slicing its first axis reads those rows."""

    file: IO[bytes]
    offset: int
    row_shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        """Read `rows`, a slice with a start and a stop, back from the file."""
        row_bytes = self.dtype.itemsize * prod(self.row_shape)
        count, offset = rows.stop - rows.start, self.offset + rows.start * row_bytes
        with in_scratch(_WHAT):
            data = os.pread(self.file.fileno(), count * row_bytes, offset)
        return np.frombuffer(data, self.dtype).reshape(count, *self.row_shape)


class ColumnFile:
    """A temporary file to which the threads of one process append arrays.

    The file has no name, so it is never left behind.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._end = 0
        self._lock = threading.Lock()

    def __dask_tokenize__(self) -> str:
        """Which file it is makes no difference to a result."""
        return type(self).__name__

    def put(self, array: NDArray[Any]) -> WrittenColumns:
        """Append a C-contiguous `array` to the file, and return the means to read it back."""
        with self._lock:
            offset = self._end
            self._end += array.nbytes
        data, written = array.data.cast("B"), 0
        with in_scratch(_WHAT):
            while written < len(data):
                written += os.pwrite(self._file.fileno(), data[written:], offset + written)
        return WrittenColumns(self._file, offset, array.shape[1:], array.dtype)


def _file_is_worthwhile(requests: Sequence[Request], budget: Budget) -> bool:
    """Whether the whole columns that these requests need should go through a temporary file.

    They should if those that share stored chunks are too many to hold in memory, and all of them
    fit in half the free space on disk.
    """
    ranges = ranges_of(requests)
    column_length = sum(statistic.needs.columns for _, statistic in requests)
    in_memory = all(isinstance(source.stored.array, np.ndarray) for source in ranges.sources)
    if not column_length or in_memory:
        return False
    stays_float32 = all(each.takes_float32 and not draws.transforms for draws, each in requests)
    in_one_array = len(ranges.sources) == 1  # Several are joined in float64.
    dtype = travelling_dtype(ranges) if stays_float32 and in_one_array else np.float64
    column_bytes = np.dtype(dtype).itemsize * column_length
    widest = widest_group(ranges, column_length, budget)
    if all(statistic.needs.lean for _, statistic in requests if statistic.needs.columns):
        can_hold = widest * column_bytes <= _LEAN_SHARE * 8 * budget.task
    else:
        can_hold = widest * column_length <= min(_BLOCKS_HELD * budget.block, budget.task)
    if widest == 1 or can_hold:
        return False
    folder, file_bytes = scratch_folder(), column_bytes * ranges.width
    return os.access(folder, os.W_OK) and 2 * file_bytes < shutil.disk_usage(folder).free


@contextmanager
def with_column_file(requests: Sequence[Request], budget: Budget) -> Iterator[Sequence[Request]]:
    """Yield the `requests`, with a temporary file for their whole columns if that is worthwhile.

    They must then run in this process, as no other can open the file.
    """
    if not _file_is_worthwhile(requests, budget):
        yield requests
        return
    with in_scratch(_WHAT) as folder:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
    with file:
        column_file = ColumnFile(file)
        yield [(draws, statistic.with_file(column_file)) for draws, statistic in requests]
