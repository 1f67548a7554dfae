"""zarr stores: formats 2 and 3, sharded, zipped, remote or still being written."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.storage import ZipStore

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.files import ZARR_MARKS, FileFormat
from mcmcse_dask.draws.containers.arrays import from_array
from mcmcse_dask.draws.containers.labelled import WEIGHTS, from_labelled, is_time, with_attributes
from mcmcse_dask.draws.containers.zarr_arrays import ZarrArray
from mcmcse_dask.draws.formats.location import Groups, Location
from mcmcse_dask.draws.model.axes import Dims, listed, named, sample_axes
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.draws.model.weights import LOG_WEIGHT


def _is_converted(path: Path) -> bool:
    """Not if anything was added to it, for that would be lost."""
    root = zarr.open_group(path, mode="r", use_consolidated=False)
    own = {name for name, group in root.groups() if "variable_order" in group.attrs}
    return root.attrs.get("format") == CONVERTED.name and {p.name for p in path.iterdir()} <= {
        *own,
        *ZARR_MARKS,
    }


CONVERTED = FileFormat("mcmcse-dask store", 1, _is_converted)


@dataclass(frozen=True)
class Store:
    location: Location

    @property
    def zipped(self) -> bool:
        return not self.location.is_zarr()

    def _archive(self) -> tuple[list[str], str]:
        """A zip file's entries, and the folder among them that is the store."""
        with self.location.open() as stream:
            entries = zipfile.ZipFile(stream).namelist()
        roots = [e.rpartition("/")[0] for e in entries if e.endswith(ZARR_MARKS)]
        if not roots:
            raise InputError(f"{self.location} is a zip file, but not of a zarr store.")
        return entries, min(roots, key=len)

    def root(self) -> Any:
        # Consolidated metadata goes stale as a sampler writes, so it is never trusted.
        location, path = self.location, ""
        store: Any = location.identity
        if self.zipped:
            path = self._archive()[1]
            if not location.local:
                raise InputError(
                    f"{location}: a zipped store must be a local file. Download it first."
                )
            store = ZipStore(store, mode="r")
        return zarr.open(
            store,
            mode="r",
            path=path,
            storage_options=location.options or None,
            use_consolidated=False,
        )

    def members(self, root: Any, group: str) -> tuple[dict[str, Any], list[str]]:
        """What opens in a group, and the names of what does not, or must not."""
        if self.zipped:
            entries, top = self._archive()
            prefix = "".join(f"{part}/" for part in (top, group) if part)
            names = sorted(
                {e[len(prefix) :].split("/")[0] for e in entries if e.startswith(prefix)}
            )
        else:
            names = [child.name for child in (self.location / group).children()]
        found, refused = {}, []
        for name in names:
            if name and not name.startswith(".") and name != "zarr.json":
                try:
                    member = root[f"{group}/{name}".lstrip("/")]
                except KeyError:
                    continue
                except (ValueError, TypeError):
                    member = None
                if member is None or _pickled(member):
                    refused.append(name)
                else:
                    found[name] = member
        return found, refused


def _pickled(member: Any) -> bool:
    if not isinstance(member, zarr.Array):
        return False
    codecs = [getattr(member.metadata, key, None) for key in ("codecs", "filters", "compressor")]
    return "pickle" in repr(codecs).lower()


def _dimensions(array: Any) -> tuple[Any, ...]:
    return tuple(
        getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
    )


def read(location: Location, dims: Dims) -> Groups:
    store = Store(location)
    root = store.root()
    if isinstance(root, zarr.Array):
        if _pickled(root):
            raise InputError(f"{location} holds pickled objects, which are never loaded.")
        own = _dimensions(root) if "draw" in _dimensions(root) else None
        return {"posterior": partial(from_array, ZarrArray(root, str(location)), dims or own)}
    if root.attrs.get("format") == CONVERTED.name:
        CONVERTED.check_marks(location, dict(root.attrs))
    members, refused = store.members(root, "")
    paths = {
        name: name
        for name, member in members.items()
        if isinstance(member, zarr.Group) and name[0] != "_"
    }
    if len(paths) < sum(name[0] != "_" for name in members) or refused:
        paths.setdefault("posterior", "")
    return {name: partial(_group, store, root, path, dims) for name, path in paths.items()}


def _check_settled(store: Store, root: Any) -> None:
    """One array after another is copied to the warm-up's group, and then written again."""
    for path in ("posterior", "sample_stats"):
        if f"warmup_{path}" in root:
            kept, moved = (store.members(root, at)[0] for at in (path, f"warmup_{path}"))
            lengths = {
                array.shape[names.index("draw")]
                for array in kept.values()
                if "draw" in (names := _dimensions(array))
            }
            named_all = all(map(_dimensions, [*kept.values(), *moved.values()]))
            if kept.keys() != moved.keys() or len(lengths) > 1 or not named_all:
                raise InputError(
                    f"PyMC is moving the warm-up out of {store.location}, or was stopped at that."
                )


def _warm_up(store: Store, root: Any, path: str) -> int:
    """PyMC keeps warm-up in place until the run ends, and then moves it to a group of its own."""
    steps = root.get("_sampling_state/tuning_steps")
    if steps is None or _pickled(steps) or not (count := int(steps[...])):
        return 0
    _check_settled(store, root)
    return 0 if path.startswith("warmup_") or f"warmup_{path}" in root else count


def _names_of(name: str, array: Any, dims: Dims) -> Sequence[Any]:
    """An array with no names for its dimensions takes them from `dims`, if that can apply."""
    names = _dimensions(array)
    if any(names):
        return names
    if name in ("chain", "draw") and array.ndim == 1:
        return (name,)
    if "draw" in named(dims) and array.ndim >= 1 + ("chain" in named(dims)):
        return sample_axes(listed(dims), array.ndim, name)
    return [None] * array.ndim


def _group(store: Store, root: Any, path: str, dims: Dims) -> Source:
    members, refused = store.members(root, path)
    group, skip = root[path] if path else root, _warm_up(store, root, path)
    coords: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    auxiliary = {
        name
        for m in (group, *members.values())
        for name in str(m.attrs.get("coordinates", "")).split()
    }
    order = dict.fromkeys([*group.attrs.get("variable_order", []), *members])
    for name in sorted(order, key=lambda name: name in auxiliary):
        member, own = members.get(name), name not in auxiliary
        if not isinstance(member, zarr.Array) or not (own or name == LOG_WEIGHT):
            continue
        names = _names_of(name, member, dims)
        if tuple(names) == (name,):
            coords[name] = _ticks(member)[skip * (name == "draw") :]
        else:
            axis = names.index("draw") if "draw" in names else 0
            array = ZarrArray(member, f"{store.location / path / name}", axis, skip)
            arrays[name if own else WEIGHTS] = ([] if is_time(member.attrs) else names, array, {})
    bare = [name for name in arrays if name in members and not any(_dimensions(members[name]))]
    if bare and len(bare) == len(arrays):
        if "draw" not in named(dims):
            raise InputError(
                f"{store.location / path} has no names for the dimensions of {listing(bare)}. Name "
                'them with dims=, such as ("chain", "draw", ...).'
            )
        dims = None
    source = from_labelled(arrays, coords, dims)
    if skip:
        source.messages.add(f"Dropped {skip:,} warm-up draws from each chain of an unfinished run.")
    if refused:
        source.messages.add(
            f"Not read, as they are pickled or unreadable: {listing(refused)}.", InputWarning
        )
    return with_attributes(source, group.attrs)


def _ticks(array: Any) -> NDArray[Any]:
    values: NDArray[Any] = array[...]
    if " since " in str(array.attrs.get("units", "")):
        attrs = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
        return np.asarray(xr.decode_cf(xr.Dataset({"t": ("n", values, attrs)}))["t"])
    return values.astype(object) if values.dtype.kind == "T" else values
