"""The groups and arrays of a zarr store, from their metadata, and the reading of their chunks.

zarr's own reader spends far longer on a small chunk than decoding it takes, and cannot tell a chunk
that was never written from a store that is out of sight.
"""

import json
import posixpath
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, out_of_sight, reading
from mcmcse_dask.storage.archive import Archive
from mcmcse_dask.storage.decoding import Decoder, Document, decoder, one_chunk, plain_type
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.remote import IN_FLIGHT
from mcmcse_dask.storage.slices import cells

Folder = Location | Archive
_Index = tuple[int, ...]
_DOCUMENTS = {3: ("zarr.json",), 2: (".zarray", ".zgroup", ".zattrs")}
_NO_CHUNK = 2**64 - 1  # in the index of a shard


@dataclass(frozen=True, eq=False)
class Node:
    folder: Folder
    path: str
    document: Document = field(repr=False)
    attrs: Document = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self.path, self.document, self.attrs)

    @property
    def where(self) -> str:
        return posixpath.join(str(self.folder), self.path).rstrip("/")

    @property
    def version(self) -> int:
        return int(self.document["zarr_format"])

    @property
    def is_array(self) -> bool:
        return "shape" in self.document

    @property
    def pickled(self) -> bool:
        codecs = [self.document.get(key) for key in ("codecs", "filters", "compressor")]
        return "pickle" in repr(codecs).lower()

    @property
    def dimensions(self) -> tuple[Any, ...]:
        return tuple(
            self.document.get("dimension_names") or self.attrs.get("_ARRAY_DIMENSIONS") or ()
        )

    @cached_property
    def shape(self) -> _Index:
        return tuple(self.document["shape"])

    @cached_property
    def stored_chunks(self) -> _Index:
        """What one file holds."""
        own = self.document
        return tuple(
            own["chunks"]
            if self.version == 2
            else own["chunk_grid"]["configuration"]["chunk_shape"]
        )

    @cached_property
    def _sharding(self) -> Document | None:
        codecs = self.document.get("codecs", ())
        sharded = len(codecs) == 1 and codecs[0]["name"] == "sharding_indexed"
        return codecs[0]["configuration"] if sharded else None

    @cached_property
    def chunks(self) -> _Index:
        """The least that can be decoded."""
        return tuple(self._sharding["chunk_shape"]) if self._sharding else self.stored_chunks

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        plain = plain_type(self.document)
        found = one_chunk(self.document, self.stored_chunks).dtype if plain is None else plain
        return np.dtype(found.newbyteorder("=") if plain else found)

    @cached_property
    def fill_value(self) -> Any:
        fill = self.document.get("fill_value")
        if plain_type(self.document) is None or str(fill).startswith("0x"):
            return one_chunk(self.document, self.stored_chunks).fill_value
        return None if fill is None else self.dtype.type(fill)

    @cached_property
    def _decode(self) -> Decoder:
        inner = {"codecs": self._sharding["codecs"]} if self._sharding else {}
        return decoder({**self.document, **inner}, self.chunks)

    @cached_property
    def _naming(self) -> tuple[list[str], str]:
        if self.version == 2:
            return [], self.document.get("dimension_separator") or "."
        encoding = self.document["chunk_key_encoding"]
        usual = encoding["name"] == "default"
        return ["c"] * usual, encoding.get("configuration", {}).get(
            "separator", "/" if usual else "."
        )

    def key(self, index: _Index) -> str:
        """The name of a file of chunks, within the array."""
        start, separator = self._naming
        return separator.join([*start, *map(str, index)]) or "0"

    def keys(self, box: Sequence[slice] | None = None) -> list[str]:
        """Those that a box touches, or all."""
        axes = map(cells, box or [slice(None)] * len(self.shape), self.shape, self.stored_chunks)
        return list(map(self.key, product(*([cell[0] for cell in axis] for axis in axes))))

    def stamps(self) -> dict[str, str]:
        """By key, for the files that there are: what changes when one does."""
        with reading(self.where):
            found = self.folder.stamps(self.path)
            if found is None and isinstance(top := self.folder, Location):
                with ThreadPoolExecutor(IN_FLIGHT) as pool:
                    each = pool.map(lambda key: (key, (top / self._name(key)).stamp()), self.keys())
                    found = {key: stamp for key, stamp in each if stamp}
        return found or {}

    def _name(self, key: str) -> str:
        return f"{self.path}/{key}" if self.path else key

    def __getitem__(self, box: Sequence[slice]) -> NDArray[Any]:
        axes = list(map(cells, box, self.shape, self.chunks))
        pieces = [tuple(zip(*cell, strict=True)) or ((), (), ()) for cell in product(*axes)]
        indices, absent = [index for index, _, _ in pieces], False
        with reading(self.where):
            found = self._bytes(indices)
            if len(pieces) == 1:  # It needs no copy.
                if (data := next(found)) is not None:
                    return np.asarray(self._decoded(indices[0], data)[pieces[0][1]], self.dtype)
                found = iter([None])
            values = np.empty([axis[-1][2].stop if axis else 0 for axis in axes], self.dtype)
            for (index, taken, placed), data in zip(pieces, found, strict=True):
                if data is None:
                    values[placed], absent = self.fill_value or np.zeros((), self.dtype), True
                else:
                    values[placed] = self._decoded(index, data)[taken]
            if absent:
                self._check_in_sight()
        return values

    def _file(self, index: _Index) -> str:
        each = zip(index, self.chunks, self.stored_chunks, strict=True)
        return self._name(self.key(tuple(i * inner // outer for i, inner, outer in each)))

    def _decoded(self, index: _Index, data: bytes) -> NDArray[Any]:
        try:
            return self._decode(data)
        except Exception as error:
            raise self._corrupt(self._file(index), error) from error

    def _corrupt(self, name: str, error: Exception) -> InputError:
        return InputError(f"The chunk {self.folder}/{name} is short or corrupt: {error}")

    def _check_in_sight(self) -> None:
        name = self._name(_DOCUMENTS[self.version][0])
        if next(self.folder.fetch([(name, None, None)])) is None:
            raise out_of_sight(self.where)

    def _bytes(self, indices: list[_Index]) -> Iterator[bytes | None]:
        if self._sharding is None:
            return self.folder.fetch([(self._name(self.key(i)), None, None) for i in indices])
        shards: dict[str, list[_Index]] = {}
        for index in indices:
            shards.setdefault(self._file(index), []).append(index)
        found = {i: data for name, own in shards.items() for i, data in self._in_shard(name, own)}
        return (found.pop(index, None) for index in indices)

    def _in_shard(self, name: str, indices: list[_Index]) -> Iterator[tuple[_Index, bytes]]:
        assert self._sharding is not None
        grid = [
            outer // inner for outer, inner in zip(self.stored_chunks, self.chunks, strict=True)
        ]
        codecs, first = (
            self._sharding["index_codecs"],
            self._sharding.get("index_location") == "start",
        )
        size = 16 * prod(grid) + 4 * sum(codec["name"] == "crc32c" for codec in codecs)
        if (
            data := next(self.folder.fetch([(name, 0, size) if first else (name, -size, None)]))
        ) is None:
            return
        try:
            own = {"data_type": "uint64", "fill_value": 0, "codecs": codecs}
            table = decoder({**self.document, **own}, (*grid, 2))(data)
        except Exception as error:
            raise self._corrupt(name, error) from error
        spans = {i: table[tuple(np.mod(i, grid))].tolist() for i in indices}
        spans = {i: (at, at + count) for i, (at, count) in spans.items() if at != _NO_CHUNK}
        low, high = (
            f((span[end] for span in spans.values()), default=0) for f, end in ((min, 0), (max, 1))
        )
        if 2 * sum(end - at for at, end in spans.values()) < high - low:
            parts = self.folder.fetch([(name, at, end) for at, end in spans.values()])
            yield from zip(spans, (part or b"" for part in parts), strict=True)
        elif spans:
            whole = next(self.folder.fetch([(name, low, high)])) or b""
            yield from ((i, whole[at - low : end - low]) for i, (at, end) in spans.items())

    def whole(self) -> NDArray[Any]:
        return self[[slice(None)] * len(self.shape)]

    @classmethod
    def each(
        cls, folder: Folder, paths: Sequence[str], version: int
    ) -> Iterator[Self | ValueError | None]:
        """The node at each path; None where there is none; or why it cannot be read."""
        names = _DOCUMENTS[version]
        spans = [(f"{path}/{name}".lstrip("/"), None, None) for path in paths for name in names]
        texts = folder.fetch(spans, probing=True)
        for path in paths:
            own = [next(texts) for _ in names]
            try:
                found = [None if text is None else json.loads(text) for text in own]
                document = found[0] or (found[1] if version == 2 else None)
                attrs = found[2] if version == 2 else document and document.get("attributes")
                yield document and cls(folder, path, document, attrs or {})
            except (ValueError, AttributeError, RecursionError) as error:
                yield ValueError(error)
