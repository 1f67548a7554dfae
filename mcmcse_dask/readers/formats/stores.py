"""zarr stores: formats 2 and 3, sharded, zipped, remote or still being written."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.files import FileFormat, holds_only
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.labelled import NamedArray, from_labelled, is_time
from mcmcse_dask.readers.containers.marks import with_marks
from mcmcse_dask.run.axes import Dims, listed, named, sample_axes
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import LOG_WEIGHT
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.hierarchy import Hierarchy
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.remote import IN_FLIGHT
from mcmcse_dask.storage.zarr_arrays import ZarrArray


def _is_converted(path: Path) -> bool:
    """Whether `convert` wrote this store, and all that it holds. Anything else would be lost."""
    store = Hierarchy.at(Location(str(path)))
    if store.root.attrs.get("format") != CONVERTED.name:
        return False
    groups = store.members().nodes
    return holds_only(path, groups) and all(
        _is_converted_group(store, path / name, group) for name, group in groups.items()
    )


def _is_converted_group(store: Hierarchy, folder: Path, group: Node) -> bool:
    """Whether a group's `folder` holds nothing but the arrays that `convert` wrote there."""
    if group.is_array or VARIABLE_ORDER not in group.attrs:
        return False
    members = store.members(folder.name).nodes
    if WRITTEN_ARRAYS in group.attrs:
        shapes = group.attrs[WRITTEN_ARRAYS]
        written = list(shapes)
    else:  # An earlier release listed the variables, but not their coordinates or shapes.
        variables = [name for name in group.attrs[VARIABLE_ORDER] if name in members]
        dims = [dim for name in variables for dim in members[name].dimensions]
        written = [*variables, *dims, *str(group.attrs.get("coordinates", "")).split()]
        shapes = {name: store.consolidated_shape(f"{folder.name}/{name}") for name in members}
    if any(list(node.shape) != shapes.get(name) for name, node in members.items()):
        return False  # Draws were appended.
    return holds_only(folder, written) and all(
        _holds_only_chunks(folder / name) for name in members
    )


def _holds_only_chunks(array: Path) -> bool:
    """Whether the folder of an array has nothing but its metadata and its numbered chunks."""
    chunks = (array / "c").rglob("*")
    return holds_only(array, ["c"]) and all(path.name.isdecimal() for path in chunks)


CONVERTED = FileFormat("mcmcse-dask store", 1, _is_converted)
# Attributes of its groups: the variables in their order, and the shape of each array written.
VARIABLE_ORDER, WRITTEN_ARRAYS = "variable_order", "mcmcse_arrays"
_PYMC = "_sampling_state"


def read(location: Location, how: ReadOptions) -> Groups:
    """The groups of the zarr store at a path or URL."""
    return groups_in(Hierarchy.at(location), location, how.dims)


def groups_in(store: Hierarchy, location: object, dims: Dims) -> Groups:
    """The groups of a zarr store. Arrays at its root stand in for a missing posterior."""
    if (root := store.root).is_array:
        if root.pickled:
            raise InputError(f"{location} holds pickled objects, which are never loaded.")
        stored_dims = root.dimensions if "draw" in root.dimensions else None
        return {"posterior": partial(from_array, ZarrArray(root), dims or stored_dims)}
    if root.attrs.get("format") == CONVERTED.name:
        CONVERTED.check_marks(location, dict(root.attrs))
    members, refused = store.members()
    paths = {name: name for name, node in members.items() if not node.is_array and name[0] != "_"}
    root_has_arrays = any(node.is_array and name[0] != "_" for name, node in members.items())
    if root_has_arrays or refused:
        paths.setdefault("posterior", "")
    return {name: partial(_open_group, store, path, dims) for name, path in paths.items()}


def _check_warm_up_not_moving(store: Hierarchy) -> None:
    """Refuse a store in which PyMC is midway through moving the warm-up to its own groups.

    It copies one array after another, and writes each again, so meanwhile they disagree.
    """
    for path in ("posterior", "sample_stats"):
        if f"warmup_{path}" in store.members().nodes:
            kept, moved = (store.members(at).nodes for at in (path, f"warmup_{path}"))
            lengths = {
                node.shape[node.dimensions.index("draw")]
                for node in kept.values()
                if "draw" in node.dimensions
            }
            named_all = all(node.dimensions for node in [*kept.values(), *moved.values()])
            if kept.keys() != moved.keys() or len(lengths) > 1 or not named_all:
                raise InputError(
                    f"PyMC is moving the warm-up out of {store.root.where}, or was stopped at that."
                )


def _warm_up(store: Hierarchy, path: str) -> int:
    """The number of warm-up draws at the start of each chain in the group at `path`.

    PyMC keeps warm-up in place until the run ends, and then moves it to a group of its own.
    """
    groups = store.members().nodes
    tuning_steps = store.members(_PYMC).nodes.get("tuning_steps") if _PYMC in groups else None
    count = int(tuning_steps.whole()) if tuning_steps else 0
    if not count:
        return 0
    _check_warm_up_not_moving(store)
    return 0 if path.startswith("warmup_") or f"warmup_{path}" in groups else count


def _dimension_names(name: str, array: Node, dims: Dims) -> Sequence[Any]:
    """The names of an array's dimensions: from the store, else from `dims`, else all None."""
    names, ndim = array.dimensions, len(array.shape)
    if any(names):
        return names
    if name in ("chain", "draw") and ndim == 1:
        return (name,)
    fewest_axes = 2 if "chain" in named(dims) else 1
    if "draw" in named(dims) and ndim >= fewest_axes:
        return sample_axes(listed(dims), ndim, name)
    return [None] * ndim


def _is_coordinate(name: str, array: Node, dims: Dims) -> bool:
    """Whether the array holds the labels of the dimension that it is named after."""
    return array.is_array and tuple(_dimension_names(name, array, dims)) == (name,)


def _coordinates(store: Hierarchy, path: str, dims: Dims) -> dict[str, NDArray[Any]]:
    """The labels of a group's dimensions: its own, and those that it inherits from the root."""
    members = store.members(path).nodes
    nodes = {name: node for name, node in members.items() if _is_coordinate(name, node, dims)}
    sizes = {
        (dim, size)
        for node in members.values()
        if node.is_array
        for dim, size in zip(node.dimensions, node.shape, strict=False)
    }
    for name, node in store.members().nodes.items():
        if _is_coordinate(name, node, dims) and (name, *node.shape) in sizes:
            nodes.setdefault(name, node)
    with ThreadPoolExecutor(IN_FLIGHT if store.remote else 1) as pool:
        return dict(zip(nodes, pool.map(_ticks, nodes.values()), strict=True))


def _data_names(store: Hierarchy, path: str, group: Node, dims: Dims) -> list[str]:
    """The names of a group's arrays, other than its dimensions' labels.

    In a store that `convert` wrote, they come in the order of the original variables.
    """
    members = store.members(path).nodes
    is_converted = store.root.attrs.get("format") == CONVERTED.name
    recorded_order = group.attrs.get(VARIABLE_ORDER, []) if is_converted else []
    return [
        name
        for name in dict.fromkeys([*recorded_order, *members])
        if name in members and members[name].is_array
        if not _is_coordinate(name, members[name], dims)
    ]


def _open_group(store: Hierarchy, path: str, dims: Dims) -> Run:
    """The group at `path` as a run that is read on demand, less any warm-up of PyMC's."""
    members, refused = store.members(path)
    group = store.members().nodes.get(path, store.root)
    warm_up = _warm_up(store, path)

    def named_array(name: str) -> NamedArray:
        node, names = members[name], _dimension_names(name, members[name], dims)
        draw_axis = names.index("draw") if "draw" in names else 0
        return NamedArray(() if is_time(node.attrs) else names, ZarrArray(node, draw_axis, warm_up))

    # xarray lists here the coordinates that are not named after a dimension.
    listed_in = (str(node.attrs.get("coordinates", "")) for node in (group, *members.values()))
    auxiliary = {name for names in listed_in for name in names.split()}
    data = _data_names(store, path, group, dims)
    arrays = {name: named_array(name) for name in data if name not in auxiliary}
    errors = [error for error in refused.values() if error]
    if errors and not arrays and path in ("", "posterior"):
        raise errors[0]
    weights = named_array(LOG_WEIGHT) if LOG_WEIGHT in auxiliary & set(data) else None
    coords = _coordinates(store, path, dims)
    if "draw" in coords:
        coords["draw"] = coords["draw"][warm_up:]
    unnamed = bool(arrays) and not any(any(members[name].dimensions) for name in arrays)
    if unnamed and "draw" not in named(dims):
        raise InputError(
            f"{group.where} has no names for the dimensions of {listing(arrays)}. Name "
            'them with dims=, such as ("chain", "draw", ...).'
        )
    run = from_labelled(arrays, coords, None if unnamed else dims, weights)
    if warm_up:
        run.messages.add(f"Dropped {warm_up:,} warm-up draws from each chain of an unfinished run.")
    if refused:
        run.messages.add(
            f"Not read, as they are pickled or unreadable: {listing(refused)}.", InputWarning
        )
    return with_marks(run, group.attrs, (members[name].attrs for name in arrays))


def without_draws(location: Location, group: str, draw: object) -> xr.Dataset | None:
    """A group such as ``observed_data``, loaded; or None if it may have the dimension `draw`."""
    store = Hierarchy.at(location)
    arrays = {name: node for name, node in store.members(group).nodes.items() if node.is_array}
    variables = {}
    for node in arrays.values():
        if draw in node.dimensions or len(node.dimensions) != len(node.shape):
            return None
    for name, node in arrays.items():
        is_plain = node.shape and node.dtype.kind in "iuf" and not is_time(node.attrs)
        values = ZarrArray(node)[(slice(None),) * len(node.shape)] if is_plain else _ticks(node)
        variables[name] = (node.dimensions, values)
    return xr.Dataset(variables).assign_coords(_coordinates(store, group, None))


def _ticks(array: Node) -> NDArray[Any]:
    """Load a whole array, such as a dimension's labels, with dates decoded and text as objects."""
    values = array.whole()
    if " since " in str(array.attrs.get("units", "")):
        attrs = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
        encoded = xr.Dataset({"t": ("n", values.ravel(), attrs)})
        return np.asarray(xr.decode_cf(encoded)["t"]).reshape(values.shape)
    return values.astype(object) if values.dtype.kind == "T" else values
