"""A pass that saves its parts as they finish, and reads only what a checkpoint lacks.

A part is the partial result of some consecutive portions. Parts are always merged from the
checkpoint, from left to right, so a job that was cut off gives the very numbers of one that was
not.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from dask.task_spec import List
from dask.tokenize import tokenize

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.engine.checkpoint import Checkpoint, Part
from mcmcse_dask.engine.graph import Pass, combine, workload_of
from mcmcse_dask.engine.plan import Group, Portion, plan
from mcmcse_dask.engine.reading import Reader
from mcmcse_dask.engine.scheduling import budget, execute
from mcmcse_dask.engine.statistic import Needs, Request, Span
from mcmcse_dask.run.stamps import digest

_PARTS = 128  # of a pass
_ROWS_EACH = 5  # times the least that a block needs, so that matrices stay small beside the draws
# A state that is most of the size of the draws is saved only up to this many values.
_LARGEST_COPY = 1 << 25
_Tasks = list[list[Portion]]


class _GroupParts:
    """The `parts` that make up one group of columns, and the tasks of those still `to_read`.

    With `results_only` the group is one part, which holds its results and not partial ones.
    """

    def __init__(
        self, builder: Pass, group: Group, checkpoint: Checkpoint, results_only: bool
    ) -> None:
        self.builder = builder
        self.plan = group
        self.checkpoint = checkpoint
        self.reader = Reader.of(builder.ranges, group)
        statistics = builder.fused.statistics
        self.grows = not results_only and all(statistic.grows for statistic in statistics)
        # Statistics that grow go by name alone, so that their parts still match as chains lengthen.
        identity = (
            [type(statistic).__name__ for statistic in statistics]
            if self.grows
            else tokenize(statistics, builder.ranges.lengths)
        )
        draws, _ = builder.requests[0]
        labels = digest(list(draws.layout.labels[group.columns]))
        self.family = checkpoint.family(
            identity, tokenize(builder.fused.transforms), group.columns, labels, results_only
        )
        self.parts: list[Part] = []
        self.to_read: dict[Part, _Tasks] = {}

    def part_of(self, spans: Sequence[Span]) -> Part:
        """The part that covers these `spans`, with the stamp that their files have now."""
        portions = [Portion(span.chain, span.chains, span.start, span.stop, 1) for span in spans]
        stamps = [self.reader.stamp(portion, self.checkpoint.stamps) for portion in portions]
        return Part(self.family, tuple(spans), digest(stamps))

    def _span(self, portion: Portion) -> Span:
        """The draws of a `portion` and its chains' length, as plain ints that JSON can hold."""
        return Span(
            chain=int(portion.chain),
            chains=int(portion.count),
            start=int(portion.start),
            stop=int(portion.stop),
            length=int(self.builder.ranges.lengths[portion.chain]),
        )

    def add(self, tasks: _Tasks, is_saved: Callable[[Part], bool] = lambda part: False) -> None:
        """Make one part of these `tasks`, which is to be read unless it `is_saved`."""
        spans: list[Span] = []
        for span in (self._span(portion) for portions in tasks for portion in portions):
            if spans and (spans[-1].chain, spans[-1].stop) == (span.chain, span.start):
                spans[-1] = spans[-1]._replace(stop=span.stop)
            else:
                spans.append(span)
        part = self.part_of(spans)
        self.parts.append(part)
        if not is_saved(part):
            self.to_read[part] = tasks

    def load_carried(self, part: Part) -> list[Any] | None:
        """Each statistic's saved partial result for a `part`, brought up to the chains' lengths.

        Returns None if the file cannot be read, or any of the statistics cannot use what it holds.
        """
        partials: list[Any] | None = self.checkpoint.load(part)
        if partials is None or not self.grows:
            return partials
        carried = [
            statistic.carried(saved, part.spans)
            for statistic, saved in zip(self.builder.fused.statistics, partials, strict=True)
        ]
        return None if any(state is None for state in carried) else carried

    def take_saved(self) -> None:
        """Add to `parts` the saved ones that fit the plan, overlap no other, and are up to date."""
        # Portions are in order, so the last stop of each set of chains is the one that stays.
        planned_stops = {
            (portion.chain, portion.count): portion.stop
            for portions in self.plan.tasks
            for portion in portions
        }
        for part in self.checkpoint.parts(self.family):
            fits = all(
                (span.chain, span.chains) in planned_stops
                and span.stop <= planned_stops[span.chain, span.chains]
                and self._uncovered(span) == [(span.start, span.stop)]
                for span in part.spans
            )
            if fits and part == self.part_of(part.spans) and self.load_carried(part) is not None:
                self.parts.append(part)

    def _uncovered(self, wanted: Span) -> list[tuple[int, int]]:
        """The (start, stop) ranges of the `wanted` draws that none of the `parts` has yet."""
        covered = [span for part in self.parts for span in part.spans if span.chain == wanted.chain]
        gaps, start = [], wanted.start
        for span in sorted(covered):
            gaps.append((start, min(span.start, wanted.stop)))
            start = max(start, span.stop)
        gaps.append((start, wanted.stop))
        return [(low, high) for low, high in gaps if high > low]

    def _gaps(self, tasks: _Tasks) -> Iterator[_Tasks]:
        """These `tasks` without the draws that are saved, cut wherever a saved part comes between.

        Each gap that is yielded is a list of tasks, of which some or all may be empty.
        """
        gap: _Tasks = []
        for portions in tasks:
            gap.append([])
            for portion in portions:
                reached = portion.start
                # The empty range at the end closes the gap if the portion's last draws are saved.
                unread = [*self._uncovered(self._span(portion)), (portion.stop, portion.stop)]
                for start, stop in unread:
                    if start > reached:
                        yield gap
                        gap = [[]]
                    if stop > start:
                        gap[-1].append(replace(portion, start=start, stop=stop))
                    reached = stop
        yield gap

    def plan_rest(self, part_count: int) -> None:
        """Add parts for the draws that are not saved, each up to 1/`part_count` of the tasks."""
        tasks = self.plan.tasks
        per_part = ceil_divide(len(tasks), part_count)
        gaps = [
            gap
            for first in range(0, len(tasks), per_part)
            for gap in self._gaps(tasks[first : first + per_part])
        ]
        for gap in gaps:
            if unread := [portions for portions in gap if portions]:
                self.add(unread)

    def saved(self, load: Callable[[Part], Any]) -> Iterator[Any]:
        """`load` every part in the order of the draws, and tell the checkpoint that it is used."""
        for part in sorted(self.parts, key=lambda part: part.spans):
            contents = load(part)
            if contents is None:
                raise InputError(f"{self.checkpoint.folder} was changed while the job ran.")
            rows = sum(span.chains * (span.stop - span.start) for span in part.spans)
            self.checkpoint.keep(part, rows * self.plan.width, reused=part not in self.to_read)
            yield contents

    def finished(self) -> Any:
        """Merge the saved parts in this process, and return the parts of each request's result."""
        builder = Pass(self.builder.requests, self.builder.fused.workload, self.builder.budget)
        state = reduce(partial(combine, builder.fused), self.saved(self.load_carried))
        builder.output(builder.finish(self.plan.columns, builder.graph.share(state)))
        return execute(builder.graph, client=None, label="", progress=False)


def _as_it_is(parts: Any) -> Any:
    """The task that gathers its inputs under one key, unchanged."""
    return parts


def _part_count(draws: int, needs: Needs, group_count: int) -> int:
    """How many parts each group of columns is saved in, for chains with `draws` draws in all."""
    long_enough = draws // max(_ROWS_EACH * needs.rows, 1)
    return int(np.clip(long_enough, 1, max(_PARTS // group_count, 1)))


def resumed(
    requests: Sequence[Request],
    checkpoint: Checkpoint,
    client: Any,
    label: str,
    progress: bool | None,
) -> list[list[Any]]:
    """Run one pass, reading and saving only what the `checkpoint` lacks.

    Returns, for each request, the parts of its result in the order of their columns.
    """
    builder = Pass(requests, workload_of(requests, progress, repeatable=True), budget(client))
    ranges, needs = builder.ranges, builder.needs
    total = int(ranges.lengths.sum())
    # Where the state is hardly smaller than the draws, only each group's results are saved.
    results_only = 2 * needs.kept > total and total * ranges.width > _LARGEST_COPY
    planned = plan(ranges, needs, builder.budget, resumable=not results_only)
    groups = [_GroupParts(builder, group, checkpoint, results_only) for group in planned]
    receivers = {}
    for group in groups:
        if results_only:
            group.add(group.plan.tasks, is_saved=lambda part: checkpoint.load(part) is not None)
        else:
            group.take_saved()
            group.plan_rest(_part_count(total, needs, len(groups)))
        for part, tasks in group.to_read.items():
            to_save = builder.read(group.reader, tasks)
            if results_only:
                finishing = [List(*parts) for parts in builder.finish(group.plan.columns, to_save)]
                to_save = builder.graph.add("gather", _as_it_is, List(*finishing))
            receivers[to_save.key] = partial(checkpoint.save, part)
    if receivers:
        execute(builder.closed(), client, label, progress, receivers)
    by_group = [
        next(group.saved(checkpoint.load)) if results_only else group.finished() for group in groups
    ]
    by_request = zip(*by_group, strict=True)
    return [[part for parts in of_request for part in parts] for of_request in by_request]
