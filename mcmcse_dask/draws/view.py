"""The one view of draws that the engine reads and the analyses ask about."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.draws.layout import Layout, place_of
from mcmcse_dask.draws.source import Shape, Stored, Variable, enclosing
from mcmcse_dask.errors import InputError
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.settings import setting


@dataclass(frozen=True, eq=False)
class Slab:
    """Consecutive parameters that lie in one stored array, and their columns there."""

    stored: Stored
    columns: Ints


def slabs_of(variables: list[Variable]) -> tuple[Slab, ...]:
    runs = groupby(variables, key=lambda variable: variable.stored)
    return tuple(Slab(stored, np.concatenate([v.columns for v in run])) for stored, run in runs)


@dataclass(frozen=True, eq=False)
class Extent:
    """What is read: for each chain its place in the store, first draw and number of draws."""

    slabs: tuple[Slab, ...]
    chains: Ints
    first: Ints
    lengths: Ints
    step: int = 1

    @cached_property
    def edges(self) -> Ints:
        """Where each slab's parameters start."""
        return np.cumsum([0] + [len(slab.columns) for slab in self.slabs])

    @property
    def width(self) -> int:
        return int(self.edges[-1])

    def rows(self, place: int) -> Iterator[Floats]:
        """One chain's (draw, parameter) values in order, a block at a time, read right here."""
        chunk = max(slab.stored.chunks[1] for slab in self.slabs)
        stride = max(setting("block-size") // (8 * self.width * max(chunk, 1)), 1) * max(chunk, 1)
        chain, first, length = (
            int(self.chains[place]),
            int(self.first[place]),
            int(self.lengths[place]),
        )
        boxes = [
            (slab.stored, *enclosing(slab.stored.shape[2:], slab.columns)) for slab in self.slabs
        ]
        for start in range(0, length, stride):
            stop = min(start + stride, length)
            where = (
                slice(chain, chain + 1),
                slice(first + start * self.step, first + stop * self.step, self.step),
            )
            parts = [
                (stored[(*where, *box)].reshape(stop - start, -1), take)
                for stored, box, take in boxes
            ]
            yield np.hstack(
                [part if take is None else part[:, take] for part, take in parts], dtype=np.float64
            )


class Transform(Protocol):
    """A function of (chain, draw, parameter) values, told which parameters they are."""

    def __call__(self, values: Floats, columns: slice) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Function:
    """The user's `g`. Unlike other transforms, it needs every column at once."""

    g: Callable[[Floats], Any]

    def __call__(self, values: Floats, columns: slice) -> Floats:
        # A copy, since g may well write to its argument.
        result = np.asarray(self.g(values.copy()))
        if result.shape[:2] != values.shape[:2] or result.dtype.kind not in "biuf":
            raise InputError(
                f"g must map (..., p) to real numbers (..., k), but made {result.dtype} "
                f"{result.shape} of {values.shape}. Index the last axis, as in x[..., 0]."
            )
        return result.reshape(*values.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class Draws:
    """An extent, the transforms applied to each block of it, and the names of the outcome."""

    extent: Extent
    layout: Layout
    chain_names: NDArray[Any]
    transforms: tuple[Transform, ...] = ()
    ensemble: bool = False

    @property
    def lengths(self) -> Ints:
        return self.extent.lengths

    @property
    def chains(self) -> int:
        return len(self.lengths)

    @property
    def total(self) -> int:
        return int(self.lengths.sum())

    @property
    def length(self) -> int:
        """The mean length of a chain: the n of the formulas."""
        return self.total // self.chains

    @property
    def width(self) -> int:
        return self.layout.width

    def map(self, transform: Transform) -> Self:
        return replace(self, transforms=(*self.transforms, transform))

    def take(self, parameters: Sequence[int | str]) -> Self:
        """Only these parameters, by place or label. Before any transform but the user's g."""
        labels, extent = list(self.layout.labels), self.extent
        places = [place_of(parameter, labels) for parameter in parameters]
        layout = Layout(tuple(Shape(labels[place]) for place in places))
        if self.transforms:
            return replace(
                self,
                layout=layout,
                transforms=(*self.transforms, Function(itemgetter((..., places)))),
            )
        slabs = []
        for i, run in groupby(
            places, lambda place: np.searchsorted(extent.edges, place, "right") - 1
        ):
            slabs.append(
                Slab(extent.slabs[i].stored, extent.slabs[i].columns[list(run) - extent.edges[i]])
            )
        return replace(self, layout=layout, extent=replace(extent, slabs=tuple(slabs)))

    def window(self, start: Ints | int, stop: Ints | int) -> Self:
        """Draws start:stop of each chain."""
        extent = self.extent
        stop = np.minimum(stop, extent.lengths)
        start = np.clip(start, 0, stop)
        first = extent.first + start * extent.step
        return replace(self, extent=replace(extent, first=first, lengths=stop - start))
