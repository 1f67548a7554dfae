"""Stored arrays that are joined along chains, or put in another order, without being read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints, dense
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.base.settings import setting
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.slices import box_shape

da = Lazy("dask.array")


class Stacked:
    """Stored arrays joined along chains. Shorter ones read as if padded with NaN.

    Part i holds the chains from `edges[i]` to `edges[i + 1]`.
    """

    def __init__(self, parts: Sequence[Stored]) -> None:
        self.parts = parts
        self.edges = np.cumsum([0] + [part.shape[0] for part in parts])
        lengths = {part.shape[1] for part in parts}
        self.shape = (int(self.edges[-1]), max(lengths), *parts[0].shape[2:])
        self.ndim = len(self.shape)
        self.remote = any(part.remote for part in parts)
        dtypes = {np.dtype(np.float64) if part.masked else part.dtype for part in parts}
        if len(lengths) > 1:
            dtypes.add(np.dtype(np.float32))  # so that there is a NaN to pad with
        self.dtype = np.result_type(*dtypes)

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read a (chain, draw, ...) box from the parts that hold its chains, which have no step."""
        wanted = [range(size)[part] for size, part in zip(self.shape, box, strict=True)]
        start, stop = wanted[0].start, wanted[0].stop  # of the chains
        values = np.empty([len(axis) for axis in wanted], self.dtype)
        first_part = int(np.searchsorted(self.edges, start, "right")) - 1
        for i in range(first_part, int(np.searchsorted(self.edges, stop))):
            low, high = max(start, self.edges[i]), min(stop, self.edges[i + 1])
            part = self.parts[i][(slice(low - self.edges[i], high - self.edges[i]), *box[1:])]
            if part.shape == values.shape:  # One part holds the whole box, so it needs no copy.
                return part
            values[low - start : high - start, : part.shape[1]] = part
            if part.shape[1] < values.shape[1]:
                values[low - start : high - start, part.shape[1] :] = np.nan
        return values


def stack(parts: Sequence[Stored]) -> Stored:
    """Join stored arrays along chains, without reading them. Short chains are padded with NaN.

    If one array is Dask's, so is the result, which keeps its graph.
    """
    if not any(is_dask(part.array) for part in parts):
        largest_chunks = np.max([part.chunks for part in parts], axis=0)
        return Stored.in_order(Stacked(parts), tuple(largest_chunks.tolist()))
    longest = max(part.shape[1] for part in parts)
    arrays = []
    for part in parts:
        array = as_dask(part)
        if array.shape[1] < longest:
            padding = da.full((array.shape[0], longest - array.shape[1], *array.shape[2:]), np.nan)
            array = da.concatenate([array, padding], axis=1)
        arrays.append(array)
    return joined_by_dask(da.concatenate(arrays), parts)


def as_dask(stored: Stored) -> Any:
    """A stored array as a (chain, draw, ...) Dask array, with NaN where it is masked."""
    return stored.orient(da.asarray(dense(stored.array) if stored.masked else stored.array))


def joined_by_dask(joined: Any, parts: Sequence[Stored]) -> Stored:
    """The Dask array that was `joined` from some `parts`, as a stored array with their folders."""
    folders = tuple(folder for part in parts for folder in part.folders)
    return replace(Stored.in_order(joined, joined.chunksize), folders=folders)


@dataclass(frozen=True, eq=False)
class Reordered:
    """A stored array whose item i along `axis` is item `order[i]` of the original."""

    stored: Stored
    axis: int
    order: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read a (chain, draw, ...) box, whose slice along `axis` refers to the new order."""
        axis = self.axis
        wanted = self.order[box[axis]]
        values = np.empty(box_shape(self.shape, box), self.dtype)
        # The wanted items may lie anywhere, so they are fetched a block of whole chunks at a time.
        chunk = self.stored.chunks[axis]
        items_in_a_block = setting("block-size") * len(wanted) // max(values.nbytes, 1)
        block_of_item = wanted // (max(items_in_a_block // chunk, 1) * chunk)
        for block in np.unique(block_of_item):
            inside = block_of_item == block
            low, high = wanted[inside].min(), wanted[inside].max()
            span = self.stored[(*box[:axis], slice(low, high + 1), *box[axis + 1 :])]
            values.swapaxes(0, axis)[inside] = span.swapaxes(0, axis)[wanted[inside] - low]
        return values


def reorder(stored: Stored, axis: int, order: Ints) -> Stored:
    """The array with its chains (`axis` 0) or draws (`axis` 1) taken in this `order`.

    An array in memory is copied. Any other stays unread.
    """
    if not (isinstance(stored.array, np.ndarray) or is_dask(stored.array)):
        return Stored.in_order(Reordered(stored, axis, order), stored.chunks)
    oriented = stored.orient(stored.array)
    array = oriented[order] if axis == 0 else oriented[:, order]
    chunks = array.chunksize if is_dask(array) else None
    return replace(Stored.in_order(array, chunks), folders=stored.folders)
