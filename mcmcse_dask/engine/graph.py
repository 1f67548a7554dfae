"""The Dask graph of one pass: fused block tasks, a tree of merges, and finishing side by side."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from mcmcse_dask.base.arrays import ceil_divide, frozen
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.base.workers import this_worker
from mcmcse_dask.engine.plan import Budget, Portion, even_spans, plan
from mcmcse_dask.engine.reading import ChunkKey, Reader
from mcmcse_dask.engine.statistic import Block, Needs, Request, Statistic, ranges_of
from mcmcse_dask.kernels.compiled import Workload, working_on
from mcmcse_dask.run.draws import Transform
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.weights import Weights

_FAN_IN = 4  # tasks whose results are merged by one task
_GROUP_SIZE = 32  # blocks whose results are merged one by one
# Parameters are finished in parts, side by side. A part costs some milliseconds of Python, so it
# is as large as memory allows; but a small job is still shared among a few cores.
_PART_SHARE = 1 / 8  # of a task's memory, which the kept values of one part may take
_LEAST_IN_PART = 1 << 19  # kept values
_FEW_PARTS = min(CPU_COUNT, 4)


@dataclass(frozen=True)
class Fused:
    """The statistics of a pass as one, each behind its own transforms."""

    statistics: tuple[Statistic[Any, Any], ...]
    transforms: tuple[tuple[Transform | Weights, ...], ...]
    workload: Workload

    @classmethod
    def of(cls, requests: Sequence[Request], workload: Workload) -> Self:
        statistics = tuple(statistic for _, statistic in requests)
        return cls(statistics, tuple(draws.transforms for draws, _ in requests), workload)

    @property
    def takes_float32(self) -> bool:
        """Whether blocks may stay in float32: every statistic allows it, with no transform."""
        if any(self.transforms):
            return False
        return all(statistic.takes_float32 for statistic in self.statistics)

    def block(self, block: Block) -> list[Any]:
        """Each statistic's partial result for one `block`, after that statistic's transforms."""
        # stages[k] is the block after the first k of the transforms that were last `applied`.
        stages = [block]
        applied: list[Transform | Weights] = []
        partials = []
        for statistic, transforms in zip(self.statistics, self.transforms, strict=True):
            # Neighbours share what their transforms have in common.
            for depth, transform in enumerate(transforms):
                if depth >= len(applied) or applied[depth] is not transform:
                    applied[depth:] = [transform]
                    stages[depth + 1 :] = [_transformed(stages[depth], transform)]
            partials.append(statistic.block(stages[len(transforms)]))
        return partials

    def combine(self, left: list[Any], right: list[Any]) -> list[Any]:
        """Join the partial results of neighbouring blocks, statistic by statistic."""
        return [
            statistic.combine(earlier, later)
            for statistic, earlier, later in zip(self.statistics, left, right, strict=True)
        ]


def _transformed(block: Block, transform: Transform | Weights) -> Block:
    """The `block` times its weights, or transformed. A `Function` makes columns of its own."""
    if isinstance(transform, Weights):
        return replace(
            block, values=frozen(transform.times(block.values, block.chain, block.start))
        )
    values = frozen(transform(block.values, block.columns))
    columns = slice(0, values.shape[2]) if isinstance(transform, Function) else block.columns
    return replace(block, values=values, columns=columns)


# Degenerate columns overflow and divide by zero by design; the analyses report them by name.
@np.errstate(all="ignore")
def _read(
    fused: Fused, reader: Reader, portions: list[Portion], keys: "_Keys", *chunks: Any
) -> Any:
    """The task that reads some `portions`, and returns each statistic's partial result for them.

    `chunks` are the computed chunks of any Dask arrays, in the order of `keys`. On a cluster, an
    error in the input is made to name the worker.
    """
    chunks_by_key = dict(zip(keys.names, chunks, strict=True))
    try:
        with working_on(fused.workload):
            blocks = reader.blocks(portions, chunks_by_key, fused.takes_float32)
            return folded(fused, map(fused.block, blocks))
    except (InputError, FileNotFoundError) as error:
        worker = this_worker()
        if worker is None:
            raise
        raise InputError(f"On the worker {worker}: {error}") from None


@np.errstate(all="ignore")
def combine(fused: Fused, *partials: Any) -> Any:
    """The task that merges consecutive `partials` into one, for each of the statistics."""
    with working_on(fused.workload):
        return reduce(fused.combine, partials)


def folded(fused: Fused, partials: Iterable[Any]) -> Any:
    """Combine partial results in order as they come, holding only a few at a time.

    With thousands of short chains a partial result grows with each, so merging one by one into the
    whole would take quadratic time. So they are merged in groups, and the groups in pairs.
    """
    groups: list[Any] = []
    for index, partial in enumerate(partials):
        if index % _GROUP_SIZE:
            groups[-1] = fused.combine(groups[-1], partial)
        else:
            # As a binary counter carries: two groups of the same size become one.
            full_groups = index // _GROUP_SIZE
            while full_groups and full_groups % 2 == 0:
                groups[-2:] = [fused.combine(*groups[-2:])]
                full_groups //= 2
            groups.append(partial)
    return reduce(fused.combine, groups)


@np.errstate(all="ignore")
def _finish(fused: Fused, index: int, partials: Any, part: slice, columns: slice) -> Any:
    """Finish statistic `index`, for the `part` and `columns` of `Statistic.finish`."""
    with working_on(fused.workload):
        return fused.statistics[index].finish(partials[index], part, columns)


@dataclass(frozen=True)
class _Keys:
    """Dask keys wrapped as a plain value, so that no scheduler takes them for dependencies."""

    names: list[ChunkKey]


@dataclass
class Graph:
    """A Dask graph: its `tasks` by key, and the keys of those that are `reads`.

    `outputs` has, for each request, the keys of the parts of its result. `remote` says whether any
    store is on a server.
    """

    tasks: dict[Any, Any] = field(default_factory=dict)
    reads: list[Any] = field(default_factory=list)
    outputs: list[list[Any]] = field(default_factory=list)
    remote: bool = False
    folders: tuple[str, ...] = ()  # as in `Stored`
    # A fresh name each time: a store can change while Dask's token for it does not.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, step: str, function: Any, *arguments: Any) -> TaskRef:
        """Add the task `function(*arguments)`, named after its `step`, and return a reference."""
        key = (f"mcmcse-{step}-{self.token}", len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def share(self, value: Any) -> TaskRef:
        """Put a `value` in the graph once, for many tasks to use, and return a reference."""
        key = (f"mcmcse-plan-{self.token}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)


class Pass:
    """A builder of the graph for one read of the draws that all these `requests` share.

    For each group of columns, call `read`, `finish` and `output`. Then `closed` gives the graph.
    """

    def __init__(self, requests: Sequence[Request], workload: Workload, budget: Budget) -> None:
        self.requests, self.budget = requests, budget
        self.ranges = ranges_of(requests)
        self.fused = Fused.of(requests, workload)
        self._request_needs = [statistic.needs for statistic in self.fused.statistics]
        # A user's function may mix the columns, so it must be given all of them.
        self._has_function = any(
            isinstance(step, Function) for steps in self.fused.transforms for step in steps
        )
        self.needs = Needs(
            joint=self._has_function or any(needs.joint for needs in self._request_needs),
            kept=sum(needs.kept for needs in self._request_needs),
            rows=max(needs.rows for needs in self._request_needs),
            in_blocks=sum(needs.in_blocks for needs in self._request_needs)
            if self.fused.takes_float32
            else 0,
        )
        stores = {id(source.stored): source.stored for source in self.ranges.sources}.values()
        self._dask_arrays = [stored.array for stored in stores if is_dask(stored.array)]
        self._wanted_chunks: set[ChunkKey] = set()
        self.graph = Graph(
            outputs=[[] for _ in requests],
            remote=any(stored.remote for stored in stores),
            folders=tuple({folder for stored in stores for folder in stored.folders}),
        )
        self._fused_ref = self.graph.share(self.fused)

    def read(self, reader: Reader, tasks: list[list[Portion]]) -> TaskRef:
        """Add the `tasks` that read, and a tree that merges their partial results.

        Returns the root of that tree.
        """
        reader_ref = self.graph.share(reader)
        level = []
        for portions in tasks:
            keys = reader.chunk_keys(portions) if self._dask_arrays else []
            self._wanted_chunks.update(keys)
            arguments = (self._fused_ref, reader_ref, portions, _Keys(keys), *map(TaskRef, keys))
            level.append(self.graph.add("read", _read, *arguments))
        self.graph.reads += [task.key for task in level]
        while len(level) > 1:
            level = [self._combined(level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        return level[0]

    def _combined(self, partials: list[TaskRef]) -> TaskRef:
        """The task that merges some consecutive `partials`. A single one needs no new task."""
        if len(partials) == 1:
            return partials[0]
        return self.graph.add("combine", combine, self._fused_ref, *partials)

    def finish(self, columns: slice, partial: TaskRef) -> list[list[TaskRef]]:
        """Add the tasks that finish the `partial` result of these `columns`.

        Returns, for each request, the tasks that give the parts of its result.
        """
        results = []
        for index, (draws, _) in enumerate(self.requests):
            result_columns = slice(0, draws.width) if self._has_function else columns
            parts = _parts(result_columns, self._request_needs[index], draws.width, self.budget)
            results.append(
                [
                    self.graph.add("finish", _finish, self._fused_ref, index, partial, part, place)
                    for part, place in parts
                ]
            )
        return results

    def output(self, results: list[list[TaskRef]]) -> None:
        """Append the tasks that `finish` returned to each request's outputs."""
        for keys, parts in zip(self.graph.outputs, results, strict=True):
            keys += [part.key for part in parts]

    def closed(self) -> Graph:
        """The graph, completed with the tasks that make the wanted chunks of any Dask arrays."""
        for array in self._dask_arrays:
            keys = [key for key in self._wanted_chunks if key[0] == array.name]
            self.graph.tasks.update(array.__dask_optimize__(array.__dask_graph__(), keys))
        return self.graph


def workload_of(requests: Sequence[Request], progress: bool | None, repeatable: bool) -> Workload:
    """The size of the pass that these requests share, by which its kernels choose their form."""
    ranges = ranges_of(requests)
    return Workload(
        int(ranges.lengths.sum()) * ranges.width, repeatable, shows_progress(progress), ranges.width
    )


def build(requests: Sequence[Request], budget: Budget, progress: bool | None = None) -> Graph:
    """The graph of one pass that answers these requests."""
    builder = Pass(requests, workload_of(requests, progress, repeatable=False), budget)
    for group in plan(builder.ranges, builder.needs, budget):
        partial = builder.read(Reader.of(builder.ranges, group), group.tasks)
        builder.output(builder.finish(group.columns, partial))
    return builder.closed()


def _parts(
    columns: slice, needs: Needs, of_width: int, budget: Budget
) -> list[tuple[slice, slice]]:
    """Cut some `columns`, of a run with `of_width` parameters, into the parts that are finished.

    Each part is given twice: by its place among those columns, and among all the parameters.
    """
    width = columns.stop - columns.start
    per_column = max(needs.kept, needs.columns)
    most_in_part = max(int(_PART_SHARE * budget.task), _LEAST_IN_PART)
    per_part = min(max(of_width * per_column // _FEW_PARTS, _LEAST_IN_PART), most_in_part)
    kept = width * per_column
    count = max(kept // per_part, ceil_divide(kept, most_in_part))
    if count > _FEW_PARTS and width == of_width:  # No core should be left with one part more.
        count = ceil_divide(count, _FEW_PARTS) * _FEW_PARTS
    count = 1 if needs.joint else max(min(count, width), 1)
    return [
        (slice(start, stop), slice(columns.start + start, columns.start + stop))
        for start, stop in even_spans(width, count)
    ]
