"""Working out a Dask array chunk by chunk, on whichever scheduler is active."""

from typing import Any

import numpy as np
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from mcmcse_dask.base.blas import blas_shared_by
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.base.workers import active_client, completed, distributed, thread_given_up


def persisted(array: Any) -> Any:
    """A Dask `array` whose chunks are worked out once, and stay where they are made.

    NumPy's arrays are returned as they are.
    """
    if not is_dask(array):
        return array
    with blas_shared_by(CPU_COUNT):
        return array.persist()


def fetched(array: Any) -> NDArray[Any]:
    """The values of a Dask `array`, or of NumPy's, in this process. No task holds them all."""
    if not is_dask(array):
        return np.asarray(array)
    client = active_client()
    if client is None:
        with blas_shared_by(CPU_COUNT):
            return np.asarray(array.compute())
    values = np.empty(array.shape, array.dtype)
    edges = [np.cumsum([0, *sizes]) for sizes in array.chunks]
    with thread_given_up():
        futures = distributed.futures_of(client.persist(array))
        for future in completed(client, futures):
            _, *index = future.key
            where = tuple(slice(*along[i : i + 2]) for along, i in zip(edges, index, strict=True))
            values[where] = future.result()
    return values
