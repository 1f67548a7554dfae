"""Rows of text to numbers: pyarrow's parser, and a careful one for what it will not take."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.text import COMMENT_MARK, decoded, is_comment

_MISSING = ("", "NA", "N/A", "#N/A", "missing", "null", "NULL", "None")
_WORDS = dict.fromkeys(map(str.lower, _MISSING), np.nan) | {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*(?:\.\d*)?", re.ASCII)
_TYPESET = {"−": "-", "’": "'", "\xa0": " ", "\u202f": " "}
# What makes a number of each decimal mark one with a point.
_SIGNS = {".": str.maketrans(_TYPESET), ",": str.maketrans(_TYPESET | {",": ".", ".": ","})}
_FLOAT = pa.float64()
_MINUS = "−".encode()
_COMMENT = re.compile(rf"^{COMMENT_MARK}.*\n?".encode(), re.MULTILINE)


def number(cell: str, decimal: str = ".", grouped: bool = False) -> float | None:
    """The value of a cell, NaN if it is missing, and None if it is text.

    1,234 could be a fraction, so it counts as thousands only if the file is known to be `grouped`.
    """
    cell = cell.strip().lower()
    if cell in _WORDS:
        return _WORDS[cell]
    cell = cell.translate(_SIGNS[decimal])
    if _NUMBER.fullmatch(cell):
        return float(cell)
    found = _THOUSANDS.fullmatch(cell)
    if found and (grouped or "." in cell or cell.count(",") != 1):
        return float(cell.replace(found[1], ""))
    return None


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. No delimiter means any white space."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    text = line.replace("\r", " ") if delimiter else line.strip().expandtabs(1).replace("\r", " ")
    return [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    ]


@dataclass(frozen=True)
class Dialect:
    """How the rows of one file are written. Columns of `text` read as NaN, except that the
    `coded` ones read as the place of their label among `labels`, which grows."""

    where: str
    names: tuple[str, ...]
    delimiter: str | None
    decimal: str = "."
    text: frozenset[int] = frozenset()
    flags: frozenset[int] = frozenset()
    coded: frozenset[int] = frozenset()
    # A column of text that numbers the draws, and the function from its cells to those numbers.
    counter: int | None = None
    counter_values: Callable[[Sequence[Any]], Floats] | None = None
    labels: list[str] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)  # the lines of delimiters alone, so far
    trailing: bool = False  # Rows end in a delimiter.
    grouped: bool = False  # Its decimal mark has been seen, so the other one marks thousands.

    def parse(self, piece: bytes, line: int) -> Floats:
        """(row, column) values of whole lines, of which the first is number `line`, from 1."""
        try:
            values = self._quickly(piece)
            # Only the careful parser can tell a spreadsheet's blank row from one of NA.
            if not np.isnan(values[np.isnan(values[:, -1])]).all(1).any():
                return values
        except pa.ArrowException:
            pass
        return self._carefully(piece, line)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def _code(self, label: str | None) -> float:
        if (label := str(label or "").strip()) in ("", "NA"):
            return np.nan
        if self._places.setdefault(label, len(self.labels)) == len(self.labels):
            self.labels.append(label)
        return self._places[label]

    @cached_property
    def _options(self) -> dict[str, Any]:
        types = [
            pa.bool_() if i in self.flags else pa.string() if i in self.text else _FLOAT
            for i in range(len(self.names))
        ]
        types += [pa.null()] * self.trailing
        return {
            "parse_options": arrow_csv.ParseOptions(delimiter=self.delimiter or " "),
            "convert_options": arrow_csv.ConvertOptions(
                column_types={f"f{i}": kind for i, kind in enumerate(types)},
                null_values=_MISSING,
                decimal_point=self.decimal,
            ),
        }

    def _quickly(self, piece: bytes) -> Floats:
        if b"#" in piece or b"`" in piece:
            piece = _COMMENT.sub(b"", piece)
        if _MINUS[:1] in piece:
            piece = piece.replace(_MINUS, b"-")
        if self.delimiter is None:
            piece = b"\n".join(b" ".join(row.split()) for row in piece.split(b"\n"))
        if b'"' in piece and any(row.count(b'"') % 2 for row in piece.split(b"\n")):
            raise pa.ArrowInvalid("An open quote would swallow the rows after it.")
        reading = arrow_csv.ReadOptions(
            autogenerate_column_names=True, use_threads=False, block_size=len(piece) + 1
        )
        table = arrow_csv.read_csv(pa.py_buffer(piece), reading, **self._options)
        if table.num_columns != len(self.names) + self.trailing:
            raise pa.ArrowInvalid("The rows agree with each other, but not with the header.")
        return self.numbers(table.itercolumns(), table.num_rows)

    def numbers(self, columns: Iterable[Any], rows: int) -> Floats:
        """(row, column) values of pyarrow's columns."""
        values = np.empty((len(self.names), rows))
        for i, (out, column) in enumerate(zip(values, columns, strict=False)):
            if i in self.coded:
                out[:] = list(map(self._code, column.to_pylist()))
            elif i == self.counter and self.counter_values:
                out[:] = self.counter_values(column.to_pylist())
            elif i in self.text:
                out[:] = np.nan
            else:
                floats = column if column.type == _FLOAT else column.cast(_FLOAT, safe=False)
                out[:] = floats.to_numpy(zero_copy_only=False)
        return values.T

    def _carefully(self, piece: bytes, first: int) -> Floats:
        rows, width = [], len(self.names)
        for line, text in enumerate(map(decoded, piece.split(b"\n")), first):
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
                    f"{self.where}, line {line}: {len(cells)} values, but the header has {width}. "
                    "Repair one or the other."
                )
            rows.append([self._value(cell, i, line) for i, cell in enumerate(cells)])
        return np.array(rows).reshape(-1, width)

    def _value(self, cell: str, column: int, line: int) -> float:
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
