"""A mapping, NamedTuple or dataclass of arrays, or a nest of them: a variable for each leaf."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.readers.containers.arrays import is_array, on_host, unmasked
from mcmcse_dask.readers.containers.labelled import NamedArray, from_labelled
from mcmcse_dask.readers.containers.xarrays import from_bare_dataset
from mcmcse_dask.run.axes import Dims, sample_axes
from mcmcse_dask.run.columns import unique
from mcmcse_dask.run.order import is_permutation
from mcmcse_dask.run.run import Run

_DEEPEST = 32


def fields_of(x: Any) -> Mapping[Any, Any] | None:
    """The members of a mapping, NamedTuple, dataclass or structured array, by name; else None."""
    if isinstance(x, Mapping):
        return x
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return dict(zip(x._fields, x, strict=True))
    if dataclasses.is_dataclass(x) and not isinstance(x, type) and not is_array(x):
        return {field.name: getattr(x, field.name) for field in dataclasses.fields(x)}
    if isinstance(x, np.ndarray) and x.dtype.names:
        return {name: x[name] for name in x.dtype.names}
    return None


def _as_chains(items: Any) -> Any:
    """A list of numbers or of chains as one array, padded with NaN. None if it is neither."""
    items = [item.compute() if is_dask(item) else item for item in items]  # It may be masked.
    try:
        items = unmasked([on_host(item) if is_array(item) else item for item in items])
        return np.asarray(items, np.float64)
    except (RecursionError, ValueError, TypeError):
        if not all(map(is_array, items)):
            return None
    chains = [on_host(item) for item in items]
    if len({chain.shape[1:] for chain in chains}) > 1 or not all(chain.shape for chain in chains):
        return None
    padded = np.full((len(chains), max(map(len, chains)), *chains[0].shape[1:]), np.nan)
    for row, chain in zip(padded, chains, strict=True):
        row[: len(chain)] = chain
    return padded


def _leaves(x: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each leaf of a nest with its dotted name, such as ``a.b.0``, skipping any None.

    A list that makes one array is a leaf. `path` has the keys that lead to `x`.
    """
    if len(path) > _DEEPEST:
        raise InputError(f"x is nested more than {_DEEPEST} deep, or holds itself.")
    fields = fields_of(x)
    if fields is None and isinstance(x, list | tuple):
        array = _as_chains(x)
        if array is None:
            fields = dict(enumerate(x))
        else:
            x = array
    if fields is not None:
        for key, value in fields.items():
            yield from _leaves(value, (*path, key))
    elif x is not None:
        yield ".".join(map(str, path)) or "x", x


def _array_of(leaf: Any) -> Any:
    """A leaf as an array of numbers with at least one axis; None if it is no such thing."""
    try:
        array = on_host(leaf)
        return array if array.shape and np.dtype(array.dtype).kind in "biufc" else None
    except TypeError:  # such as JAX's random keys
        return None


def _in_one_order(leaves: dict[str, Any]) -> dict[str, Any]:
    """The leaves, about to lose their labels, with those that share labels in the same order.

    The order is that of the first. If that moves any, an array without labels has no clear order.
    """
    first_labels: dict[Any, pd.Index] = {}  # by dimension; None stands for the rows of pandas
    ordered = {}
    for name, leaf in leaves.items():
        if isinstance(leaf, xr.DataArray):
            indexes = {dim: leaf.indexes[dim] for dim in leaf.dims if dim in leaf.indexes}
        else:
            indexes = {None: leaf.index} if isinstance(leaf, pd.Series | pd.DataFrame) else {}
        ordered[name] = leaf
        for dim, labels in indexes.items():
            wanted = first_labels.setdefault(dim, labels)
            if not labels.equals(wanted) and is_permutation(labels, wanted):
                places = labels.get_indexer(wanted)
                moved = ordered[name]
                ordered[name] = moved.iloc[places] if dim is None else moved.isel({dim: places})
    moved_names = [name for name in leaves if ordered[name] is not leaves[name]]
    bare = [
        name
        for name, leaf in leaves.items()
        if not isinstance(leaf, xr.DataArray | pd.Series | pd.DataFrame)
        and _array_of(leaf) is not None
    ]
    if moved_names and bare:
        raise InputError(
            f"The labels of {moved_names[0]} are in another order than those before it, so it is "
            f"not clear which order {bare[0]} is in. Label them all, or put them in one order."
        )
    return ordered


def from_nest(x: Any, dims: Dims) -> Run:
    """A nest of arrays as a run, with a variable for each leaf.

    Without `dims`, leaves are (chain, draw, ...) if they all share two axes, and otherwise (draw,
    ...).
    """
    named_leaves = list(_leaves(x))
    names = unique([name for name, _ in named_leaves])
    leaves = dict(zip(names, (leaf for _, leaf in named_leaves), strict=True))
    if leaves and all(isinstance(leaf, xr.DataArray) for leaf in leaves.values()):
        return from_bare_dataset(xr.Dataset(leaves), dims)
    leaves = _in_one_order(leaves)
    converted = {name: _array_of(leaf) for name, leaf in leaves.items()}
    arrays = {name: array for name, array in converted.items() if array is not None}
    if not arrays:
        raise InputError(f"x is a {type(x).__name__} with no array of numbers in it.")
    leading_shapes = {array.shape[:2] for array in arrays.values()}
    share_two_axes = len(leading_shapes) == 1 and len(next(iter(leading_shapes))) == 2
    default_axes = ("chain", "draw") if share_two_axes else ("draw",)
    named = {
        name: NamedArray(sample_axes(dims or default_axes, len(array.shape), name), array)
        for name, array in arrays.items()
    }
    run = replace(from_labelled(named, {}, None), axes_named=dims is not None)
    if skipped := [name for name in leaves if name not in arrays]:
        run.messages.add(f"Skipped, as they are not arrays of numbers: {listing(skipped)}.")
    if dims is None and run.sizes[0] > run.sizes[1]:
        run.messages.add(
            "x reads as {:,} chains of {:,} draws. ".format(*run.sizes)
            + 'For one chain, pass dims=("draw", ...); for draws first, ("draw", "chain", ...); '
            'and if that is right, ("chain", "draw", ...).',
            InputWarning,
        )
    return run
