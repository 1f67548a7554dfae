"""From the bytes of one chunk to its values: by numcodecs for the usual codecs, else by zarr."""

import json
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import Lazy

numcodecs, zarr, buffers = Lazy("numcodecs"), Lazy("zarr"), Lazy("zarr.buffer.cpu")
Decoder = Callable[[bytes], NDArray[Any]]
Document = Mapping[str, Any]

_NUMBERS = {"bool", "float16", "float32", "float64"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSORS = {"blosc", "zstd", "gzip", "zlib", "lz4", "bz2"}


def plain_type(document: Document) -> np.dtype[Any] | None:
    """None unless it holds real numbers, which need no help from zarr."""
    name = document.get("data_type", document.get("dtype"))
    if not isinstance(name, str) or not (name in _NUMBERS or name[1:2] in ("b", "i", "u", "f")):
        return None
    return np.dtype(name) if name in _NUMBERS or name[0] in "<>|" else None


def _plainly(document: Document) -> tuple[np.dtype[Any], list[str]] | None:
    """The stored type and the compressors, if that is all there is to it."""
    if (dtype := plain_type(document)) is None:
        return None
    if document["zarr_format"] == 2:
        simple = document.get("order") == "C" and not document.get("filters")
        names = [document["compressor"]["id"]] if document.get("compressor") else []
    else:
        first, *rest = document["codecs"]
        simple, names = first["name"] == "bytes", [codec["name"] for codec in rest]
        big = first.get("configuration", {}).get("endian") == "big"
        dtype = dtype.newbyteorder(">" if big else "<")
    return (dtype, names) if simple and set(names) <= _COMPRESSORS else None


def _directly(dtype: Any, codecs: list[Any], shape: tuple[int, ...], data: Any) -> NDArray[Any]:
    for codec in codecs:
        data = codec.decode(data)
    if len(data) != prod(shape) * dtype.itemsize:
        raise ValueError(f"it has {len(data):,} bytes, not {prod(shape) * dtype.itemsize:,}")
    return np.frombuffer(data, dtype).reshape(shape)


def one_chunk(document: Document, shape: tuple[int, ...], data: bytes | None = None) -> Any:
    """A zarr array in memory, of the one chunk `data`."""
    own, zeros = dict(document, shape=shape), ["0"] * len(shape)
    if document["zarr_format"] == 2:
        own |= {"chunks": shape, "dimension_separator": "."}
        name, key = ".zarray", ".".join(zeros) or "0"
    else:
        own |= {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}}}
        own |= {"chunk_key_encoding": {"name": "default"}, "dimension_names": None}
        name, key = "zarr.json", "/".join(["c", *zeros])
    files = {name: json.dumps(own).encode()} | ({} if data is None else {key: data})
    store = {path: buffers.Buffer.from_bytes(content) for path, content in files.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        return zarr.open_array(store, mode="r", zarr_format=document["zarr_format"])


def decoder(document: Document, shape: tuple[int, ...]) -> Decoder:
    if (plain := _plainly(document)) is None:
        return lambda data: np.asarray(one_chunk(document, shape, data)[...])
    codecs = [numcodecs.get_codec({"id": name}) for name in reversed(plain[1])]
    return partial(_directly, plain[0], codecs, shape)
