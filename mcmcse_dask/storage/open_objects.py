"""The files behind what zarr and xarray have opened."""

import os
from typing import Any

from mcmcse_dask.base.lazy import Lazy, is_a
from mcmcse_dask.storage.hierarchy import node_at
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node

psutil = Lazy("psutil")


def _location_of(store: Any) -> Location | None:
    """The folder or the URL of a store of the zarr package; None if it is of another kind."""
    if is_a(store, "zarr.storage", "LocalStore"):
        return Location(os.fspath(store.root)).absolute
    if not is_a(store, "zarr.storage", "FsspecStore"):
        return None
    system = getattr(store.fs, "sync_fs", store.fs)
    if is_a(system, "fsspec.implementations.local", "LocalFileSystem"):
        return Location(store.path).absolute
    if system.storage_args or hasattr(system, "fs"):  # It is laid over another, as a cache is.
        return None
    options = dict(system.storage_options)
    options.pop("asynchronous", None)
    return Location(system.unstrip_protocol(store.path), options)


def node_behind(array: Any) -> Node | None:
    """An array of the zarr package as a node whose files can be listed; None if it cannot be."""
    location = _location_of(array.store)
    return None if location is None else node_at(location, array.path)


def file_behind(manager: Any) -> Location | None:
    """The local netCDF file that one of xarray's file managers was opened on, or None."""
    file = manager.acquire()
    path = file.filepath() if hasattr(file, "filepath") else getattr(file, "filename", None)
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return None
    return Location(os.fspath(path)).absolute


def was_replaced(file: Location) -> bool:
    """Whether a local `file` was replaced since this process opened it, by any of its handles."""
    handles = [each.fd for each in psutil.Process().open_files() if each.path == file.url]
    now = os.stat(file.url)
    # Windows gives -1 for a handle, and lets no open file be replaced.
    are_current = [handle < 0 or os.path.samestat(os.fstat(handle), now) for handle in handles]
    return not (are_current and all(are_current))
