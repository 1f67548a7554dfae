"""Keeping BLAS's own threads from competing with those of the engine."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    """The controller of BLAS's threads. It is made once, as it searches the loaded libraries."""
    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has so many threads."""
    limited: AbstractContextManager[Any] = _controller().limit(limits=count, user_api="blas")
    return limited


def blas_shared_by(threads: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has only its share of the cores in each of so many `threads`.

    Dask's threaded scheduler leaves BLAS free to start a thread per core in each of its own.
    """
    if threads <= 1:
        return nullcontext()
    return blas_threads(max(CPU_COUNT // threads, 1))
