"""`Draws`: the part of a run that an analysis asks about, in the form that the engine reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from math import prod
from operator import itemgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.settings import setting
from mcmcse_dask.run.angles import Circle
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.layout import Layout, place_of
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.run.weights import Weights
from mcmcse_dask.storage.arrays import Box, Stored

# `g` is tried on so many draws, to learn how many values it returns.
_TRIAL_DRAWS = 3


@dataclass(frozen=True, eq=False)
class StoredColumns:
    """Consecutive parameters that lie in one stored array, and their columns there."""

    stored: Stored
    columns: Ints


def stored_columns(variables: Sequence[Variable]) -> tuple[StoredColumns, ...]:
    """Where the parameters of these variables lie. Neighbours that share an array are joined."""
    neighbours = groupby(variables, key=lambda variable: variable.stored)
    return tuple(
        StoredColumns(stored, np.concatenate([variable.columns for variable in sharing]))
        for stored, sharing in neighbours
    )


@dataclass(frozen=True, eq=False)
class Ranges:
    """Which stored values are read.

    `sources` say where the parameters lie. For each chain there is its place among the stored
    `chains`, its `first` draw, and its number of draws, which are `step` apart.
    """

    sources: tuple[StoredColumns, ...]
    chains: Ints
    first: Ints
    lengths: Ints
    step: int = 1

    @cached_property
    def edges(self) -> Ints:
        """The first parameter of each source, and then the number of parameters."""
        return np.cumsum([0] + [len(source.columns) for source in self.sources])

    @property
    def width(self) -> int:
        return int(self.edges[-1])

    def boxes(self, parameters: slice) -> list[Box]:
        """The boxes that must be read for these parameters."""
        start, stop = parameters.start, parameters.stop
        first, last = np.searchsorted(self.edges, [start, stop - 1], "right") - 1
        boxes = []
        for i in range(first, last + 1):
            source, edge = self.sources[i], self.edges[i]
            columns = source.columns[max(start - edge, 0) : stop - edge]
            boxes.append(Box.around(source.stored, columns))
        return boxes

    def where(self, place: int, count: int, start: int, stop: int) -> tuple[slice, slice]:
        """The stored chains and draws that hold draws start:stop of `count` chains from `place`."""
        chain, first, step = int(self.chains[place]), int(self.first[place]), self.step
        draws = slice(first + start * step, first + (stop - 1) * step + 1, step)
        return slice(chain, chain + count), draws

    def rows(self, place: int) -> Iterator[Floats]:
        """Read one chain in this process, and yield its (draw, parameter) values block by block."""
        chunk = max(1, *(source.stored.chunks[1] for source in self.sources))
        boxes = self.boxes(slice(0, self.width))
        chunk_bytes = 8 * sum(box.width for box in boxes) * chunk
        stride = max(setting("block-size") // chunk_bytes, 1) * chunk
        length = int(self.lengths[place])
        for start in range(0, length, stride):
            where = self.where(place, 1, start, min(start + stride, length))
            yield np.hstack([box.read(*where)[0] for box in boxes], dtype=np.float64)


class Transform(Protocol):
    """A function of (chain, draw, parameter) values, which is told which parameters they are."""

    def __call__(self, values: Floats, columns: slice) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Draws:
    """Some draws of a run, as (chain, draw, parameter), not yet read.

    Attributes
    ----------
    ranges
        What is read. The same ranges apply to the run's weights and statistics.
    layout
        The names of the parameters, after the transforms.
    chain_names
        The label of each chain.
    transforms
        What is applied to each block that is read, in order.
    ensemble, axes_named, statistics
        As in `Run`.
    burnt
        The most draws that `burn` dropped from a chain.
    burn_found
        Whether that burn was found by ``burn="auto"``.
    thin
        The option of that name.
    weights, circle
        What makes an estimate more than a plain mean. A transform has already unwrapped the angles.
    """

    ranges: Ranges
    layout: Layout
    chain_names: NDArray[Any]
    transforms: tuple[Transform | Weights, ...] = ()
    ensemble: bool = False
    axes_named: bool = True
    statistics: Statistics = field(default_factory=Statistics)
    burnt: int = 0
    burn_found: bool = False
    thin: int = 1
    weights: Weights | None = None
    circle: Circle | None = None

    @classmethod
    def of(cls, run: Run) -> Self:
        """Every stored draw of every chain of a run, unweighted."""
        chains = np.arange(run.sizes[0])
        return cls(
            Ranges(stored_columns(run.variables), chains, np.zeros_like(chains), run.room),
            Layout(tuple(variable.shape for variable in run.variables), run.kind),
            chains if run.chains is None else run.chains,
            ensemble=run.ensemble,
            axes_named=run.axes_named,
            statistics=run.statistics,
        )

    @property
    def lengths(self) -> Ints:
        """The number of draws in each chain."""
        return self.ranges.lengths

    @property
    def chains(self) -> int:
        """The number of chains: the m of the formulas."""
        return len(self.lengths)

    @property
    def total(self) -> int:
        """The number of draws in all chains: the N of the formulas."""
        return int(self.lengths.sum())

    @property
    def length(self) -> int:
        """The mean length of a chain: the n of the formulas."""
        return self.total // self.chains

    @property
    def width(self) -> int:
        """The number of parameters: the p of the formulas."""
        return self.layout.width

    def with_weights(self, log_weights: Variable) -> Self:
        """The draws with their importance weights, which are read now, from the same ranges."""
        ranges = replace(self.ranges, sources=stored_columns([log_weights]))
        logs = [np.vstack(list(ranges.rows(place)))[:, 0] for place in range(self.chains)]
        return replace(self, weights=Weights.of(logs))

    def through(self, g: Any, booleans: bool) -> Self:
        """The values of the user's function `g`, in the place of the draws.

        `booleans` says whether every variable is one.
        """
        first_draws = next(self.window(0, _TRIAL_DRAWS).ranges.rows(0))
        function, trial = Function.tried(g, first_draws[None], booleans)
        if trial.ndim == 2:
            layout = Layout((Shape("g"),), self.layout.kind)
        else:
            layout = Layout.flat("g", trial[0, 0].size, self.layout.kind)
        return replace(self, layout=layout, transforms=(function,))

    def map(self, transform: Transform) -> Self:
        """The draws after one more transform, whose values are not taken for angles."""
        return replace(self, transforms=(*self.transforms, transform), circle=None)

    def weighted(self, power: float = 1.0) -> Self:
        """Each draw times its weight to a `power`, as plain draws. Without weights, the draws."""
        if self.weights is None:
            return replace(self, circle=None)
        transforms = (*self.transforms, replace(self.weights, power=power))
        return replace(self, transforms=transforms, weights=None, circle=None)

    def take(self, parameters: Sequence[int | str]) -> Self:
        """The draws of only these parameters, given by place or label."""
        labels = list(self.layout.labels)
        places = [place_of(parameter, labels) for parameter in parameters]
        layout = Layout(tuple(Shape(labels[place]) for place in places))
        if not self.transforms:
            ranges = replace(self.ranges, sources=_sources_of(self.ranges, places))
            return replace(self, layout=layout, ranges=ranges)
        # A transform may need every parameter, so all are read, and these are picked afterwards.
        return replace(
            self,
            layout=layout,
            circle=self.circle and self.circle.take(places),
            transforms=(*self.transforms, Function(itemgetter((..., places)))),
        )

    @property
    def sampler_view(self) -> "Draws | None":
        """The sampler's statistics as draws of their own, in the columns of `SamplerRows`.

        They cover every step from the first kept draw to the last, even those thinned away.
        """
        if not (variables := self.statistics.hamiltonian):
            return None
        ranges = self.ranges
        steps = np.maximum((ranges.lengths - 1) * ranges.step + 1, 0)
        return Draws(
            Ranges(stored_columns(list(variables.values())), ranges.chains, ranges.first, steps),
            Layout.flat("sampler", 3, "array"),
            self.chain_names,
            (Function(self.statistics.to_rows),),
        )

    def last(self) -> Self:
        """The last draw of each chain."""
        return self.window(self.lengths - 1, self.lengths)

    def window(self, start: Ints | int, stop: Ints | int) -> Self:
        """Draws start:stop of each chain. Either bound may differ between the chains."""
        ranges = self.ranges
        stop = np.minimum(stop, ranges.lengths)
        start = np.clip(start, 0, stop)
        transforms = tuple(
            transform.from_draw(start) if isinstance(transform, Weights) else transform
            for transform in self.transforms
        )
        ranges = replace(ranges, first=ranges.first + start * ranges.step, lengths=stop - start)
        return replace(self, ranges=ranges, transforms=transforms)


def _sources_of(ranges: Ranges, places: Sequence[int]) -> tuple[StoredColumns, ...]:
    """Where the parameters at `places` lie, split so that the chunks between them are not read."""
    sources = []
    for i, neighbours in groupby(places, lambda at: np.searchsorted(ranges.edges, at, "right") - 1):
        stored = ranges.sources[i].stored
        columns = ranges.sources[i].columns[list(neighbours) - ranges.edges[i]]
        chunk_of_column = columns // prod((*stored.chunks[2:3], *stored.shape[3:]))
        by_chunk = np.split(columns, np.flatnonzero(np.diff(chunk_of_column)) + 1)
        sources += [StoredColumns(stored, together) for together in by_chunk]
    return tuple(sources)
