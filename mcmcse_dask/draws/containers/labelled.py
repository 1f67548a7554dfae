"""xarray and ArviZ objects as sources: their dimensions are found by name."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, InputWarning, listing, reading
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.containers.wrapped import stored_of, unloaded
from mcmcse_dask.draws.containers.zarr_arrays import CODINGS
from mcmcse_dask.draws.model.axes import Dims, axes_of, looks_swapped, named, sample_dims
from mcmcse_dask.draws.model.order import draw_numbers, in_draw_order
from mcmcse_dask.draws.model.sampler import MAX_DEPTH, STATISTICS_OF, max_depth_in, with_group
from mcmcse_dask.draws.model.source import Shape, Source, Stored, Variable, VariableView, is_numeric
from mcmcse_dask.draws.model.weights import LOG_WEIGHT

# The name under which the weights, which are no parameter, come last among the arrays.
WEIGHTS = f"the coordinate {LOG_WEIGHT}"
# What netCDF puts where nothing has been written, with no attribute to say so.
_NETCDF_FILL = 9.969209968386869e36


def is_time(attrs: Mapping[Any, Any]) -> bool:
    """xarray stores dates and durations as numbers."""
    return " since " in str(attrs.get("units", "")) or "timedelta" in str(attrs.get("dtype", ""))


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    """Markers and packing that xarray was told to leave, that were attached by hand, or that netCDF
    implies."""
    unmarked = {
        name: variable
        for name, variable in dataset.data_vars.variables.items()
        if variable.dtype.kind == "f"
        and "source" in variable.encoding
        and not any(key in variable.encoding or key in variable.attrs for key in CODINGS)
    }
    if unmarked:
        dataset = dataset.copy()
        for name, variable in unmarked.items():
            dataset.variables[name].attrs["_FillValue"] = variable.dtype.type(_NETCDF_FILL)
    if not any(name in v.attrs for v in dataset.data_vars.variables.values() for name in CODINGS):
        return dataset
    with reading("the attributes that mark missing values or packing"):
        return xr.decode_cf(
            dataset, concat_characters=False, decode_times=False, decode_timedelta=False
        )


def _unstacked(dataset: xr.Dataset) -> xr.Dataset:
    """With `draw`, and perhaps `chain`, as dimensions, where they were labels along another."""
    labels = {name: dataset[name].values for name in ("chain", "draw") if name in dataset.coords}
    (sample,) = dataset["draw"].dims
    stacked = "chain" in labels and dataset["chain"].dims == (sample,)
    chains, codes = np.unique(
        labels["chain"] if stacked else 0 * np.arange(len(labels["draw"])), return_inverse=True
    )
    numbers = draw_numbers(labels["draw"])
    order = np.lexsort((np.arange(len(codes)) if numbers is None else numbers, codes))
    lengths = np.bincount(codes)
    filled = xr.DataArray(np.arange(lengths.max()) < lengths[:, None], dims=("chain", "draw"))
    places = xr.zeros_like(filled, np.int64)
    places.values[filled.values] = order
    along = [name for name, c in dataset.coords.items() if sample in c.dims and name != LOG_WEIGHT]
    if not stacked and "chain" in dataset.dims:
        return dataset.drop_vars(along).isel({sample: places[0]})
    found = dataset.drop_vars([*along, "chain"], errors="ignore").isel({sample: places})
    found = found if filled.all() else found.where(filled)
    return found.assign_coords(chain=chains)


def from_dataset(dataset: xr.Dataset, dims: Dims) -> Source:
    dataset = _decoded(dataset)
    along = dataset["draw"].dims if "draw" in dataset.coords else ()
    if len(along) == 1 and along[0] not in ("draw", *named(dims)) and dataset["draw"].size:
        return replace(from_dataset(_unstacked(dataset), None), reordered=True)
    arrays = {
        name: (
            () if is_time(variable.attrs) else variable.dims,
            unloaded(variable),
            variable.encoding,
        )
        for name, variable in dataset.data_vars.variables.items()
    }
    coords = {dim: np.asarray(index) for dim, index in dataset.indexes.items()}
    if LOG_WEIGHT in dataset.coords and LOG_WEIGHT not in dataset.indexes:
        weights = dataset.variables[LOG_WEIGHT]
        arrays[WEIGHTS] = (weights.dims, unloaded(weights), weights.encoding)
    source = from_labelled(arrays, coords, dims)
    return with_attributes(source, dataset.attrs)


def with_attributes(source: Source, attrs: Mapping[Any, Any]) -> Source:
    return replace(source, ensemble=bool(attrs.get("ensemble")), max_depth=max_depth_in(attrs))


def attributes_of(source: Source) -> dict[str, Any]:
    depth = {} if source.max_depth is None else {MAX_DEPTH: source.max_depth}
    return depth | ({"ensemble": 1} if source.ensemble else {})


def from_labelled(
    arrays: Mapping[Any, tuple[Sequence[Any], Any, Mapping[Any, Any]]],
    coords: Mapping[Any, Any],
    dims: Dims,
) -> Source:
    """From each variable's dimension names, array and storage details."""
    present = {
        dim: n
        for names, array, _ in arrays.values()
        for dim, n in zip(names, array.shape, strict=False)
    }
    chain, draw = sample_dims(dims, present)
    needed, variables = {draw} | ({chain} & set(present)), []
    coords = {dim: _as_text(ticks) for dim, ticks in coords.items()}
    skipped: list[str] = []
    known: list[VariableView] = []
    for name, (names, array, encoding) in arrays.items():
        if not needed <= set(names):
            skipped.append(str(name))
        elif array.dtype.kind == "c" or is_numeric(name, array.dtype, skipped):
            stored = stored_of(array, axes_of(list(names), chain, draw), encoding)
            shape = _shape(str(name), [dim for dim in names if dim not in needed], stored, coords)
            variables.append(Variable.whole(shape, stored))
            if isinstance(view := stored.array, VariableView) and stored.axes[:2] == (0, 1):
                variables[-1] = replace(view.variable, shape=shape)
                known.append(view)
    _check_sizes(variables)
    weights = variables.pop() if variables and variables[-1].shape.name == WEIGHTS else None
    agreed = len(known) - bool(weights) == len(variables) > 0 and all(
        view.lengths is known[0].lengths and view.sampler is known[0].sampler for view in known
    )
    source = Source(
        variables,
        known[0].lengths if agreed else None,
        coords.get(chain),
        coords.get(draw),
        axis_names=(chain, draw),
        sampler=known[0].sampler if agreed else None,
        log_weights=weights and replace(weights, shape=Shape(LOG_WEIGHT)),
    )
    if named(dims) and chain != "chain" and chain in present:
        _question_order(present[chain], present[draw], dims, source.messages)
    if "chain" in named(dims) and chain not in present and len(present) > 1:
        source.messages.add(
            f"There is no dimension 'chain' among ({listing(present)}), so this is read as one "
            "chain. If one of them holds the chains, give its name first in dims=.",
            InputWarning,
        )
    if skipped:
        source.messages.add(f"Skipped, as they are not numbers for each draw: {listing(skipped)}.")
    return in_draw_order(source)


def _as_text(ticks: NDArray[Any]) -> NDArray[Any]:
    if ticks.dtype.kind not in "SO" or not any(isinstance(tick, bytes) for tick in ticks):
        return ticks
    return np.array(
        [t.decode(errors="replace") if isinstance(t, bytes) else t for t in ticks], object
    )


def _shape(name: str, dims: Sequence[Any], stored: Stored, coords: Mapping[Any, Any]) -> Shape:
    """A dimension may have no name, or have one twice, as in a correlation matrix."""
    sizes: dict[Hashable, int] = {}
    ticks = {}
    for i, (dim, size) in enumerate(zip(dims, stored.shape[2:], strict=True)):
        own = f"{name}_dim_{i}" if dim is None or dim in sizes else dim
        sizes[own] = size
        if dim in coords and len(coords[dim]) == size:
            ticks[own] = coords[dim]
    return Shape(name, sizes, ticks)


def _check_sizes(variables: Sequence[Variable]) -> None:
    sizes = {variable.stored.shape[:2]: variable.shape.name for variable in variables}
    if len(sizes) > 1:
        each = [f"{name} has {chains:,} × {draws:,}" for (chains, draws), name in sizes.items()]
        raise InputError(f"The variables differ in their chains × draws: {listing(each)}.")


def _question_order(chains: int, draws: int, dims: Dims, messages: Messages) -> None:
    if looks_swapped(chains, draws):
        messages.add(
            f"dims={dims!r} makes {chains:,} chains of {draws:,} draws. If that is meant, rename "
            "the two chain and draw; if not, give the chain's name first.",
            InputWarning,
        )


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


def from_tree(tree: Any, group: str, dims: Dims) -> Source:
    source, name = from_dataset(group_of(tree, group), dims), STATISTICS_OF.get(group.strip("/"))
    if name not in (tree.children if isinstance(tree, xr.DataTree) else tree.groups()):
        return source
    return with_group(source, lambda: from_dataset(group_of(tree, str(name)), dims))
