"""Text as people save it: compressed or not, in any usual encoding, in pieces of whole lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Self

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.cells import numerals_in
from mcmcse_dask.storage.compression import decompressed
from mcmcse_dask.storage.location import Location

_HEAD_BYTES = 1 << 16
_HEAD_ROWS = 50
# The head of a wide table may end after so many rows and bytes, at a row that is all numerals.
_FEWEST_HEAD_ROWS, _MOST_HEAD_BYTES = 8, 1 << 20
LONGEST_LINE = 1 << 28  # bytes
_MOST_OPENING_LINES = 1_000_000
# Markdown's fence is as good as a comment. A spreadsheet's error value is none. Fortran indents.
_COMMENT_MARK = r" *(?:```|#(?!N/A\b|NAME\?|(?:DIV/0|VALUE|NUM|REF|NULL)!))"
is_comment = re.compile(_COMMENT_MARK).match
_starts_comment = re.compile(_COMMENT_MARK.encode()).match


class NoDrawsError(InputError):
    """A file has no rows, or none so far."""


def wide_encoding(start: bytes) -> str | None:
    """The name of a file's encoding, from its first bytes, if that is UTF-16 or UTF-32.

    None means UTF-8 or a code page, whose bytes can be parsed as they are.
    """
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no byte-order mark, UTF-16 shows by its zeros: every other byte, and few besides.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        high_are_zero = high_bytes.count(0) > 0.8 * len(high_bytes)
        if len(start) > 3 and high_are_zero and start.count(0) < 0.6 * len(start):
            return encoding
    return None


def lines_end_in_cr(start: bytes) -> bool:
    """Whether the lines of a file that has this `start` end in a carriage return alone."""
    return b"\n" not in start and b"\r" in start[:-2]


def line_too_long(where: object) -> InputError:
    return InputError(f"{where} has a line of over {LONGEST_LINE >> 20} MiB, which is the limit.")


def after_lines(piece: bytes, count: int) -> tuple[bytes, int]:
    """A `piece` of text less its first `count` lines, and how many of those it did not have."""
    if count <= 0:
        return piece, 0
    *skipped, rest = piece.split(b"\n", count)
    missing = count - len(skipped)
    return b"" if missing else rest, missing


def without_comments(piece: bytes) -> bytes:
    """A `piece` of whole lines, less those that are comments."""
    # A search for one byte is many times faster than a pattern that is tried at every line.
    for mark in (b"#", b"`"):
        kept, kept_from, at = [], 0, piece.find(mark)
        while at >= 0:
            start, end = piece.rfind(b"\n", 0, at) + 1, piece.find(b"\n", at) + 1 or len(piece)
            if _starts_comment(piece, start):
                kept.append(memoryview(piece)[kept_from:start])
                kept_from = end
            at = piece.find(mark, end)
        if kept:
            piece = b"".join([*kept, memoryview(piece)[kept_from:]])
    return piece


def _raw_pieces(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Yield the text of a stream, read `size` bytes at a time, and so cut anywhere in a line.

    It comes as UTF-8 or a code page, with no byte-order mark, and a line feed ending each line.
    """
    piece = stream.read(size)
    encoding = wide_encoding(piece[:512])
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    piece = piece.removeprefix(codecs.BOM_UTF8)
    has_bare_crs = lines_end_in_cr(piece)
    while piece:
        piece = decoder.decode(piece).encode() if decoder else piece
        yield piece.replace(b"\r", b"\n") if has_bare_crs else piece
        piece = stream.read(size)


def pieces(location: Location, size: int) -> Iterator[bytes]:
    """Yield a text file, decompressed if need be, in pieces of whole lines of about `size` bytes.

    Only the last piece may lack its line feed.
    """
    with decompressed(location) as stream:
        unfinished = bytearray()
        for piece in _raw_pieces(stream, size):
            end = piece.rfind(b"\n") + 1  # of the last whole line, or 0 if there is none
            if end:
                yield b"".join([unfinished, memoryview(piece)[:end]])
                unfinished.clear()
            unfinished += piece[end:]
            if len(unfinished) > LONGEST_LINE:
                raise line_too_long(location)
        if unfinished:
            yield bytes(unfinished)


def decoded(line: bytes) -> str:
    """A line as text, by UTF-8 or else Windows' code page, without a final carriage return."""
    try:
        return line.decode().rstrip("\r")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace").rstrip("\r")


def lines_of(location: Location) -> list[str]:
    """All the lines of a small text file, such as one of names or settings."""
    return list(map(decoded, b"".join(pieces(location, _HEAD_BYTES)).split(b"\n")))


@dataclass(frozen=True)
class Head:
    """The first lines of a text file: all its opening comments, and some rows."""

    location: Location
    lines: list[str]
    cut: bool = False  # The last of the lines has no line feed.

    @classmethod
    def of(cls, location: Location) -> Self:
        """Read the head of the file at `location`. A binary file is refused."""
        lines: list[str] = []
        rows = row_bytes = 0
        piece = b""
        for piece in pieces(location, _HEAD_BYTES):
            if b"\0" in piece.rstrip(b"\0") and not lines:
                raise InputError(
                    f"{location} is not text, nor a binary format that is known here. Save the "
                    "draws as CSV, Parquet, netCDF or zarr."
                )
            new_lines = [decoded(line) for line in piece.removesuffix(b"\n").split(b"\n")]
            lines += new_lines
            new_rows = [line for line in new_lines if line.strip() and not is_comment(line)]
            rows, row_bytes = rows + len(new_rows), row_bytes + sum(map(len, new_rows))
            is_long = rows >= _FEWEST_HEAD_ROWS and row_bytes > _MOST_HEAD_BYTES
            if rows >= _HEAD_ROWS or (is_long and new_rows and len(numerals_in(new_rows[-1]))):
                break
            if len(lines) > _MOST_OPENING_LINES:
                raise InputError(
                    f"{location} starts with over {_MOST_OPENING_LINES:,} comments and blank "
                    "lines, which is the limit."
                )
        return cls(location, lines, not piece.endswith(b"\n"))

    def content(self, marks: tuple[str, ...] = ()) -> list[tuple[int, str]]:
        """The first lines that are neither blank nor comments, as (number from 0, text).

        `marks` start comments too. If there is no such line, raise `NoDrawsError`.
        """
        kept = [
            (i, line)
            for i, line in enumerate(self.lines)
            if line.strip(" \t,;") and not is_comment(line) and not line.startswith(marks)
        ]
        if not kept:
            raise NoDrawsError(f"{self.location} has no draws.")
        return kept[: 4 * _HEAD_ROWS]
