"""The ends of the chains, found block by block."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Bools, Ints
from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.run.ends import chain_ends

# Each chain's end so far, keyed by the first of the chains that are read together.
_Ends = dict[int, Ints]


@dataclass(frozen=True, eq=False)
class Ends(Statistic[_Ends, Ints]):
    """For each chain, the draws up to its last number among the `floats` columns.

    The result has a column for each group of parameters; a chain's end is the largest.
    """

    chains: int
    floats: Bools
    grows = takes_float32 = True

    def block(self, block: Block) -> _Ends:
        """For each chain, the draw after its last number in this `block`; 0 if there is none."""
        floats = self.floats[block.columns]
        if not floats.any():
            return {block.chain: np.zeros(len(block.values), np.int64)}
        ends = chain_ends(block.values, floats)
        return {block.chain: np.where(ends > 0, block.start + ends, 0)}

    def combine(self, left: _Ends, right: _Ends) -> _Ends:
        return left | {chain: np.maximum(left.get(chain, 0), end) for chain, end in right.items()}

    def finish(self, partial: _Ends, part: slice, columns: slice) -> Ints:
        """The end of every chain in this group of parameters, as (chain, 1)."""
        ends = np.zeros((self.chains, 1), np.int64)
        for chain, of_chains in partial.items():
            ends[chain : chain + len(of_chains), 0] = of_chains
        return ends
