"""Cutting ranges of draws into tasks: blocks are planned, not inherited from the store."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod

import numpy as np
from dask.system import CPU_COUNT

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.run.ranges import Ranges, StoredColumns
from mcmcse_dask.storage.arrays import Box

_TASKS = 256  # that a large pass is cut into, at least
_TASKS_PER_CORE = 4  # on a cluster, so that no core waits long for the last
_REMOTE_TASKS = 16  # at least, so that even a small store has requests in flight
_FEWEST_ROWS = 64  # in a block of whole rows, below which to merge blocks costs more than a copy
_LEAST_BLOCK = 256  # values
_LEAST_ON_CLUSTER = 1 << 15  # values, which are worth a task where they are quick to read
_LONGEST_TASK = 1 << 29  # values; beyond this, more tasks are better than longer ones
_LONGEST_ON_CLUSTER = 1 << 26  # which leaves work for the workers that are yet to join
# Each task sends on its tiles of a matrix, so it should have rows enough to outweigh them.
_FEWEST_MATRIX_ROWS, _MATRIX_BLOCKS, _MATRIX_TASKS_PER_CORE = 256, 8, 2
# A resumable plan allows for this many kept values of each parameter from the start, and reads
# up to so many chains a stored chunk of them at a time, so that it holds as the chains grow.
_KEPT_AT_MOST, _FEW_CHAINS = 1 << 15, 64


@dataclass(frozen=True)
class Budget:
    """In float64 values: the size of a block, and the most that one task may hold.

    `cores` are those of the cluster to plan for, or 0 if there is none.
    """

    block: int
    task: int
    cores: int = 0


@dataclass(frozen=True)
class Portion:
    """Draws start:stop of `count` chains of one length from `chain` on, read `stride` at a time."""

    chain: int
    count: int
    start: int
    stop: int
    stride: int
    phase: int = 0  # How far draw 0 lies past the edge of a stored chunk.

    def reads(self) -> Iterator[tuple[int, int]]:
        """The (start, stop) draws of each read. The `phase` aligns them with the stored chunks."""
        first_edge = self.start + self.stride - (self.start + self.phase) % self.stride
        return pairwise([self.start, *range(first_edge, self.stop, self.stride), self.stop])


@dataclass(frozen=True)
class Group:
    """The plan for some `columns` that are read together, from these `boxes` of stored arrays.

    `tasks` has the portions that each task reads, and `block` is the number of values in a block.
    """

    columns: slice
    boxes: list[Box]
    tasks: list[list[Portion]]
    block: int

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.columns.stop - self.columns.start)


def plan(
    ranges: Ranges,
    needs: Needs,
    budget: Budget,
    resumable: bool = False,
    most_kept: int | None = None,
    longest_task: int = _LONGEST_TASK,
) -> list[Group]:
    """Cut the draws in `ranges` into groups of columns, and each group into tasks.

    A `resumable` plan has small tasks, and groups its columns and chains in a way that stays the
    same as the chains grow. `most_kept` is the most values that a group may keep, if that is not
    what one task may hold. A task reads up to `longest_task` values, or else one block.
    """
    if resumable:
        needs = replace(needs, kept=max(needs.kept, _KEPT_AT_MOST))
    if needs.matrix and budget.cores:
        rows_per_core = max(int(ranges.lengths.sum()) // budget.cores, _FEWEST_MATRIX_ROWS)
        needs = replace(needs, rows=min(needs.rows, rows_per_core))
    for_reading = replace(budget, block=_block_values(ranges, budget, resumable))
    if needs.joint or _keeps_only_views(ranges, needs, budget):
        spans = [(0, ranges.width)]
    else:
        for_grouping = for_reading if budget.cores and not resumable else budget
        spans = _column_spans(ranges, needs, for_grouping, most_kept or budget.task)
    task_values = min(_task_values(ranges, needs, budget), longest_task)
    chains_apart = resumable and len(ranges.lengths) <= _FEW_CHAINS
    return [
        _plan_group(ranges, slice(*span), needs, for_reading, task_values, chains_apart)
        for span in spans
    ]


def _block_values(ranges: Ranges, budget: Budget, resumable: bool) -> int:
    """The values in a block: fewer than the `budget` allows, if the blocks would be too few."""
    total = int(ranges.lengths.sum()) * ranges.width
    if resumable:
        wanted = max(total // max(_TASKS, budget.cores), _LEAST_BLOCK)
    elif any(source.stored.remote for source in ranges.sources):
        wanted = max(total // max(_REMOTE_TASKS, budget.cores), _LEAST_BLOCK)
    elif budget.cores:
        wanted = max(total // budget.cores, _LEAST_ON_CLUSTER)
    else:
        return budget.block
    return min(budget.block, wanted)


def _task_values(ranges: Ranges, needs: Needs, budget: Budget) -> int:
    """About how many values a task should read. It reads at least a block."""
    # A task holds all the chunks of a Dask array at once, but reads a store piece by piece.
    if any(is_dask(source.stored.array) for source in ranges.sources):
        return 0
    total = int(ranges.lengths.sum()) * ranges.width
    if needs.matrix:
        tasks = _MATRIX_TASKS_PER_CORE * (budget.cores or CPU_COUNT)
        return min(total // tasks, _MATRIX_BLOCKS * needs.rows * ranges.width)
    tasks = max(_TASKS, _TASKS_PER_CORE * budget.cores)
    return min(total // tasks, _LONGEST_ON_CLUSTER if budget.cores else _LONGEST_TASK)


def _keeps_only_views(ranges: Ranges, needs: Needs, budget: Budget) -> bool:
    """Whether blocks of whole rows are views of an array in memory, and the rest that is kept fits.

    To cut such an array into groups of columns would only copy it.
    """
    if not needs.in_blocks or len(ranges.sources) > 1 or ranges.step > 1:
        return False
    stored, width = ranges.sources[0].stored, ranges.width
    if type(stored.array) is not np.ndarray or stored.dtype not in (np.float32, np.float64):
        return False
    # Short chains are read several at a time, and are one stretch of memory only if whole.
    are_whole = (ranges.lengths == stored.shape[1]) | (ranges.lengths * width > budget.block // 2)
    return bool(
        are_whole.all()
        and stored.orient(stored.array).flags.c_contiguous
        and stored.is_filled_by(ranges.sources[0].columns)
        and width * _FEWEST_ROWS <= budget.block
        and width * (needs.kept - needs.in_blocks) <= budget.task
    )


def widest_group(ranges: Ranges, kept: int, budget: Budget) -> int:
    """The most columns to hold at once, at `kept` values each, so that a chunk is read once."""
    # With memory for every value, columns are grouped by their chunks alone.
    spans = _column_spans(ranges, Needs(kept=kept), budget, kept * ranges.width)
    return max(stop - start for start, stop in spans)


def spans_of_chunks(ranges: Ranges, values: int) -> list[tuple[int, int]]:
    """The (start, stop) of groups of columns, whose chunks of a few draws hold up to `values`.

    No stored chunk is parted, so a group holds more if one chunk does.
    """
    return _column_spans(ranges, Needs(), Budget(values, ranges.width), ranges.width)


def _widths_by_chunk(source: StoredColumns) -> list[int]:
    """Cut the columns of a `source` into consecutive sets that share no stored chunk.

    Returns the width of each set. If the chunks interleave, all the columns are one set.
    """
    shape, chunks = source.stored.shape[2:], source.stored.chunks[2:]
    split_axes = [axis for axis in range(len(shape)) if chunks[axis] < shape[axis]]
    if not split_axes or any(chunks[axis] > 1 for axis in range(split_axes[0])):
        return [len(source.columns)]
    axis = split_axes[0]
    set_of_column = source.columns // (chunks[axis] * prod(shape[axis + 1 :]))
    edges = np.flatnonzero(np.diff(set_of_column, prepend=-1, append=-2))
    return list(np.diff(edges))


def _column_spans(
    ranges: Ranges, needs: Needs, budget: Budget, most_kept: int
) -> list[tuple[int, int]]:
    """The (start, stop) of each group of columns: those of whole stored chunks, up to a block.

    Columns that share a chunk are parted, so that it is read twice, only if they would keep more
    than `most_kept` values, or a block of them would not fit in a task.
    """
    edges, group_width = [0], 0
    for source in ranges.sources:
        stored = source.stored
        # The values per column that come with any read, or stay to the end.
        height = max(prod(stored.chunks[:2]), needs.rows, needs.kept // 4, 1)
        most_width = max(min(most_kept // max(needs.kept, 1), budget.task // max(needs.rows, 1)), 1)
        wanted_width = min(max(budget.block // height, 1), most_width)
        if stored.stored_chunks is None and isinstance(stored.array, np.ndarray):
            # An array in memory has no chunks to decode twice, so it is cut sooner.
            too_wide = len(source.columns) > min(8 * wanted_width, most_width)
            most_width = wanted_width if too_wide else most_width
        for width in _widths_by_chunk(source):
            for start, stop in even_spans(width, ceil_divide(width, most_width)):
                piece_width = int(stop - start)
                if group_width and group_width + piece_width > wanted_width:
                    edges.append(edges[-1] + group_width)
                    group_width = 0
                group_width += piece_width
    return list(pairwise([*edges, ranges.width]))


def even_spans(length: int, count: int) -> Iterator[tuple[int, int]]:
    """The (start, stop) of `count` nearly equal pieces of 0:length."""
    return pairwise(i * length // count for i in range(count + 1))


def _plan_group(
    ranges: Ranges,
    columns: slice,
    needs: Needs,
    budget: Budget,
    task_values: int,
    chains_apart: bool,
) -> Group:
    """Cut the draws of some `columns` into tasks of about `task_values` values, or else a block.

    A read is a whole number of stored chunks where memory allows. Short chains are read several
    at a time; with `chains_apart`, only as many as a stored chunk has.
    """
    boxes = ranges.boxes(columns)
    width = sum(map(_width_held, boxes))
    chunks = [box.stored.chunks for box in boxes]
    chunk_chains = max(chunk[0] for chunk in chunks)
    chunk_draws = ceil_divide(max(chunk[1] for chunk in chunks), ranges.step)
    block = max(budget.block, min(needs.rows * width, budget.task))
    block_rows = 1 if chains_apart else max(block // width, 1)
    tasks: list[list[Portion]] = []
    in_last_task = 0
    for chain, count, length in _chains_read_together(ranges, chunk_chains, block_rows):
        per_draw = count * width
        stride = max(block // (per_draw * chunk_draws), 1) * chunk_draws
        stride = max(min(stride, budget.task // per_draw), 1)
        phase = int(ranges.first[chain]) // ranges.step % chunk_draws
        task_draws = max(task_values // (per_draw * stride), 1) * stride
        for start, stop in Portion(chain, count, 0, length, task_draws, phase).reads():
            values = (stop - start) * per_draw
            if not tasks or in_last_task + values > max(block, task_values):
                tasks.append([])
                in_last_task = 0
            tasks[-1].append(Portion(chain, count, start, stop, stride, phase))
            in_last_task += values
    return Group(columns, boxes, tasks, block)


def _width_held(box: Box) -> int:
    """The columns that a read of a `box` holds: those between the wanted ones, and whole chunks of
    a Dask array."""
    stored = box.stored
    return max(box.width, prod(stored.chunks[2:])) if is_dask(stored.array) else box.width


def _chains_read_together(
    ranges: Ranges, chunk_chains: int, block_rows: int
) -> Iterator[tuple[int, int, int]]:
    """Each set of chains that one read can take, as (first chain, how many, their length).

    They are neighbours in the store, with the same first draw and length. A set has up to
    `block_rows` draws in all, in multiples of the `chunk_chains` of a stored chunk, and at least
    one such multiple. Empty chains are left out.
    """
    offsets = ranges.chains - np.arange(len(ranges.chains))  # equal among stored neighbours
    must_match = np.array([offsets, ranges.first, ranges.lengths])
    breaks = np.flatnonzero((must_match[:, 1:] != must_match[:, :-1]).any(0)) + 1
    for start, stop in pairwise([0, *breaks.tolist(), len(ranges.lengths)]):
        if length := int(ranges.lengths[start]):
            most_chains = max(block_rows // (length * chunk_chains), 1) * chunk_chains
            for chain in range(start, stop, most_chains):
                yield chain, min(most_chains, stop - chain), length
