"""A text file in ranges of bytes, each of which any thread or worker can read for itself."""

import codecs
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from mcmcse_dask.storage.compression import is_compressed
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import (
    LONGEST_LINE,
    after_lines,
    line_too_long,
    lines_end_in_cr,
    pieces,
    wide_encoding,
)

_START_BYTES = 1 << 16


@dataclass(frozen=True)
class TextRange:
    """The lines that begin within the bytes start:stop of a local file.

    `first` is where the first line that counts begins, and `end` is the size that the file had when
    it was cut into ranges. Whatever has been written since is left out. `identity` tells the file
    from another that has taken its place.
    """

    path: str
    start: int
    stop: int
    first: int
    end: int
    identity: tuple[int, int]

    def read(self) -> bytes:
        """The lines, of which only the file's last may lack its line feed."""
        with open(self.path, "rb", buffering=_START_BYTES) as file:

            def next_line(place: int, most_bytes: int) -> int:
                """Where the first line begins from `place` on, looking only so far."""
                file.seek(place - 1)
                return place - 1 + len(file.readline(min(most_bytes, self.end - place) + 1))

            if (
                os.fstat(file.fileno()).st_size < self.end
                or _identity(file, self.end) != self.identity
            ):
                raise OSError("it was replaced while it was read")
            start = self.start
            if start > self.first:
                start = next_line(start, self.stop - start)
            if start >= self.stop:
                return b""
            stop = next_line(self.stop, LONGEST_LINE + 1)
            if stop - self.stop > LONGEST_LINE:
                raise line_too_long(self.path)
            file.seek(start)
            return file.read(stop - start)


def _identity(file: IO[bytes], end: int) -> tuple[int, int]:
    """The inode of a `file`, and a checksum of its start, which stay as it grows beyond `end`."""
    file.seek(0)
    return os.fstat(file.fileno()).st_ino, zlib.crc32(file.read(min(_START_BYTES, end)))


def pieces_or_ranges(location: Location, size: int, skip: int) -> Iterator[bytes | TextRange]:
    """Yield a text file, less its first `skip` lines, in pieces of about `size` bytes.

    Plain text on this machine is not read here, but cut into ranges. Other text has to be read from
    its start, and comes as whole lines.
    """
    if type(location) is Location and location.local:
        with location.open() as file:
            start = file.read(_START_BYTES)
            if b"\n" not in start:  # The first line is long, or lines end otherwise.
                start += file.read(size)
            if not (is_compressed(start) or wide_encoding(start[:512]) or lines_end_in_cr(start)):
                first = file.seek(len(codecs.BOM_UTF8) if start.startswith(codecs.BOM_UTF8) else 0)
                first += sum(len(file.readline()) for _ in range(skip))
                path, end = os.path.abspath(location.url), file.seek(0, os.SEEK_END)
                identity = _identity(file, end)
                for place in range(first, end, size):
                    yield TextRange(path, place, min(place + size, end), first, end, identity)
                return
    for piece in pieces(location, size):
        piece, skip = after_lines(piece, skip)
        yield piece
