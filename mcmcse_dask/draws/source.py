"""What every container and reader comes down to: named variables over arrays not yet read."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.errors import Notes
from mcmcse_dask.kernels.compiled import Ints


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that answers to slices, and the axes that hold (chain, draw, ...).

    The array is NumPy's, Dask's, or anything that reads on demand. A single chain has no axis.
    """

    array: Any
    axes: tuple[int | None, ...]
    stored_chunks: tuple[int, ...] | None = None

    def _arrange(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(1 if axis is None else int(sizes[axis]) for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._arrange(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def masked(self) -> bool:
        return isinstance(self.array, np.ma.MaskedArray)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The smallest piece that can be read. Without chunks that is one draw."""
        if self.stored_chunks is None:
            return (1, 1, *self.shape[2:])
        return tuple(map(min, self._arrange(self.stored_chunks), self.shape))

    def key(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """Slices over (chain, draw, ...), in the order of the array's own axes."""
        places = {axis: part for axis, part in zip(self.axes, box, strict=True) if axis is not None}
        return tuple(places[axis] for axis in range(len(places)))

    def orient(self, values: Any) -> Any:
        """Values in the array's own order, as (chain, draw, ...)."""
        ordered = values.transpose([axis for axis in self.axes if axis is not None])
        return ordered[None] if self.axes[0] is None else ordered

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        values: NDArray[Any] = self.orient(dense(self.array[self.key(box)]))
        return values


def dense(values: Any) -> NDArray[Any]:
    """A plain array, with NaN for what is masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


@dataclass(frozen=True)
class Shape:
    """A variable's name and the axes of one draw of it. An axis may lack a coordinate."""

    name: str
    sizes: Mapping[Hashable, int] = field(default_factory=dict)
    coords: Mapping[Hashable, NDArray[Any]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return prod(self.sizes.values())

    def ticks(self, dim: Hashable) -> NDArray[Any]:
        return self.coords[dim] if dim in self.coords else np.arange(self.sizes[dim])

    def labels(self) -> list[str]:
        if not self.sizes:
            return [self.name]
        ticks = [[str(tick) for tick in self.ticks(dim)] for dim in self.sizes]
        return [f"{self.name}[{', '.join(cell)}]" for cell in product(*ticks)]


@dataclass(frozen=True, eq=False)
class Variable:
    """A shape, and where each of its elements lies among the columns of a stored array."""

    shape: Shape
    stored: Stored
    columns: Ints

    @classmethod
    def whole(cls, shape: Shape, stored: Stored) -> Self:
        return cls(shape, stored, np.arange(shape.width))

    def take(self, dim: Hashable, places: Ints) -> Self:
        """Keep these places along `dim`."""
        shape = self.shape
        columns = self.columns.reshape(tuple(shape.sizes.values()))
        kept = columns.take(places, axis=list(shape.sizes).index(dim)).ravel()
        sizes, coords = {**shape.sizes, dim: len(places)}, {dim: shape.ticks(dim)[places]}
        return replace(
            self, shape=Shape(shape.name, sizes, {**shape.coords, **coords}), columns=kept
        )


@dataclass(frozen=True, eq=False)
class VariableView:
    """A variable as a (chain, draw, ...) array that reads on demand."""

    variable: Variable
    lengths: Ints | None = None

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
        stored = self.variable.stored
        return (
            stored.chunks if stored.shape == self.shape else (*stored.chunks[:2], *self.shape[2:])
        )

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        box = tuple(
            part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key
        )
        shape = [len(range(size)[part]) for size, part in zip(self.shape, box, strict=True)]
        values = np.empty(shape, self.dtype)
        if values.size:
            columns = self.variable.columns.reshape(self.shape[2:])[box[2:]].ravel()
            bounds, take = enclosing(self.variable.stored.shape[2:], columns)
            values = self.variable.stored[(*box[:2], *bounds)].reshape(*shape[:2], -1)
            values = (values if take is None else values.take(take, axis=2)).reshape(shape)
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


def enclosing(shape: tuple[int, ...], columns: Ints) -> tuple[tuple[slice, ...], Ints | None]:
    """The smallest box around some flat `columns`, and their places in it unless that is all."""
    if not shape:
        return (), None
    index = np.unravel_index(columns, shape)
    bounds = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in index)
    sizes = [part.stop - part.start for part in bounds]
    take = np.ravel_multi_index([i - b.start for i, b in zip(index, bounds, strict=True)], sizes)
    return bounds, None if np.array_equal(take, np.arange(prod(sizes))) else take


@dataclass(frozen=True, eq=False)
class Source:
    """The variables of one group. `lengths` is given where the chains' ends are known."""

    variables: list[Variable]
    lengths: Ints | None = None
    chains: NDArray[Any] | None = None
    draws: NDArray[Any] | None = None
    format: str | None = None
    notes: Notes = field(default_factory=Notes)
    # Whether per-parameter results go back as an "array", a "dataarray" or a "dataset".
    kind: str = "dataset"
    # Walkers of an ensemble sampler depend on each other, unlike chains.
    ensemble: bool = False

    @property
    def extent(self) -> tuple[int, int]:
        """The number of chains, and the room for draws in each."""
        chains, draws = self.variables[0].stored.shape[:2]
        return chains, draws
