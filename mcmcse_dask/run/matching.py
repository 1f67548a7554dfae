"""Which observation or parameter of one run is which of another."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.order import is_default_index, is_permutation
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape

_MOST_LISTED = 3


def matched_observations(
    wanted: Layout, offered: Layout, models: tuple[Any, Any], messages: Messages
) -> Ints:
    """For each observation in `wanted`, its place in `offered`. `models` are the names of the two.

    Variables go by name, unless each model has only one. Labels that merely count, as an array's
    from 0 and Stan's from 1 do, go by position.
    """
    both = f"{models[0]} and {models[1]}"
    if wanted.width != offered.width:
        raise InputError(
            f"{both} have {wanted.width:,} and {offered.width:,} observations. Models can be "
            "compared only on the same ones."
        )
    if len(wanted.shapes) == len(offered.shapes) == 1:
        return _within_variable(wanted.shapes[0], offered.shapes[0], both, messages)
    starts = np.cumsum([0, *(shape.width for shape in offered.shapes)])
    by_name = {
        shape.name: (start, shape) for start, shape in zip(starts, offered.shapes, strict=False)
    }
    if {s.name: s.width for s in wanted.shapes} != {s.name: s.width for s in offered.shapes}:
        raise InputError(
            f"{both} have their observations in different variables: {_described(wanted)} against "
            f"{_described(offered)}. Give them the same names and sizes."
        )
    places = []
    for shape in wanted.shapes:
        start, other = by_name[shape.name]
        places.append(start + _within_variable(shape, other, both, messages))
    return np.concatenate(places)


def _described(layout: Layout) -> str:
    return listing([f"{shape.name} ({shape.width:,})" for shape in layout.shapes])


def _within_variable(wanted: Shape, offered: Shape, both: str, messages: Messages) -> Ints:
    """For each element of `wanted`, its place among the as many of `offered`."""
    dims = list(wanted.sizes) if set(wanted.sizes) == set(offered.sizes) else list(offered.sizes)
    if [offered.sizes[dim] for dim in dims] != list(wanted.sizes.values()):
        if len(wanted.sizes) == len(offered.sizes):
            raise InputError(
                f"{both} have observations of different shapes: {dict(wanted.sizes)} against "
                f"{dict(offered.sizes)}. Give their dimensions the same names and sizes."
            )
        messages.add(_by_position(both), InputWarning)
        return np.arange(offered.width)
    places = np.arange(offered.width).reshape(tuple(offered.sizes.values()))
    places = places.transpose([list(offered.sizes).index(dim) for dim in dims])
    for axis, pair in enumerate(zip(wanted.sizes, dims, strict=True)):
        places = places.take(_along(wanted, offered, pair, both, messages), axis)
    return np.asarray(places.ravel())


def _by_position(both: str) -> str:
    return f"The observations of {both} are labelled differently, and are matched by position."


def _along(
    wanted: Shape, offered: Shape, dims: tuple[Hashable, Hashable], both: str, messages: Messages
) -> Ints:
    """For each label along one dimension of `wanted`, its place along one of `offered`."""
    ours, theirs = wanted.ticks(dims[0]), offered.ticks(dims[1])
    in_order = np.arange(len(ours))
    if pd.Index(ours).equals(pd.Index(theirs)):
        return in_order
    if _counts(ours) and _counts(theirs):
        if dims[0] == dims[1]:  # They may as well be two windows on one series.
            messages.add(_by_position(both), InputWarning)
        return in_order
    if {ours.dtype.kind, theirs.dtype.kind} - set("iufM"):  # A saved label may have become text.
        our_keys, their_keys = (pd.Index(list(map(str, ticks))) for ticks in (ours, theirs))
    else:
        our_keys, their_keys = pd.Index(ours), pd.Index(theirs)
    if our_keys.equals(their_keys):
        return in_order
    if is_permutation(their_keys, our_keys):
        return np.asarray(their_keys.get_indexer(our_keys))
    if dims[0] != dims[1] and (_counts(ours) or _counts(theirs)):
        messages.add(_by_position(both), InputWarning)
        return in_order
    only_ours = our_keys[~our_keys.isin(their_keys)]
    fault = f"only the first has {listing(only_ours, _MOST_LISTED)}"
    raise InputError(
        f"{both} do not have the same observations: along {dims[0]}, "
        f"{fault if len(only_ours) else 'the labels repeat, and differ in order'}."
    )


def _counts(labels: Any) -> bool:
    """Whether some `labels` are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(np.array_equal(labels, np.arange(len(labels)) + first) for first in (0, 1))


def in_order_of(values: Any, shape: Shape) -> Any:
    """Some `values` in the order of a `shape`'s axes and labels, if they have such; else as given.

    A label that they lack is a KeyError.
    """
    if (
        isinstance(values, pd.Series)
        and len(shape.sizes) == 1
        and not is_default_index(values.index)
    ):
        values = xr.DataArray(values.rename_axis(*shape.sizes))
    if not isinstance(values, xr.DataArray) or set(values.dims) != set(shape.sizes):
        return values
    labels = {
        dim: shape.ticks(dim)
        for dim, index in values.indexes.items()
        if not np.array_equal(index, shape.ticks(dim))
    }
    return values.sel(labels).transpose(*shape.sizes)


def arranged_like(run: Run, model: Run) -> Run:
    """The `run` with its variables, and their named dimensions, in the order of another's."""
    shapes = {variable.shape.name: variable.shape for variable in model.variables}
    places = {name: place for place, name in enumerate(shapes)}
    variables = []
    for variable in sorted(
        run.variables, key=lambda each: places.get(each.shape.name, len(places))
    ):
        own = variable.shape
        dims = list(shapes.get(own.name, own).sizes)
        if dims != list(own.sizes) and set(dims) == set(own.sizes):
            columns = variable.columns.reshape(tuple(own.sizes.values()))
            columns = columns.transpose([list(own.sizes).index(dim) for dim in dims]).ravel()
            shape = replace(own, sizes={dim: own.sizes[dim] for dim in dims})
            variable = replace(variable, shape=shape, columns=columns)
        variables.append(variable)
    return replace(run, variables=variables)
