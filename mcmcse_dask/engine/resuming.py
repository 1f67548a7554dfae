"""A pass that saves its parts as they finish, and reads only what a checkpoint lacks.

Saved parts and new ones are merged by the same graph, so a job that was cut off gives the very
numbers of one that was not.
"""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcmcse_dask.base.workers import workers_of
from mcmcse_dask.engine.building import Pass
from mcmcse_dask.engine.checkpoint import Checkpoint, Part
from mcmcse_dask.engine.fused import workload_of
from mcmcse_dask.engine.nested import Sized
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.reading import Reader
from mcmcse_dask.engine.saved_partials import SavedPartials, loaded
from mcmcse_dask.engine.saved_results import SavedResults, columns_of, family_of
from mcmcse_dask.engine.scheduling import execute
from mcmcse_dask.engine.statistic import Needs, Request, Resident, ranges_of

_PARTS = 128  # of a pass
# So that matrices stay small beside the draws, a part has so many times the rows that a block
# needs, and so many times the values in its tiles.
_ROWS_EACH, _VALUES_EACH = 5, 20
# A state that is most of the size of the draws is saved only up to this many values.
_LARGEST_COPY = 1 << 25
_LEAST_CORES = 64  # All clusters up to this size get one plan, and so give the very same numbers.
_ATTEMPTS = 3


def saves_only_results(requests: Sequence[Request]) -> bool:
    """Whether what these `requests` keep is too much like a copy of the draws to be saved."""
    ranges = ranges_of(requests)
    total = int(ranges.lengths.sum())
    kept = sum(statistic.needs.per_parameter for _, statistic in requests)
    return 2 * kept > total and total * ranges.width > _LARGEST_COPY


def resumed(
    requests: Sequence[Request],
    checkpoint: Checkpoint,
    client: Any,
    budget: Budget,
    label: str,
    progress: bool | None,
) -> list[list[Any]]:
    """Run one pass, reading and saving only what the `checkpoint` lacks.

    Returns, for each request, the parts of its result in the order of their columns.
    """
    if budget.cores:
        budget = replace(budget, cores=max(budget.cores, _LEAST_CORES))
    attempts_left = _ATTEMPTS
    while True:
        builder = Pass(requests, workload_of(requests, progress, repeatable=True), budget)
        resuming = _Resuming(builder, checkpoint, client)
        if saves_only_results(requests) or any(each.way == "shuffled" for each in builder.routes):
            groups: Sequence[SavedResults | SavedPartials] = resuming.from_results()
        else:
            groups = resuming.from_partials()
        try:
            outputs = execute(builder.closed(), client, label, progress, resuming.receivers)
        except CancelledError:
            # A worker that dies takes with it the saved parts that it was sent.
            attempts_left -= 1
            if not (resuming.sent and attempts_left and client.status == "running"):
                raise
        else:
            for group in groups:
                group.keep()
            return builder.by_request(*outputs)


def _part_count(draws: int, width: int, needs: Needs, group_count: int) -> int:
    """How many parts each group of columns is saved in, for chains with `draws` draws in all."""
    least_rows = max(_ROWS_EACH * needs.rows, _VALUES_EACH * needs.matrix // width, 1)
    return int(np.clip(draws // least_rows, 1, max(_PARTS // group_count, 1)))


class _Resuming:
    """What adds the tasks of a pass to its `builder`, but for the work that a checkpoint has saved.

    The `receivers` save each new part. `sent` are the futures of saved ones, on a cluster.
    """

    def __init__(self, builder: Pass, checkpoint: Checkpoint, client: Any) -> None:
        self.builder, self.checkpoint, self.client = builder, checkpoint, client
        self.receivers: dict[Any, Any] = {}
        self.sent: list[Any] = []
        self._has_workers = client is not None and bool(workers_of(client))

    def _save(self, part: Part, result: Sized) -> None:
        self.checkpoint.save(part, result.value)

    def _on_workers(self, value: Any) -> Any:
        """The future of a `value` on the cluster; or if no worker has come yet, the value."""
        if not self._has_workers:
            return value
        self.sent += self.client.scatter([value], hash=False)
        return self.sent[-1]

    def _saved_partials(self, part: Part) -> Any:
        """What stands in the graph for a saved `part`. Workers need not see the checkpoint."""
        builder = self.builder
        if self.client is None:
            return builder.graph.add("load", loaded, self.checkpoint, part, builder.fused_ref)
        return self._on_workers(loaded(self.checkpoint, part, builder.fused))

    def from_partials(self) -> list[SavedPartials]:
        """Read the draws whose partial results are not saved, and finish from all of them."""
        builder, ranges = self.builder, self.builder.ranges
        planned = builder.plan(resumable=True)
        count = _part_count(int(ranges.lengths.sum()), ranges.width, builder.needs, len(planned))
        groups = [SavedPartials(builder, group, self.checkpoint, count) for group in planned]
        for group in groups:
            reader, partials = Reader.of(builder.ranges, group.plan), []
            for part in group.parts:
                if part in group.to_read:
                    partials.append(builder.merged(builder.read(reader, group.to_read[part])))
                    self.receivers[partials[-1].key] = partial(self._save, part)
                else:
                    partials.append(self._saved_partials(part))
            builder.output_all(group.plan, partials)
        return groups

    def from_results(self) -> list[SavedResults]:
        """Read each group of columns that lacks some results, and finish only those."""
        builder, checkpoint = self.builder, self.checkpoint
        groups = [SavedResults(builder, group, checkpoint) for group in builder.plan()]
        for route in builder.routes:
            family = family_of(builder, route, checkpoint)
            found = sorted(checkpoint.parts(family), key=lambda part: part.spans)
            for group in groups:
                group.take(builder, route, family, found)
        for group in groups:
            self._finish_missing(group)
        return groups

    def _finish_missing(self, group: SavedResults) -> None:
        """Make every part of a `group` an output: a saved one as it is, and others from a read."""
        builder = self.builder
        wanted = {route: list(map(columns_of, group.missing(route))) for route in builder.routes}
        reads = []
        if any(wanted.values()):
            reads = builder.read(Reader.of(builder.ranges, group.plan), group.plan.tasks)
        finished = builder.finish(group.plan, reads, wanted)
        for route, parts in group.parts.items():
            new = iter(finished.get(route, []))
            for part in parts:
                if part in group.saved:
                    results = list(map(self._placed, group.saved[part]))
                    builder.output_known(route, Sized(results))
                else:
                    task = next(new)
                    builder.output(route, task)
                    self.receivers[task.key] = partial(self._save, part)
        group.release()

    def _placed(self, result: Any) -> Any:
        """A saved `result`, with the arrays of a `Resident` back on the workers."""
        if isinstance(result, Resident):
            return replace(result, arrays=list(map(self._on_workers, result.arrays)))
        return result
