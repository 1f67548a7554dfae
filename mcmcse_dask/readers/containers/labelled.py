"""Arrays whose dimensions have names, as a run. Datasets and stores both come through here."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.run.axes import Dims, axes_of, looks_swapped, named, sample_dims
from mcmcse_dask.run.roles import LOG_WEIGHT
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable, VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.lazy_arrays import stored_of


@dataclass(frozen=True)
class NamedArray:
    """An array with the names of its dimensions, and xarray's `encoding` of its chunks."""

    dims: Sequence[Any]
    array: Any
    encoding: Mapping[Any, Any] = field(default_factory=dict)


def is_time(attrs: Mapping[Any, Any]) -> bool:
    """Whether these attributes say that numbers stand for dates or durations."""
    return " since " in str(attrs.get("units", "")) or "timedelta" in str(attrs.get("dtype", ""))


def from_labelled(
    arrays: Mapping[Any, NamedArray],
    coords: Mapping[Any, Any],
    dims: Dims,
    log_weights: NamedArray | None = None,
) -> Run:
    """A run of those `arrays` that have a number for each draw. A message names the others.

    `coords` are the labels of each dimension, and `dims` says which are the chain and the draw.
    """
    if not arrays:
        return Run([])
    sizes = {
        dim: size
        for named_array in arrays.values()
        for dim, size in zip(named_array.dims, named_array.array.shape, strict=False)
    }
    chain, draw = axis_names = sample_dims(dims, sizes)
    needed = {draw, chain} if chain in sizes else {draw}
    coords = {dim: _as_text(ticks) for dim, ticks in coords.items()}
    variables, skipped = [], []
    for name, named_array in arrays.items():
        # A complex variable is refused later, and only if it is selected.
        if needed <= set(named_array.dims) and named_array.array.dtype.kind in "biufc":
            variables.append(_variable(str(name), named_array, axis_names, coords))
        else:
            skipped.append(str(name))
    run = Run(variables, chains=coords.get(chain), draws=coords.get(draw), axis_names=axis_names)
    if log_weights and needed <= set(log_weights.dims):
        run = replace(run, log_weights=_variable(LOG_WEIGHT, log_weights, axis_names, {}))
    elif log_weights:
        skipped.append(f"the coordinate {LOG_WEIGHT}")
    _check_sizes([*variables, *filter(None, [run.log_weights])])
    _warn_of_doubtful_dims(run, sizes, dims)
    if skipped:
        run.messages.add(f"Skipped, as they are not numbers for each draw: {listing(skipped)}.")
    return _read_from_origin(run).in_draw_order()


def _as_text(ticks: NDArray[Any]) -> NDArray[Any]:
    """Labels, with any bytes among them decoded."""
    if ticks.dtype.kind not in "SO" or not any(isinstance(tick, bytes) for tick in ticks):
        return ticks
    texts = [tick.decode(errors="replace") if isinstance(tick, bytes) else tick for tick in ticks]
    return np.array(texts, object)


def _variable(
    name: str, given: NamedArray, axis_names: tuple[Hashable, Hashable], coords: Mapping[Any, Any]
) -> Variable:
    """A named array as a (chain, draw, ...) variable, with labels from `coords` where they fit.

    `axis_names` are the array's names for the chain and the draw.
    """
    stored = stored_of(given.array, axes_of(list(given.dims), *axis_names), given.encoding)
    other_dims = [dim for dim in given.dims if dim not in axis_names]
    sizes: dict[Hashable, int] = {}
    ticks = {}
    for i, (dim, size) in enumerate(zip(other_dims, stored.shape[2:], strict=True)):
        # A dimension may have no name, or have one twice, as in a correlation matrix.
        unique_name = f"{name}_dim_{i}" if dim is None or dim in sizes else dim
        sizes[unique_name] = size
        if dim in coords and len(coords[dim]) == size:
            ticks[unique_name] = coords[dim]
    return Variable.whole(Shape(name, sizes, ticks), stored)


def _view_behind(stored: Stored) -> VariableView | None:
    """The view that `open_draws` wrapped in this array; None if it has been changed or has none."""
    untouched = isinstance(stored.array, VariableView) and stored.axes[:2] == (0, 1)
    return stored.array if untouched else None


def _read_from_origin(run: Run) -> Run:
    """The run, read straight from the files for those of its arrays that `open_draws` made.

    If that is all of them, it also gets back the lengths and the statistics of those files.
    """
    views = [_view_behind(variable.stored) for variable in run.variables]
    variables = [
        replace(view.variable, shape=variable.shape) if view else variable
        for variable, view in zip(run.variables, views, strict=True)
    ]
    run = replace(run, variables=variables)
    if run.log_weights and (view := _view_behind(run.log_weights.stored)):
        run = replace(run, log_weights=view.variable)
    origins = {view.origin if view else None for view in views}
    origin = origins.pop() if len(origins) == 1 else None
    if origin is None:
        return run
    return replace(run, lengths=origin.lengths, statistics=origin.statistics)


def _check_sizes(variables: Sequence[Variable]) -> None:
    """Refuse variables that differ in their numbers of chains or draws."""
    sizes = {variable.stored.shape[:2]: variable.shape.name for variable in variables}
    if len(sizes) > 1:
        descriptions = [
            f"{name} has {chains:,} × {draws:,}" for (chains, draws), name in sizes.items()
        ]
        raise InputError(f"The variables differ in their chains × draws: {listing(descriptions)}.")


def _warn_of_doubtful_dims(run: Run, sizes: Mapping[Any, int], dims: Dims) -> None:
    """Add a warning to the run if `dims` seems to swap chain and draw, or names a missing chain."""
    chain, draw = run.axis_names
    renamed = named(dims) and chain != "chain" and chain in sizes
    if renamed and looks_swapped(sizes[chain], sizes[draw]):
        run.messages.add(
            f"dims={dims!r} makes {sizes[chain]:,} chains of {sizes[draw]:,} draws. If that is "
            "meant, rename the two chain and draw; if not, give the chain's name first.",
            InputWarning,
        )
    if "chain" in named(dims) and chain not in sizes and len(sizes) > 1:
        run.messages.add(
            f"There is no dimension 'chain' among ({listing(sizes)}), so this is read as one "
            "chain. If one of them holds the chains, give its name first in dims=.",
            InputWarning,
        )
