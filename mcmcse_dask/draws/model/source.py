"""What every container and reader comes down to: named variables over arrays not yet read."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, out_of_sight
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.kernels.compiled import Ints


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that answers to slices, and the axes that hold (chain, draw, ...).

    The array is NumPy's, Dask's, or anything that reads on demand. A single chain has no axis.
    `folders` must be in sight of whoever reads it.
    """

    array: Any
    axes: tuple[int | None, ...]
    stored_chunks: tuple[int, ...] | None = None
    folders: tuple[str, ...] = ()

    def _arrange(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(1 if axis is None else int(sizes[axis]) for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._arrange(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def remote(self) -> bool:
        return getattr(self.array, "remote", False) is True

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
        check_in_sight(self.folders)
        return values


def check_in_sight(folders: Sequence[str]) -> None:
    for folder in folders:
        if not os.path.exists(folder):
            raise out_of_sight(folder)


def dense(values: Any) -> NDArray[Any]:
    """A plain array, with NaN for what is masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


@dataclass(frozen=True)
class Box:
    """The smallest box of a stored array around some of its columns, and their places in it."""

    stored: Stored
    bounds: tuple[slice, ...]
    take: Ints | None  # None if they are all of it, in order.

    @classmethod
    def around(cls, stored: Stored, columns: Ints) -> Self:
        if not stored.shape[2:]:
            return cls(stored, (), None)
        index = np.unravel_index(columns, stored.shape[2:])
        bounds = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in index)
        sizes = [part.stop - part.start for part in bounds]
        take = np.ravel_multi_index(
            [i - b.start for i, b in zip(index, bounds, strict=True)], sizes
        )
        return cls(stored, bounds, None if np.array_equal(take, np.arange(prod(sizes))) else take)

    @property
    def width(self) -> int:
        return prod(part.stop - part.start for part in self.bounds)

    def columns(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the values of the whole box to (chain, draw, column)."""
        values = values.reshape(*values.shape[:2], -1)
        return values if self.take is None else values.take(self.take, axis=2)

    def read(self, chains: slice, draws: slice) -> NDArray[Any]:
        return self.columns(self.stored[(chains, draws, *self.bounds)])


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
        axes = map(self.ticks, self.sizes)
        ticks = [map(str, axis.tolist() if axis.dtype.kind in "iu" else axis) for axis in axes]
        return [f"{self.name}[{', '.join(cell)}]" for cell in product(*ticks)]


@dataclass(frozen=True, eq=False)
class Variable:
    """A shape, and where each of its elements lies among the columns of a stored array."""

    shape: Shape
    stored: Stored
    columns: Ints
    # The kind of its values, where they are held as floats for the sake of others.
    own_kind: str | None = None

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of its values. What can be masked counts as a float."""
        return self.own_kind or ("f" if self.stored.masked else self.stored.dtype.kind)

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
    sampler: "Source | None" = None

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
            values = Box.around(self.variable.stored, columns).read(*box[:2]).reshape(shape)
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


@dataclass(frozen=True, eq=False)
class Source:
    """The variables of one group. Chains are no longer than `lengths`; see `ends` for the rest."""

    variables: list[Variable]
    lengths: Ints | None = None
    chains: NDArray[Any] | None = None
    draws: NDArray[Any] | None = None
    format: str | None = None
    messages: Messages = field(default_factory=Messages)
    # Whether per-parameter results go back as an "array", a "dataarray" or a "dataset".
    kind: str = "dataset"
    # Walkers of an ensemble sampler depend on each other, unlike chains.
    ensemble: bool = False
    # What the user calls the chain and the draw.
    axis_names: tuple[Hashable, Hashable] = ("chain", "draw")
    # Variables that are not analysed, but show where the chains end.
    witnesses: Sequence[Variable] = ()
    # The statistics that the sampler recorded with each draw, named as in `sampler`.
    sampler: "Source | None" = None
    # Of such statistics: the maximum tree depth, if it was recorded.
    max_depth: int | None = None
    # The logs of the draws' importance weights.
    log_weights: Variable | None = None
    # False where a bare array's axes were taken on trust.
    axes_named: bool = True
    # Whether the draws are in another order than they came in.
    reordered: bool = False
    # Where rows were repeated by their weights: for each chain, the draw at which each row ends.
    row_ends: Sequence[Ints] = ()

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of chains, and the room for draws in each."""
        chains, draws = self.variables[0].stored.shape[:2]
        return chains, draws

    @property
    def room(self) -> Ints:
        """The most draws that each chain can have."""
        return np.full(*self.sizes) if self.lengths is None else self.lengths


def is_numeric(name: object, dtype: Any, skipped: list[str]) -> bool:
    """Whether a variable can be averaged. Those that cannot go to `skipped`; complex is refused."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass its real and imaginary parts as two variables.")
    if dtype.kind not in "biuf":
        skipped.append(str(name))
    return dtype.kind in "biuf"


# Each group of a file, as a function that opens it.
Groups = Mapping[str, Callable[[], Source]]
