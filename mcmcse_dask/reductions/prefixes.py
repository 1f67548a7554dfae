"""The first pass as it would have been, had the run stopped earlier."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.engine.statistic import Block, Needs, Statistic, merged
from mcmcse_dask.reductions.batch_sums import base_size_of
from mcmcse_dask.reductions.first_pass import FirstPassState, FirstPassSummary

# State i is that of the draws from end i - 1 to end i.
_StatesByEnd = dict[int, FirstPassState]


@dataclass(frozen=True, eq=False)
class Prefixes(Statistic[_StatesByEnd, list[FirstPassSummary]]):
    """The first pass's summary of the draws before each of `ends`, which increase.

    All the parameters are read at once, so this is meant for a few.
    """

    lengths: Ints
    ends: Ints
    ensemble: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    @cached_property
    def base_sizes(self) -> list[int]:
        """For each end, the size of the batches that a run of that length would keep."""
        return [
            base_size_of(np.minimum(self.lengths, end), ensemble=self.ensemble) for end in self.ends
        ]

    def block(self, block: Block) -> _StatesByEnd:
        """Cut a `block` at the ends; give the state of each piece under the next end's index."""
        edges = np.clip([0, *self.ends], block.start, block.stop).tolist()
        return {
            i: FirstPassState.of(block.cut(start, stop), self.base_sizes[i], split=False)
            for i, (start, stop) in enumerate(pairwise(edges))
            if stop > start
        }

    def combine(self, left: _StatesByEnd, right: _StatesByEnd) -> _StatesByEnd:
        return merged(left, right)

    def finish(self, partial: _StatesByEnd, part: slice, columns: slice) -> list[FirstPassSummary]:
        """For each end, the summary of all the states up to it, merged."""
        states = accumulate((partial[i] for i in range(len(self.ends))), FirstPassState.merge)
        return [
            state.summary(np.minimum(self.lengths, end), part, ensemble=self.ensemble)
            for state, end in zip(states, self.ends, strict=True)
        ]
