"""Arrays, lists of chains, data frames and xarray objects, as sources."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from mcmcse_dask.draws.source import Shape, Source, Stored, Variable, VariableView
from mcmcse_dask.errors import InputError, InputWarning, Notes, listing

Dims = Sequence[Any] | None
_THREAD_SAFE = ("zarr", "xarray", "mcmcse_dask")


def is_numeric(name: object, dtype: Any, skipped: list[str]) -> bool:
    """Whether a variable can be averaged. Those that cannot go to `skipped`; complex is refused."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass its real and imaginary parts as two variables.")
    if dtype.kind not in "biuf":
        skipped.append(str(name))
    return dtype.kind in "biuf"


def stored_of(array: Any, axes: tuple[int | None, ...], encoding: Mapping[Any, Any]) -> Stored:
    """Look through a Dask array that merely wraps a store, so that blocks can be planned anew."""
    chunks = encoding.get("shards") or encoding.get("chunks") or encoding.get("chunksizes")
    if isinstance(array, da.Array):
        name, own = f"original-{array.name}", tuple(map(int, array.chunksize))
        layer = getattr(array.dask, "layers", {}).get(name)
        if layer is None or not type(layer[name]).__module__.startswith(_THREAD_SAFE):
            return Stored(array, axes, own)
        array, chunks = layer[name], chunks or own
    if isinstance(array, np.ndarray):
        return Stored(array, axes)
    chunks = getattr(array, "shards", None) or getattr(array, "chunks", None) or chunks or ()
    return Stored(array, axes, tuple(chunks) if len(chunks) == len(array.shape) else None)


def from_array(array: Any, dims: Dims) -> Source:
    """Any bare array, read as (draw,), (draw, parameter) or (chain, draw, ...)."""
    if not all(isinstance(size, int | np.integer) for size in array.shape):
        raise InputError("x has chunks of unknown size. Call x.compute_chunk_sizes() first.")
    if not is_numeric("x", np.dtype(array.dtype), []) or not array.shape:
        raise InputError(f"x must be an array of numbers, but is {array.dtype} {array.shape}.")
    notes = Notes()
    if dims is None:
        _question_shape(array.shape, notes)
        dims = ("chain", "draw") if len(array.shape) > 2 else ("draw",)
    names = _axis_names(dims, len(array.shape))
    stored = stored_of(array, axes_of(names, "chain", "draw"), {})
    sizes: dict[Hashable, int] = {f"x_dim_{i}": size for i, size in enumerate(stored.shape[2:])}
    return Source([Variable.whole(Shape("x", sizes), stored)], notes=notes, kind="array")


def _question_shape(shape: tuple[int, ...], notes: Notes) -> None:
    if len(shape) == 2 and shape[0] <= 64 and shape[1] >= max(10 * shape[0], 50):
        message = (
            f"An array of shape {shape} reads as {shape[0]} draws of {shape[1]} parameters. If its "
            'rows are chains, pass dims=("chain", "draw"); if not, dims=("draw", "parameter").'
        )
        if shape[0] < 10:
            raise InputError(message)
        notes.add(message, InputWarning)
    if len(shape) > 2 and shape[1] <= 64 and shape[0] >= max(10 * shape[1], 100):
        notes.add(
            f"An array of shape {shape} reads as {shape[0]} chains of {shape[1]} draws. If draws "
            'come first, pass dims=("draw", "chain", ...); if not, dims=("chain", "draw", ...).',
            InputWarning,
        )


def _axis_names(dims: Sequence[Any], ndim: int) -> list[Any]:
    names = [dims] if isinstance(dims, str) else list(dims)
    gap = names.index(...) if ... in names else len(names)
    given = [name for name in names if name is not ...]
    if len(given) > ndim or given.count("draw") != 1 or given.count("chain") > 1:
        raise InputError(
            f'dims={dims!r} must name "draw" once, "chain" at most once, and no more than the '
            f"array's {ndim} axes."
        )
    return given[:gap] + [None] * (ndim - len(given)) + given[gap:]


def axes_of(names: Sequence[Any], chain: Hashable, draw: Hashable) -> tuple[int | None, ...]:
    rest = [axis for axis, name in enumerate(names) if name not in (chain, draw)]
    return (names.index(chain) if chain in names else None, names.index(draw), *rest)


def sample_dims(dims: Dims) -> tuple[Hashable, Hashable]:
    """The names that stand for chain and draw in labelled data."""
    names = [dims] if isinstance(dims, str) else [n for n in dims or () if n is not ...]
    if not names or ("draw" in names and (len(names) != 2 or "chain" in names)):
        return "chain", "draw"
    if len(names) > 2:
        raise InputError(f"dims={dims!r} must be the names of (chain, draw), or of (draw,).")
    return ("chain", names[0]) if len(names) == 1 else (names[0], names[1])


def _unloaded(variable: xr.Variable) -> Any:
    """A variable that is lazy without Dask stays as it is: its `data` would load it whole."""
    return variable.data if variable.chunks or getattr(variable, "_in_memory", False) else variable


def from_dataset(dataset: xr.Dataset, dims: Dims) -> Source:
    arrays = {
        name: (variable.dims, _unloaded(variable), variable.encoding)
        for name, variable in dataset.data_vars.variables.items()
    }
    coords = {dim: np.asarray(index) for dim, index in dataset.indexes.items()}
    source = from_labelled(arrays, coords, dims)
    return replace(source, ensemble=bool(dataset.attrs.get("ensemble")))


def from_labelled(
    arrays: Mapping[Any, tuple[Sequence[Any], Any, Mapping[Any, Any]]],
    coords: Mapping[Any, Any],
    dims: Dims,
) -> Source:
    """From each variable's dimension names, array and storage details."""
    chain, draw = sample_dims(dims)
    present = list(dict.fromkeys(dim for names, _, _ in arrays.values() for dim in names))
    if draw not in present or (chain != "chain" and chain not in present):
        raise InputError(
            f"Found no dimension {chain if draw in present else draw!r} among "
            f"({listing(present)}). Name the two with dims=(chain, draw)."
        )
    needed, variables = {draw} | ({chain} & set(present)), []
    skipped: list[str] = []
    known: list[Any] = []
    for name, (names, array, encoding) in arrays.items():
        if not needed <= set(names):
            skipped.append(str(name))
        elif array.dtype.kind == "c" or is_numeric(name, array.dtype, skipped):
            stored = stored_of(array, axes_of(list(names), chain, draw), encoding)
            event = [dim for dim in names if dim not in needed]
            sizes = dict(zip(event, stored.shape[2:], strict=True))
            shape = Shape(str(name), sizes, {dim: coords[dim] for dim in event if dim in coords})
            variables.append(Variable.whole(shape, stored))
            if isinstance(view := stored.array, VariableView) and stored.axes[:2] == (0, 1):
                variables[-1] = replace(view.variable, shape=shape)
                known.append(view.lengths)
    agreed = len(known) == len(variables) > 0 and all(ends is known[0] for ends in known)
    source = Source(
        variables, known[0] if agreed else None, chains=coords.get(chain), draws=coords.get(draw)
    )
    if skipped:
        source.notes.add(f"Skipped, as they are not numbers for each draw: {listing(skipped)}.")
    return source


def from_dataarray(array: xr.DataArray, dims: Dims) -> Source:
    name = "x" if array.name is None or array.name in array.coords else array.name
    return replace(from_dataset(array.to_dataset(name=name), dims), kind="dataarray")


def group_of(tree: Any, group: str) -> xr.Dataset:
    """A group of a DataTree or an InferenceData. The posterior may also be the root."""
    if isinstance(tree, xr.DataTree):
        groups = [
            path.lstrip("/") for path in (node.relative_to(tree) for node in tree.descendants)
        ]
        if group.strip("/") in groups:
            node = tree[group.strip("/")]
            assert isinstance(node, xr.DataTree)
            return node.to_dataset()
        if group in ("posterior", "/") and tree.data_vars:
            return tree.to_dataset()
    elif group in (groups := list(tree.groups())):
        dataset: xr.Dataset = tree[group]
        return dataset
    raise InputError(f"There is no group {group!r}. Choose from: {listing(groups, 20)}.")
