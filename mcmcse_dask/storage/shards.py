"""Zarr's shards: files that each hold a grid of chunks, and an index of where those lie."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.storage.archive import Folder
from mcmcse_dask.storage.decoding import Document, decoder
from mcmcse_dask.storage.remote import ByteRange

# Which chunk is meant: its number along each axis of the array.
Position = tuple[int, ...]
# For some chunks of one shard, where their bytes start and end in its file.
_Spans = Mapping[Position, tuple[int, int]]

_NEVER_WRITTEN = 2**64 - 1  # the offset that the index gives such a chunk
_ENTRY_BYTES = 16  # a chunk's offset and its length, each a uint64
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class ShardFormat:
    """How the shards of one zarr array are laid out.

    `document` is the array's metadata, and `settings` the configuration of its sharding codec.
    `grid` is the number of chunks in a shard along each axis.
    """

    document: Document
    settings: Document
    grid: tuple[int, ...]

    def index_range(self, name: str) -> ByteRange:
        """The bytes of the shard file `name` that hold its index: the first ones, or the last."""
        checksums = sum(codec["name"] == "crc32c" for codec in self.settings["index_codecs"])
        size = _ENTRY_BYTES * prod(self.grid) + _CHECKSUM_BYTES * checksums
        if self.settings.get("index_location") == "start":
            return name, 0, size
        return name, -size, None

    def decode_index(self, data: bytes) -> NDArray[Any]:
        """A shard's index as a (*grid, 2) array: each chunk's offset and length, in bytes."""
        as_index = {"data_type": "uint64", "fill_value": 0, "codecs": self.settings["index_codecs"]}
        return decoder({**self.document, **as_index}, (*self.grid, 2))(data)

    def spans(self, index: NDArray[Any], positions: Sequence[Position]) -> _Spans:
        """The (start, end) bytes of the chunks at `positions`, from their shard's decoded `index`.

        Chunks that were never written are left out.
        """
        spans = {}
        for position in positions:
            offset, length = index[tuple(np.mod(position, self.grid))].tolist()
            if offset != _NEVER_WRITTEN:
                spans[position] = (offset, offset + length)
        return spans


def fetch_from_shard(folder: Folder, name: str, spans: _Spans) -> Iterator[tuple[Position, bytes]]:
    """Yield the position and the bytes of each chunk in `spans`, from the shard file `name`.

    One request covers all the chunks, unless more than half of what it fetched would be unwanted.
    If the file has gone, the bytes are empty, and so fail to decode.
    """
    if not spans:
        return
    low = min(start for start, _ in spans.values())
    high = max(end for _, end in spans.values())
    wanted_bytes = sum(end - start for start, end in spans.values())
    if 2 * wanted_bytes < high - low:
        parts = folder.fetch([(name, start, end) for start, end in spans.values()])
        yield from zip(spans, (part or b"" for part in parts), strict=True)
    else:
        covering = next(folder.fetch([(name, low, high)])) or b""
        for position, (start, end) in spans.items():
            yield position, covering[start - low : end - low]
