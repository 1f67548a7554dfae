"""Array types, and the decorator that compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def compiled(loop: _Loop, **flags: Any) -> _Loop:
    """Compile on first use, release the GIL, and cache on disk wherever that is possible."""
    flags |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Loop, numba.njit(cache=True, **flags)(loop))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(_Loop, numba.njit(**flags)(loop))


def compiled_sum(loop: _Loop) -> _Loop:
    """As `compiled`, and free to reorder additions so that a dot product is vectorised."""
    return compiled(loop, fastmath={"reassoc", "contract"})


def frozen(values: NDArray[Any]) -> Floats:
    """A read-only, C-ordered float64 view or copy: the one type that loops are compiled for."""
    view = np.ascontiguousarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view
