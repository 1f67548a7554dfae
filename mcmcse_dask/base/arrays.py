"""The types of arrays, and the plain forms in which the package works on them."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Whole = TypeVar("_Whole", int, Ints)

# OpenBLAS shares a dot product of over 10,000 terms among its threads. While a sampler keeps the
# cores busy, each such product waits milliseconds for them.
_LONGEST_DOT = 8192


def dense(values: Any) -> NDArray[Any]:
    """A plain NumPy array of `values`, with NaN for whatever is masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


def frozen(values: NDArray[Any], keep_float32: bool = False) -> Floats:
    """A read-only, C-ordered float64 view or copy: the one type that loops are compiled for.

    The few loops that also take float32 ask to `keep_float32`, which saves a pass over the values.
    """
    dtype: Any = np.float32 if keep_float32 and values.dtype == np.float32 else np.float64
    view: Floats = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def stack_chains(series: Floats, firsts: Ints, length: int) -> Floats:
    """From (parameter, time) series, `length` values of each chain, from its place in `firsts`."""
    return np.stack([series[:, first : first + length] for first in firsts], axis=1)


def dot_products(left: Floats, right: Floats) -> Floats:
    """`np.vecdot` of long rows, taken in stretches so that BLAS stays on the calling thread."""
    products = np.vecdot(left[..., :_LONGEST_DOT], right[..., :_LONGEST_DOT])
    for start in range(_LONGEST_DOT, left.shape[-1], _LONGEST_DOT):
        stretch = slice(start, start + _LONGEST_DOT)
        products += np.vecdot(left[..., stretch], right[..., stretch])
    return np.asarray(products)


def ceil_divide(numerator: _Whole, denominator: Any) -> _Whole:
    """⌈numerator/denominator⌉, for whole numbers or arrays of them."""
    return -(-numerator // denominator)
