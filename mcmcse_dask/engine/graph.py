"""The Dask graph of one pass: fused block tasks, a tree of merges, and finishing side by side."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from mcmcse_dask.base.arrays import frozen
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.engine.plan import Budget, Portion, plan
from mcmcse_dask.engine.reading import ChunkKey, Reader
from mcmcse_dask.engine.statistic import Block, Needs, Request, Statistic
from mcmcse_dask.engine.workers import this_worker
from mcmcse_dask.kernels.compiled import Workload, working_on
from mcmcse_dask.run.draws import Transform
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.weights import Weights

_FAN_IN = 4  # tasks whose results are merged by one task
_FOLD = 32  # blocks whose results are merged one by one
# Parameters are finished in parts, side by side. A part costs some milliseconds of Python, so it
# has as many kept values as memory allows; but a small job is still shared among a few cores.
_MOST_IN_PART, _LEAST_IN_PART, _FEW_PARTS = 1 << 22, 1 << 19, 4


@dataclass(frozen=True)
class Fused:
    """The statistics of a pass as one, each behind its own transforms."""

    statistics: tuple[Statistic[Any, Any], ...]
    transforms: tuple[tuple[Transform | Weights, ...], ...]
    workload: Workload

    @property
    def takes_float32(self) -> bool:
        return not any(self.transforms) and all(s.takes_float32 for s in self.statistics)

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
def _read(fused: Fused, reader: Reader, runs: list[Portion], keys: "_Keys", *chunks: Any) -> Any:
    held = dict(zip(keys.names, chunks, strict=True))
    try:
        with working_on(fused.workload):
            blocks = reader.blocks(runs, held, fused.takes_float32)
            return _folded(fused, map(fused.block, blocks))
    except (InputError, FileNotFoundError) as error:
        if (worker := this_worker()) is None:
            raise
        raise InputError(f"On the worker {worker}: {error}") from None


@np.errstate(all="ignore")
def combine(fused: Fused, *partials: Any) -> Any:
    """The partial result of some consecutive ones."""
    with working_on(fused.workload):
        return reduce(fused.combine, partials)


def _folded(fused: Fused, partials: Iterable[Any]) -> Any:
    """Combine partial results in order as they come, holding only a few at a time.

    With thousands of short chains a partial result grows with each, so merging one by one into the
    whole would take quadratic time. So they are merged in groups, and the groups in pairs.
    """
    groups: list[Any] = []
    for index, partial in enumerate(partials):
        if index % _FOLD:
            groups[-1] = fused.combine(groups[-1], partial)
        else:
            # As a binary counter carries: two groups of the same size become one.
            full_groups = index // _FOLD
            while full_groups and full_groups % 2 == 0:
                groups[-2:] = [fused.combine(*groups[-2:])]
                full_groups //= 2
            groups.append(partial)
    return reduce(fused.combine, groups)


@np.errstate(all="ignore")
def _finish(fused: Fused, which: int, partials: Any, part: slice, columns: slice) -> Any:
    with working_on(fused.workload):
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
    remote: bool = False
    folders: tuple[str, ...] = ()  # as in `Stored`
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


class Pass:
    """One read of the ranges that all these requests share, as parts to make a graph from."""

    def __init__(self, requests: Sequence[Request], workload: Workload) -> None:
        self.requests, self.ranges = requests, requests[0][0].ranges
        self.fused = Fused(
            tuple(s for _, s in requests), tuple(d.transforms for d, _ in requests), workload
        )
        self._each = each = [statistic.needs for statistic in self.fused.statistics]
        self._mixed = any(
            isinstance(step, Function) for steps in self.fused.transforms for step in steps
        )
        self.needs = Needs(
            self._mixed or any(n.joint for n in each),
            sum(n.kept for n in each),
            max(n.rows for n in each),
        )
        stores = {id(slab.stored): slab.stored for slab in self.ranges.sources}.values()
        self._computed = [stored.array for stored in stores if is_dask(stored.array)]
        self._wanted: set[ChunkKey] = set()
        self.graph = Graph(
            outputs=[[] for _ in requests],
            remote=any(stored.remote for stored in stores),
            folders=tuple({folder for stored in stores for folder in stored.folders}),
        )
        self._shared = self.graph.share(self.fused)

    def read(self, reader: Reader, tasks: list[list[Portion]]) -> TaskRef:
        """Their partial result."""
        graph, level = self.graph, []
        handle = graph.share(reader)
        for runs in tasks:
            keys = reader.chunk_keys(runs) if self._computed else []
            self._wanted.update(keys)
            level.append(
                graph.add(
                    "read", _read, self._shared, handle, runs, _Keys(keys), *map(TaskRef, keys)
                )
            )
        graph.reads += [task.key for task in level]
        while len(level) > 1:
            families = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
            level = [
                graph.add("combine", combine, self._shared, *f) if f[1:] else f[0] for f in families
            ]
        return level[0]

    def finish(self, columns: slice, partial: TaskRef) -> list[list[TaskRef]]:
        """For each request, the parts of its result for these columns."""
        return [
            [
                self.graph.add("finish", _finish, self._shared, which, partial, part, place)
                for part, place in _parts(
                    slice(0, draws.width) if self._mixed else columns, needs, draws.width
                )
            ]
            for which, ((draws, _), needs) in enumerate(zip(self.requests, self._each, strict=True))
        ]

    def output(self, results: list[list[TaskRef]]) -> None:
        for keys, parts in zip(self.graph.outputs, results, strict=True):
            keys += [part.key for part in parts]

    def closed(self) -> Graph:
        """With the tasks that make the chunks of Dask arrays."""
        for array in self._computed:
            keys = [key for key in self._wanted if key[0] == array.name]
            self.graph.tasks.update(array.__dask_optimize__(array.__dask_graph__(), keys))
        return self.graph


def workload_of(requests: Sequence[Request], progress: bool | None, repeatable: bool) -> Workload:
    """The size of the pass that these requests share, by which its kernels choose their form."""
    ranges = requests[0][0].ranges
    return Workload(int(ranges.lengths.sum()) * ranges.width, repeatable, shows_progress(progress))


def build(requests: Sequence[Request], budget: Budget, progress: bool | None = None) -> Graph:
    """The graph of one pass that answers these requests."""
    work = Pass(requests, workload_of(requests, progress, repeatable=False))
    for group in plan(work.ranges, work.needs, budget):
        partial = work.read(Reader.of(work.ranges, group), group.tasks)
        work.output(work.finish(group.columns, partial))
    return work.closed()


def _parts(columns: slice, needs: Needs, of_width: int) -> list[tuple[slice, slice]]:
    """Cut some `columns`, of a run with `of_width` parameters, into the parts that are finished.

    Each part is given twice: by its place among those columns, and among all the parameters.
    """
    width = columns.stop - columns.start
    each = max(needs.kept, needs.columns)
    size = min(max(of_width * each // _FEW_PARTS, _LEAST_IN_PART), _MOST_IN_PART)
    count = 1 if needs.joint else max(min(width * each // size, width), 1)
    edges = [i * width // count for i in range(count + 1)]
    return [(slice(a, b), slice(columns.start + a, columns.start + b)) for a, b in pairwise(edges)]
