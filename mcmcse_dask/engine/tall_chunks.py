"""Whole rows on a cluster, from a store whose chunks hold many draws of few parameters.

A task can hold only some of the rows of such chunks, so each chunk would be read by many tasks.
Instead it is read once, and Dask's peer-to-peer rechunking turns the columns into rows.
"""

import uuid
from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
from dask.task_spec import Task
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.base.workers import naming_the_worker
from mcmcse_dask.engine.plan import Budget, spans_of_chunks
from mcmcse_dask.engine.reading import side_by_side, travelling_dtype
from mcmcse_dask.run.ranges import Ranges, StoredColumns
from mcmcse_dask.storage.arrays import Box, Stored

da = Lazy("dask.array")

_MOST_READS = 2  # of a value, on average, which cost no more than a shuffle
_CHUNK_SHARE = 1 / 8  # of a task's memory, for a piece that goes into the shuffle or comes out


def in_rows(ranges: Ranges, budget: Budget) -> Ranges:
    """The same `ranges`, with Dask arrays in whole rows for any stored arrays that need them."""
    sources = list(ranges.sources)
    if any(is_dask(source.stored.array) for source in sources):
        return ranges
    rows_in_task = max(budget.task // ranges.width, 1) * ranges.step
    reads = [ceil_divide(prod(source.stored.chunks[:2]), rows_in_task) for source in sources]
    if np.average(reads, weights=np.diff(ranges.edges)) <= _MOST_READS:
        return ranges
    # Arrays whose chunks hold the same chains and draws share a shuffle.
    sharing: dict[tuple[int, ...], list[int]] = {}
    for place, source in enumerate(sources):
        if reads[place] > 1:
            sharing.setdefault(source.stored.chunks[:2] + source.stored.shape[:2], []).append(place)
    rows = int(_CHUNK_SHARE * budget.task) // ranges.width
    rows = max(min(rows, int(ranges.lengths.sum()) // budget.cores), 1)
    for places in sharing.values():
        tall = replace(ranges, sources=tuple(sources[place] for place in places))
        stored = _shuffled(_as_stored(tall, budget), rows)
        for place, (start, stop) in zip(places, pairwise(tall.edges), strict=True):
            sources[place] = StoredColumns(stored, np.arange(start, stop))
    return replace(ranges, sources=tuple(sources))


def _read(boxes: list[Box], chains: slice, draws: slice, dtype: type) -> NDArray[Any]:
    """The task that reads some `boxes`, as (chain, draw, parameter)."""
    with naming_the_worker():
        return np.asarray(side_by_side([box.read(chains, draws) for box in boxes]), dtype)


def _as_stored(ranges: Ranges, budget: Budget) -> Any:
    """A (chain, draw, parameter) Dask array of these columns, each chunk of whole stored chunks."""
    stored, dtype = ranges.sources[0].stored, travelling_dtype(ranges)
    chains, draws = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(stored.shape[:2], stored.chunks[:2], strict=True)
    )
    columns = [slice(*span) for span in spans_of_chunks(ranges, int(_CHUNK_SHARE * budget.task))]
    name = f"mcmcse-chunks-{uuid.uuid4().hex}"
    tasks = {}
    for k, boxes in enumerate(map(ranges.boxes, columns)):
        for i, j in product(range(len(chains)), range(len(draws))):
            tasks[name, i, j, k] = Task((name, i, j, k), _read, boxes, chains[i], draws[j], dtype)
    sizes = [tuple(each.stop - each.start for each in axis) for axis in (chains, draws, columns)]
    return da.Array(tasks, name, tuple(sizes), dtype=dtype)


def _shuffled(array: Any, rows: int) -> Stored:
    """A (chain, draw, parameter) Dask `array` in chunks of up to so many whole `rows`."""
    chains, draws, width = array.shape
    chunks = (min(max(rows // draws, 1), chains), min(rows, draws), width)
    # Dask would first join chunks up to the `block_size_limit`.
    return Stored.in_order(array.rechunk(chunks, method="p2p", block_size_limit=1), chunks)
