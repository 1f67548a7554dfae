"""Matrices that are Dask arrays of square tiles: how they are put together, and factorised.

A tile may be a NumPy array in this process, or the future of one on a worker.
"""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.lazy import Lazy

da = Lazy("dask.array")
linalg = Lazy("scipy.linalg")

_PANEL_SHARE = 1 / 8  # of a task's memory, for each factor of a product


def _array(step: str, chunks: Any, tasks: dict[Any, tuple[Any, ...]], *inputs: Any) -> Any:
    """The Dask array whose chunk at each index is a (function, *arguments) of `tasks`."""
    name = f"mcmcse-{step}-{uuid.uuid4().hex}"
    layer: Any = {(name, *index): Task((name, *index), *task) for index, task in tasks.items()}
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0)))


def _layer_of(tile: Floats, layer: Any, transposed: bool) -> Floats:
    return np.asarray(tile[layer].T if transposed else tile[layer])


def symmetric(tiles: Sequence[Any], sides: tuple[int, ...], layer: Any, *inputs: Any) -> Any:
    """The symmetric matrix with this `layer` of each of the `tiles` on and above its diagonal."""
    tasks = {}
    places = combinations_with_replacement(range(len(sides)), 2)
    for (i, j), tile in zip(places, tiles, strict=True):
        tasks[j, i] = (_layer_of, tile, layer, True)
        tasks[i, j] = (_layer_of, tile, layer, False)
    return _array("tile", (sides, sides), tasks, *inputs)


def side_by_side(arrays: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> Any:
    """The (row, parameter) array of some `arrays` of these `shapes`, each of a few parameters."""
    chunks = (shapes[0][:1], tuple(width for _, width in shapes))
    return _array("columns", chunks, {(0, j): (np.asarray, each) for j, each in enumerate(arrays)})


def gram(series: Any, sides: tuple[int, ...], task: int) -> Any:
    """series·seriesᵀ in tiles with these `sides`, for a (parameter, draw) Dask array.

    A task may hold `task` values.
    """
    panels = series.rechunk((sides, max(int(_PANEL_SHARE * task) // max(sides), 1)), method="tasks")
    whole = panels @ panels.T
    upper = combinations_with_replacement(range(len(sides)), 2)
    return symmetric([TaskRef((whole.name, i, j)) for i, j in upper], sides, ..., whole)


@np.errstate(all="ignore")
def _of_tile(function: Callable[..., Floats], tile: Floats, *vectors: Floats) -> Floats:
    by_row, by_column = vectors[::2], vectors[1::2]
    pairs = zip((vector[:, None] for vector in by_row), by_column, strict=True)
    return function(tile, *(vector for pair in pairs for vector in pair))


def entrywise(function: Callable[..., Floats], matrix: Any, *vectors: Floats) -> Any:
    """`matrices.entrywise` of a tiled `matrix`."""
    arguments: list[Any] = [matrix, "ij"]
    for vector in vectors:
        chunked = da.from_array(vector, chunks=matrix.chunks[:1])
        arguments += [chunked, "i", chunked, "j"]
    return da.blockwise(partial(_of_tile, function), "ij", *arguments, meta=np.empty((0, 0)))


def _taken(tile: Floats, rows: Bools, columns: Bools) -> Floats:
    return tile[np.ix_(rows, columns)]


def restricted(matrix: Any, which: Bools) -> Any:
    """The rows and columns `which` of a tiled `matrix`. Tiles that lose them all are dropped."""
    by_side = np.split(which, np.cumsum(matrix.chunks[0])[:-1])
    left = [(old, kept) for old, kept in enumerate(by_side) if kept.any()]
    tasks = {
        (i, j): (_taken, TaskRef((matrix.name, old_i, old_j)), rows, columns)
        for (i, (old_i, rows)), (j, (old_j, columns)) in product(enumerate(left), repeat=2)
    }
    sides = tuple(int(kept.sum()) for _, kept in left)
    return _array("restricted", (sides, sides), tasks, matrix)


def _factor(corner: Floats) -> Floats:
    """The Cholesky factor of a tile on the diagonal; or NaN, unless it is positive definite."""
    factor, failed = linalg.lapack.dpotrf(corner, lower=True)
    return np.full_like(corner, np.nan) if failed else factor


def _solved(tile: Floats, factor: Floats) -> Floats:
    """The tile of a Cholesky factor below the `factor` on its diagonal: tile·factor⁻ᵀ."""
    return np.asarray(linalg.solve_triangular(factor, tile.T, lower=True, check_finite=False).T)


@np.errstate(all="ignore")
def _less_product(tile: Floats, left: Floats, right: Floats) -> Floats:
    return tile - left @ right.T


def cholesky(matrix: Any) -> Any:
    """The lower Cholesky factor of a tiled `matrix`. It has NaN unless that is positive definite.

    It is the blocked algorithm, with LAPACK on each tile. Dask's own needs tiles of one size, and
    fails its task, with a traceback in the worker's log, where we only want to know.
    """
    sides = matrix.chunks[0]
    count, token = len(sides), uuid.uuid4().hex
    name, updating = f"mcmcse-cholesky-{token}", f"mcmcse-update-{token}"
    tasks: dict[Any, Task] = {}

    def add(key: tuple[Any, ...], *task: Any) -> TaskRef:
        tasks[key] = Task(key, *task)
        return TaskRef(key)

    factor: dict[tuple[int, int], TaskRef] = {}
    for i, j in product(range(count), repeat=2):
        if j > i:
            add((name, i, j), np.zeros, (sides[i], sides[j]))
            continue
        tile = TaskRef((matrix.name, i, j))
        for k in range(j):
            tile = add((updating, i, j, k), _less_product, tile, factor[i, k], factor[j, k])
        if i == j:
            factor[i, j] = add((name, i, j), _factor, tile)
        else:
            factor[i, j] = add((name, i, j), _solved, tile, factor[j, j])
    graph = HighLevelGraph.from_collections(name, tasks, [matrix])
    return da.Array(graph, name, matrix.chunks, meta=np.empty((0, 0)))
