"""Parsing the text formats that have a row for each draw."""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.order import counter_values
from mcmcse_dask.run.roles import COUNTER_NAMES, is_counter_name
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.run.tables.stated import index_places, places_of
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect, split
from mcmcse_dask.storage.text import decoded, is_comment, pieces

_PIECE_BYTES = 1 << 23


class Batch(NamedTuple):
    """The (row, column) values in one piece of a file, and what its comments say.

    `before_marker` counts the rows above the line that ends warm-up, if that is in this piece.
    `final_rows` is the number of rows at the end of the file that count, if this piece gives it.
    """

    rows: Floats
    before_marker: int | None = None
    final_rows: int | None = None


@dataclass(frozen=True)
class Header:
    """What the first lines of a file say about its rows: how to parse them, and their meaning."""

    dialect: Dialect
    conventions: Conventions
    start: int = 0  # The lines before the first row.
    headerless: bool = False  # The names were made up.
    warm_up: int = 0  # The rows to drop, unless the `marker` line shows where warm-up ends.
    marker: bytes | None = None
    expected_rows: int | None = None  # The `warm_up` holds only for a file of so many rows.
    final_rows: re.Pattern[bytes] | None = None  # A comment that says how many last rows count.
    needs_final_rows: bool = False  # Without that comment, some rows may be superseded.
    ends_lines: bool = False  # The writer ends every line, so one without an end is cut.
    long: bool = False  # A row is one value.
    messages: Messages = field(default_factory=Messages)

    def parse(self, piece: bytes, line: int) -> Batch:
        """Parse whole lines, of which the first is number `line` in the file, counting from 1.

        Any lines above the first row are skipped.
        """
        if line <= self.start:
            to_skip = self.start - line + 1
            parts = piece.split(b"\n", to_skip)
            piece = parts[to_skip] if len(parts) > to_skip else b""
            line = self.start + 1
        batch = Batch(self.dialect.parse(piece, line))
        if self.marker and b"#" in piece and (marker_at := piece.find(self.marker)) >= 0:
            batch = batch._replace(before_marker=len(self.dialect.parse(piece[:marker_at], line)))
        if self.final_rows and b"#" in piece and (counts := self.final_rows.findall(piece)):
            batch = batch._replace(final_rows=int(counts[-1]))
        return batch

    def table(self, stored: Stored) -> Table:
        """The parsed rows, which are the (1, row, column) `stored`, with the columns' names."""
        dialect = self.dialect
        return Table(
            dialect.where,
            dialect.names,
            stored,
            dialect.text,
            dialect.labels,
            headerless=self.headerless,
            is_log=dialect.header_recurs,
        )


def with_text_indices(header: Header, how: ReadOptions) -> Header:
    """The header, told to read text as numbers where that may label the chains or the draws."""
    dialect = header.dialect
    if header.long or not dialect.text:
        return header
    indices = dialect.text & index_places(dialect.names, how.roles)
    stated = [key for key, role in how.roles.items() if role == "draw"]
    counters = [place for key in stated for place in places_of(key, dialect.names)] + [
        place
        for place, name in enumerate(dialect.names)
        if name.lower() in COUNTER_NAMES or is_counter_name(name)
    ]
    counter = next((place for place in counters if place in indices), None)
    dialect = replace(
        dialect, coded=indices - set(counters), counter=counter, counter_values=counter_values
    )
    return replace(header, dialect=dialect)


def piece_size(header: Header) -> int:
    """The bytes to parse at once: enough rows that the parser's cost per column is negligible."""
    return int(np.clip(4096 * len(header.dialect.names), _PIECE_BYTES // 2, 8 * _PIECE_BYTES))


def parsed_batches(header: Header, location: Location) -> Iterator[Batch]:
    """Parse a text file piece by piece, on several cores, and yield the batches in order."""
    # Text labels are numbered as they are first met, which several threads would race to do.
    workers = 1 if header.dialect.coded else min(CPU_COUNT, 4)
    line = 1
    waiting: deque[Future[Batch]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for piece in pieces(location, piece_size(header)):
            if piece.endswith(b"\n") or _accepts_last_line(header, piece, line):
                waiting.append(pool.submit(header.parse, piece, line))
            line += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _accepts_last_line(header: Header, last: bytes, line: int) -> bool:
    """Whether a last line that lacks its line feed is a whole row. The header gets a message.

    A heading, a comment or a blank line is no row, and gets no message.
    """
    dialect, text = header.dialect, decoded(last)
    if line <= header.start or is_comment(text) or not text.strip():
        return False
    try:
        dialect.parse(last, line)
        whole = not header.ends_lines and (
            bool(split(text, dialect.delimiter)[-1]) or dialect.trailing
        )
    except InputError:
        whole = False
    if whole:
        header.messages.add(
            f"{dialect.where}, line {line}: the last line has no end, and is taken as whole."
        )
    else:
        header.messages.add(
            f"{dialect.where}, line {line}: dropped the last line, which is cut short.",
            InputWarning,
        )
    return whole
