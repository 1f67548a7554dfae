"""Which observation of one model is which of another."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.layout import Layout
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
    ours, theirs = pd.Index(wanted.ticks(dims[0])), pd.Index(offered.ticks(dims[1]))
    in_order = np.arange(len(ours))
    if ours.equals(theirs) or (_counts(ours) and _counts(theirs)):
        return in_order
    if ours.dtype.kind != theirs.dtype.kind or ours.dtype == object:  # A saved label may be text.
        ours, theirs = ours.map(str), theirs.map(str)
    if ours.equals(theirs):
        return in_order
    if ours.is_unique and theirs.is_unique and (theirs.get_indexer(ours) >= 0).all():
        return np.asarray(theirs.get_indexer(ours))
    if dims[0] != dims[1] and (_counts(wanted.ticks(dims[0])) or _counts(offered.ticks(dims[1]))):
        messages.add(_by_position(both), InputWarning)
        return in_order
    only_ours = ours[~ours.isin(theirs)]
    fault = f"only the first has {listing(only_ours, _MOST_LISTED)}"
    raise InputError(
        f"{both} do not have the same observations: along {dims[0]}, "
        f"{fault if len(only_ours) else 'the labels repeat, and differ in order'}."
    )


def _counts(labels: Any) -> bool:
    """Whether some `labels` are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(np.array_equal(labels, np.arange(len(labels)) + first) for first in (0, 1))
