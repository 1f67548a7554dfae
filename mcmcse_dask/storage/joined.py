"""Stored arrays that are laid end to end, or side by side, without being read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.storage.arrays import Box, Stored
from mcmcse_dask.storage.combined import as_dask, joined_by_dask
from mcmcse_dask.storage.slices import box_shape, uneven_overlaps

da = Lazy("dask.array")


class EndToEnd:
    """Stored arrays joined along draws. `lengths` are the draws of each (part, chain).

    Shorter chains read as if padded with NaN.
    """

    def __init__(self, parts: Sequence[Stored], lengths: Ints) -> None:
        self.parts = parts
        # Part i holds the draws of chain c from `edges[c, i]` to `edges[c, i + 1]`.
        self.edges = np.vstack([np.zeros_like(lengths[0]), lengths.cumsum(0)]).T
        self.chains_are_alike = bool((lengths == lengths[:, :1]).all())
        self.shape = (lengths.shape[1], int(self.edges.max()), *parts[0].shape[2:])
        self.remote = any(part.remote for part in parts)
        dtypes = {np.dtype(np.float64) if part.masked else part.dtype for part in parts}
        self.dtype = np.result_type(*dtypes) if self.chains_are_alike else np.dtype(np.float64)

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read a (chain, draw, ...) box from the parts that hold its draws."""
        wanted = [range(size)[part] for size, part in zip(self.shape, box, strict=True)]
        values = np.empty([len(axis) for axis in wanted], self.dtype)
        if not values.size:
            return values
        if self.chains_are_alike:
            self._read(box, self.edges[0], values)
            return values
        values[:] = np.nan
        for i, chain in enumerate(wanted[0]):
            self._read((slice(chain, chain + 1), *box[1:]), self.edges[chain], values[i : i + 1])
        return values

    def _read(self, box: tuple[slice, ...], edges: Ints, out: NDArray[Any]) -> None:
        """Copy a box of chains that all have these `edges` into `out`."""
        chains, draws, *elements = box
        for part, taken, placed in uneven_overlaps(draws, edges.tolist()):
            out[:, placed] = self.parts[part][(chains, taken, *elements)]


def end_to_end(parts: Sequence[Stored], lengths: Ints) -> Stored:
    """Join stored arrays along draws. `lengths` are the draws of each (part, chain).

    If one array is Dask's and no chain is padded, so is the result, which keeps its graph.
    """
    is_padded = (lengths != np.array([[part.shape[1]] for part in parts])).any()
    if is_padded or not any(is_dask(part.array) for part in parts):
        largest_chunks = np.max([part.chunks for part in parts], axis=0)
        return Stored.in_order(EndToEnd(parts, lengths), tuple(largest_chunks.tolist()))
    return joined_by_dask(da.concatenate([as_dask(part) for part in parts], axis=1), parts)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """A (chain, draw, column) array, each of whose `columns` is one column of some other array."""

    columns: Sequence[Box]
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.columns[0].stored.shape[:2], len(self.columns)

    @property
    def parts(self) -> list[Stored]:
        return [column.stored for column in self.columns]

    @property
    def remote(self) -> bool:
        return self.columns[0].stored.remote

    def __getitem__(self, box: tuple[slice, ...]) -> Floats:
        """Read a (chain, draw, column) box."""
        chains, draws, wanted = box
        shape = box_shape(self.shape, box)
        values = np.empty((shape[2], shape[0], shape[1]))
        if values.size:
            for out, column in zip(values, self.columns[wanted], strict=True):
                out[:] = column.read(chains, draws)[..., 0]
        return values.transpose(1, 2, 0)


def side_by_side(columns: Sequence[Box]) -> Stored:
    """Join single columns of arrays that have the same chains and draws. Nothing is read."""
    largest_chunks = np.max([column.stored.chunks[:2] for column in columns], axis=0)
    return Stored.in_order(SideBySide(columns), (*largest_chunks.tolist(), 1))


@dataclass(frozen=True, eq=False)
class OneDraw:
    """An array that holds a single draw, with a first axis of length 1 for that draw."""

    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, *self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        return np.asarray(self.array[box[1:]])[None][box[0]]
