"""A pass over a small array in memory, for which a plan and a graph would be most of the work."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import frozen
from mcmcse_dask.engine.graph import Fused, workload_of
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.statistic import Block, Request, ranges_of
from mcmcse_dask.kernels.compiled import working_on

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
        and len(set(first)) == len(set(lengths)) == 1
        and chains == list(range(chains[0], chains[0] + len(chains)))
    )


@np.errstate(all="ignore")
def in_one_block(requests: Sequence[Request], progress: bool | None) -> list[Any]:
    """The result of each request, where `is_one_block` holds."""
    ranges = ranges_of(requests)
    fused = Fused.of(requests, workload_of(requests, progress, repeatable=False))
    length, columns = int(ranges.lengths[0]), slice(0, ranges.width)
    where = ranges.where(0, len(ranges.chains), 0, length)
    by_box = [box.read(*where) for box in ranges.boxes(columns)]
    values = by_box[0] if len(by_box) == 1 else np.concatenate(by_box, axis=2, dtype=np.float64)
    with working_on(fused.workload):
        partials = fused.block(Block(frozen(values, fused.takes_float32), 0, 0, length, columns))
        return [
            statistic.finish(partial, slice(0, draws.width), slice(0, draws.width))
            for (draws, statistic), partial in zip(requests, partials, strict=True)
        ]
