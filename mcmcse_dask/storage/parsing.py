"""Rows of text to numbers, by the quickest of three parsers that will take them.

A table of plain numerals goes to `parse_rows`, one with text or flags to pyarrow, and anything
irregular to a careful parser, which can name the line of an error.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.kernels.numerals import MISSING, IrregularRowsError, parse_rows
from mcmcse_dask.storage.cells import BARE_EXPONENT, number, split
from mcmcse_dask.storage.text import decoded, is_comment, without_comments

_FLOAT = pa.float64()
_MINUS = "−".encode()


@dataclass(frozen=True)
class Dialect:
    """How the rows of one text file are written, and the parser that turns them into floats.

    Columns are given by their places, from 0.

    Attributes
    ----------
    where
        The file's name, for errors.
    names
        The name of each column.
    delimiter, decimal
        What separates the cells (None for any white space), and the decimal mark.
    text
        The columns of text, which read as NaN.
    flags
        The columns of true and false.
    coded
        The columns of text that read instead as the place of each cell among `labels`.
    counter, counter_values
        A column of text that numbers the draws, and the function from its cells to those numbers.
    labels
        The distinct cells of the `coded` columns so far. Parsing adds to it.
    blank
        The numbers of the lines so far that hold only delimiters. Parsing adds to it.
    trailing
        Whether the rows end in a delimiter.
    grouped
        Whether the decimal mark has been seen, so that the other mark must separate thousands.
    width_from
        What tells how many cells a row should have, for an error.
    header_recurs
        Whether the header may come again among the rows, as in a log that was resumed.
    unread
        The columns that nobody has asked for. They are neither converted nor returned.
    """

    where: str
    names: tuple[str, ...]
    delimiter: str | None
    decimal: str = "."
    text: frozenset[int] = frozenset()
    flags: frozenset[int] = frozenset()
    coded: frozenset[int] = frozenset()
    counter: int | None = None
    counter_values: Callable[[Sequence[Any]], Floats] | None = None
    labels: list[str] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)
    trailing: bool = False
    grouped: bool = False
    width_from: str = "the header"
    header_recurs: bool = False
    unread: frozenset[int] = frozenset()

    @cached_property
    def is_read(self) -> Bools:
        """For each column, whether the parsed values have it."""
        is_read = np.ones(len(self.names), bool)
        is_read[list(self.unread)] = False
        return is_read

    def parse(self, piece: bytes, line: int) -> Floats:
        """The (row, column) values in a `piece` of whole lines, less comments and blank rows.

        `line` is the number in the file, from 1, of the first of them.
        """
        try:
            return self.parse_regular(piece)
        except IrregularRowsError:
            return self._parse_cell_by_cell(piece, line)

    def parse_regular(self, piece: bytes) -> Floats:
        """As `parse`, but quick. Lines that need more care raise `IrregularRowsError`."""
        try:
            values = self._parse_tidy(self._tidied(piece))
        except pa.ArrowException:
            with_exponents = re.sub(BARE_EXPONENT.encode(), rb"\1e\2", piece)
            if with_exponents == piece or self.coded:
                raise IrregularRowsError from None
            return self.parse_regular(with_exponents)
        # Only the careful parser can tell a spreadsheet's blank row from one of NA.
        if np.isnan(values[np.isnan(values[:, -1])]).all(axis=1).any():
            raise IrregularRowsError
        return values

    def expects_only_numerals(self, piece: bytes) -> bool:
        """Whether lines such as those of a `piece` go to `parse_rows`."""
        has_words = self.text or self.flags
        # Quotes could hide a delimiter in a cell that is not looked at.
        may_hide_delimiter = self.unread and b'"' in piece
        return not (has_words or may_hide_delimiter or self.trailing or self.decimal != ".")

    def _tidied(self, piece: bytes) -> bytes:
        """Whole lines with no comments, a plain minus and delimiter, and a line feed after each."""
        piece = without_comments(piece)
        # A search for one byte is fast, and spares most pieces each substitution.
        if _MINUS[:1] in piece:
            piece = piece.replace(_MINUS, b"-")
        if self.delimiter is None:
            piece = b"\n".join(b" ".join(row.split()) for row in piece.split(b"\n"))
        elif b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n")
        if piece.startswith(b"\n") or piece.endswith(b"\n\n"):
            piece = piece.strip(b"\n")
        return piece if piece.endswith(b"\n") or not piece else piece + b"\n"

    def _parse_tidy(self, piece: bytes) -> Floats:
        """The values of `_tidied` lines. Anything irregular raises an `ArrowException`."""
        if not piece:
            return np.empty((0, self.is_read.sum()))
        if self.expects_only_numerals(piece):
            text, delimiter = np.frombuffer(piece, np.uint8), ord(self.delimiter or " ")
            with suppress(IrregularRowsError):
                return parse_rows(text, delimiter, self.is_read)
        values = self._parse_with_arrow(piece)
        return values[:, self.is_read] if self.unread else values

    @cached_property
    def _places(self) -> dict[str, int]:
        """The place of each label in `labels`. `_code` adds to both."""
        return {label: place for place, label in enumerate(self.labels)}

    def _code(self, label: str | None) -> float:
        """The place of a cell's text among `labels`, which gain any new one; NaN if missing."""
        label = str(label or "").strip()
        if label in ("", "NA"):
            return np.nan
        if self._places.setdefault(label, len(self.labels)) == len(self.labels):  # It is new.
            self.labels.append(label)
        return self._places[label]

    def _arrow_type(self, column: int) -> Any:
        """The type as which pyarrow is to parse the column at this place."""
        if column in self.text or column in self.unread:
            return pa.string()
        return pa.bool_() if column in self.flags else _FLOAT

    @cached_property
    def _arrow_options(self) -> dict[str, Any]:
        """The keywords with which pyarrow's `read_csv` parses this file's rows."""
        types = [self._arrow_type(column) for column in range(len(self.names))]
        if self.trailing:
            types.append(pa.null())
        return {
            "parse_options": arrow_csv.ParseOptions(delimiter=self.delimiter or " "),
            "convert_options": arrow_csv.ConvertOptions(
                column_types={f"f{i}": kind for i, kind in enumerate(types)},
                null_values=MISSING,
                decimal_point=self.decimal,
            ),
        }

    def _parse_with_arrow(self, piece: bytes) -> Floats:
        """The values of every column of `_tidied` lines, or else an `ArrowException`."""
        if b'"' in piece and any(row.count(b'"') % 2 for row in piece.split(b"\n")):
            raise pa.ArrowInvalid("An open quote would swallow the rows after it.")
        reading = arrow_csv.ReadOptions(
            autogenerate_column_names=True, use_threads=False, block_size=len(piece) + 1
        )
        table = arrow_csv.read_csv(pa.py_buffer(piece), reading, **self._arrow_options)
        expected_columns = len(self.names) + 1 if self.trailing else len(self.names)
        if table.num_columns != expected_columns:
            raise pa.ArrowInvalid("The rows agree with each other, but not with the header.")
        return self.numbers(table.itercolumns(), table.num_rows)

    def numbers(self, columns: Iterable[Any], rows: int) -> Floats:
        """pyarrow's `columns`, each `rows` long, as (row, column) floats.

        Text becomes NaN, except in the `coded` columns and the `counter`.
        """
        values = np.empty((len(self.names), rows))
        for i, (out, column) in enumerate(zip(values, columns, strict=False)):
            if i in self.coded:
                out[:] = list(map(self._code, column.to_pylist()))
            elif i == self.counter and self.counter_values:
                out[:] = self.counter_values(column.to_pylist())
            elif i in self.text or i in self.unread:
                out[:] = np.nan
            else:
                floats = column if column.type == _FLOAT else column.cast(_FLOAT, safe=False)
                out[:] = floats.to_numpy(zero_copy_only=False)
        return values.T

    def _parse_cell_by_cell(self, piece: bytes, first_line: int) -> Floats:
        """The (row, column) values of whole lines, parsed slowly, so that an error names its line.

        `first_line` is the number in the file of the first. Lines of delimiters alone are skipped,
        and noted in `blank`.
        """
        rows = []
        width, places_read = len(self.names), np.flatnonzero(self.is_read).tolist()
        for line, text in enumerate(map(decoded, piece.split(b"\n")), first_line):
            if is_comment(text) or not text.strip():
                continue
            if not text.strip(f" \t{self.delimiter or ''}"):
                self.blank.append(line)
                continue
            cells = split(text, self.delimiter)
            if len(cells) == width + 1 and not cells[-1]:
                cells.pop()
            if len(cells) != width:
                raise InputError(
                    f"{self.where}, line {line}: {len(cells)} values, but {self.width_from} has "
                    f"{width}. Repair one or the other."
                )
            if self.header_recurs and tuple(cells) == self.names:
                continue
            rows.append([self._value(cells[i], i, line) for i in places_read])
        return np.array(rows).reshape(-1, len(places_read))

    def _value(self, cell: str, column: int, line: int) -> float:
        """One cell as a float, by the kind of its column. Text among numbers is an error."""
        if column == self.counter and self.counter_values:
            return float(self.counter_values([cell])[0])
        if column in self.text:
            return self._code(cell) if column in self.coded else np.nan
        value = number(cell, self.decimal, self.grouped)
        if value is None:
            raise InputError(
                f"{self.where}, line {line}: {cell[:40]!r} in column "
                f"{self.names[column] or column + 1} is not a number."
            )
        return value
