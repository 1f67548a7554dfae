"""xarray's and ArviZ's objects as runs: a DataArray, a Dataset, or a group of a tree."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import NoSuchGroupError, listing, reading
from mcmcse_dask.readers.containers.labelled import NamedArray, from_labelled, is_time
from mcmcse_dask.readers.containers.marks import with_marks, without_its_tree
from mcmcse_dask.run.alignment import with_group
from mcmcse_dask.run.axes import Dims, named
from mcmcse_dask.run.order import GivenOrder, draw_numbers
from mcmcse_dask.run.roles import LOG_WEIGHT, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.storage.joined import OneDraw
from mcmcse_dask.storage.lazy_arrays import unloaded
from mcmcse_dask.storage.zarr_arrays import CODINGS

# What netCDF puts where nothing has been written, with no attribute to say so.
_NETCDF_FILL = 9.969209968386869e36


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
    variables = dataset.data_vars.variables.values()
    if not any(key in variable.attrs for variable in variables for key in CODINGS):
        return dataset
    with reading("the attributes that mark missing values or packing"):
        return xr.decode_cf(
            dataset, concat_characters=False, decode_times=False, decode_timedelta=False
        )


def _from_stacked_samples(dataset: xr.Dataset) -> Run:
    """The run in a Dataset whose `draw`, and perhaps `chain`, label one dimension of samples.

    The samples are unstacked to (chain, draw), and shorter chains are padded with NaN.
    """
    (sample,) = dataset["draw"].dims
    has_chains = "chain" in dataset.coords and dataset["chain"].dims == (sample,)
    labels = [
        name
        for name, coord in dataset.coords.items()
        if sample in coord.dims and name != LOG_WEIGHT
    ]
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
    """An xarray Dataset as a run, whether it stands alone or is one group among several."""
    dataset = _decoded(dataset)
    draw_dims = dataset["draw"].dims if "draw" in dataset.coords else ()
    if len(draw_dims) == 1 and draw_dims[0] not in ("draw", *named(dims)) and dataset["draw"].size:
        return _from_stacked_samples(dataset)

    is_one_draw = "draw" in dataset.coords and not draw_dims and not dims

    def named_array(variable: xr.Variable) -> NamedArray:
        # Without names for its dimensions, an array of times is skipped as holding no draws.
        names = () if is_time(variable.attrs) else variable.dims
        if is_one_draw and not is_time(variable.attrs):
            return NamedArray(("draw", *names), OneDraw(unloaded(variable)))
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
    """A Dataset that came without its tree as a run, marked as having no group of statistics."""
    return without_its_tree(from_dataset(dataset, dims), dataset.attrs)


def from_dataarray(array: xr.DataArray, dims: Dims) -> Run:
    """A DataArray as a run with one variable, called x if it has no name of its own."""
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
    else:
        groups = list(tree.groups())
        if group in groups:
            dataset: xr.Dataset = tree[group]
            return dataset
    raise NoSuchGroupError(f"There is no group {group!r}. Choose from: {listing(groups, 20)}.")


def from_tree(tree: Any, group: str, dims: Dims) -> Run:
    """A group of a DataTree or an InferenceData as a run, with the statistics that go with it."""
    dataset = _group_of(tree, group)
    run = from_dataset(dataset, dims)
    statistics = STATISTICS_OF.get(group.strip("/"))
    is_datatree = isinstance(tree, xr.DataTree)
    if statistics in (tree.children if is_datatree else tree.groups()):
        return with_group(run, lambda: from_dataset(_group_of(tree, str(statistics)), dims))
    if is_datatree and tree.parent is not None:  # One group of a tree, passed by itself.
        return without_its_tree(run, dataset.attrs)
    return run
