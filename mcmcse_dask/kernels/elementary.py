"""Functions for compiled loops that work on the bits of a float.

ln and exp are good to 14 digits. Unlike the library's, they can be vectorised.
"""

from math import factorial
from typing import Any

import numpy as np

from mcmcse_dask.kernels.compiled import inlined

_LN_2 = float(np.log(2))
# A float's bits are a sign, an exponent plus this bias, and so many bits of a fraction.
_BIAS, _FRACTION_BITS = 1023, 52
_BITS_OF_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
# The coefficients of each series, from the highest power down.
_ARTANH_SERIES = tuple(1 / k for k in range(19, 0, -2))
_EXP_SERIES = tuple(1 / factorial(k) for k in range(12, -1, -1))


@inlined
def log(x: float) -> float:
    """ln x, for a finite x of at least 1e-300.

    With x = m·2^k and m near 1, that is k·ln 2 + 2·artanh((m - 1)/(m + 1)).
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    m = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64)
    ratio, series = (m - 1) / (m + 1), 0.0
    for coefficient in _ARTANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return float(np.int32(k) * _LN_2 + 2 * ratio * series)


@inlined
def exp(x: float) -> float:
    """e^x, for |x| up to 700. It is 2^k·e^r, with a whole k that leaves r small."""
    k = np.rint(x * (1 / _LN_2))
    r, series = x - k * _LN_2, 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    exponent = np.int64(np.int32(k)) + _BIAS  # Most processors vectorise only the shorter cast.
    power_of_two = np.int64(exponent << _FRACTION_BITS).view(np.float64)
    return float(series * power_of_two)


@inlined
def lowest_bit(bits: int) -> Any:
    """The place of the lowest of the `bits`, which is the exponent of its value as a float."""
    return np.uint64((np.float64(bits & -bits).view(np.int64) >> _FRACTION_BITS) - _BIAS)
