"""Arrays that are read on demand, seen as (chain, draw, ...) whatever their own axes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints, dense
from mcmcse_dask.base.errors import out_of_sight


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that answers to slices, with the meaning of its axes.

    Attributes
    ----------
    array
        NumPy's, Dask's, or anything that reads on demand.
    axes
        Which of the array's axes holds the chain, the draw, and each further dimension. The first
        is None for a single chain.
    stored_chunks
        The shape of its chunks, in the array's own order, if it has any.
    folders
        Local stores that whoever reads the array must be able to see.
    """

    array: Any
    axes: tuple[int | None, ...]
    stored_chunks: tuple[int, ...] | None = None
    folders: tuple[str, ...] = ()

    @classmethod
    def in_order(cls, array: Any, chunks: tuple[int, ...] | None = None) -> Self:
        """Wrap an array whose own axes are (chain, draw, ...) already."""
        return cls(array, tuple(range(len(array.shape))), chunks)

    def _arrange(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        """Sizes along the array's own axes, put as (chain, draw, ...). No chain axis gives 1."""
        return tuple(1 if axis is None else int(sizes[axis]) for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape as (chain, draw, ...)."""
        return self._arrange(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def remote(self) -> bool:
        """Whether the array says that it is read from a server."""
        return getattr(self.array, "remote", False) is True

    @property
    def in_memory(self) -> bool:
        """Whether the array holds its values, or says that it holds what they are made from."""
        return isinstance(self.array, np.ndarray) or getattr(self.array, "in_memory", False) is True

    @property
    def masked(self) -> bool:
        """Whether this is a masked array of NumPy's, whose masked values read as NaN."""
        return isinstance(self.array, np.ma.MaskedArray)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The (chain, draw, ...) shape of the least that can be read: a chunk, or one draw."""
        if self.stored_chunks is None:
            return (1, 1, *self.shape[2:])
        return tuple(map(min, self._arrange(self.stored_chunks), self.shape))

    def is_filled_by(self, columns: Ints) -> bool:
        """Whether `columns`, flat indices into one draw, are all that it has, and in order."""
        width = prod(self.shape[2:])
        return len(columns) == width and bool((columns == np.arange(width)).all())

    def key(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """Slices over (chain, draw, ...), put in the order of the array's own axes."""
        places = {axis: part for axis, part in zip(self.axes, box, strict=True) if axis is not None}
        return tuple(places[axis] for axis in range(len(places)))

    def orient(self, values: Any) -> Any:
        """Transpose values from the array's own order to (chain, draw, ...)."""
        ordered = values.transpose([axis for axis in self.axes if axis is not None])
        return ordered[None] if self.axes[0] is None else ordered

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read the values in `box`. Both it and the result are over (chain, draw, ...)."""
        values: NDArray[Any] = self.orient(dense(self.array[self.key(box)]))
        check_folders_exist(self.folders)
        return values


def check_folders_exist(folders: Sequence[str]) -> None:
    """Refuse to read from a store that has gone, which zarr would take for an empty one."""
    for folder in folders:
        if not os.path.exists(folder):
            raise out_of_sight(folder)


@dataclass(frozen=True)
class Box:
    """The smallest box of a stored array that holds some of its columns.

    A column is one element of a draw, numbered in C order. `bounds` slice the axes after chain and
    draw. `take` are the wanted columns' places within the box, or None if they fill it in order.
    """

    stored: Stored
    bounds: tuple[slice, ...]
    take: Ints | None

    @classmethod
    def around(cls, stored: Stored, columns: Ints) -> Self:
        """The smallest box of `stored` that holds `columns`, flat indices into one draw."""
        if not stored.shape[2:]:
            return cls(stored, (), None)
        if stored.is_filled_by(columns):
            return cls(stored, tuple(slice(0, size) for size in stored.shape[2:]), None)
        indices = np.unravel_index(columns, stored.shape[2:])
        bounds = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in indices)
        sizes = [bound.stop - bound.start for bound in bounds]
        within = [axis - bound.start for axis, bound in zip(indices, bounds, strict=True)]
        take = np.ravel_multi_index(within, sizes)
        fills_the_box = np.array_equal(take, np.arange(prod(sizes)))
        return cls(stored, bounds, None if fills_the_box else take)

    @property
    def width(self) -> int:
        """The number of columns in the box, wanted or not."""
        return prod(bound.stop - bound.start for bound in self.bounds)

    def columns(self, values: NDArray[Any]) -> NDArray[Any]:
        """The wanted (chain, draw, column) values, from those of the whole box."""
        values = values.reshape(*values.shape[:2], -1)
        return values if self.take is None else values.take(self.take, axis=2)

    def read(self, chains: slice, draws: slice) -> NDArray[Any]:
        """Read the wanted columns of some chains and draws, as (chain, draw, column)."""
        return self.columns(self.stored[(chains, draws, *self.bounds)])
