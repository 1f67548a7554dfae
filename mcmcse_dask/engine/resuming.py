"""A pass that saves its parts as they finish, and reads only what a checkpoint lacks.

A part is the partial result of some consecutive runs. Parts are always merged from the checkpoint,
from left to right, so a job that was cut off gives the very numbers of one that was not.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from dask.task_spec import List
from dask.tokenize import tokenize

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.engine.checkpoint import Checkpoint, Part
from mcmcse_dask.engine.graph import Pass, combine, workload_of
from mcmcse_dask.engine.plan import Group, Portion, plan
from mcmcse_dask.engine.reading import Reader
from mcmcse_dask.engine.scheduling import budget, execute
from mcmcse_dask.engine.statistic import Request, Span
from mcmcse_dask.run.stamps import digest

_PARTS = 128  # of a pass
_ROWS_EACH = 5  # times the least that a block needs, so that matrices stay small beside the draws
# A state that is most of the size of the draws is saved only up to this many values.
_LARGEST_COPY = 1 << 25
_Tasks = list[list[Portion]]


class _Columns:
    """One group of columns: the `parts` that make it up, and the tasks of those `to_read`."""

    def __init__(self, work: Pass, group: Group, checkpoint: Checkpoint, whole: bool) -> None:
        self.work, self.group, self.checkpoint = work, group, checkpoint
        self.reader, statistics = Reader.of(work.ranges, group), work.fused.statistics
        self.grows = not whole and all(statistic.grows for statistic in statistics)
        asked = (
            [type(s).__name__ for s in statistics]
            if self.grows
            else tokenize(statistics, work.ranges.lengths)
        )
        labels = digest(list(work.requests[0][0].layout.labels[group.columns]))
        self.family = checkpoint.family(
            asked, tokenize(work.fused.transforms), group.columns, labels, whole
        )
        self.parts: list[Part] = []
        self.to_read: dict[Part, _Tasks] = {}

    def part_of(self, spans: Sequence[Span]) -> Part:
        stamps = [
            self.reader.stamp(Portion(*span[:4], 1), self.checkpoint.stamps) for span in spans
        ]
        return Part(self.family, tuple(spans), digest(stamps))

    def _span(self, run: Portion) -> Span:
        length = int(self.work.ranges.lengths[run.chain])
        return Span(int(run.chain), int(run.count), int(run.start), int(run.stop), length)

    def add(self, tasks: _Tasks, saved: Callable[[Part], bool] = lambda part: False) -> None:
        spans: list[Span] = []
        for span in (self._span(run) for runs in tasks for run in runs):
            joins = spans and (spans[-1].chain, spans[-1].stop) == (span.chain, span.start)
            spans.append(spans.pop()._replace(stop=span.stop) if joins else span)
        self.parts.append(part := self.part_of(spans))
        if not saved(part):
            self.to_read[part] = tasks

    def carried(self, part: Part) -> list[Any] | None:
        found = self.checkpoint.load(part)
        if found is None or not self.grows:
            return found
        each = [
            s.carried(own, part.spans)
            for s, own in zip(self.work.fused.statistics, found, strict=True)
        ]
        return None if any(own is None for own in each) else each

    def take_saved(self) -> None:
        lanes = {(run.chain, run.count): run for runs in self.group.tasks for run in runs}
        for part in self.checkpoint.parts(self.family):
            fits = all(
                span[:2] in lanes
                and span.stop <= lanes[span[:2]].stop
                and self._left(span) == [span[2:4]]
                for span in part.spans
            )
            if fits and part == self.part_of(part.spans) and self.carried(part) is not None:
                self.parts.append(part)

    def _left(self, wanted: Span) -> list[tuple[int, int]]:
        """The stretches of it that no part has."""
        left, start = [], wanted.start
        for span in sorted(s for part in self.parts for s in part.spans if s.chain == wanted.chain):
            left.append((start, min(span.start, wanted.stop)))
            start = max(start, span.stop)
        return [(low, high) for low, high in [*left, (start, wanted.stop)] if high > low]

    def _gaps(self, tasks: _Tasks) -> Iterator[_Tasks]:
        """What is left of these tasks, cut wherever a saved part comes between."""
        gap: _Tasks = []
        for runs in tasks:
            gap.append([])
            for run in runs:
                at = run.start
                for start, stop in [*self._left(self._span(run)), (run.stop, run.stop)]:
                    if start > at:
                        yield gap
                        gap = [[]]
                    gap[-1] += [replace(run, start=start, stop=stop)] * (stop > start)
                    at = stop
        yield gap

    def plan_rest(self, count: int) -> None:
        tasks = self.group.tasks
        size = -(-len(tasks) // count)
        gaps = [
            gap for at in range(0, len(tasks), size) for gap in self._gaps(tasks[at : at + size])
        ]
        for gap in filter(any, gaps):
            self.add(list(filter(None, gap)))

    def saved(self, load: Callable[[Part], Any]) -> Iterator[Any]:
        width = self.group.columns.stop - self.group.columns.start
        for part in sorted(self.parts, key=lambda part: part.spans):
            if (found := load(part)) is None:
                raise InputError(f"{self.checkpoint.folder} was changed while the job ran.")
            values = width * sum(span.chains * (span.stop - span.start) for span in part.spans)
            self.checkpoint.keep(part, values, reused=part not in self.to_read)
            yield found


def _as_it_is(parts: Any) -> Any:
    return parts


def resumed(
    requests: Sequence[Request],
    checkpoint: Checkpoint,
    client: Any,
    label: str,
    progress: bool | None,
) -> list[list[Any]]:
    """The parts of each request's result."""
    work, receivers = Pass(requests, workload_of(requests, progress, repeatable=True)), {}
    total, needs = int(work.ranges.lengths.sum()), work.needs
    # Where the state is hardly smaller than the draws, only each group's results are saved.
    whole = 2 * needs.kept > total and total * work.ranges.width > _LARGEST_COPY
    groups = plan(work.ranges, needs, budget(client), resumable=not whole)
    count = int(np.clip(total // max(_ROWS_EACH * needs.rows, 1), 1, max(_PARTS // len(groups), 1)))
    every = [_Columns(work, group, checkpoint, whole) for group in groups]
    for own in every:
        if whole:
            own.add(own.group.tasks, lambda part: checkpoint.load(part) is not None)
        else:
            own.take_saved()
            own.plan_rest(count)
        for part, tasks in own.to_read.items():
            found = work.read(own.reader, tasks)
            if whole:
                results = [List(*parts) for parts in work.finish(own.group.columns, found)]
                found = work.graph.add("gather", _as_it_is, List(*results))
            receivers[found.key] = partial(checkpoint.save, part)
    if receivers:
        execute(work.closed(), client, label, progress, receivers)
    results = [next(own.saved(checkpoint.load)) if whole else _finished(own) for own in every]
    return [[part for parts in each for part in parts] for each in zip(*results, strict=True)]


def _finished(own: _Columns) -> Any:
    last = Pass(own.work.requests, own.work.fused.workload)
    state = reduce(partial(combine, last.fused), own.saved(own.carried))
    last.output(last.finish(own.group.columns, last.graph.share(state)))
    return execute(last.graph, None, "", False)
