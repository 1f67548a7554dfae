"""Tables from R, pandas, Julia and spreadsheets: finding their title, names and first draw."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns
from mcmcse_dask.readers.formats.dialects import dialect_of, is_number, is_numeral, sniff
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import ANESTHETIC_LABELS, ANESTHETIC_WEIGHTS, Roles, is_index_name
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.cells import number, split
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head

# A number this many ranges from the mean of the draws below it is not one of them.
_FAR_RANGES = 3
_OPENS_A_QUOTED_CELL = re.compile(r'(^|[,;\s])"')


def _with_quoted_cells_whole(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The numbered `lines`, joined by a space where a quoted cell holds a line break.

    Spreadsheets write such names. Joined lines get the number of the last of them. If a quote is
    never closed, nothing is joined.
    """
    whole, parts = [], []
    in_quotes = False
    for line_number, line in lines:
        parts.append(line)
        if line.count('"') % 2:
            in_quotes = not in_quotes and bool(_OPENS_A_QUOTED_CELL.search(line))
        if not in_quotes:
            whole.append((line_number, " ".join(part.removesuffix("\r") for part in parts)))
            parts = []
    return lines if in_quotes else whole


def _first_values(dialect: Dialect, rows: Sequence[Sequence[str]], place: int) -> Floats:
    """The numbers in column `place` of the first `rows`."""
    cells = [row[place] if place < len(row) else "" for row in rows]
    return np.array([number(cell, dialect.decimal, dialect.grouped) for cell in cells], float)


def _has_words(row: list[str], decimal: str) -> bool:
    """Whether some cell is text. Na counts as a name (sodium), although NA is a missing value."""
    return any(number(cell, decimal) is None or cell == "Na" for cell in row)


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells among the last rows. On a tie, the later row decides."""
    latest_first = rows[-20:][::-1]
    if len(rows) > 2:
        latest_first = latest_first[1:]  # The very last may be cut short.
    return Counter(map(len, latest_first)).most_common(1)[0][0]


def _first_row_below_title(rows: list[list[str]], decimal: str) -> int:
    """The place among `rows` of the column names, or else of the first draw; 0 if in doubt."""
    width = _usual_width(rows)
    fewest_names = max(width - 2, 2) if width > 2 else 1
    for i, (row, next_row) in enumerate(pairwise(rows)):
        if any(is_number(cell, decimal) for cell in row) and len(row) == width:
            return i
        next_has_numerals = any(is_numeral(cell, decimal) for cell in next_row)
        names_follow = not next_has_numerals and _has_words(next_row, decimal)
        filled = sum(map(bool, row))
        could_be_names = filled >= fewest_names or (len(row) > 1 and filled == len(row))
        if could_be_names and not names_follow:
            return i
    return 0


def _could_also_be_header(above: list[str], row: list[str]) -> bool:
    """Whether the line `above` a header `row` has as many cells, nearly all distinct."""
    distinct_names = set(filter(None, above))
    return len(above) == len(row) and len(distinct_names) >= max(len(row) - 1, 2)


def _anesthetic_rows(rows: list[list[str]], decimal: str) -> tuple[int, int] | None:
    """The places among `rows` of the names and of the row that ends anesthetic's header; or None.

    Below the names, and perhaps their labels, a row may call a column with no name the weights.
    """
    for last, row in enumerate(rows[:-1][:8]):
        if any(is_numeral(cell, decimal) for cell in row):
            return None
        if last and row[0] == ANESTHETIC_LABELS and ANESTHETIC_WEIGHTS not in rows[last + 1]:
            return last - 1, last
        if last and ANESTHETIC_WEIGHTS in row:
            place = row.index(ANESTHETIC_WEIGHTS)
            for top in range(max(last - 2, 0), last):
                names = rows[top]
                if len(names) == len(row) and not names[place] and sum(map(bool, names)) > 1:
                    return top, last
    return None


def header(head: Head) -> Header:
    """Work out a plain table's delimiter and column names, from its first lines."""
    where, messages = str(head.location), Messages()
    line_numbers, lines = zip(*_with_quoted_cells_whole(head.content()), strict=True)
    delimiter, decimal = sniff(lines)
    rows = [split(line, delimiter) for line in lines]
    if of_anesthetic := _anesthetic_rows(rows, decimal):
        top, last = of_anesthetic
        body, names, roles = rows[last + 1 : last + 51], list(rows[top]), Roles()
        if ANESTHETIC_WEIGHTS in rows[last]:
            weights = rows[last].index(ANESTHETIC_WEIGHTS)
            names[weights], roles = ANESTHETIC_WEIGHTS, Roles({weights: "weight"})
        if not names[0]:  # pandas' index, which need not count
            roles = roles.giving("ignore", [0])
        return Header(
            dialect_of(where, column_names(names, body), body, delimiter, decimal),
            Conventions(roles),
            line_numbers[last] + 1,
        )
    top = _first_row_below_title(rows, decimal)
    if top and _could_also_be_header(rows[top - 1], rows[top]):
        raise InputError(
            f"{where}, lines {line_numbers[top - 1] + 1} and {line_numbers[top] + 1}: either could "
            "be the header. Remove the other."
        )
    if top:
        messages.add(f"{where}: skipped the title above line {line_numbers[top] + 1}.")
    first, body = rows[top], rows[top + 1 : top + 51]
    if _is_header(first, body, decimal):
        names = column_names(first, body)
        start = line_numbers[top] + 1
    else:
        names = _names_without_header(head, line_numbers[top], first, body, delimiter)
        start = line_numbers[top]
        body = [first, *body]
    dialect = dialect_of(where, names, body, delimiter, decimal)
    if long_columns(names):
        dialect = _long_table_dialect(dialect, body)
        return Header(dialect, Conventions(), start, long=True, messages=messages)
    if start > line_numbers[top] and all(map(str.isdecimal, first)) and first[0] != "0":
        messages.add(f"{where}: line {start} is taken for the names, although they are numbers.")
    if body and len(dialect.text) == len(names):
        raise InputError(f"{where} has no column of numbers, so it holds no draws.")
    headerless = names[0] == "x[0]" and start == line_numbers[top]
    if headerless:
        dialect = replace(dialect, width_from="the first row")
    return Header(dialect, Conventions(), start, headerless, messages=messages)


def _long_table_dialect(dialect: Dialect, body: list[list[str]]) -> Dialect:
    """The dialect for a table with a row for each value, which keeps the labels of its text.

    An index that is missing for the first variables may yet be text for later ones, so a column
    that is empty in `body` counts as text.
    """
    empty_so_far = {
        i
        for i, name in enumerate(dialect.names)
        if not is_index_name(name) and name.lower() not in ("value", ".value")
        if i not in dialect.text and np.isnan(_first_values(dialect, body, i)).all()
    }
    return replace(dialect, text=dialect.text | empty_so_far, coded=dialect.text | empty_so_far)


def _are_numbered_names(first: list[str], body: list[list[str]], decimal: str) -> bool:
    """Whether the row `first` is names that are rising whole numbers, such as years.

    Two of three signs must hold: every column of `body` has fractions, the names lie far outside
    the draws' range, and the names are consecutive.
    """
    rows = [[number(cell, decimal) for cell in row] for row in body if len(row) == len(first)]
    if len(first) < 2 or not rows or not all(map(str.isdecimal, first)):
        return False
    names, values = np.array(first, float), np.array(rows, float)
    if not (np.diff(names) > 0).all():
        return False
    all_have_fractions = (values % 1 > 0).any(0).all()
    far = np.abs(names - values.mean(0)) > _FAR_RANGES * np.ptp(values, axis=0)
    all_far_from_draws = far.all() and len(rows) > 5
    consecutive = (np.diff(names) == 1).all()
    return sum(map(bool, (all_have_fractions, all_far_from_draws, consecutive))) >= 2


def _is_header(first: list[str], body: list[list[str]], decimal: str) -> bool:
    """Whether the row `first` holds the names of the columns of `body`, rather than a draw.

    Names are words above numbers, the 0, 1, 2, ... that pandas writes, or numbers such as years.
    """
    cells = first[1:] if first[0] == "" else first
    if len(first) > 1 and cells == [str(i) for i in range(len(cells))]:
        return first[0] == "" or any(not cell.lstrip("-").isdigit() for row in body for cell in row)
    if _are_numbered_names(first, body, decimal):
        return True
    words = [i for i, cell in enumerate(first) if _has_words([cell], decimal)]
    numerals = [cell for cell in first if is_numeral(cell, decimal)]
    if words and not numerals:
        return True
    word_above_number = any(
        i < len(row) and is_number(row[i], decimal) for i in words for row in body
    )
    return word_above_number and all(map(str.isdigit, numerals))


def column_names(first: list[str], body: list[list[str]]) -> list[str]:
    """The cells of the header row `first`, adjusted to match the columns of the rows in `body`.

    A trailing delimiter's empty cell is dropped, and a column of row names is given the name "".
    """
    ends_empty = all(not row[-1] for row in body)
    rows_are_shorter = all(len(row) < len(first) for row in body)
    if len(first) > 1 and not first[-1] and (ends_empty or rows_are_shorter):
        return first[:-1]
    # R's write.table gives the row names no heading.
    complete_rows = body[:-1] or body  # The last may be cut short.
    if not ends_empty and all(len(row) == len(first) + 1 for row in complete_rows):
        labels = [row[0] for row in body]
        distinct = len(set(labels)) == len(labels)
        if distinct and all(label.isdigit() or number(label) is None for label in labels):
            return ["", *first]
    return first


def _names_without_header(
    head: Head, line: int, first: list[str], body: list[list[str]], delimiter: str | None
) -> list[str]:
    """Column names for a table that starts with draws: from a comment, or else x[0], x[1], ...

    `first` is the first draw, on the 0-based `line`, and `body` has the next ones.
    """
    width = len(first)
    if width > 1 and all(not row[-1] for row in [first, *body]):
        width -= 1  # Every row ends in a delimiter.
    # NumPy's savetxt puts the names behind a comment mark.
    comment = []
    if line and (above := head.lines[line - 1].lstrip(" ")).startswith("#"):
        comment = split(above[1:], delimiter)
    return comment if len(comment) == width else [f"x[{i}]" for i in range(width)]
