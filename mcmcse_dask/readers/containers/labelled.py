"""Arrays whose dimensions have names, as a run: xarray's and ArviZ's objects, and stores."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, InputWarning, listing, reading
from mcmcse_dask.readers.containers.marks import with_marks, without_its_tree
from mcmcse_dask.run.alignment import with_group
from mcmcse_dask.run.axes import Dims, axes_of, looks_swapped, named, sample_dims
from mcmcse_dask.run.order import GivenOrder, draw_numbers
from mcmcse_dask.run.roles import LOG_WEIGHT, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable, VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.lazy_arrays import stored_of, unloaded
from mcmcse_dask.storage.zarr_arrays import CODINGS

# What netCDF puts where nothing has been written, with no attribute to say so.
_NETCDF_FILL = 9.969209968386869e36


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
    """The arrays that have a number for each draw, as a run. `coords` are labels by dimension."""
    sizes = {
        dim: size
        for each in arrays.values()
        for dim, size in zip(each.dims, each.array.shape, strict=False)
    }
    chain, draw = axis_names = sample_dims(dims, sizes)
    needed = {draw, chain} if chain in sizes else {draw}
    coords = {dim: _as_text(ticks) for dim, ticks in coords.items()}
    variables, skipped = [], []
    for name, each in arrays.items():
        # A complex variable is refused later, and only if it is selected.
        if needed <= set(each.dims) and each.array.dtype.kind in "biufc":
            variables.append(_variable(str(name), each, axis_names, coords))
        else:
            skipped.append(str(name))
    run = Run(variables, chains=coords.get(chain), draws=coords.get(draw), axis_names=axis_names)
    if log_weights and needed <= set(log_weights.dims):
        run = replace(run, log_weights=_variable(LOG_WEIGHT, log_weights, axis_names, {}))
    elif log_weights:
        skipped.append(f"the coordinate {LOG_WEIGHT}")
    _check_sizes([*variables, *filter(None, [run.log_weights])])
    _question_dims(run, sizes, dims)
    if skipped:
        run.messages.add(f"Skipped, as they are not numbers for each draw: {listing(skipped)}.")
    return _seen_through(run).in_draw_order()


def _as_text(ticks: NDArray[Any]) -> NDArray[Any]:
    """Labels, with any bytes among them decoded."""
    if ticks.dtype.kind not in "SO" or not any(isinstance(tick, bytes) for tick in ticks):
        return ticks
    texts = [tick.decode(errors="replace") if isinstance(tick, bytes) else tick for tick in ticks]
    return np.array(texts, object)


def _variable(
    name: str, given: NamedArray, axis_names: tuple[Hashable, Hashable], coords: Mapping[Any, Any]
) -> Variable:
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
    """What `open_draws` put behind an array, if nothing has been done to that since."""
    untouched = isinstance(stored.array, VariableView) and stored.axes[:2] == (0, 1)
    return stored.array if untouched else None


def _seen_through(run: Run) -> Run:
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
    if len(origins) != 1 or (origin := origins.pop()) is None:
        return run
    return replace(run, lengths=origin.lengths, statistics=origin.statistics)


def _check_sizes(variables: Sequence[Variable]) -> None:
    sizes = {variable.stored.shape[:2]: variable.shape.name for variable in variables}
    if len(sizes) > 1:
        each = [f"{name} has {chains:,} × {draws:,}" for (chains, draws), name in sizes.items()]
        raise InputError(f"The variables differ in their chains × draws: {listing(each)}.")


def _question_dims(run: Run, sizes: Mapping[Any, int], dims: Dims) -> None:
    """Warn where `dims` may not have been meant as it was taken."""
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


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with NaN for missing values, and unpacked, where xarray has not done that yet."""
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
    if not any(key in v.attrs for v in dataset.data_vars.variables.values() for key in CODINGS):
        return dataset
    with reading("the attributes that mark missing values or packing"):
        return xr.decode_cf(
            dataset, concat_characters=False, decode_times=False, decode_timedelta=False
        )


def _from_samples(dataset: xr.Dataset) -> Run:
    """A dataset in which `draw`, and perhaps `chain`, are labels along one dimension of samples."""
    (sample,) = dataset["draw"].dims
    has_chains = "chain" in dataset.coords and dataset["chain"].dims == (sample,)
    labels = [name for name, c in dataset.coords.items() if sample in c.dims and name != LOG_WEIGHT]
    if not has_chains:
        draws = dataset["draw"].values
        renamed = dataset.drop_vars(labels).rename({sample: "draw"})
        return from_dataset(renamed.assign_coords(draw=draws), None)
    chains, chain_of_sample = np.unique(dataset["chain"].values, return_inverse=True)
    numbers = draw_numbers(dataset["draw"].values)
    in_order = np.arange(dataset.sizes[sample])
    order = np.lexsort((in_order if numbers is None else numbers, chain_of_sample))
    lengths = np.bincount(chain_of_sample)
    filled = xr.DataArray(np.arange(lengths.max()) < lengths[:, None], dims=("chain", "draw"))
    samples = xr.zeros_like(filled, np.int64)
    samples.values[filled.values] = order
    unstacked = dataset.drop_vars(labels).isel({sample: samples})
    if not filled.all():
        unstacked = unstacked.where(filled)
    run = from_dataset(unstacked.assign_coords(chain=chains), None)
    return replace(run, given=GivenOrder.of_table(order, lengths, numbers))


def from_dataset(dataset: xr.Dataset, dims: Dims) -> Run:
    """An xarray Dataset, by itself or as one group among several."""
    dataset = _decoded(dataset)
    along = dataset["draw"].dims if "draw" in dataset.coords else ()
    if len(along) == 1 and along[0] not in ("draw", *named(dims)) and dataset["draw"].size:
        return _from_samples(dataset)

    def named_array(variable: xr.Variable) -> NamedArray:
        names = () if is_time(variable.attrs) else variable.dims
        return NamedArray(names, unloaded(variable), variable.encoding)

    variables = dataset.data_vars.variables
    weighted = LOG_WEIGHT in dataset.coords and LOG_WEIGHT not in dataset.indexes
    run = from_labelled(
        {name: named_array(variable) for name, variable in variables.items()},
        {dim: np.asarray(index) for dim, index in dataset.indexes.items()},
        dims,
        named_array(dataset.variables[LOG_WEIGHT]) if weighted else None,
    )
    chain = dataset.coords.get(run.axis_names[0])
    if chain is not None and not chain.ndim:  # One chain, that was selected from several.
        run = replace(run, given=replace(run.given, chain_labels=chain.values[None]))
    return with_marks(run, dataset.attrs, (variable.attrs for variable in variables.values()))


def from_bare_dataset(dataset: xr.Dataset, dims: Dims) -> Run:
    """A Dataset that the user passed without its tree."""
    return without_its_tree(from_dataset(dataset, dims), dataset.attrs)


def from_dataarray(array: xr.DataArray, dims: Dims) -> Run:
    name = "x" if array.name is None or array.name in array.coords else array.name
    return replace(from_bare_dataset(array.to_dataset(name=name), dims), kind="dataarray")


def _group_of(tree: Any, group: str) -> xr.Dataset:
    """A group of a DataTree or an InferenceData. The posterior may also be the root."""
    if isinstance(tree, xr.DataTree):
        groups = [node.relative_to(tree).lstrip("/") for node in tree.descendants]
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


def from_tree(tree: Any, group: str, dims: Dims) -> Run:
    """A group of a DataTree or an InferenceData, with the statistics that go with it."""
    dataset = _group_of(tree, group)
    run, statistics = from_dataset(dataset, dims), STATISTICS_OF.get(group.strip("/"))
    is_datatree = isinstance(tree, xr.DataTree)
    if statistics in (tree.children if is_datatree else tree.groups()):
        return with_group(run, lambda: from_dataset(_group_of(tree, str(statistics)), dims))
    if is_datatree and tree.parent is not None:  # One group of a tree, passed by itself.
        return without_its_tree(run, dataset.attrs)
    return run
