"""Working out how a text table is written: its delimiter, decimal mark and columns of text."""

import re
from collections.abc import Sequence

import numpy as np

from mcmcse_dask.storage.cells import number, numerals_in, split
from mcmcse_dask.storage.parsing import Dialect

# Pairs of a delimiter and a decimal mark. Of two that fit equally well, the earlier is taken.
_CANDIDATES = [
    ("\t", "."),
    (";", "."),
    (",", "."),
    ("\t", ","),
    (";", ","),
    (None, "."),
    ("|", "."),
    (",", ","),
]
_FIRST_CELLS = 200  # of a row, among which its decimal mark is looked for
_COMMA_DECIMAL = re.compile(r"\s*-?\d+(,\d+(e[-+]?\d+)?)?\s*", re.IGNORECASE)
# Thousands marks or Fortran's exponent: an error is better than setting the column aside.
_NEARLY_A_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*([dD][+-]?\d+)?")


def is_number(cell: str, decimal: str) -> bool:
    """Whether a cell is not empty, and reads as a number or as a missing value such as NA."""
    return bool(cell) and number(cell, decimal) is not None


def is_numeral(cell: str, decimal: str) -> bool:
    """Whether a cell is a number written in digits, unlike Na or Inf, which could be names."""
    return is_number(cell, decimal) and any(map(str.isdigit, cell))


def sniff(lines: Sequence[str]) -> tuple[str | None, str]:
    """The delimiter and decimal mark under which the most lines are mostly numbers.

    A delimiter of None means any white space.
    """

    def merit(candidate: tuple[str | None, str]) -> float:
        delimiter, decimal = candidate
        rows = [split(line[:2000], delimiter) for line in lines[-20:]]
        numeric_shares = [
            np.mean([number(cell, decimal) is not None for cell in row]) for row in rows if row
        ]
        # A delimiter that is absent leaves one cell, which is no evidence for it.
        tie_breaker = 0.01 if any(len(row) > 1 for row in rows) else 0.0
        return float(np.sum(numeric_shares)) + tie_breaker

    def in_most_lines(delimiter: str) -> bool:
        return sum(delimiter in line.strip() for line in lines) > len(lines) / 2

    # Tabs and semicolons are no part of a number, so where they are common they delimit; unless
    # they are within cells of text, below a header that has none.
    evident = [delimiter for delimiter in ("\t", ";") if in_most_lines(delimiter)]
    if any(delimiter not in lines[0] for delimiter in evident) and _commas_line_up(lines):
        evident = []
    preferred = [(delimiter, mark) for delimiter, mark in _CANDIDATES if delimiter in evident]
    delimiter, decimal = max(preferred or _CANDIDATES, key=merit)
    if delimiter != ",":
        return delimiter, decimal
    # Between commas, "1,234" may be thousands. Some cell must show that it is a fraction.
    if decimal == "," and not _shows_decimal_mark([split(line, ",") for line in lines], ","):
        return ",", "."
    if _is_one_column_with_decimal_commas(lines):
        return ";", ","
    return delimiter, decimal


def _commas_line_up(lines: Sequence[str]) -> bool:
    """Whether commas cut the first lines into as many cells each, and several."""
    widths = {len(split(line, ",")) for line in lines[:5]}
    return len(widths) == 1 and widths != {1}


def _is_one_column_with_decimal_commas(lines: Sequence[str]) -> bool:
    """Whether the lines are a single name above numbers such as 1,5."""
    name, *rows = lines
    return "," not in name and all(map(_COMMA_DECIMAL.fullmatch, rows)) and number(name) is None


def _shows_decimal_mark(rows: Sequence[Sequence[str]], decimal: str) -> bool:
    """Whether some cell has the mark `decimal` where it cannot be a thousands separator."""
    other = "," if decimal == "." else "."
    cells = (cell for row in rows for cell in row[:_FIRST_CELLS] if decimal in cell)
    return any(is_number(cell, decimal) and number(cell, other, True) is None for cell in cells)


def _is_text_column(cells: Sequence[str], decimal: str) -> bool:
    """Whether a column's cells are words, perhaps with missing values, but never a number."""
    values = [number(cell, decimal) for cell in cells]
    return (
        None in values
        and all(value is None or np.isnan(value) for value in values)
        and not all(map(_NEARLY_A_NUMBER.fullmatch, cells))
    )


def _not_numerals(row: Sequence[str], decimal: str) -> list[int]:
    """The places of the cells that may not be numerals, and so may head a column of text."""
    if decimal == "." and len(values := numerals_in(",".join(row))) == len(row):
        return np.flatnonzero(~np.isfinite(values)).tolist()
    return [
        i for i, cell in enumerate(row) if not (cell[-1:].isdigit() and is_number(cell, decimal))
    ]


def dialect_of(
    where: str,
    names: Sequence[str],
    rows: Sequence[Sequence[str]],
    delimiter: str | None,
    decimal: str = ".",
) -> Dialect:
    """How to parse a file, judged from its first `rows`: which columns are text, or true/false.

    `where` names the file in messages.
    """
    text, flags = set(), set()
    full_rows = [row for row in rows if len(row) >= len(names)]
    first_row = full_rows[0][: len(names)] if full_rows else []
    for i in _not_numerals(first_row, decimal):
        cells = [row[i] for row in full_rows]
        if _is_text_column(cells, decimal):
            text.add(i)
        elif cells[0].lower() in ("true", "false"):
            flags.add(i)
    trailing = bool(full_rows) and all(
        len(row) == len(names) + 1 and not row[-1] for row in full_rows
    )
    return Dialect(
        where,
        tuple(names),
        delimiter,
        decimal,
        frozenset(text),
        frozenset(flags),
        trailing=trailing,
        grouped=_shows_decimal_mark(rows, decimal),
    )
