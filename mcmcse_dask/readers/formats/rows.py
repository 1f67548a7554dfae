"""What the header of a text file with a row for each draw says, and the parsing of its lines."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.order import counter_values
from mcmcse_dask.run.roles import COUNTER_NAMES, is_counter_name
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.run.tables.stated import index_places, places_of
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head, after_lines

PIECE_BYTES = 1 << 22
# For each column, pyarrow takes as long as for so many bytes of text. A piece should outweigh that.
_BYTES_PER_COLUMN, _MOST_PIECE_BYTES = 4096, 1 << 26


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
    named_roles: bool = False  # The names alone tell the roles, so some columns may go unread.
    long: bool = False  # A row is one value.
    messages: Messages = field(default_factory=Messages)

    def parse(self, piece: bytes, line: int) -> Batch:
        """Parse whole lines, of which the first is number `line` in the file, counting from 1.

        Any lines above the first row are skipped.
        """
        piece, _ = after_lines(piece, self.start - line + 1)
        return self._batch(piece, partial(self.dialect.parse, line=max(line, self.start + 1)))

    def parse_regular(self, piece: bytes) -> Batch:
        """Parse whole lines below the header, or raise `IrregularRowsError` if they need care."""
        return self._batch(piece, self.dialect.parse_regular)

    def _batch(self, piece: bytes, parse: Callable[[bytes], Floats]) -> Batch:
        batch = Batch(parse(piece))
        if self.marker and b"#" in piece and (marker_at := piece.find(self.marker)) >= 0:
            batch = batch._replace(before_marker=len(parse(piece[:marker_at])))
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


def piece_size(header: Header, head: Head | None = None) -> int:
    """The bytes to parse at once: enough rows that any cost for each column is negligible.

    There is no such cost if the file's `head` shows rows of plain numerals.
    """
    size = min(_BYTES_PER_COLUMN * len(header.dialect.names), _MOST_PIECE_BYTES)
    if size <= PIECE_BYTES:
        return PIECE_BYTES
    rows = [text for line, text in head.content() if line >= header.start] if head else []
    is_plain = rows and header.dialect.expects_only_numerals(rows[0].encode())
    return PIECE_BYTES if is_plain else size
