"""Text as people save it: compressed or not, in any usual encoding, in pieces of whole lines."""

import codecs
import gzip
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Self

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.location import Location

_HEAD_BYTES = 1 << 16
_HEAD_ROWS = 50
# Markdown's fence is as good as a comment. A spreadsheet's error value is none.
COMMENT_MARK = r"(?:```|#(?!N/A\b|NAME\?|(?:DIV/0|VALUE|NUM|REF|NULL)!))"
is_comment = re.compile(COMMENT_MARK).match


class NoDrawsError(InputError):
    """A file has no rows, or none so far."""


def _encoding(start: bytes) -> str | None:
    """The encoding, unless the bytes can be parsed as they are."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) > 3 and 0.8 * len(high) < high.count(0) and start.count(0) < 0.6 * len(start):
            return encoding
    return None


def _raw_pieces(stream: IO[bytes] | gzip.GzipFile, size: int) -> Iterator[bytes]:
    """UTF-8 or a code page, without a byte-order mark, and with a line feed ending each line."""
    piece = stream.read(size)
    encoding = _encoding(piece[:512])
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    piece = piece.removeprefix(codecs.BOM_UTF8)
    returns_only = b"\r" in piece[:-2] and b"\n" not in piece
    while piece:
        piece = decoder.decode(piece).encode() if decoder else piece
        yield piece.replace(b"\r", b"\n") if returns_only else piece
        piece = stream.read(size)


def pieces(location: Location, size: int) -> Iterator[bytes]:
    """Whole lines, about `size` bytes at a time. Only the last piece may lack its line feed."""
    with location.open() as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        rest = b""
        for piece in _raw_pieces(gzip.GzipFile(fileobj=file) if zipped else file, size):
            if end := piece.rfind(b"\n") + 1:
                yield b"".join([rest, memoryview(piece)[:end]])
                rest = b""
            rest += piece[end:]
        if rest:
            yield rest


def decoded(line: bytes) -> str:
    try:
        return line.decode().rstrip("\r")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace").rstrip("\r")


@dataclass(frozen=True)
class Head:
    """The first lines of a text file: all its opening comments, and some rows."""

    location: Location
    lines: list[str]
    cut: bool = False  # The last of the lines has no line feed.

    @classmethod
    def of(cls, location: Location) -> Self:
        lines: list[str] = []
        rows, piece = 0, b""
        for piece in pieces(location, _HEAD_BYTES):
            if b"\0" in piece.rstrip(b"\0") and not lines:
                raise InputError(f"{location} is not text, nor a binary format that is known here.")
            new = [decoded(line) for line in piece.removesuffix(b"\n").split(b"\n")]
            lines += new
            rows += sum(bool(line.strip()) and not is_comment(line) for line in new)
            if rows >= _HEAD_ROWS:
                break
        return cls(location, lines, not piece.endswith(b"\n"))

    def content(self, marks: tuple[str, ...] = ()) -> list[tuple[int, str]]:
        """The lines that are neither blank nor comments, each with its 0-based number.

        `marks` start comments too.
        """
        kept = [
            (i, line)
            for i, line in enumerate(self.lines)
            if line.strip(" \t,;") and not is_comment(line) and not line.startswith(marks)
        ]
        if not kept:
            raise NoDrawsError(f"{self.location} has no draws.")
        return kept[: 4 * _HEAD_ROWS]
