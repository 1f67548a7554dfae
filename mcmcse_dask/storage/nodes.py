"""The groups and arrays of a zarr store, from their metadata, and the reading of their chunks.

zarr's own reader spends far longer on a small chunk than decoding it takes, and cannot tell a chunk
that was never written from a store that is out of sight.
"""

import json
import posixpath
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, out_of_sight, reading
from mcmcse_dask.storage.archive import Folder
from mcmcse_dask.storage.decoding import Decoder, Document, decoder, one_chunk, plain_type
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.remote import IN_FLIGHT
from mcmcse_dask.storage.shards import Position, ShardFormat, fetch_from_shard
from mcmcse_dask.storage.slices import overlaps
from mcmcse_dask.storage.stamp import Stamp

# The files that hold a node's metadata, in each version of the zarr format.
_METADATA_FILES = {3: ("zarr.json",), 2: (".zarray", ".zgroup", ".zattrs")}


def is_pickled(document: Document) -> bool:
    """Whether the array with these metadata has pickles for chunks."""
    codecs = [document.get(key) for key in ("codecs", "filters", "compressor")]
    return "pickle" in repr(codecs).lower()


def dimensions_in(document: Document, attrs: Document) -> tuple[Any, ...]:
    """The names of the axes of the array with these metadata and attributes."""
    return tuple(document.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS") or ())


def _in_full(document: Document) -> Document:
    """An array's metadata, with each codec or key encoding that is only named written in full."""

    def named(entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) else entry

    full = dict(document)
    if "chunk_key_encoding" in full:
        full["chunk_key_encoding"] = named(full["chunk_key_encoding"])
    if isinstance(full.get("codecs"), list):
        full["codecs"] = [named(codec) for codec in full["codecs"]]
    return full


@dataclass(frozen=True, eq=False)
class Node:
    """A group or an array of a zarr store. An array is read by indexing it with slices.

    Attributes
    ----------
    folder
        The root of the store.
    path
        The path from there to the node; "" for the root itself.
    document
        The node's metadata, as parsed from JSON.
    attrs
        The attributes that its writer gave it.
    """

    folder: Folder
    path: str
    document: Document = field(repr=False)
    attrs: Document = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the fields, without what has been cached."""
        return type(self), (self.folder, self.path, self.document, self.attrs)

    @classmethod
    def each(
        cls, folder: Folder, paths: Sequence[str], version: int
    ) -> Iterator[Self | ValueError | None]:
        """Yield the node at each of the `paths` in a store of this `version` of the zarr format.

        Where there is no node, yield None; and where its metadata are damaged, the error.
        """
        names = _METADATA_FILES[version]
        spans = [(f"{path}/{name}".lstrip("/"), None, None) for path in paths for name in names]
        all_texts = folder.fetch(spans, probing=True)
        for path in paths:
            texts = [next(all_texts) for _ in names]
            try:
                parsed = [None if text is None else json.loads(text) for text in texts]
                if version == 2:
                    array_document, group_document, attrs = parsed
                    document = array_document or group_document
                else:
                    attrs = parsed[0].get("attributes") if parsed[0] else None
                    document = _in_full(parsed[0]) if parsed[0] else None
                yield document and cls(folder, path, document, attrs or {})
            except (ValueError, AttributeError, RecursionError) as error:
                yield ValueError(error)

    @property
    def where(self) -> str:
        """The node's full path or URL, without secrets, as a message shows it."""
        return posixpath.join(str(self.folder), self.path).rstrip("/")

    @property
    def version(self) -> int:
        """The version of the zarr format: 2 or 3."""
        return int(self.document["zarr_format"])

    @property
    def is_array(self) -> bool:
        return "shape" in self.document

    @property
    def pickled(self) -> bool:
        """Whether the array's chunks are pickles, which could run any code if they were decoded."""
        return is_pickled(self.document)

    @property
    def dimensions(self) -> tuple[Any, ...]:
        """The names of the array's axes, by zarr's convention or xarray's; empty if it has none."""
        return dimensions_in(self.document, self.attrs)

    @contextmanager
    def _understood(self, what: str | None) -> Iterator[None]:
        """A context in which zarr's failure to interpret `what` the array has becomes a refusal."""
        try:
            yield
        except (ValueError, TypeError, KeyError, NotImplementedError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{self.where} has {what}, which zarr {metadata.version('zarr')} cannot read "
                f"({error}). Upgrade zarr, install the package that wrote the array, or save it "
                "with zarr's defaults."
            ) from error

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.document["shape"])

    @cached_property
    def stored_chunks(self) -> tuple[int, ...]:
        """The shape of the part of the array that one file holds: a shard, or else a chunk."""
        if self.version == 2:
            return tuple(self.document["chunks"])
        return tuple(self.document["chunk_grid"]["configuration"]["chunk_shape"])

    @cached_property
    def _sharding(self) -> Document | None:
        """The configuration of the sharding codec, if that is the array's only codec."""
        codecs = self.document.get("codecs", ())
        sharded = len(codecs) == 1 and codecs[0]["name"] == "sharding_indexed"
        return codecs[0]["configuration"] if sharded else None

    @cached_property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a chunk, the least part of the array that can be decoded alone."""
        return tuple(self._sharding["chunk_shape"]) if self._sharding else self.stored_chunks

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type of the array's values. Real numbers come in this machine's byte order."""
        plain = plain_type(self.document)
        if plain is not None:
            return plain.newbyteorder("=")
        with self._understood("a type or a codec"):
            by_zarr: np.dtype[Any] = np.dtype(one_chunk(self.document, self.stored_chunks).dtype)
        return by_zarr

    @cached_property
    def fill_value(self) -> Any:
        """The value that stands throughout a chunk that was never written; None if unspecified."""
        fill = self.document.get("fill_value")
        # Only zarr can interpret a fill value of another type, or one in hexadecimal.
        if plain_type(self.document) is None or str(fill).startswith("0x"):
            return one_chunk(self.document, self.stored_chunks).fill_value
        return None if fill is None else self.dtype.type(fill)

    @cached_property
    def _decoder(self) -> Decoder:
        """The function from the bytes of one chunk to its values."""
        within_shard = {"codecs": self._sharding["codecs"]} if self._sharding else {}
        with self._understood("a codec"):
            return decoder({**self.document, **within_shard}, self.chunks)

    @cached_property
    def _key_format(self) -> tuple[list[str], str]:
        """The prefix and the separator in the names of the files: (["c"], "/") for ``c/0/1``."""
        if self.version == 2:
            return [], self.document.get("dimension_separator") or "."
        encoding = self.document["chunk_key_encoding"]
        configuration = encoding.get("configuration", {})
        if encoding["name"] == "default":
            return ["c"], configuration.get("separator", "/")
        return [], configuration.get("separator", ".")

    def key(self, position: Position) -> str:
        """The name, such as ``c/0/1``, of the file at this position in the grid of files."""
        prefix, separator = self._key_format
        return separator.join([*prefix, *map(str, position)]) or "0"

    def keys(self, box: Sequence[slice] | None = None) -> list[str]:
        """The names of the files that `box`, a slice for each axis, touches; by default, of all."""
        box = box or [slice(None)] * len(self.shape)
        by_axis = map(overlaps, box, self.shape, self.stored_chunks)
        numbers = ([overlap.chunk_number for overlap in axis] for axis in by_axis)
        return list(map(self.key, product(*numbers)))

    def stamps(self) -> dict[str, Stamp]:
        """The stamp of each of the array's files that exists, by key."""
        folder = self.folder
        with reading(self.where):
            stamps = folder.stamps(self.path)
            if not stamps and isinstance(folder, Location):
                # The server lists no folders, so it is asked about each file.
                keys = self.keys()
                with ThreadPoolExecutor(IN_FLIGHT) as pool:
                    answers = pool.map(lambda key: (folder / self._path_of(key)).stamp(), keys)
                    stamps = {key: stamp for key, stamp in zip(keys, answers, strict=True) if stamp}
        return stamps or {}

    def _path_of(self, key: str) -> str:
        """The path from the root of the store to this node's file `key`."""
        return f"{self.path}/{key}" if self.path else key

    def whole(self) -> NDArray[Any]:
        """Read all the values of the array."""
        return self[[slice(None)] * len(self.shape)]

    def __getitem__(self, box: Sequence[slice]) -> NDArray[Any]:
        """Read the values in `box`, a slice for each axis. Absent chunks give the fill value."""
        by_axis = list(map(overlaps, box, self.shape, self.chunks))
        # For each chunk that is touched: its position, the slices to take from it, and the slices
        # of the result that they fill. An array with no axes has one chunk, with none of these.
        pieces = [tuple(zip(*chunk, strict=True)) or ((), (), ()) for chunk in product(*by_axis)]
        with reading(self.where):
            fetched = self._fetch_chunks([position for position, _, _ in pieces])
            if len(pieces) == 1:  # A view of one chunk needs no copy.
                position, in_chunk, _ = pieces[0]
                if (data := next(fetched)) is not None:
                    return np.asarray(self._decoded(position, data)[in_chunk], self.dtype)
                fetched = iter([None])
            shape = [axis[-1].in_result.stop if axis else 0 for axis in by_axis]
            values = np.empty(shape, self.dtype)
            some_are_absent = False
            for (position, in_chunk, in_result), data in zip(pieces, fetched, strict=True):
                if data is None:
                    values[in_result] = self.fill_value or np.zeros((), self.dtype)
                    some_are_absent = True
                else:
                    values[in_result] = self._decoded(position, data)[in_chunk]
            if some_are_absent:
                self._check_store_exists()
        return values

    def _file_of(self, position: Position) -> str:
        """The path, within the store, of the file that holds the chunk at `position`."""
        by_axis = zip(position, self.chunks, self.stored_chunks, strict=True)
        file_position = tuple(number * in_chunk // in_file for number, in_chunk, in_file in by_axis)
        return self._path_of(self.key(file_position))

    def _decoded(self, position: Position, data: bytes) -> NDArray[Any]:
        """The values of the chunk at `position`, from its bytes. An error names its file."""
        decode = self._decoder
        try:
            return decode(data)
        except Exception as error:
            raise self._corrupt(self._file_of(position), error) from error

    def _corrupt(self, name: str, error: Exception) -> InputError:
        return InputError(f"The chunk {self.folder}/{name} is short or corrupt: {error}")

    def _check_store_exists(self) -> None:
        """Raise if the array's metadata have gone: then its chunks are lost, not just unwritten."""
        name = self._path_of(_METADATA_FILES[self.version][0])
        if next(self.folder.fetch([(name, None, None)])) is None:
            raise out_of_sight(self.where)

    def _fetch_chunks(self, positions: list[Position]) -> Iterator[bytes | None]:
        """The encoded bytes of the chunk at each position, in turn; None for one that is absent."""
        if self._sharding is None:
            names = (self._path_of(self.key(position)) for position in positions)
            return self.folder.fetch([(name, None, None) for name in names])
        by_shard: dict[str, list[Position]] = {}
        for position in positions:
            by_shard.setdefault(self._file_of(position), []).append(position)
        fetched: dict[Position, bytes] = {}
        for name, in_shard in by_shard.items():
            fetched.update(self._fetch_in_shard(name, in_shard))
        # Popping frees each chunk's bytes once they have been used.
        return (fetched.pop(position, None) for position in positions)

    def _fetch_in_shard(
        self, name: str, positions: list[Position]
    ) -> Iterator[tuple[Position, bytes]]:
        """Yield (position, encoded bytes) for each of these chunks that the shard `name` has."""
        assert self._sharding is not None
        sizes = zip(self.stored_chunks, self.chunks, strict=True)
        grid = tuple(in_shard // in_chunk for in_shard, in_chunk in sizes)
        shard_format = ShardFormat(self.document, self._sharding, grid)
        index_bytes = next(self.folder.fetch([shard_format.index_range(name)]))
        if index_bytes is None:
            return
        try:
            index = shard_format.decode_index(index_bytes)
        except Exception as error:
            raise self._corrupt(name, error) from error
        yield from fetch_from_shard(self.folder, name, shard_format.spans(index, positions))
