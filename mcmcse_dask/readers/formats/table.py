"""Tables from R, pandas, Julia and spreadsheets: the dialect has to be worked out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns
from mcmcse_dask.readers.formats.rows import Header, with_text_indices
from mcmcse_dask.run.indices import numbered
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES, Roles, table_roles
from mcmcse_dask.storage.cells import Dialect, number, split
from mcmcse_dask.storage.text import Head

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
_FAR_RANGES = 3
# Thousands marks or Fortran's exponent: an error is better than setting the column aside.
_NEARLY_A_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*([dD][+-]?\d+)?")


def _is_number(cell: str, decimal: str) -> bool:
    return bool(cell) and number(cell, decimal) is not None


def _is_figure(cell: str, decimal: str) -> bool:
    """Unlike Na or Inf, it is no likely name."""
    return _is_number(cell, decimal) and any(map(str.isdigit, cell))


def sniff(lines: Sequence[str]) -> tuple[str | None, str]:
    """The delimiter and decimal mark under which the most lines are mostly numbers."""

    def merit(candidate: tuple[str | None, str]) -> float:
        rows = [split(line[:2000], candidate[0]) for line in lines[-20:]]
        shares = [
            np.mean([number(cell, candidate[1]) is not None for cell in row]) for row in rows if row
        ]
        # A delimiter that is absent leaves one cell, which is no evidence for it.
        return float(np.sum(shares)) + 0.01 * any(len(row) > 1 for row in rows)

    strong = [
        c
        for c in _CANDIDATES
        if c[0] in ("\t", ";") and sum(c[0] in line.strip() for line in lines) > len(lines) / 2
    ]
    best = max(strong or _CANDIDATES, key=merit)
    # Between commas, "1,234" may be thousands. Some cell must show that it is a fraction.
    if best == (",", ",") and not _shows_mark([split(line, ",") for line in lines], ","):
        return ",", "."
    # One name above rows like 1,5 is a single column with decimal commas.
    if (
        best[0] == ","
        and "," not in lines[0]
        and all(
            re.fullmatch(r"\s*-?\d+(,\d+(e[-+]?\d+)?)?\s*", line, re.IGNORECASE)
            for line in lines[1:]
        )
        and number(lines[0]) is None
    ):
        return ";", ","
    return best


def _shows_mark(rows: Sequence[Sequence[str]], decimal: str) -> bool:
    """Whether some cell has this mark where it cannot stand for thousands."""
    other = "," if decimal == "." else "."
    cells = (cell for row in rows for cell in row[:200] if decimal in cell)
    return any(_is_number(cell, decimal) and number(cell, other, True) is None for cell in cells)


def dialect_of(
    where: str,
    names: Sequence[str],
    rows: Sequence[Sequence[str]],
    delimiter: str | None,
    decimal: str = ".",
) -> Dialect:
    """Judge from the first rows which columns are text: those with words and never a number."""
    text, flags = set(), set()
    whole = [row for row in rows if len(row) >= len(names)]
    for i, cells in enumerate(zip(*whole, strict=False)):
        if i < len(names) and not (cells[0][-1:].isdigit() and _is_number(cells[0], decimal)):
            values = [number(cell, decimal) for cell in cells]
            if (
                None in values
                and all(value is None or np.isnan(value) for value in values)
                and not all(map(_NEARLY_A_NUMBER.fullmatch, cells))
            ):
                text.add(i)
            elif cells[0].lower() in ("true", "false"):
                flags.add(i)
    trailing = bool(whole) and all(len(row) == len(names) + 1 and not row[-1] for row in whole)
    return Dialect(
        where,
        tuple(names),
        delimiter,
        decimal,
        frozenset(text),
        frozenset(flags),
        trailing=trailing,
        grouped=_shows_mark(rows, decimal),
    )


def first_values(dialect: Dialect, rows: Sequence[Sequence[str]], place: int) -> Floats:
    cells = [row[place] if place < len(row) else "" for row in rows]
    if place in dialect.text:
        return numbered(cells)
    return np.array([number(cell, dialect.decimal, dialect.grouped) for cell in cells], float)


def _has_words(row: list[str], decimal: str) -> bool:
    return any(number(cell, decimal) is None or cell == "Na" for cell in row)


def _without_title(rows: list[list[str]], decimal: str) -> int:
    """The place of the header, or else of the first draw."""
    width = Counter(map(len, rows[-20:][::-1][len(rows) > 2 :])).most_common(1)[0][0]
    for i, row in enumerate(rows[:-1]):
        filled = sum(map(bool, row))
        follows = not any(_is_figure(cell, decimal) for cell in rows[i + 1]) and _has_words(
            rows[i + 1], decimal
        )
        if any(_is_number(cell, decimal) for cell in row) and len(row) == width:
            return i
        if not follows and (
            (filled >= width - 2 and filled > (width > 2)) or (len(row) > 1 and filled == len(row))
        ):
            return i
    return 0


def header(head: Head) -> Header:
    where, messages = str(head.location), Messages()
    numbers, lines = zip(*head.content(), strict=True)
    delimiter, decimal = sniff(lines)
    rows = [split(line, delimiter) for line in lines]
    top = _without_title(rows, decimal)
    if (
        top
        and len(set(filter(None, rows[top - 1]))) >= max(len(rows[top]) - 1, 2)
        and len(rows[top - 1]) == len(rows[top])
    ):
        raise InputError(
            f"{where}, lines {numbers[top - 1] + 1} and {numbers[top] + 1}: either could be the "
            "header. Remove the other."
        )
    if top:
        messages.add(f"{where}: skipped the title above line {numbers[top] + 1}.")
    first, body = rows[top], rows[top + 1 : top + 51]
    if _is_header(first, body, decimal):
        names, start = column_names(first, body), numbers[top] + 1
    else:
        names, start, body = (
            _unnamed(head, numbers[top], first, body, delimiter),
            numbers[top],
            [first, *body],
        )
    dialect = dialect_of(where, names, body, delimiter, decimal)
    if long_columns(names):
        return Header(_for_long(dialect, body), Roles(), start, long=True, messages=messages)
    if start > numbers[top] and all(map(str.isdecimal, first)) and first[0] != "0":
        messages.add(f"{where}: line {start} is taken for the names, although they are numbers.")
    roles = table_roles(names, partial(first_values, dialect, body), messages)
    if names[0] == "x[0]" and _counts_rows(body):
        messages.add(
            f"{where}: the first column counts the rows, yet is read as a parameter.", InputWarning
        )
    found = Header(with_text_indices(dialect, roles), roles, start, messages=messages)
    if body and not found.parameters and not roles.statistics:
        raise InputError(f"{where} has no column of numbers, so it holds no draws.")
    return found


def _for_long(dialect: Dialect, body: list[list[str]]) -> Dialect:
    """An index that is missing for the first variables may yet be text for later ones."""
    indices = {*CHAIN_NAMES, *COUNTER_NAMES, "value", ".value"}
    unknown = {
        i
        for i, name in enumerate(dialect.names)
        if name.lower() not in indices and np.isnan(first_values(dialect, body, i)).all()
    }
    return replace(dialect, text=dialect.text | unknown, coded=dialect.text | unknown)


def _are_numbered_names(first: list[str], body: list[list[str]], decimal: str) -> bool:
    """Rising whole numbers, such as years, above draws that look nothing like them."""
    rows = [[number(cell, decimal) for cell in row] for row in body if len(row) == len(first)]
    if len(first) < 2 or not rows or not all(map(str.isdecimal, first)):
        return False
    names, values = np.array(first, float), np.array(rows, float)
    if not (np.diff(names) > 0).all():
        return False
    fractions = (values % 1 > 0).any(0).all()
    far = np.abs(names - values.mean(0)) > _FAR_RANGES * np.ptp(values, axis=0)
    counting = (np.diff(names) == 1).all()
    return sum(map(bool, (fractions, far.all() and len(rows) > 5, counting))) >= 2


def _counts_rows(body: list[list[str]]) -> bool:
    cells = [row[0] for row in body]
    return (
        len(cells) > 9
        and all(map(str.isdecimal, cells))
        and set(np.diff(np.array(cells, float))) == {1}
    )


def _is_header(first: list[str], body: list[list[str]], decimal: str) -> bool:
    """Whether words stand above numbers, or the row is the 0, 1, 2, ... that pandas writes."""
    cells = first[1:] if first[0] == "" else first
    if len(first) > 1 and cells == [str(i) for i in range(len(cells))]:
        return first[0] == "" or any(not cell.lstrip("-").isdigit() for row in body for cell in row)
    if _are_numbered_names(first, body, decimal):
        return True
    words = [i for i, cell in enumerate(first) if _has_words([cell], decimal)]
    above = [i for i in words if any(i < len(row) and _is_number(row[i], decimal) for row in body)]
    numeric = sum(_is_figure(cell, decimal) and not cell.isdigit() for cell in first)
    return (not any(_is_figure(cell, decimal) for cell in first) and bool(words)) or (
        len(above) > 0 and not numeric
    )


def column_names(first: list[str], body: list[list[str]]) -> list[str]:
    ends_empty = all(not row[-1] for row in body)
    if (
        len(first) > 1
        and not first[-1]
        and (ends_empty or all(len(row) < len(first) for row in body))
    ):
        return first[:-1]
    # R's write.table gives the row names no heading.
    if (
        body
        and not ends_empty
        and all(len(row) == len(first) + 1 for row in body[: max(len(body) - 1, 1)])
    ):
        labels = [row[0] for row in body]
        if len(set(labels)) == len(labels) and all(
            label.isdigit() or number(label) is None for label in labels
        ):
            return ["", *first]
    return first


def _unnamed(
    head: Head, line: int, first: list[str], body: list[list[str]], delimiter: str | None
) -> list[str]:
    width = len(first) - (len(first) > 1 and all(not row[-1] for row in [first, *body]))
    # NumPy's savetxt puts the names behind a comment mark.
    comment = (
        split(head.lines[line - 1][1:], delimiter)
        if line and head.lines[line - 1].startswith("#")
        else []
    )
    return comment if len(comment) == width else [f"x[{i}]" for i in range(width)]
