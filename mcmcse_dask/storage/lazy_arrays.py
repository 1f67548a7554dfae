"""What lies behind a lazy array of Dask's or xarray's."""

import io
import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.lazy import Lazy, is_a, is_dask
from mcmcse_dask.storage.arrays import Stored

dask_arrays = Lazy("dask.array.core")

_THREAD_SAFE = ("zarr", "xarray", "mcmcse_dask")


def unloaded(variable: xr.Variable) -> Any:
    """Its array. One that is lazy without Dask stays as it is, since `data` would load it whole."""
    if variable.chunks or not variable.ndim:
        return variable.data if variable.chunks else variable
    # An empty slice reads nothing, and is a view only of what is already in memory.
    nothing = (
        variable[(slice(0, 0),) * variable.ndim].data
        if len(set(variable.dims)) == variable.ndim
        else None
    )
    lazy = isinstance(nothing, np.ndarray) and not getattr(
        nothing.base, "size", nothing.base is not None
    )
    return variable if lazy else variable.data


def _sources(array: Any) -> list[Any]:
    """The whole arrays from which a Dask array's chunks are cut."""
    graph = array.__dask_graph__()
    layers = getattr(graph, "layers", {})
    leaves = (layers[name] for name in layers if not graph.dependencies[name])
    found = (
        layer[key] for layer in leaves if len(layer) == 1 for key in layer if isinstance(key, str)
    )
    return [source for source in found if type(source).__module__.startswith(_THREAD_SAFE)]


class _StoreFinder(pickle.Pickler):
    """Pickling is the public way to walk through another library's object. Nothing is kept."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.folders: set[str] = set()

    def persistent_id(self, found: Any) -> int | None:
        if is_a(found, "zarr.storage", "LocalStore"):
            self.folders.add(os.fspath(found.root))
        return (
            0 if isinstance(found, np.ndarray) or is_a(found, "zarr.abc.store", "Store") else None
        )


def _folders(sources: list[Any]) -> tuple[str, ...]:
    """The local stores that zarr reads them from. Were one out of sight, it would not say so."""
    if not (lazy := [s for s in sources if type(s).__module__.startswith(("zarr", "xarray"))]):
        return ()
    finder = _StoreFinder()
    with suppress(Exception):
        finder.dump(lazy)
    return tuple(sorted(finder.folders))


def _only_slices(array: Any) -> bool:
    """Whether each chunk of a Dask array is a plain slice of one whole array, and nothing more."""
    layers = array.__dask_graph__().layers
    task = getattr(layers.get(array.name), "task", None)
    plain = (dask_arrays.getter, dask_arrays.getter_nofancy)
    return len(layers) == 2 and getattr(task, "func", None) in plain


def stored_of(array: Any, axes: tuple[int | None, ...], encoding: Mapping[Any, Any]) -> Stored:
    """Look through a Dask array that merely wraps a store, so that blocks can be planned anew."""
    chunks = encoding.get("shards") or encoding.get("chunks") or encoding.get("chunksizes")
    if is_dask(array):
        sources, own = _sources(array), tuple(map(int, array.chunksize))
        alike = [s for s in sources if (s.shape, s.dtype) == (array.shape, array.dtype)]
        if not alike or not _only_slices(array):
            return Stored(array, axes, own, _folders(sources))
        array, chunks = alike[0], chunks or own
    if isinstance(array, np.ndarray):
        return Stored(array, axes)
    chunks = getattr(array, "shards", None) or getattr(array, "chunks", None) or chunks or ()
    return Stored(
        array, axes, tuple(chunks) if len(chunks) == len(array.shape) else None, _folders([array])
    )
