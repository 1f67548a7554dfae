"""Parsed rows, kept in a temporary file so that text is parsed once, in bounded memory."""

import os
import tempfile
import weakref
from bisect import bisect_right
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import in_scratch

_HELD_BYTES = 1 << 20


class ParsedRows:
    """Rows appended by chain, then read as a (chain, draw, column) array padded with NaN.

    Each appended segment lies column by column, so one variable is cheap to read alone. All the
    rows must have been appended before anything is asked of it.
    """

    dtype, ndim = np.dtype(np.float64), 3

    def __init__(self, width: int) -> None:
        self.width, self.skip = width, 0
        self._ends: dict[float, list[int]] = {}
        self._segments: dict[
            float, list[Floats | int]
        ] = {}  # the rows, or their offset in the file
        self._path: str | None = None
        self._held = 0
        self.chain_of_row: list[Floats] = []  # piece by piece, in a table that names its chains
        self.repeats: list[Floats] = []  # the weights of rows that were repeated by them

    def append(self, chain: float, rows: Floats) -> None:
        ends = self._ends.setdefault(chain, [0])
        ends.append(ends[-1] + len(rows))
        self._held += rows.nbytes
        small = self._held <= _HELD_BYTES
        self._segments.setdefault(chain, []).append(rows.T.copy() if small else self._write(rows))

    def _write(self, rows: Floats) -> int:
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
        return sorted(self._ends)

    @cached_property
    def lengths(self) -> Ints:
        return np.array(
            [max(self._ends[chain][-1] - self.skip, 0) for chain in self.chains], np.int64
        )

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return len(self._ends), int(self.lengths.max(initial=0)), self.width

    def _segment(self, segment: Floats | int, rows: int) -> Any:
        if not isinstance(segment, int):
            return segment
        if not os.path.exists(str(self._path)):
            raise InputError(
                f"A worker cannot see {self._path}, the parsed copy of a text file. Convert the "
                "text to zarr first, or point DASK_TEMPORARY_DIRECTORY at a shared folder."
            )
        return np.memmap(str(self._path), np.float64, "r", segment, (self.width, rows))

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        chains, draws = self.chains[key[0]], range(self.skip, self.skip + self.shape[1])[key[1]]
        values = np.full((len(chains), len(draws), len(range(self.width)[key[2]])), np.nan)
        for out, chain in zip(values, chains, strict=True):
            ends = self._ends[chain]
            for i in range(bisect_right(ends, draws.start) - 1, len(ends) - 1):
                first, last = (
                    max(-((draws.start - end) // draws.step), 0) for end in ends[i : i + 2]
                )
                if first >= len(draws):
                    break
                if inside := draws[first:last]:
                    rows = slice(inside[0] - ends[i], inside[-1] - ends[i] + 1, draws.step)
                    out[first:last] = self._segment(
                        self._segments[chain][i], ends[i + 1] - ends[i]
                    )[key[2], rows].T
        return values
