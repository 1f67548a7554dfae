"""A mapping, NamedTuple or dataclass of arrays, or a nest of them: a variable for each leaf."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.readers.containers.arrays import is_array, on_host, unmasked
from mcmcse_dask.readers.containers.labelled import NamedArray, from_labelled
from mcmcse_dask.readers.containers.leaf_labels import in_one_order
from mcmcse_dask.readers.containers.xarrays import from_bare_dataset
from mcmcse_dask.run.axes import Dims, sample_axes
from mcmcse_dask.run.columns import unique
from mcmcse_dask.run.order import is_default_index
from mcmcse_dask.run.run import Run

_DEEPEST = 32
_LABELLED = xr.DataArray | pd.Series | pd.DataFrame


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


def _with_axes(name: str, leaf: Any, array: Any, dims: Dims, default: Sequence[str]) -> NamedArray:
    """A leaf, with "chain", "draw" or None for each axis. `array` is its `_array_of`.

    Without `dims`, a DataArray goes by its own names, and any other leaf by the `default`.
    """
    if dims is None and isinstance(leaf, xr.DataArray) and "draw" in leaf.dims:
        return NamedArray([dim if dim in ("chain", "draw") else None for dim in leaf.dims], leaf)
    axes = sample_axes(dims or default, len(array.shape), name)
    return NamedArray(axes, leaf if isinstance(leaf, _LABELLED) else array)


def _from_leaves(leaves: Mapping[str, NamedArray]) -> Run:
    """A run of leaves that are matched by any labels they have. It keeps those labels."""
    leaves, chains = in_one_order(leaves, "chain")
    leaves, draws = in_one_order(leaves, "draw")
    rows = None
    if chains is None and draws is not None and draws.name != "draw":
        rows, draws = draws, None  # As in a table, these label rows, and give the draws no order.
    coords = {
        axis: labels.to_numpy()
        for axis, labels in (("chain", chains), ("draw", draws))
        if labels is not None and not is_default_index(labels)
    }
    arrays = {name: NamedArray(leaf.dims, on_host(leaf.array)) for name, leaf in leaves.items()}
    run = from_labelled(arrays, coords, None)
    return replace(run, given=replace(run.given, index=rows))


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
    converted = {name: _array_of(leaf) for name, leaf in leaves.items()}
    arrays = {name: array for name, array in converted.items() if array is not None}
    if not arrays:
        raise InputError(f"x is a {type(x).__name__} with no array of numbers in it.")
    leading_shapes = {array.shape[:2] for array in arrays.values()}
    share_two_axes = len(leading_shapes) == 1 and len(next(iter(leading_shapes))) == 2
    default_axes = ("chain", "draw") if share_two_axes else ("draw",)
    named = {
        name: _with_axes(name, leaves[name], array, dims, default_axes)
        for name, array in arrays.items()
    }
    run = replace(_from_leaves(named), axes_named=dims is not None)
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
