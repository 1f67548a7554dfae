"""Working out a Dask array chunk by chunk, on whichever scheduler is active."""

from typing import Any

import numpy as np
from dask.core import flatten
from dask.optimization import cull
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from mcmcse_dask.base.blas import blas_shared_by
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.base.workers import active_client, completed, distributed, thread_given_up

da = Lazy("dask.array")


def _started_on(client: Any, array: Any) -> Any:
    """A Dask `array` whose chunks are being worked out on the `client`'s cluster.

    Its tasks are not fused. Two arrays may share a step, Dask would fuse that differently for each,
    and a scheduler that is given two tasks under one key can fail.
    """
    tasks, _ = cull(dict(array.__dask_graph__()), list(flatten(array.__dask_keys__())))
    needed = da.Array(tasks, array.name, array.chunks, dtype=array.dtype)
    return client.persist(needed, optimize_graph=False)


def persisted(array: Any) -> Any:
    """A Dask `array` whose chunks are worked out once, and stay where they are made.

    NumPy's arrays are returned as they are.
    """
    if not is_dask(array):
        return array
    if client := active_client():
        return _started_on(client, array)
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
        futures = distributed.futures_of(_started_on(client, array))
        for future in completed(client, futures):
            _, *index = future.key
            where = tuple(slice(*along[i : i + 2]) for along, i in zip(edges, index, strict=True))
            values[where] = future.result()
    return values
