"""Reading the new lines of a text file that has a row for each draw."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.online.follower import Follower, Piece, RewrittenError, digest, selected_columns
from mcmcse_dask.readers.formats.detection import ROW_FORMATS
from mcmcse_dask.readers.formats.rows import Header, by_chain, piece_size
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.run import Run
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.text import Head, NoDrawsError

_EDGE_BYTES = 4096
_GZIP_MARK = b"\x1f\x8b"
_UTF8_MARK = b"\xef\xbb\xbf"
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


def follow_text(follower: Follower, format: str) -> Iterator[Piece]:
    """Yield the draws in a text file's new whole lines, and move `follower.place` past each piece.

    The place holds the next byte `offset` and `line` number, the `warm_up` rows still to skip, each
    chain's last iteration number (`counters`), the chains' text `labels`, digests of what was read
    (`edges`), and whether any draw has come (`started`).
    """
    location = follower.location
    header = _read_header(follower, format)
    view = Draws.of(read_run(_empty_run(header), follower.options))
    place = follower.place or {"offset": 0, "line": 1, "warm_up": header.warm_up, "counters": []}
    with location.open() as file:
        start = file.read(2)
        if start == _GZIP_MARK or start in _UTF16_MARKS or b"\0" in start:
            raise InputError(f"{location} is compressed or UTF-16, and cannot be followed.")
        if follower.place and _edge_digests(file, place["offset"]) != place["edges"]:
            raise RewrittenError(str(location))
        while lines := _whole_lines(file, place["offset"], piece_size(header)):
            rows, before_marker = header.parse(lines.removeprefix(_UTF8_MARK), place["line"])
            # A comment that marks the end of the warm-up overrules the count in the header.
            warm_up = place["warm_up"] if before_marker is None else before_marker
            counters = dict(place["counters"])
            chains = [
                selected_columns(str(chain), chain_rows, view)
                for chain, chain_rows in by_chain(header, rows[warm_up:], counters)
            ]
            end = place["offset"] + len(lines)
            follower.place = place = {
                "offset": end,
                "line": place["line"] + lines.count(b"\n"),
                "warm_up": max(warm_up - len(rows), 0) if before_marker is None else 0,
                "counters": list(counters.items()),
                "labels": list(header.dialect.labels),
                "edges": _edge_digests(file, end),
                "started": bool(place.get("started") or chains),
            }
            yield Piece(chains, view)
    if not place.get("started"):
        follower.silent = f"{location} is still in its warm-up."


def _read_header(follower: Follower, format: str) -> Header:
    """The text file's header, from its whole lines alone, with the chain labels met so far."""
    head = Head.of(follower.location)
    if head.cut:
        head = replace(head, lines=head.lines[:-1])
    if len(head.content(("[",))) < 3:  # too little to tell a header from a row
        raise NoDrawsError(str(follower.location))
    header = ROW_FORMATS[format](head)
    header.dialect.labels[:] = follower.place.get("labels", [])
    return header


def _empty_run(header: Header) -> Run:
    """A run with no draws, whose variables say which columns of a text file's row they are."""
    if header.long:
        raise InputError(f"watch needs a row for each draw, but {header.dialect.where} is long.")
    if header.roles.log_weight is not None:
        raise InputError(
            f"watch cannot take importance weights, and {header.dialect.where} has them."
        )
    names = header.dialect.names
    stored = Stored(np.empty((1, 0, len(names))), (0, 1, 2))
    parameters, statistics = (
        as_variables([names[i] for i in columns], columns, stored, header.splitter)
        for columns in (header.parameters, sorted(header.roles.statistics))
    )
    return with_statistics(Run(parameters), statistics, header.max_depth)


def _whole_lines(file: IO[bytes], offset: int, size: int) -> bytes:
    """About `size` bytes of a file from `offset` on, without a last line that is unfinished."""
    file.seek(offset)
    text = file.read(size)
    if len(text) == size:
        text += file.readline()
    return text[: text.rfind(b"\n") + 1]


def _edge_digests(file: IO[bytes], offset: int) -> list[str]:
    """Digests of a file's first bytes and of its last before `offset`, to detect a rewrite."""
    digests = []
    for start in (0, max(offset - _EDGE_BYTES, 0)):
        file.seek(start)
        digests.append(digest(file.read(min(_EDGE_BYTES, offset))))
    return digests
