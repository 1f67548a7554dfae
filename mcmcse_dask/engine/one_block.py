"""A pass over a small array in memory, for which a plan and a graph would be most of the work."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import frozen
from mcmcse_dask.engine.fused import Fused, workload_of
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.reading import side_by_side
from mcmcse_dask.engine.statistic import Block, Request, ranges_of
from mcmcse_dask.kernels.compiled import current_workload, working_on

FEW_VALUES = 1 << 18  # beyond which a second core is worth a scheduler


def is_one_block(requests: Sequence[Request], budget: Budget) -> bool:
    """Whether the draws of these requests are few, in memory, and of chains that are all alike."""
    ranges = ranges_of(requests)
    chains, first, lengths = ranges.chains.tolist(), ranges.first.tolist(), ranges.lengths.tolist()
    # A read also holds the columns that lie between those wanted.
    width = sum(prod(source.stored.shape[2:]) for source in ranges.sources)
    return (
        0 < sum(lengths) * max(width, ranges.width) <= min(FEW_VALUES, budget.block)
        and all(type(source.stored.array) is np.ndarray for source in ranges.sources)
        and not any(statistic.needs.tiles for _, statistic in requests)
        and len(set(first)) == len(set(lengths)) == 1
        and chains == list(range(chains[0], chains[0] + len(chains)))
    )


@np.errstate(all="ignore")
def in_one_block(requests: Sequence[Request], progress: bool | None) -> list[Any]:
    """The result of each request, where `is_one_block` holds."""
    ranges = ranges_of(requests)
    length = int(ranges.lengths[0])
    columns, where = slice(0, ranges.width), ranges.where(0, len(ranges.chains), 0, length)
    values = side_by_side([box.read(*where) for box in ranges.boxes(columns)])
    with working_on(workload_of(requests, progress, repeatable=False)):
        return from_blocks([Block(values, 0, 0, length, columns)], requests)


def from_blocks(blocks: Sequence[Block], requests: Sequence[Request]) -> list[Any]:
    """The result of each request, in this thread, from `blocks` that hold all of the draws."""
    fused = Fused.of(requests, current_workload())
    ready = (replace(block, values=frozen(block.values, fused.takes_float32)) for block in blocks)
    partials = fused.folded(map(fused.block, ready))
    return [
        statistic.finish(partial, slice(0, draws.width), slice(0, draws.width))
        for (draws, statistic), partial in zip(requests, partials.values(), strict=True)
    ]
