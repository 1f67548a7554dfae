"""The one view of draws that the engine reads and the analyses ask about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from math import prod
from operator import itemgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.settings import setting
from mcmcse_dask.draws.model.circle import Circle
from mcmcse_dask.draws.model.function import Function
from mcmcse_dask.draws.model.layout import Layout, place_of
from mcmcse_dask.draws.model.sampler import SamplerRows
from mcmcse_dask.draws.model.source import Box, Shape, Source, Stored, Variable
from mcmcse_dask.draws.model.weights import Weights
from mcmcse_dask.kernels.compiled import Floats, Ints


@dataclass(frozen=True, eq=False)
class Slab:
    """Consecutive parameters that lie in one stored array, and their columns there."""

    stored: Stored
    columns: Ints


def slabs_of(variables: Sequence[Variable]) -> tuple[Slab, ...]:
    runs = groupby(variables, key=lambda variable: variable.stored)
    return tuple(Slab(stored, np.concatenate([v.columns for v in run])) for stored, run in runs)


@dataclass(frozen=True, eq=False)
class Ranges:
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

    def boxes(self, columns: slice) -> list[Box]:
        """What must be read for these parameters."""
        start, stop = columns.start, columns.stop
        low, high = np.searchsorted(self.edges, [start, stop - 1], "right")
        return [
            Box.around(slab.stored, slab.columns[max(start - edge, 0) : stop - edge])
            for slab, edge in zip(
                self.slabs[low - 1 : high], self.edges[low - 1 : high], strict=True
            )
        ]

    def where(self, place: int, count: int, start: int, stop: int) -> tuple[slice, slice]:
        """Where draws start:stop of `count` chains from `place` are stored."""
        chain, first, step = int(self.chains[place]), int(self.first[place]), self.step
        return slice(chain, chain + count), slice(
            first + start * step, first + (stop - 1) * step + 1, step
        )

    def rows(self, place: int) -> Iterator[Floats]:
        """One chain's (draw, parameter) values in order, a block at a time, read right here."""
        chunk = max(1, *(slab.stored.chunks[1] for slab in self.slabs))
        boxes = self.boxes(slice(0, self.width))
        stride = max(setting("block-size") // (8 * sum(b.width for b in boxes) * chunk), 1) * chunk
        length = int(self.lengths[place])
        for start in range(0, length, stride):
            where = self.where(place, 1, start, min(start + stride, length))
            yield np.hstack([box.read(*where)[0] for box in boxes], dtype=np.float64)


class Transform(Protocol):
    """A function of (chain, draw, parameter) values, told which parameters they are."""

    def __call__(self, values: Floats, columns: slice) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Draws:
    """Ranges, the transforms applied to each block of them, and the names of the outcome."""

    ranges: Ranges
    layout: Layout
    chain_names: NDArray[Any]
    transforms: tuple[Transform | Weights, ...] = ()
    ensemble: bool = False
    axes_named: bool = True
    sampler: Source | None = None
    # The most draws that `burn` dropped from a chain; whether it was "auto"; and then `thin`.
    burnt: int = 0
    burn_found: bool = False
    thin: int = 1
    # What makes an estimate more than a plain mean. Angles are already unwrapped by a transform.
    weights: Weights | None = None
    circle: Circle | None = None

    @property
    def lengths(self) -> Ints:
        return self.ranges.lengths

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
        """The outcome is no angle."""
        return replace(self, transforms=(*self.transforms, transform), circle=None)

    def weighted(self, power: float = 1.0) -> Self:
        """Each draw times its weight, if it has one, to a power."""
        steps = () if self.weights is None else (replace(self.weights, power=power),)
        return replace(self, transforms=self.transforms + steps, weights=None, circle=None)

    def take(self, parameters: Sequence[int | str]) -> Self:
        """Only these parameters, by place or label. Before any transform but the user's g."""
        labels, ranges = list(self.layout.labels), self.ranges
        places = [place_of(parameter, labels) for parameter in parameters]
        layout = Layout(tuple(Shape(labels[place]) for place in places))
        if self.transforms:
            return replace(
                self,
                layout=layout,
                circle=self.circle and self.circle.take(places),
                transforms=(*self.transforms, Function(itemgetter((..., places)))),
            )
        slabs = []
        for i, run in groupby(
            places, lambda place: np.searchsorted(ranges.edges, place, "right") - 1
        ):
            stored, columns = (
                ranges.slabs[i].stored,
                ranges.slabs[i].columns[list(run) - ranges.edges[i]],
            )
            # The chunks between two far columns need not be read.
            bands = columns // prod((*stored.chunks[2:3], *stored.shape[3:]))
            slabs += [
                Slab(stored, own) for own in np.split(columns, np.flatnonzero(np.diff(bands)) + 1)
            ]
        return replace(self, layout=layout, ranges=replace(ranges, slabs=tuple(slabs)))

    @property
    def sampler_view(self) -> "Draws | None":
        """The `SamplerRows` of every step from the first draw to the last, thinned away or not."""
        if self.sampler is None:
            return None
        ranges, slabs = self.ranges, slabs_of(self.sampler.variables)
        steps = Ranges(
            slabs,
            ranges.chains,
            ranges.first,
            np.maximum((ranges.lengths - 1) * ranges.step + 1, 0),
        )
        return Draws(
            steps,
            Layout.flat("sampler", 3, "array"),
            self.chain_names,
            (Function(SamplerRows.of(self.sampler)),),
        )

    def window(self, start: Ints | int, stop: Ints | int) -> Self:
        """Draws start:stop of each chain."""
        ranges = self.ranges
        stop = np.minimum(stop, ranges.lengths)
        start = np.clip(start, 0, stop)
        first = ranges.first + start * ranges.step
        steps = tuple(t.from_draw(start) if isinstance(t, Weights) else t for t in self.transforms)
        return replace(
            self, ranges=replace(ranges, first=first, lengths=stop - start), transforms=steps
        )
