"""What a quantile's error rests on: the series 1{x ≤ ξ}, and the density at ξ."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.engine.statistic import Block, Statistic
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.kernels.densities import density_sums
from mcmcse_dask.reductions.batch_sums import Sums
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.run.weights import Weights


def state_of_counts(counts: Floats, lengths: Ints, base_size: int) -> FirstPassState:
    """The first pass's state of a series of zeros and ones, from its `counts` of ones.

    Those are (batch, parameter), for chains of these `lengths` end to end, each with any last batch
    that is short. The halves of the chains are not told apart.
    """
    parts, sums, chain, start = {}, [], 0, 0
    for length, alike in groupby(lengths.tolist()):
        chains = len(list(alike))
        stop = start + chains * ceil_divide(length, base_size)
        by_chain = counts[start:stop].reshape(chains, -1, counts.shape[1])
        ones = by_chain.sum(1)
        least, greatest = (ones == length).astype(float), (ones > 0).astype(float)
        squares = ones * (length - ones) / length
        parts[chain, MIDDLE] = Moments(length, ones / length, squares, least, greatest)
        sums.append(Sums(chain, 0, by_chain))
        chain, start = chain + chains, stop
    return FirstPassState(base_size, ChainMoments(parts), sums)


@dataclass(frozen=True, eq=False)
class Indicator:
    """The transform 1{x ≤ threshold}. A quantile's error is that of its mean, over the density."""

    threshold: Floats

    def __call__(self, values: Floats, columns: slice) -> Floats:
        return (values <= self.threshold[columns]).astype(np.float64)


@dataclass(frozen=True, eq=False)
class KernelSums(Statistic[Floats, Floats]):
    """The `DensitySums` at each parameter's `centre`, as the rows of one array."""

    centre: Floats
    bandwidth: Floats
    weights: Weights | None = None

    def block(self, block: Block) -> Floats:
        """The weighted `density_sums` of a `block`, as (sum, parameter)."""
        centre, bandwidth = self.centre[block.columns], self.bandwidth[block.columns]
        weights = np.ones((*block.values.shape[:2], 1))
        if self.weights is not None:
            weights = self.weights.times(weights, block.chain, block.start)
        return np.array(density_sums(block.rows, weights.ravel(), centre, bandwidth))

    def combine(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def finish(self, partial: Floats, part: slice, columns: slice) -> Floats:
        return partial[:, part]
