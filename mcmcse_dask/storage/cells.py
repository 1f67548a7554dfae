"""The cells of a line of text, and the value that each stands for."""

import csv
import re

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels.numerals import MISSING, IrregularRowsError, parse_rows

_WORDS = dict.fromkeys(map(str.lower, MISSING), np.nan) | {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII)
# Fortran drops the E of an exponent that has three digits: 0.148232-104.
BARE_EXPONENT = r"(?<![\d.])(\d?\.\d+)([+-]\d{3})(?![\d.])"
_FORTRAN_NUMBER = re.compile(rf"([+-]?){BARE_EXPONENT}", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*(?:\.\d*)?", re.ASCII)
_TYPESET = {"−": "-", "’": "'", "\xa0": " ", "\u202f": " "}
# For each decimal mark, the translation of a number into ASCII with a decimal point.
_TO_PLAIN = {".": str.maketrans(_TYPESET), ",": str.maketrans(_TYPESET | {",": ".", ".": ","})}
_ASCII_SPACES = " \t\n\r\v\f\x1c\x1d\x1e\x1f"


def number(cell: str, decimal: str = ".", grouped: bool = False) -> float | None:
    """The value of a cell, NaN if it is missing, and None if it is text.

    1,234 could be a fraction, so it counts as thousands only if the file is known to be `grouped`.
    """
    cell = cell.strip().lower()
    if cell in _WORDS:
        return _WORDS[cell]
    cell = cell.translate(_TO_PLAIN[decimal])
    if _NUMBER.fullmatch(cell):
        return float(cell)
    if fortran := _FORTRAN_NUMBER.fullmatch(cell):
        return float(fortran.expand(r"\1\2e\3"))
    thousands = _THOUSANDS.fullmatch(cell)
    if thousands and (grouped or "." in cell or cell.count(",") != 1):
        separator = thousands[1]
        return float(cell.replace(separator, ""))
    return None


def numerals_in(row: str) -> Floats:
    """The values between a row's commas, if each cell is a numeral, inf or nan; or else none.

    It is much quicker than to take the `number` of each cell of a wide row.
    """
    text = np.frombuffer(f"{row}\n".encode(errors="replace"), np.uint8)
    try:
        values = parse_rows(text, ord(","), np.ones(row.count(",") + 1, bool)).ravel()
    except IrregularRowsError:
        return np.empty(0)
    nans = np.count_nonzero(np.isnan(values))
    has_missing = nans and nans > row.lower().count("nan")
    return np.empty(0) if has_missing else values


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, unquoted and stripped. No delimiter means any white space."""
    if '"' not in line:
        cells = line.split(delimiter)
        has_white_space = not line.isascii() or any(space in line for space in _ASCII_SPACES)
        return list(map(str.strip, cells)) if has_white_space else cells
    if not delimiter:
        line = line.strip().expandtabs(1)
        delimiter = " "
    reader = csv.reader([line.replace("\r", " ")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]
