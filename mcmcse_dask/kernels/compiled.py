"""Array types, and the decorator that compiles a loop."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import Lazy

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

numba, extending = Lazy("numba"), Lazy("numba.extending")
# The cache has no folder that can be written, or a full disk, or a file that was cut short.
_CACHE_FAULTS = (RuntimeError, OSError, EOFError, UnpicklingError)
_UNREGISTERED: list[Callable[..., Any]] = []
_LOCK = threading.Lock()


class _Kernel:
    """A loop that is compiled on first use, releases the GIL, and is cached if it can be."""

    interpreted = False

    def __init__(self, loop: Callable[..., Any], flags: dict[str, Any]) -> None:
        update_wrapper(self, loop)
        self._loop, self._flags = loop, flags | {"nogil": True, "error_model": "numpy"}
        self._compiled: Any = None

    def __reduce__(self) -> str:
        return self._loop.__qualname__

    def _compile(self, cache: bool) -> Any:
        with _LOCK:
            while _UNREGISTERED:
                extending.register_jitable(error_model="numpy")(_UNREGISTERED.pop())
            if self._compiled is None or not cache:
                self._compiled = numba.njit(cache=cache, **self._flags)(self._loop)
            return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        if self.interpreted:
            with np.errstate(all="ignore"):
                return self._loop(*arguments)
        try:
            return (self._compiled or self._compile(cache=True))(*arguments)
        except _CACHE_FAULTS:  # They come before the loop has begun.
            return self._compile(cache=False)(*arguments)


def compiled(loop: _Loop, **flags: Any) -> _Loop:
    return cast(_Loop, _Kernel(loop, flags))


def inlined(function: _Loop) -> _Loop:
    """A function that compiled loops may call. It takes on their flags."""
    _UNREGISTERED.append(function)
    return function


@inlined
def least(a: float, b: float) -> float:
    """Unlike `min`, this and `most` let a loop be vectorised."""
    return a if a < b else b


@inlined
def most(a: float, b: float) -> float:
    return a if a > b else b


@contextmanager
def interpreted() -> Iterator[None]:
    """Run the loops as plain Python, which for a small job takes less than loading Numba."""
    before, _Kernel.interpreted = _Kernel.interpreted, True
    try:
        yield
    finally:
        _Kernel.interpreted = before


def compiled_sum(loop: _Loop) -> _Loop:
    """As `compiled`, and free to reorder additions so that a dot product is vectorised."""
    return compiled(loop, fastmath={"reassoc", "contract"})


def frozen(values: NDArray[Any], float32: bool = False) -> Floats:
    """A read-only, C-ordered float64 view or copy: the one type that loops are compiled for.

    Those that can take `float32` get that too, which saves a pass over the values.
    """
    kept = float32 and values.dtype == np.float32
    view: Floats = np.ascontiguousarray(values, dtype=None if kept else np.float64).view()
    view.flags.writeable = False
    return view
