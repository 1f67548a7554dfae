"""The first pass as it would have been, had the run stopped earlier."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic, merged
from mcmcse_dask.reductions.first_pass import FirstPassState, FirstPassSummary, base_size_of

_Segments = dict[int, FirstPassState]


@dataclass(frozen=True, eq=False)
class Prefixes(Statistic[_Segments, list[FirstPassSummary]]):
    """A summary of the draws before each of `ends`, which increase. It is for a few parameters."""

    lengths: Ints
    ends: Ints
    ensemble: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    @cached_property
    def base_sizes(self) -> list[int]:
        return [base_size_of(np.minimum(self.lengths, end), 0, self.ensemble) for end in self.ends]

    def block(self, block: Block) -> _Segments:
        edges = np.clip([0, *self.ends], block.start, block.stop).tolist()
        return {
            i: FirstPassState.of(block.cut(start, stop), self.base_sizes[i], split=False)
            for i, (start, stop) in enumerate(pairwise(edges))
            if stop > start
        }

    def combine(self, left: _Segments, right: _Segments) -> _Segments:
        return merged(left, right)

    def finish(self, partial: _Segments, part: slice, columns: slice) -> list[FirstPassSummary]:
        states = accumulate((partial[i] for i in range(len(self.ends))), FirstPassState.merge)
        return [
            state.summary(np.minimum(self.lengths, end), part, ensemble=self.ensemble)
            for state, end in zip(states, self.ends, strict=True)
        ]
