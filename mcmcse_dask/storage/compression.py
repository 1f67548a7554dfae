"""Files that may be compressed by gzip, bzip2, xz or zstd, as streams of what they hold."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.storage.location import Location

pa = Lazy("pyarrow")

_MARK_BYTES, _PIECE_BYTES = 10, 1 << 22
# By how a compressed file starts: the function that opens a stream of it.
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
# A pattern for the suffix of a compressed file's name, which may be absent.
SUFFIX = r"(?:\.(?:gz|bz2|xz|zstd?))?"


def _decompressor(start: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((opener for mark, opener in _DECOMPRESSORS.items() if re.match(mark, start)), None)


def is_compressed(start: bytes) -> bool:
    """Whether a file that begins with these bytes is compressed."""
    return _decompressor(start) is not None


def plain_name(location: Location) -> str:
    """A file's name, less any suffix such as .gz."""
    return re.sub(f"{SUFFIX}$", "", location.name, count=1)


@contextmanager
def decompressed(location: Location) -> Iterator[IO[bytes]]:
    """Yield a stream of a file's bytes, which are decompressed as they are read, if need be."""
    with location.open() as file:
        decompressor = _decompressor(file.read(_MARK_BYTES))
        file.seek(0)
        if decompressor is None:
            yield file
        else:
            with decompressor(file) as stream:
                yield stream


def whole_content(location: Location, most_bytes: int, advice: str) -> bytearray:
    """All of a file's decompressed bytes. More than `most_bytes` are refused, with the `advice`."""
    content = bytearray()
    with decompressed(location) as stream:
        while piece := stream.read(_PIECE_BYTES):
            content += piece
            if len(content) > most_bytes:
                raise InputError(
                    f"{location} holds over {most_bytes >> 20:,} MiB, which is the limit for a "
                    f"format that must be read whole. {advice}"
                )
    return content
