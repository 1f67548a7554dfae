"""A named variable, whose draws lie in some columns of a stored array."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.arrays import Box, Stored
from mcmcse_dask.storage.slices import box_shape


@dataclass(frozen=True)
class Shape:
    """A variable's name, and the dimensions of one draw of it. A dimension may lack labels."""

    name: str
    sizes: Mapping[Hashable, int] = field(default_factory=dict)
    coords: Mapping[Hashable, NDArray[Any]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of elements in one draw."""
        return prod(self.sizes.values())

    def ticks(self, dim: Hashable) -> NDArray[Any]:
        """The labels along `dim`, which are 0, 1, ... if it has none."""
        return self.coords[dim] if dim in self.coords else np.arange(self.sizes[dim])

    def labels_at(self, places: Ints) -> list[str]:
        """The `labels` of only the elements at these `places`."""
        if not self.sizes:
            return [self.name] * len(places)
        indices = np.unravel_index(places, tuple(self.sizes.values()))
        axes = [self.ticks(dim)[index] for dim, index in zip(self.sizes, indices, strict=True)]
        return [f"{self.name}[{', '.join(map(str, ticks))}]" for ticks in zip(*axes, strict=True)]

    def labels(self) -> list[str]:
        """The name of each element, such as ``theta[Choate, 2]``."""
        if not self.sizes:
            return [self.name]
        axes = map(self.ticks, self.sizes)
        *leading, last = (axis.tolist() if axis.dtype.kind in "iu" else axis for axis in axes)
        starts = [f"{self.name}["]
        for ticks in leading:
            starts = [f"{start}{tick!s}, " for start in starts for tick in ticks]
        return [f"{start}{tick!s}]" for start in starts for tick in last]


@dataclass(frozen=True, eq=False)
class Variable:
    """A shape, and for each of its elements, the column of `stored` that holds the draws.

    `original_kind` is NumPy's letter for the type of its values, where they are stored as floats
    for the sake of their neighbours.
    """

    shape: Shape
    stored: Stored
    columns: Ints
    original_kind: str | None = None

    @classmethod
    def whole(cls, shape: Shape, stored: Stored) -> Self:
        """A variable that fills its array."""
        return cls(shape, stored, np.arange(shape.width))

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the values. What can be masked counts as a float."""
        return self.original_kind or ("f" if self.stored.masked else self.stored.dtype.kind)

    def read(self) -> NDArray[Any]:
        """All the values, as (chain, draw, element)."""
        return Box.around(self.stored, self.columns).read(slice(None), slice(None))

    def renamed(self, name: str) -> Self:
        return replace(self, shape=replace(self.shape, name=name))

    def take(self, dim: Hashable, places: Ints) -> Self:
        """The variable with only these places along `dim`."""
        shape = self.shape
        columns = self.columns.reshape(tuple(shape.sizes.values()))
        kept = columns.take(places, axis=list(shape.sizes).index(dim)).ravel()
        sizes = {**shape.sizes, dim: len(places)}
        coords = {**shape.coords, dim: shape.ticks(dim)[places]}
        return replace(self, shape=Shape(shape.name, sizes, coords), columns=kept)


@dataclass(frozen=True, eq=False)
class VariableView:
    """A variable as a (chain, draw, ...) array of its own, which reads on demand.

    `origin` is the `Run` that it was taken from, less the variables, if that is known.
    """

    variable: Variable
    origin: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.variable.stored.shape[:2], *self.variable.shape.sizes.values())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.variable.stored.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The (chain, draw, ...) shape of a chunk. In a shared array, it spans the variable."""
        stored = self.variable.stored
        if stored.shape == self.shape:
            return stored.chunks
        return (*stored.chunks[:2], *self.shape[2:])

    def made_of(self) -> list[Any]:
        """What decides the values, for a fingerprint."""
        return [self.variable.stored, self.variable.columns, self.shape]

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Read the values at `key`: a slice or an integer for each of (chain, draw, ...)."""
        # An integer is read as a slice of one, and its axis is dropped at the end.
        box = tuple(at if isinstance(at, slice) else slice(at, at + 1 or None) for at in key)
        shape = box_shape(self.shape, box)
        values = np.empty(shape, self.dtype)
        if values.size:
            columns = self.variable.columns.reshape(self.shape[2:])[box[2:]].ravel()
            values = Box.around(self.variable.stored, columns).read(*box[:2]).reshape(shape)
        return values[tuple(slice(None) if isinstance(at, slice) else 0 for at in key)]


def is_numeric(name: object, dtype: Any) -> bool:
    """Whether the variable `name`, of this type, can be averaged. A complex one is refused."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass its real and imaginary parts as two variables.")
    return dtype.kind in "biuf"
