"""Whole columns on a cluster: Dask's peer-to-peer rechunking turns the rows read into columns.

Each worker sends its rows on as it reads them, and keeps on its disk the columns that it receives.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints, frozen
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.engine.fused import Fused
from mcmcse_dask.engine.graph import SPLIT, Graph
from mcmcse_dask.engine.nested import Sized
from mcmcse_dask.engine.plan import Portion
from mcmcse_dask.engine.reading import travelling_dtype
from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.kernels.compiled import working_on
from mcmcse_dask.run.ranges import Ranges

da = Lazy("dask.array")

# The share of a task's memory that the rows of one read may take. They are copied twice.
ROWS_SHARE = 1 / 4


class Collecting(Statistic[list[Block], None]):
    """What stands for shuffled statistics while the draws are read: it only keeps the blocks."""

    takes_float32 = True

    def block(self, block: Block) -> list[Block]:
        return [block]

    def combine(self, left: list[Block], right: list[Block]) -> list[Block]:
        return left + right

    def finish(self, partial: list[Block], part: slice, columns: slice) -> None:
        raise AssertionError("the blocks are shuffled, and not finished")


@dataclass(frozen=True)
class Shuffle:
    """The shuffle of the blocks that are collected at this `place` of a pass.

    `fused` has the statistics that get the columns, and `lengths` are those of the chains.
    """

    place: int
    fused: Fused
    lengths: Ints
    dtype: type

    @classmethod
    def of(cls, place: int, fused: Fused, ranges: Ranges, transformed: bool) -> "Shuffle":
        """The shuffle of these `ranges`, whose values may be `transformed` as they are read."""
        dtype = np.float64 if transformed else travelling_dtype(ranges)
        return cls(place, fused, ranges.lengths, dtype)

    def add_to(
        self,
        graph: Graph,
        reads: Sequence[TaskRef],
        tasks: Sequence[list[Portion]],
        parts: Sequence[slice],
    ) -> list[TaskRef]:
        """Add the tasks that finish these `parts` of the parameters, and return them.

        `reads` are the tasks that read the portions in `tasks`. Only the parts' columns are sent.
        """
        widths = tuple(part.stop - part.start for part in parts)
        heights = tuple(_height(portions) for portions in tasks)
        parts_ref = graph.share(list(parts))
        name = f"{SPLIT}-{uuid.uuid4().hex}"
        chunks = {
            (name, i, 0): Task(
                (name, i, 0), _as_rows, read, self.place, portions, parts_ref, self.dtype
            )
            for i, (read, portions) in enumerate(zip(reads, tasks, strict=True))
        }
        rows = da.Array(chunks, name, (heights, (sum(widths),)), dtype=self.dtype)
        # Dask would first join the reads' rows up to the `block_size_limit`.
        columns = rows.rechunk((-1, widths), method="p2p", block_size_limit=1)
        graph.tasks.update(columns.__dask_graph__())
        shuffle_ref = graph.share(self)
        portions_ref = graph.share([portion for portions in tasks for portion in portions])
        return [
            graph.add("finish", _finish, shuffle_ref, portions_ref, TaskRef(key), part)
            for key, part in zip(columns.__dask_keys__()[0], parts, strict=True)
        ]


def _height(portions: Sequence[Portion]) -> int:
    """The draws in some `portions`, over all their chains."""
    return sum(int(portion.count * (portion.stop - portion.start)) for portion in portions)


def _by_portion(rows: NDArray[Any], portions: Sequence[Portion]) -> list[NDArray[Any]]:
    """Views of the (draw, parameter) `rows` of some `portions`: a (chain, draw, parameter) each."""
    edges = np.cumsum([_height([portion]) for portion in portions])[:-1]
    return [
        of_portion.reshape(portion.count, -1, rows.shape[1])
        for portion, of_portion in zip(portions, np.split(rows, edges), strict=True)
    ]


def _as_rows(
    read: Sized, place: int, portions: list[Portion], parts: list[slice], dtype: type
) -> NDArray[Any]:
    """The task that puts the blocks of one `read` into a (draw, parameter) array of the `parts`."""
    blocks = iter(read.value[place])
    first_column, width = read.value[place][0].columns.start, read.value[place][0].values.shape[2]
    wanted = np.concatenate([np.arange(part.start, part.stop) for part in parts]) - first_column
    rows: NDArray[Any] = np.empty((_height(portions), len(wanted)), dtype)
    for portion, of_portion in zip(portions, _by_portion(rows, portions), strict=True):
        reached = portion.start
        while reached < portion.stop:
            block = next(blocks)
            values = block.values if len(wanted) == width else block.values.take(wanted, axis=2)
            of_portion[:, reached - portion.start : block.stop - portion.start] = values
            reached = block.stop
    return rows


@np.errstate(all="ignore")
def _finish(shuffle: Shuffle, portions: list[Portion], rows: NDArray[Any], part: slice) -> Sized:
    """The task that works out the statistics from all the `rows` of one `part` of the columns."""
    fused = shuffle.fused
    blocks = (
        Block(
            frozen(values, fused.takes_float32),
            portion.chain,
            portion.start,
            int(shuffle.lengths[portion.chain]),
            part,
        )
        for portion, values in zip(portions, _by_portion(rows, portions), strict=True)
    )
    with working_on(fused.workload):
        partials = fused.folded(map(fused.block, blocks))
        return Sized(fused.finished(partials, slice(0, rows.shape[1]), part))
