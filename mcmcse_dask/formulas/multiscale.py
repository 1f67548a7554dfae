"""Σ_jj from autoregressions on several time scales.

One autoregression is steady, but blind to a slow mode under fast noise. So each level of batch
means gets its own, and the estimate moves to a coarser level only as far as the data insist.
docs/methods.md has the formulas, and docs/accuracy.md what the constants achieve.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, expit, ndtri

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.autoregressions import averaged_autoregressions
from mcmcse_dask.kernels.blending import ABOVE, SHARPNESS, Blend, blended
from mcmcse_dask.kernels.levels import MOST_LAGS, level_products
from mcmcse_dask.kernels.scores import normal_scores, score_table

# The levels have from this many means to that many.
_FEWEST_MEANS, MOST_MEANS = 48, 1 << 14
# Each coefficient of an autoregression needs so many means in all, and so many in a chain.
_MEANS_PER_LAG, _CHAIN_PER_LAG = 24, 3
# Whole chains are the last level, from this many. The fewer they are, the higher their bar.
_FEWEST_CHAINS, _FEW_CHAINS_BAR = 8, 2.0
# An ensemble's mean counts from this many means, and takes over from that many errors above.
_FEWEST_POOLED, _POOLED_ABOVE = 8, 1.5


@dataclass(frozen=True)
class Multiscale:
    """Each parameter's Σ_jj in the batch means' units, its degrees of freedom, and its batch size.

    `inflation` is how many times larger Σ_jj is for an ensemble than for independent chains.
    """

    variance: Floats
    dof: Floats
    size: Ints
    inflation: Floats

    @classmethod
    def of(cls, batches: Batches, between: Floats, length: int) -> Self:
        """Estimate each parameter's Σ_jj from the batch means of chains of this mean `length`.

        The estimates of ever coarser means are blended. With enough chains, whole chains are the
        last level: `between` is Σ_jj with those as the batches.
        """
        chains = len(batches.counts)
        estimate = _of_levels(batches, least=-np.log(chains * length))
        if chains >= _FEWEST_CHAINS:
            dof = chains - 1
            log_between = np.log(np.maximum(between, 1e-300))
            # The normal score of the χ² test that chain means vary no more than Σ_jj implies.
            z = -ndtri(chdtrc(dof, dof * np.exp(log_between - estimate.log_variance)))
            bar = ABOVE + _FEW_CHAINS_BAR * max(1 - chains / _FEWEST_MEANS, 0)
            weight = expit(SHARPNESS * (z - bar * (1 - estimate.momentum)))
            estimate = estimate.towards(log_between, 2 / dof, np.log2(length), weight)
        size = np.minimum(2 ** np.rint(np.fmax(estimate.log_size, 0)), length).astype(np.int64)
        return cls(np.exp(estimate.log_variance), 2 / estimate.noise, size, np.ones(len(size)))

    @classmethod
    def of_independent(cls, width: int, total: int) -> Self:
        """Σ_jj in standard units for `total` independent draws of `width` parameters. It is 1."""
        ones = np.ones(width)
        return cls(ones, ones * (total - 1), ones.astype(np.int64), ones)

    def of_ensemble(self, batches: Batches, length: int) -> Self:
        """The estimate for walkers, which may depend on each other: their mean is a last level.

        That is one short series, and blind to walkers that stay apart, so it can only raise Σ.
        """
        pooled = batches.pooled()
        if pooled.count < _FEWEST_POOLED:
            return self
        of_mean = self.of(pooled, self.variance, length)
        rise = np.maximum(np.log(of_mean.variance / self.variance), 0)
        weight = expit(SHARPNESS * (rise * np.sqrt(of_mean.dof / 2) - _POOLED_ABOVE))
        inflation = np.exp(weight * rise)
        return type(self)(
            self.variance * inflation,
            1 / (weight / of_mean.dof + (1 - weight) / self.dof),
            np.where(weight > 0.5, of_mean.size, self.size),
            inflation,
        )


def series_ess(batches: Batches) -> tuple[Floats, Floats]:
    """The ESS of each row of batch means, taken as draws, and its degrees of freedom.

    It is NaN for a constant row. If the autocorrelation outlasts a batch, it is the draws' own.
    """
    sd = batches.means.std(1, keepdims=True)
    standard = (batches.means - batches.means.mean(1, keepdims=True)) / np.where(sd > 0, sd, 1)
    counts = batches.counts[batches.counts > 0]
    as_draws = Batches(standard, np.append(0, counts.cumsum()), 1)
    estimate = Multiscale.of(as_draws, as_draws.between_chains(), batches.count // len(counts))
    return np.where(sd[:, 0] > 0, batches.count / estimate.variance, np.nan), estimate.dof


def rank_ess(batches: Batches) -> tuple[Floats, Floats]:
    """`series_ess` of the normal scores of the ranks: the bulk ESS, which needs no variance."""
    scores = normal_scores(np.ascontiguousarray(batches.means), score_table(batches.count), TIE)
    return series_ess(replace(batches, means=scores))


class _Levels(NamedTuple):
    """The levels of batch means that some chains allow. The first few may be too fine to use."""

    counts: Ints  # the means in each (level, chain)
    first: int  # the first level that is used
    totals: Ints  # the means of each level that is used
    orders: Ints  # the highest order of its autoregressions


@lru_cache(maxsize=4)
def _levels_of(finest: tuple[int, ...]) -> _Levels:
    """The levels of chains that have these numbers of batch means at the `finest`."""
    by_level = [np.array(finest)]
    while True:
        coarser = np.where(by_level[-1] == 1, 1, by_level[-1] // 2)  # A chain keeps its last mean.
        if not _FEWEST_MEANS <= coarser.sum() < by_level[-1].sum():
            break
        by_level.append(coarser)
    counts = np.array(by_level)
    first = min(int((counts.sum(1) > MOST_MEANS).sum()), len(counts) - 1)
    totals = counts[first:].sum(1)
    typical_chain = (counts[first:] ** 2).sum(1) // np.maximum(totals, 1)
    orders = np.minimum(totals // _MEANS_PER_LAG, typical_chain // _CHAIN_PER_LAG)
    return _Levels(counts, first, totals, orders.clip(0, MOST_LAGS))


def _of_levels(batches: Batches, least: float) -> Blend:
    """The blend of the estimates of Σ_jj from each level of batch means.

    Each level's batches are twice as long as the last one's. Its estimate is that of
    autoregressions, averaged over their orders. No ln Σ_jj is below `least`.
    """
    counts, first, totals, orders = _levels_of(tuple(batches.counts.tolist()))
    products = level_products(batches.means, counts, first)
    log_spectrum, noise = averaged_autoregressions(products, totals, orders)
    sizes = batches.size << np.arange(first, len(counts))
    # Where nothing could be fitted, both are NaN.
    log_variance = np.fmax(np.log(sizes)[:, None] + log_spectrum, least)
    noise = np.where(np.isnan(noise), 2 / np.maximum(totals, 1)[:, None], noise)
    return blended(log_variance, noise, np.log2(sizes))
