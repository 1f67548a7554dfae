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
from mcmcse_dask.base.files import ZARR_MARKS, FileFormat
from mcmcse_dask.draws.access.hierarchy import Hierarchy
from mcmcse_dask.draws.access.location import Location
from mcmcse_dask.draws.access.nodes import Node
from mcmcse_dask.draws.access.remote import IN_FLIGHT
from mcmcse_dask.draws.containers.arrays import from_array
from mcmcse_dask.draws.containers.labelled import WEIGHTS, from_labelled, is_time, with_attributes
from mcmcse_dask.draws.containers.zarr_arrays import ZarrArray
from mcmcse_dask.draws.model.axes import Dims, listed, named, sample_axes
from mcmcse_dask.draws.model.source import Groups, Source
from mcmcse_dask.draws.model.weights import LOG_WEIGHT


def _is_converted(path: Path) -> bool:
    """Not if anything was added to it, for that would be lost."""
    store = Hierarchy.at(Location(str(path)))
    own = {name for name, node in store.members()[0].items() if "variable_order" in node.attrs}
    held = {child.name for child in path.iterdir()}
    return store.root.attrs.get("format") == CONVERTED.name and held <= {*own, *ZARR_MARKS}


CONVERTED = FileFormat("mcmcse-dask store", 1, _is_converted)


_PYMC = "_sampling_state"


def read(location: Location, dims: Dims) -> Groups:
    store = Hierarchy.at(location)
    if (root := store.root).is_array:
        if root.pickled:
            raise InputError(f"{location} holds pickled objects, which are never loaded.")
        own = root.dimensions if "draw" in root.dimensions else None
        return {"posterior": partial(from_array, ZarrArray(root), dims or own)}
    if root.attrs.get("format") == CONVERTED.name:
        CONVERTED.check_marks(location, dict(root.attrs))
    members, refused = store.members()
    paths = {name: name for name, node in members.items() if not node.is_array and name[0] != "_"}
    if len(paths) < sum(name[0] != "_" for name in members) or refused:
        paths.setdefault("posterior", "")
    return {name: partial(_group, store, path, dims) for name, path in paths.items()}


def _check_settled(store: Hierarchy) -> None:
    """One array after another is copied to the warm-up's group, and then written again."""
    for path in ("posterior", "sample_stats"):
        if f"warmup_{path}" in store.members()[0]:
            kept, moved = (store.members(at)[0] for at in (path, f"warmup_{path}"))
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
    """PyMC keeps warm-up in place until the run ends, and then moves it to a group of its own."""
    groups = store.members()[0]
    steps = _PYMC in groups and store.members(_PYMC)[0].get("tuning_steps")
    if not steps or not (count := int(steps.whole())):
        return 0
    _check_settled(store)
    return 0 if path.startswith("warmup_") or f"warmup_{path}" in groups else count


def _names_of(name: str, array: Node, dims: Dims) -> Sequence[Any]:
    """An array with no names for its dimensions takes them from `dims`, if that can apply."""
    names, ndim = array.dimensions, len(array.shape)
    if any(names):
        return names
    if name in ("chain", "draw") and ndim == 1:
        return (name,)
    if "draw" in named(dims) and ndim >= 1 + ("chain" in named(dims)):
        return sample_axes(listed(dims), ndim, name)
    return [None] * ndim


def _group(store: Hierarchy, path: str, dims: Dims) -> Source:
    members, refused = store.members(path)
    group, skip = store.members()[0].get(path, store.root), _warm_up(store, path)
    labels: dict[str, Node] = {}
    arrays: dict[str, Any] = {}
    auxiliary = {
        name
        for m in (group, *members.values())
        for name in str(m.attrs.get("coordinates", "")).split()
    }
    order = dict.fromkeys([*group.attrs.get("variable_order", []), *members])
    for name in sorted(order, key=lambda name: name in auxiliary):
        member, own = members.get(name), name not in auxiliary
        if member is None or not member.is_array or not (own or name == LOG_WEIGHT):
            continue
        names = _names_of(name, member, dims)
        if tuple(names) == (name,):
            labels[name] = member
        else:
            axis = names.index("draw") if "draw" in names else 0
            array = ZarrArray(member, axis, skip)
            arrays[name if own else WEIGHTS] = ([] if is_time(member.attrs) else names, array, {})
    bare = [name for name in arrays if name in members and not any(members[name].dimensions)]
    if bare and len(bare) == len(arrays):
        if "draw" not in named(dims):
            raise InputError(
                f"{group.where} has no names for the dimensions of {listing(bare)}. Name "
                'them with dims=, such as ("chain", "draw", ...).'
            )
        dims = None
    with ThreadPoolExecutor(1 if store.root.folder.local else IN_FLIGHT) as pool:
        ticks = zip(labels, pool.map(_ticks, labels.values()), strict=True)
    coords = {name: values[skip * (name == "draw") :] for name, values in ticks}
    source = from_labelled(arrays, coords, dims)
    if skip:
        source.messages.add(f"Dropped {skip:,} warm-up draws from each chain of an unfinished run.")
    if refused:
        source.messages.add(
            f"Not read, as they are pickled or unreadable: {listing(refused)}.", InputWarning
        )
    return with_attributes(source, group.attrs)


def _ticks(array: Node) -> NDArray[Any]:
    values = array.whole()
    if " since " in str(array.attrs.get("units", "")):
        attrs = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
        return np.asarray(xr.decode_cf(xr.Dataset({"t": ("n", values, attrs)}))["t"])
    return values.astype(object) if values.dtype.kind == "T" else values
