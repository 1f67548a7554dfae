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
from mcmcse_dask.engine.plan import Budget, plan
from mcmcse_dask.engine.statistic import Needs, Request

_WHAT = "the draws that are being sorted"
_BLOCKS_HELD = 4  # Groups of columns up to this many blocks stay in memory.


@dataclass(frozen=True)
class WrittenColumns:
    """Where an array lies in the file, and the shape of each of its rows."""

    file: IO[bytes]
    offset: int
    row: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        size = self.dtype.itemsize * prod(self.row)
        with in_scratch(_WHAT):
            data = os.pread(
                self.file.fileno(), (rows.stop - rows.start) * size, self.offset + rows.start * size
            )
        return np.frombuffer(data, self.dtype).reshape(rows.stop - rows.start, *self.row)


class ColumnFile:
    """The threads of one process may share it. Its file has no name, so it is never left."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end, self._lock = file, 0, threading.Lock()

    def put(self, array: NDArray[Any]) -> WrittenColumns:
        with self._lock:
            offset, self._end = self._end, self._end + array.nbytes
        data, written = array.data.cast("B"), 0
        with in_scratch(_WHAT):
            while written < len(data):
                written += os.pwrite(self._file.fileno(), data[written:], offset + written)
        return WrittenColumns(self._file, offset, array.shape[1:], array.dtype)


def _pays(requests: Sequence[Request], budget: Budget) -> bool:
    """Whether columns that share chunks are too many to hold, and fit in half the free space."""
    ranges, columns = requests[0][0].ranges, sum(s.needs.columns for _, s in requests)
    in_memory = all(isinstance(slab.stored.array, np.ndarray) for slab in ranges.sources)
    if not columns or in_memory:
        return False
    groups = plan(ranges, Needs(kept=columns), Budget(budget.block, columns * ranges.width))
    widest = max(group.columns.stop - group.columns.start for group in groups)
    if widest == 1 or widest * columns <= min(_BLOCKS_HELD * budget.block, budget.task):
        return False
    folder = scratch_folder()
    return (
        os.access(folder, os.W_OK) and 16 * columns * ranges.width < shutil.disk_usage(folder).free
    )


@contextmanager
def shelving(requests: Sequence[Request], budget: Budget) -> Iterator[Sequence[Request]]:
    """The same requests, with a shelf if that pays. They must run in this process."""
    if not _pays(requests, budget):
        yield requests
        return
    with in_scratch(_WHAT) as folder:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
    with file:
        shelf = ColumnFile(file)
        yield [(draws, statistic.with_file(shelf)) for draws, statistic in requests]
