"""From the bytes of one chunk to its values: by numcodecs for the usual codecs, else by zarr."""

import json
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import Lazy

numcodecs = Lazy("numcodecs")
zarr = Lazy("zarr")
buffers = Lazy("zarr.buffer.cpu")
stores = Lazy("zarr.storage")
_SETTINGS_LOCK = threading.Lock()
Decoder = Callable[[bytes], NDArray[Any]]
Document = Mapping[str, Any]  # the metadata of a zarr group or array, as parsed from JSON

_NUMBERS = {"bool", "float16", "float32", "float64"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSORS = {"blosc", "zstd", "gzip", "zlib", "lz4", "bz2"}


def plain_type(document: Document) -> np.dtype[Any] | None:
    """The type in a zarr array's metadata, if it is boolean, integer or float; or else None.

    These types can be decoded with no help from zarr.
    """
    name = document.get("data_type", document.get("dtype"))
    if not isinstance(name, str):
        return None
    # Format 3 writes "float64". Format 2 writes "<f8": the byte order, the kind and the size.
    is_format_2_number = name[1:2] in ("b", "i", "u", "f") and name[0] in "<>|"
    return np.dtype(name) if name in _NUMBERS or is_format_2_number else None


@dataclass(frozen=True)
class _PlainChunks:
    """A decoder of chunks that are bare numbers in C or F `order`, compressed by the `codecs`."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    order: Any
    codecs: list[Any]

    def __call__(self, data: Any) -> NDArray[Any]:
        """Decompress the bytes of one chunk, and view them as an array of the chunk's shape."""
        for codec in reversed(self.codecs):
            data = codec.decode(data)
        expected = prod(self.shape) * self.dtype.itemsize
        if len(data) != expected:
            raise ValueError(f"it has {len(data):,} bytes, not {expected:,}")
        return np.frombuffer(data, self.dtype).reshape(self.shape, order=self.order)


def _plain_decoder(document: Document, shape: tuple[int, ...]) -> Decoder | None:
    """A decoder for an array's chunks of this `shape` that needs only numcodecs.

    None if the metadata in `document` call for more than real numbers and the usual compressors.
    """
    if (dtype := plain_type(document)) is None:
        return None
    if document["zarr_format"] == 2:
        is_plain = not document.get("filters")
        order = document.get("order", "C")
        names = [document["compressor"]["id"]] if document.get("compressor") else []
    else:
        serializer, *compressors = document["codecs"]
        is_plain = serializer["name"] == "bytes"
        order = "C"
        names = [codec["name"] for codec in compressors]
        big_endian = serializer.get("configuration", {}).get("endian") == "big"
        dtype = dtype.newbyteorder(">" if big_endian else "<")
    if not is_plain or not set(names) <= _COMPRESSORS:
        return None
    return _PlainChunks(dtype, shape, order, [numcodecs.get_codec({"id": name}) for name in names])


def one_chunk(document: Document, shape: tuple[int, ...]) -> Any:
    """An empty zarr array in memory, with the codecs of `document`, and one chunk of `shape`."""
    changed = dict(document, shape=shape)
    if document["zarr_format"] == 2:
        changed |= {"chunks": shape, "dimension_separator": "."}
    else:
        changed |= {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}}}
        changed |= {"chunk_key_encoding": {"name": "default"}, "dimension_names": None}
    return array_in_memory(changed)


def array_in_memory(document: Document) -> Any:
    """An empty zarr array in memory, with the metadata in `document`."""
    name = ".zarray" if document["zarr_format"] == 2 else "zarr.json"
    store = {name: buffers.Buffer.from_bytes(json.dumps(document).encode())}
    with lenient_zarr():
        return zarr.open_array(store, mode="r", zarr_format=document["zarr_format"])


@contextmanager
def lenient_zarr() -> Iterator[None]:
    """A context in which zarr opens all that it can, and does not warn.

    It warns of codecs outside its specification, and holds back rectilinear grids as experimental.
    Both are for writers to heed.
    """
    # Two threads that changed these settings at once would leave them changed.
    with (
        _SETTINGS_LOCK,
        warnings.catch_warnings(),
        zarr.config.set({"array.rectilinear_chunks": True}),
    ):
        warnings.filterwarnings("ignore", module="zarr")
        yield


def decoder(document: Document, shape: tuple[int, ...]) -> Decoder:
    """The function from the bytes of a chunk to its values, which have this `shape`.

    `document` is the metadata of the chunk's zarr array.
    """
    if plain := _plain_decoder(document, shape):
        return plain
    metadata = one_chunk(document, shape).metadata
    key = metadata.encode_chunk_key((0,) * len(shape))

    def by_zarr(data: bytes) -> NDArray[Any]:
        """Have zarr decode the bytes, as the only chunk of an array in memory."""
        store = stores.MemoryStore({key: buffers.Buffer.from_bytes(data)})
        return np.asarray(zarr.Array(zarr.AsyncArray(metadata, stores.StorePath(store)))[...])

    return by_zarr
