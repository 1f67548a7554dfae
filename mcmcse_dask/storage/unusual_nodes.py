"""Zarr arrays whose metadata this package's own reader does not know. zarr reads them, if it can.

A rectilinear grid, whose chunks differ in size, is one example.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import reading
from mcmcse_dask.storage.decoding import Document, array_in_memory, buffers, stores, zarr
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.shards import Position
from mcmcse_dask.storage.slices import uneven_overlaps

# The entries that version 3 of the format defines for an array.
_ENTRIES = {
    *("zarr_format", "node_type", "shape", "data_type", "fill_value", "codecs", "attributes"),
    *("chunk_grid", "chunk_key_encoding", "storage_transformers", "dimension_names"),
}


def _name(entry: Any) -> Any:
    """The name of a grid, a codec or the like, which is given alone or beside its settings."""
    return entry.get("name") if isinstance(entry, dict) else entry


def unusual_in(document: Document) -> str | None:
    """In words, what an array's metadata have that a `Node` cannot follow; None if nothing."""
    if document.get("zarr_format") != 3 or "shape" not in document:
        return None
    if (grid := _name(document.get("chunk_grid"))) != "regular":
        return f"the chunk grid {grid!r}"
    if (encoding := _name(document.get("chunk_key_encoding"))) not in ("default", "v2"):
        return f"the chunk key encoding {encoding!r}"
    if transformers := document.get("storage_transformers"):
        return f"the storage transformer {_name(transformers[0])!r}"
    for key in sorted(document.keys() - _ENTRIES):
        if not isinstance(document[key], dict) or document[key].get("must_understand", True):
            return f"the entry {key!r} in its metadata"
    return None


def _chunk_sizes(array: Any) -> Sequence[Sequence[int]]:
    """For each axis of a zarr array, the size of each file's part of it."""
    if hasattr(array, "write_chunk_sizes"):
        return list(array.write_chunk_sizes)
    by_axis = zip(array.shape, array.shards or array.chunks, strict=True)
    return [[min(step, size - at) for at in range(0, size, step)] for size, step in by_axis]


def largest_chunk(array: Any) -> tuple[int, ...]:
    """The shape of what one file of a zarr array holds; or if they differ, the longest sides."""
    try:
        return tuple(array.shards or array.chunks)
    except NotImplementedError:
        return tuple(max(sizes, default=1) for sizes in _chunk_sizes(array))


class _ChunkFiles(dict[str, Any]):
    """The files of an array, by key, for a store of zarr's. Each is fetched when first wanted."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.some_are_absent = False

    def __missing__(self, key: str) -> Any:
        data = next(self.node.folder.fetch([(self.node._path_of(key), None, None)]))
        if data is None:
            self.some_are_absent = True
            raise KeyError(key)
        self[key] = buffers.Buffer.from_bytes(data)
        return self[key]


class UnusualNode(Node):
    """An array whose files this package fetches, and zarr interprets."""

    @cached_property
    def _empty(self) -> Any:
        """The array as zarr opens it, with no chunks."""
        with self._understood(unusual_in(self.document)):
            return array_in_memory(self.document)

    @cached_property
    def stored_chunks(self) -> tuple[int, ...]:
        return largest_chunk(self._empty)

    @cached_property
    def chunks(self) -> tuple[int, ...]:
        return self.stored_chunks

    def key(self, position: Position) -> str:
        return str(self._empty.metadata.encode_chunk_key(position))

    def keys(self, box: Sequence[slice] | None = None) -> list[str]:
        box = box or [slice(None)] * len(self.shape)
        edges = ([0, *accumulate(sizes)] for sizes in _chunk_sizes(self._empty))
        by_axis = map(uneven_overlaps, box, edges)
        numbers = ([overlap.chunk_number for overlap in axis] for axis in by_axis)
        return list(map(self.key, product(*numbers)))

    def __getitem__(self, box: Sequence[slice]) -> NDArray[Any]:
        files = _ChunkFiles(self)
        place = stores.StorePath(stores.MemoryStore(files))
        with reading(f"{self.where}, where a chunk may be corrupt"):
            array = zarr.Array(zarr.AsyncArray(self._empty.metadata, place))
            values = np.asarray(array[tuple(box)], self.dtype)
            if files.some_are_absent:
                self._check_store_exists()
        return values


def readable(node: Node) -> Node:
    """The node itself, or if its metadata are unusual, one that is read through zarr."""
    if unusual_in(node.document) is None:
        return node
    return UnusualNode(node.folder, node.path, node.document, node.attrs)
