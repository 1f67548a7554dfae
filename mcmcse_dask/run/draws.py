"""`Draws`: the part of a run that an analysis asks about, in the form that the engine reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from math import prod
from operator import itemgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.run.angles import Circle
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.layout import Layout, place_of
from mcmcse_dask.run.ranges import Ranges, StoredColumns, stored_columns
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.run.weights import Weights

# `g` is tried on so many draws, to learn how many values it returns.
_TRIAL_DRAWS = 3
# What messages and plots call the log density, which is checked as a parameter is.
LOG_DENSITY_LAYOUT = Layout((Shape("the log density"),))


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
    ensemble, nested, may_be_interleaved, axes_named, statistics, log_likelihood
        As in `Run`.
    burnt
        The most draws that `burn` dropped from a chain.
    burn_found
        Whether that burn was found by ``burn="auto"``.
    thin
        The option of that name.
    checked
        Whether the checks are to be run, as the option `check` says.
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
    nested: bool = False
    may_be_interleaved: bool = False
    checked: bool = True
    log_likelihood: Sequence[Variable] = ()

    @classmethod
    def of(cls, run: Run) -> Self:
        """Every stored draw of every chain of a run, unweighted."""
        chains = np.arange(run.sizes[0])
        return cls(
            Ranges(stored_columns(run.variables), chains, np.zeros_like(chains), run.max_lengths),
            Layout(tuple(variable.shape for variable in run.variables), run.kind),
            chains if run.chains is None else run.chains,
            ensemble=run.ensemble,
            axes_named=run.axes_named,
            statistics=run.statistics,
            nested=run.nested,
            may_be_interleaved=run.may_be_interleaved,
            log_likelihood=run.log_likelihood,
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

    @property
    def mixes_columns(self) -> bool:
        """Whether a function makes the parameters, and so must be given whole rows."""
        return any(isinstance(transform, Function) for transform in self.transforms)

    def with_weights(self, log_weights: Variable) -> Self:
        """The draws with their importance weights, read now from the variable `log_weights`."""
        ranges = replace(self.ranges, sources=stored_columns([log_weights]))
        logs = [np.vstack(list(ranges.rows(place)))[:, 0] for place in range(self.chains)]
        return replace(self, weights=Weights.of(logs))

    def through(self, g: Any, booleans: bool) -> Self:
        """The draws with the values of the user's function `g` in the place of the parameters.

        `g` is tried on a few draws now, to learn how many values it returns. `booleans` says
        whether every variable is boolean.
        """
        first_draws = next(self.window(0, _TRIAL_DRAWS).ranges.rows(0))
        function, trial = Function.tried(g, first_draws[None], booleans)
        if trial.ndim == 2:  # (chain, draw): one value for each draw
            layout = Layout((Shape("g"),), self.layout.kind)
        else:
            layout = Layout.flat("g", trial[0, 0].size, self.layout.kind)
        return replace(self, layout=layout, transforms=(function,))

    def map(self, transform: Transform) -> Self:
        """The draws with one more transform applied to each block that is read.

        Its values are no longer treated as angles.
        """
        return replace(self, transforms=(*self.transforms, transform), circle=None)

    def weighted(self, power: float = 1.0) -> Self:
        """Each draw times its importance weight to a `power`, as plain, unweighted draws.

        Without weights the values stay as they are. Either way they no longer count as angles.
        """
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
        pick_columns = Function(itemgetter((..., places)))
        circle = None if self.circle is None else self.circle.take(places)
        transforms = (*self.transforms, pick_columns)
        return replace(self, layout=layout, circle=circle, transforms=transforms)

    def combined(self, weights: Floats, name: str) -> Self:
        """The draws of one sum of the parameters, with these `weights`, under this `name`."""
        transforms = (*self.transforms, Function(partial(_weighted_sum, weights)))
        return replace(self, layout=Layout((Shape(name),)), transforms=transforms, circle=None)

    @property
    def sampler_view(self) -> "Draws | None":
        """The sampler's statistics as draws of their own, in the columns of `SamplerRows`.

        They cover every step from the first kept draw to the last, even those thinned away.
        None if the run has no statistics of a Hamiltonian sampler.
        """
        variables = self.statistics.hamiltonian
        if not variables:
            return None
        ranges = self.ranges
        steps = np.maximum((ranges.lengths - 1) * ranges.step + 1, 0)
        return Draws(
            Ranges(stored_columns(list(variables.values())), ranges.chains, ranges.first, steps),
            Layout.flat("sampler", 3, "array"),
            self.chain_names,
            (Function(self.statistics.to_rows),),
        )

    @property
    def log_density_view(self) -> "Draws | None":
        """The sampler's log density at these draws, as draws of one parameter; or None."""
        if self.statistics.log_density is None or self.nested:
            return None
        variable, sign = self.statistics.log_density
        # With several steps to a draw there is a column for each, and any of them will do.
        source = StoredColumns(variable.stored, variable.columns[:1])
        return replace(
            self.without_values(LOG_DENSITY_LAYOUT),
            ranges=replace(self.ranges, sources=(source,)),
            transforms=(Function(np.negative),) if sign < 0 else (),
        )

    @property
    def log_likelihood_view(self) -> Self:
        """The log-likelihood at these draws, as draws that have a column for each observation."""
        layout = Layout(tuple(variable.shape for variable in self.log_likelihood))
        ranges = replace(self.ranges, sources=stored_columns(self.log_likelihood))
        return replace(self.without_values(layout), ranges=ranges)

    def without_values(self, layout: Layout) -> Self:
        """The same chains and draws, for some other series whose names are in `layout`."""
        return replace(
            self,
            ranges=replace(self.ranges, sources=()),
            layout=layout,
            transforms=(),
            statistics=Statistics(),
            weights=None,
            circle=None,
            may_be_interleaved=False,
        )

    def last(self) -> Self:
        """The last draw of each chain."""
        return self.window(self.lengths - 1, self.lengths)

    def window(self, start: Ints | int, stop: Ints | int) -> Self:
        """Only the draws start:stop of each chain, as far as it has them.

        Either bound is one number, or an array with one for each chain.
        """
        ranges = self.ranges
        stop = np.minimum(stop, ranges.lengths)
        start = np.clip(start, 0, stop)
        transforms = tuple(
            transform.from_draw(start) if isinstance(transform, Weights) else transform
            for transform in self.transforms
        )
        ranges = replace(ranges, first=ranges.first + start * ranges.step, lengths=stop - start)
        return replace(self, ranges=ranges, transforms=transforms)


def _weighted_sum(weights: Floats, values: Floats) -> Floats:
    return np.asarray(values @ weights)


def _sources_of(ranges: Ranges, places: Sequence[int]) -> tuple[StoredColumns, ...]:
    """The stored arrays and columns that hold the parameters at `places` among those of `ranges`.

    Columns in different chunks become separate sources, so that the chunks between are not read.
    """

    def source_of(place: int) -> int:
        return int(np.searchsorted(ranges.edges, place, "right")) - 1

    sources = []
    for i, neighbours in groupby(places, source_of):
        stored = ranges.sources[i].stored
        columns = ranges.sources[i].columns[list(neighbours) - ranges.edges[i]]
        # Only the chunks along the first axis after chain and draw are told apart.
        columns_per_chunk = prod((*stored.chunks[2:3], *stored.shape[3:]))
        chunk_changes = np.flatnonzero(np.diff(columns // columns_per_chunk)) + 1
        sources += [StoredColumns(stored, part) for part in np.split(columns, chunk_changes)]
    return tuple(sources)
