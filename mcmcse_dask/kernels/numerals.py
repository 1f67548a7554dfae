"""Rows of delimited numerals to floats, at a cost for each cell that no width of table changes.

Every value is correctly rounded, and so has the bits that `float` would give it.
"""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

pa, compute = Lazy("pyarrow"), Lazy("pyarrow.compute")

Text = NDArray[np.uint8]

MISSING = ("", "NA", "N/A", "#N/A", "missing", "null", "NULL", "None")
_LINE_FEED, _PLUS, _MINUS, _POINT, _ZERO, _SMALL_E, _CAPITAL_E = b"\n+-.0eE"
# Every whole number up to this is a float, and so is every power of ten up to 10^22.
_EXACT_WHOLE, _EXACT_POWER = np.uint64(1 << 53), 22
# So many digits fit in 64 bits. Up to this power of ten, no term of their product underflows.
_MOST_DIGITS, _MOST_POWER = 19, 270
# Numba adds a signed integer to an unsigned one as floats, so these constants are unsigned too.
_ONE, _TEN, _LAST_BITS = np.uint64(1), np.uint64(10), np.uint64((1 << 11) - 1)
_SIGNS = np.array([1.0, -1.0])  # A branch on the sign would be mispredicted half the time.


class IrregularRowsError(ValueError):
    """Some row has too few cells or too many, or a cell that is neither a number nor missing."""


@kernel
def parse_rows(text: Text, delimiter: int, wanted: Bools) -> Floats:
    """The (row, wanted column) values in lines of `text`, which each end in a line feed.

    `wanted` has an entry for every column. Cells of the other columns are counted, but not read.
    Anything irregular raises `IrregularRowsError`.
    """
    width = len(wanted)
    ends_line = text == _LINE_FEED
    stops = np.flatnonzero(ends_line | (text == delimiter))
    rows = np.count_nonzero(ends_line)
    if len(stops) != rows * width or not ends_line[stops[width - 1 :: width]].all():
        raise IrregularRowsError
    starts = np.append(0, stops + 1)[:-1]
    starts, stops = (edges.reshape(rows, width).compress(wanted, 1) for edges in (starts, stops))
    return _values_of_cells(text, starts.ravel(), stops.ravel()).reshape(starts.shape)


def _values_of_cells(text: Text, starts: Ints, stops: Ints) -> Floats:
    """The values of the cells `text[start:stop]`, which pyarrow converts as one column."""
    if not len(starts):
        return np.empty(0)
    edges = np.column_stack([starts, stops]).ravel()
    buffers = [None, pa.py_buffer(edges), pa.py_buffer(text)]
    cells_and_gaps = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
    cells = cells_and_gaps.take(np.arange(0, len(edges), 2))
    try:
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        values = _values_of_untidy_cells(cells)
    return np.array(values.to_numpy(zero_copy_only=False))


def _values_of_untidy_cells(cells: Any) -> Any:
    """pyarrow's floats from `cells` that may be missing, or have spaces or quotes around them."""
    try:
        cells = compute.ascii_trim(cells.cast(pa.large_string()), " ")
        if compute.any(compute.starts_with(cells, '"')).as_py():
            cells = compute.replace_substring_regex(cells, '^"(.*)"$', r"\1")
        is_missing = compute.is_in(cells, pa.array(MISSING, pa.large_string()))
        return compute.if_else(is_missing, None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        raise IrregularRowsError from None


@parse_rows.fast
def _fast_parse_rows(text: Text, delimiter: int, wanted: Bools) -> Floats:
    """`parse_rows` by one loop over the bytes, which leaves the few hard cells to pyarrow."""
    rows = np.count_nonzero(text == _LINE_FEED)
    if rows * len(wanted) > len(text):
        raise IrregularRowsError
    values = np.empty((rows, np.count_nonzero(wanted)))
    hard = np.empty((values.size, 3), np.int64)
    count = _rows_loop(text, delimiter, wanted, _powers_of_ten(), values.ravel(), hard)
    if count < 0:
        raise IrregularRowsError
    places, starts, stops = hard[:count].T
    values.ravel()[places] = _values_of_cells(text, starts, stops)
    return values


@cache
def _powers_of_ten() -> Floats:
    """10^k for k from -`_MOST_POWER` up, as (k, 2): the nearest float, and what that leaves."""
    powers = (Fraction(10) ** k for k in range(-_MOST_POWER, _MOST_POWER + 1))
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in powers])


@compiled
def _rows_loop(
    text: Text, delimiter: int, wanted: Bools, powers: Floats, values: Floats, hard: Ints
) -> int:
    """Fill in the flat `values`, and list the (place, start, stop) of each cell that is too `hard`.

    Returns the number of those, or -1 if a row has too few cells or too many. A numeral is taken as
    whole·10^power. No scan needs a bound, since the text ends in a line feed. The scans are not
    functions of their own, as to pass them the text would cost more than they do.
    """
    at, place, hard_count = np.uint64(0), 0, 0
    while at < len(text):
        for column in range(len(wanted)):
            start, value = at, np.nan
            if wanted[column]:
                negative = text[at] == _MINUS
                at += np.uint64(negative)
                first, whole, power = at, np.uint64(0), 0
                while _is_digit(text[at]):
                    whole, at = _with_digit(whole, text[at]), at + _ONE
                digit_count = int(np.int64(at - first))
                if text[at] == _POINT:
                    at += _ONE
                    while _is_digit(text[at]):
                        whole, at, power = _with_digit(whole, text[at]), at + _ONE, power - 1
                    digit_count -= power
                while digit_count > _MOST_DIGITS and text[first] in (_ZERO, _POINT):
                    digit_count -= text[first] == _ZERO  # Leading zeros take no room.
                    first += _ONE
                if text[at] in (_SMALL_E, _CAPITAL_E):
                    sign, exponent = text[at + _ONE], np.uint64(0)
                    at += _ONE + np.uint64(sign in (_MINUS, _PLUS))
                    if not _is_digit(text[at]):
                        digit_count = 0
                    while _is_digit(text[at]) and exponent < _MOST_POWER:
                        exponent, at = _with_digit(exponent, text[at]), at + _ONE
                    power += int(np.int64(exponent)) * (-1 if sign == _MINUS else 1)
                if 0 < digit_count <= _MOST_DIGITS and abs(power) <= _MOST_POWER:
                    value = _SIGNS[np.uint64(negative)] * _times_power_of_ten(whole, power, powers)
            while text[at] != delimiter and text[at] != _LINE_FEED:
                value, at = np.nan, at + _ONE
            if (text[at] == _LINE_FEED) != (column == len(wanted) - 1):
                return -1
            if wanted[column]:
                values[place] = value
                if np.isnan(value):
                    hard[hard_count, 0], hard[hard_count, 1], hard[hard_count, 2] = place, start, at
                    hard_count += 1
                place += 1
            at += _ONE
    return hard_count


@inlined
def _is_digit(byte: Any) -> bool:
    return bool(np.uint8(byte - _ZERO) < 10)


@inlined
def _with_digit(whole: Any, byte: Any) -> Any:
    """The number `whole`, with the digit that `byte` stands for written after it."""
    return _TEN * whole + np.uint64(byte - _ZERO)


@inlined
def _times_power_of_ten(whole: Any, power: int, powers: Floats) -> float:
    """The float nearest to whole·10^power; or NaN, where that is in doubt."""
    exact_factor = powers[np.uint64(_MOST_POWER + abs(power)), 0]
    row = np.uint64(_MOST_POWER + power)
    factor, factor_rest = powers[row, 0], powers[row, 1]
    if whole <= _EXACT_WHOLE and abs(power) <= _EXACT_POWER:
        # Both terms are exact, so the one operation rounds correctly (Clinger 1990).
        high = float(np.int64(whole))
        return high / exact_factor if power < 0 else high * exact_factor
    # With each term as the sum of two floats, the product is known to over 90 bits.
    last_bits = whole & _LAST_BITS if whole > _EXACT_WHOLE else np.uint64(0)
    high, low = float(whole - last_bits), float(last_bits)
    product = high * factor
    rest = _rounding_error(high, factor, product) + (high * factor_rest + low * factor)
    doubt = product * 2.0**-85
    lower, upper = product + (rest - doubt), product + (rest + doubt)
    return lower if lower == upper else np.nan


@inlined
def _rounding_error(a: float, b: float, product: float) -> float:
    """Exactly a·b less its rounded `product` (Dekker 1971)."""
    a_high, b_high = _leading_half(a), _leading_half(b)
    a_low, b_low = a - a_high, b - b_high
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@inlined
def _leading_half(x: float) -> float:
    """x rounded to 26 bits, so that the product of two such halves is exact."""
    scaled = x * (2.0**27 + 1)
    return scaled - (scaled - x)
