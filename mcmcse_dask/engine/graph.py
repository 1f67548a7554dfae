"""The Dask graph of one pass: fused block tasks, a tree of merges, and finishing side by side."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from mcmcse_dask.draws.model.function import Function
from mcmcse_dask.draws.model.view import Transform
from mcmcse_dask.draws.model.weights import Weights
from mcmcse_dask.engine.plan import Budget, Run, plan
from mcmcse_dask.engine.reading import ChunkKey, Reader
from mcmcse_dask.engine.statistic import Block, Needs, Request, Statistic
from mcmcse_dask.kernels.compiled import frozen

_FAN_IN = 4
_FINISH_VALUES = 1 << 19


@dataclass(frozen=True)
class Fused:
    """The statistics of a pass as one, each behind its own transforms."""

    statistics: tuple[Statistic[Any, Any], ...]
    transforms: tuple[tuple[Transform | Weights, ...], ...]

    def block(self, block: Block) -> list[Any]:
        stages: list[tuple[Transform | Weights | None, Block]] = [(None, block)]
        partials = []
        for statistic, transforms in zip(self.statistics, self.transforms, strict=True):
            # Neighbours share what their transforms have in common.
            for depth, transform in enumerate(transforms, 1):
                if len(stages) <= depth or stages[depth][0] is not transform:
                    stages[depth:] = [(transform, _transformed(stages[depth - 1][1], transform))]
            partials.append(statistic.block(stages[len(transforms)][1]))
        return partials

    def combine(self, left: list[Any], right: list[Any]) -> list[Any]:
        return [s.combine(*pair) for s, *pair in zip(self.statistics, left, right, strict=True)]


def _transformed(block: Block, transform: Transform | Weights) -> Block:
    if isinstance(transform, Weights):
        return replace(
            block, values=frozen(transform.times(block.values, block.chain, block.start))
        )
    values = frozen(transform(block.values, block.columns))
    columns = slice(0, values.shape[2]) if isinstance(transform, Function) else block.columns
    return replace(block, values=values, columns=columns)


# Degenerate columns overflow and divide by zero by design; the analyses report them by name.
@np.errstate(all="ignore")
def _read(fused: Fused, reader: Reader, runs: list[Run], keys: "_Keys", *chunks: Any) -> Any:
    held = dict(zip(keys.names, chunks, strict=True))
    blocks = (block for run in runs for block in reader.blocks(run, held))
    return reduce(fused.combine, map(fused.block, blocks))


@np.errstate(all="ignore")
def _combine(fused: Fused, *partials: Any) -> Any:
    return reduce(fused.combine, partials)


@np.errstate(all="ignore")
def _finish(fused: Fused, which: int, partials: Any, part: slice, columns: slice) -> Any:
    return fused.statistics[which].finish(partials[which], part, columns)


@dataclass(frozen=True)
class _Keys:
    """Keys as plain values, which no scheduler takes for dependencies."""

    names: list[ChunkKey]


@dataclass
class Graph:
    """Tasks by key; the keys that read; and for each request, the keys of its result's parts."""

    tasks: dict[Any, Any] = field(default_factory=dict)
    reads: list[Any] = field(default_factory=list)
    outputs: list[list[Any]] = field(default_factory=list)
    # A fresh name each time: a store can change while Dask's token for it does not.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, step: str, function: Any, *arguments: Any) -> TaskRef:
        key = (f"mcmcse-{step}-{self.token}", len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def share(self, value: Any) -> TaskRef:
        key = (f"mcmcse-plan-{self.token}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)


def build(requests: Sequence[Request], budget: Budget) -> Graph:
    """One pass over the ranges that all these requests share."""
    ranges, graph = requests[0][0].ranges, Graph(outputs=[[] for _ in requests])
    fused = Fused(tuple(s for _, s in requests), tuple(draws.transforms for draws, _ in requests))
    each = [statistic.needs for statistic in fused.statistics]
    mixed = any(isinstance(step, Function) for steps in fused.transforms for step in steps)
    needs = Needs(
        mixed or any(n.joint for n in each), sum(n.kept for n in each), max(n.rows for n in each)
    )
    shared, wanted = graph.share(fused), set()
    for group in plan(ranges, needs, budget):
        reader = Reader.of(ranges, group)
        handle, level = graph.share(reader), []
        for runs in group.tasks:
            keys = reader.chunk_keys(runs)
            wanted.update(keys)
            level.append(
                graph.add("read", _read, shared, handle, runs, _Keys(keys), *map(TaskRef, keys))
            )
        graph.reads += [task.key for task in level]
        while len(level) > 1:
            families = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
            level = [
                graph.add("combine", _combine, shared, *f) if f[1:] else f[0] for f in families
            ]
        for which, (draws, _) in enumerate(requests):
            columns = slice(0, draws.width) if mixed else group.columns
            for part, place in _parts(columns, each[which]):
                graph.outputs[which].append(
                    graph.add("finish", _finish, shared, which, level[0], part, place).key
                )
    for array in {id(s.stored): s.stored.array for s in ranges.slabs}.values():
        if isinstance(array, da.Array):
            keys = [key for key in wanted if key[0] == array.name]
            graph.tasks.update(array.__dask_optimize__(array.__dask_graph__(), keys))
    return graph


def _parts(columns: slice, needs: Needs) -> list[tuple[slice, slice]]:
    width = columns.stop - columns.start
    count = (
        1 if needs.joint else int(np.clip(width * needs.kept // _FINISH_VALUES, 1, min(width, 64)))
    )
    edges = (np.arange(count + 1) * width // count).tolist()
    return [(slice(a, b), slice(columns.start + a, columns.start + b)) for a, b in pairwise(edges)]
