"""The statistics of a pass as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

from dask.sizeof import sizeof

from mcmcse_dask.base.arrays import frozen
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.engine.nested import bytes_in
from mcmcse_dask.engine.statistic import Block, Request, Statistic, ranges_of
from mcmcse_dask.kernels.compiled import Workload
from mcmcse_dask.run.draws import Transform
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.weights import Weights

_GROUP_SIZE = 32  # blocks whose results are merged one by one

# The partial results of some statistics, by their places in the pass.
Partials = dict[int, Any]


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

    def block(self, block: Block) -> Partials:
        """Each statistic's partial result for one `block`, after that statistic's transforms."""
        # stages[k] is the block after the first k of the transforms that were last `applied`.
        stages = [block]
        applied: list[Transform | Weights] = []
        partials = {}
        for place, transforms in enumerate(self.transforms):
            # Neighbours share what their transforms have in common.
            for depth, transform in enumerate(transforms):
                if depth >= len(applied) or applied[depth] is not transform:
                    applied[depth:] = [transform]
                    stages[depth + 1 :] = [_transformed(stages[depth], transform)]
            partials[place] = self.statistics[place].block(stages[len(transforms)])
        return partials

    def combine(self, left: Partials, right: Partials) -> Partials:
        """Join the partial results of neighbouring blocks, statistic by statistic."""
        return {place: self.statistics[place].combine(left[place], right[place]) for place in left}

    def folded(self, partials: Iterable[Partials]) -> Partials:
        """Combine partial results in order as they come, holding only a few at a time.

        With thousands of short chains a partial result grows with each, so merging one by one into
        the whole would take quadratic time. So they are merged in groups, and the groups in pairs.
        """
        groups: list[Partials] = []
        count = 0
        for partial in partials:  # `enumerate` would hold on to each while the next is made.
            if count % _GROUP_SIZE:
                groups[-1] = self.combine(groups[-1], partial)
            else:
                # As a binary counter carries: two groups of the same size become one.
                full_groups = count // _GROUP_SIZE
                while full_groups and full_groups % 2 == 0:
                    groups[-2:] = [self.combine(*groups[-2:])]
                    full_groups //= 2
                groups.append(partial)
            count += 1  # noqa: SIM113
            del partial
        return reduce(self.combine, groups)

    def finished(self, partials: Partials, part: slice, columns: slice) -> list[Any]:
        """The result of each of the `partials`, for the `part` and `columns` of `finish`."""
        return [
            self.statistics[place].finish(partial, part, columns)
            for place, partial in partials.items()
        ]


sizeof.register(Fused, bytes_in)


def _transformed(block: Block, transform: Transform | Weights) -> Block:
    """The `block` times its weights, or transformed. A `Function` makes columns of its own."""
    if isinstance(transform, Weights):
        return replace(
            block, values=frozen(transform.times(block.values, block.chain, block.start))
        )
    values = frozen(transform(block.values, block.columns))
    columns = slice(0, values.shape[2]) if isinstance(transform, Function) else block.columns
    return replace(block, values=values, columns=columns)


def workload_of(requests: Sequence[Request], progress: bool | None, repeatable: bool) -> Workload:
    """The size of the pass that these requests share, by which its kernels choose their form."""
    ranges = ranges_of(requests)
    return Workload(
        int(ranges.lengths.sum()) * ranges.width, repeatable, shows_progress(progress), ranges.width
    )
