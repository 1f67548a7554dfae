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
from mcmcse_dask.storage.unusual_nodes import largest_chunk

dask_arrays = Lazy("dask.array.core")

# The packages whose arrays several threads may read at once, without a lock of Dask's.
_THREAD_SAFE = ("zarr", "xarray", "mcmcse_dask")


def unloaded(variable: xr.Variable) -> Any:
    """The array behind an xarray variable, Dask's or NumPy's, without reading any values.

    A variable that is lazy without Dask is returned itself, since `data` would load it whole.
    """
    if variable.chunks:
        return variable.data
    if not variable.ndim or _is_still_on_disk(variable):
        return variable
    return variable.data


def _is_still_on_disk(variable: xr.Variable) -> bool:
    """Whether xarray has yet to load the values of a variable that is not backed by Dask."""
    if len(set(variable.dims)) != variable.ndim:  # xarray cannot slice along a repeated name.
        return False
    # An empty slice reads nothing, and is a view of some values only if those are in memory.
    empty = variable[(slice(0, 0),) * variable.ndim].data
    if not isinstance(empty, np.ndarray):
        return False
    return empty.base is None or getattr(empty.base, "size", None) == 0


def _sources(array: Any) -> list[Any]:
    """The whole, thread-safe arrays, such as zarr's, from which a Dask array's chunks are cut."""
    graph = array.__dask_graph__()
    layers = getattr(graph, "layers", {})
    leaves = (layers[name] for name in layers if not graph.dependencies[name])
    # Dask keeps a whole array alone in a layer, under a plain name; a chunk's key is a tuple.
    wrapped = (
        layer[key] for layer in leaves if len(layer) == 1 for key in layer if isinstance(key, str)
    )
    return [source for source in wrapped if type(source).__module__.startswith(_THREAD_SAFE)]


class _StoreFinder(pickle.Pickler):
    """Collects the `folders` of the local zarr stores within any object that it is made to dump.

    Pickling is the public way to walk through another library's object. The pickle is not used.
    """

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.folders: set[str] = set()

    def persistent_id(self, part: Any) -> int | None:
        """Note the folder of a local store. Pickle calls this with each part of the object.

        Any result but None stops it from going into that part, as for an array or a store.
        """
        if is_a(part, "zarr.storage", "LocalStore"):
            self.folders.add(os.fspath(part.root))
        if isinstance(part, np.ndarray) or is_a(part, "zarr.abc.store", "Store"):
            return 0
        return None


def _folders(sources: list[Any]) -> tuple[str, ...]:
    """The folders of the local zarr stores behind these arrays, as far as they can be told.

    zarr reads a store that has gone as empty, so a reader must check that these are still there.
    """
    lazy = [source for source in sources if type(source).__module__.startswith(("zarr", "xarray"))]
    if not lazy:
        return ()
    finder = _StoreFinder()
    with suppress(Exception):
        finder.dump(lazy)
    return tuple(sorted(finder.folders))


def _only_slices(array: Any) -> bool:
    """Whether each chunk of a Dask array is a plain slice of one whole array, and nothing more."""
    layers = array.__dask_graph__().layers
    task = getattr(layers.get(array.name), "task", None)
    slicers = (dask_arrays.getter, dask_arrays.getter_nofancy)
    return len(layers) == 2 and getattr(task, "func", None) in slicers


def stored_of(array: Any, axes: tuple[int | None, ...], encoding: Mapping[Any, Any]) -> Stored:
    """Any array as a `Stored` with these `axes`, and with the shape of its chunks if it has one.

    `encoding` is xarray's record of how the array lay in its file. A Dask array that merely wraps
    a store is replaced by the array in that store, so that blocks can be planned anew.
    """
    chunks = encoding.get("shards") or encoding.get("chunks") or encoding.get("chunksizes")
    if is_dask(array):
        sources = _sources(array)
        dask_chunks = tuple(map(int, array.chunksize))
        alike = [
            source
            for source in sources
            if (source.shape, source.dtype) == (array.shape, array.dtype)
        ]
        if not alike or not _only_slices(array):
            return Stored(array, axes, dask_chunks, _folders(sources))
        array = alike[0]
        chunks = chunks or dask_chunks
    if isinstance(array, np.ndarray):
        return Stored(array, axes)
    if is_a(array, "zarr", "Array"):
        chunks = largest_chunk(array)
    else:
        chunks = getattr(array, "shards", None) or getattr(array, "chunks", None) or chunks or ()
    # On a rectilinear grid, xarray lists the size of each chunk along an axis.
    longest = tuple(max(size) if isinstance(size, tuple | list) else size for size in chunks)
    stored_chunks = longest if len(longest) == len(array.shape) else None
    return Stored(array, axes, stored_chunks, _folders([array]))
