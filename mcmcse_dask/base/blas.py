"""Keeping BLAS's own threads from competing with those of the engine."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    """The controller of BLAS's threads. It is made once, as it searches the loaded libraries."""
    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has so many threads."""
    limited: AbstractContextManager[Any] = _controller().limit(limits=count, user_api="blas")
    return limited
