"""Keeping BLAS's own threads from competing with those of the engine."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    """The controller of BLAS's threads. It is made once, as it searches the loaded libraries."""
    return ThreadpoolController()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """A context in which BLAS has at most so many threads. A user's lower cap is never raised.

    NumPy and SciPy may each have a BLAS library, with a cap of its own.
    """
    libraries = _controller().select(user_api="blas").lib_controllers
    before = {each: each.num_threads for each in libraries if (each.num_threads or 0) > count}
    for library in before:
        library.set_num_threads(count)
    try:
        yield
    finally:
        for library, threads in before.items():
            if library.num_threads == count:  # Any other number was chosen meanwhile, and stays.
                library.set_num_threads(threads)


def blas_shared_by(threads: int) -> AbstractContextManager[None]:
    """A context in which BLAS has only its share of the cores in each of so many `threads`.

    Dask's threaded scheduler leaves BLAS free to start a thread per core in each of its own.
    """
    if threads <= 1:
        return nullcontext()
    return blas_threads(max(CPU_COUNT // threads, 1))
