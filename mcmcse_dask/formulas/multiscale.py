"""Σ_jj from autoregressions on several time scales.

One autoregression is steady, but blind to a slow mode under fast noise. So each level of batch
means gets its own, and the estimate moves to a coarser level only as far as the data insist.
docs/methods.md has the formulas, and docs/accuracy.md what the constants achieve.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, expit, ndtri

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.levels import MOST_LAGS, level_products
from mcmcse_dask.kernels.scores import normal_scores, score_table

# The levels have from this many means to that many.
_FEWEST_MEANS, MOST_MEANS = 48, 1 << 14
# Each coefficient of an autoregression needs so many means in all, and so many in a chain.
_MEANS_PER_LAG, _CHAIN_PER_LAG = 24, 3
_PENALTY = 3.0  # for each coefficient, between AIC's and BIC's
# A coarser level takes over from this many errors above; or, since overstating is the lesser
# harm, from that many more below.
_ABOVE, _BELOW = 2.5, 2.0
_SHARPNESS = 4.0  # of the logistic curve by which it takes over
_LEAST_NEW_NOISE = 0.3  # the share of a level's variance that finer ones do not have too
# Whole chains are the last level, from this many. The fewer they are, the higher their bar.
_FEWEST_CHAINS, _FEW_CHAINS_BAR = 8, 2.0
# An ensemble's mean counts from this many means, and takes over from that many errors above.
_FEWEST_POOLED, _POOLED_ABOVE = 8, 1.5


class _Estimate(NamedTuple):
    """An estimate of each parameter's Σ_jj, on the log scale."""

    log_variance: Floats
    noise: Floats  # the variance of `log_variance`
    log_size: Floats  # log₂ of the batch size behind it

    def towards(self, other: "_Estimate", weight: Floats) -> "_Estimate":
        """The estimate, moved by the share `weight` of the way to the `other`."""
        return _Estimate(*(a + weight * (b - a) for a, b in zip(self, other, strict=True)))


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
        estimate, momentum = _blended(_levels(batches, least=-np.log(chains * length)))
        if chains >= _FEWEST_CHAINS:
            dof = chains - 1
            log_between = np.log(np.maximum(between, 1e-300))
            # The normal score of the χ² test that chain means vary no more than Σ_jj implies.
            z = -ndtri(chdtrc(dof, dof * np.exp(log_between - estimate.log_variance)))
            bar = _ABOVE + _FEW_CHAINS_BAR * max(1 - chains / _FEWEST_MEANS, 0)
            whole_chains = _Estimate(log_between, np.full(1, 2 / dof), np.log2([length]))
            weight = expit(_SHARPNESS * (z - bar * (1 - momentum)))
            estimate = estimate.towards(whole_chains, weight)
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
        weight = expit(_SHARPNESS * (rise * np.sqrt(of_mean.dof / 2) - _POOLED_ABOVE))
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
    edges = np.append(0, counts.cumsum())
    chain_sums = np.add.reduceat(standard, edges[:-1], axis=1)
    between = (chain_sums**2 / counts).sum(1) / max(len(counts) - 1, 1)
    estimate = Multiscale.of(Batches(standard, edges, 1), between, batches.count // len(counts))
    return np.where(sd[:, 0] > 0, batches.count / estimate.variance, np.nan), estimate.dof


def rank_ess(batches: Batches) -> tuple[Floats, Floats]:
    """`series_ess` of the normal scores of the ranks: the bulk ESS, which needs no variance."""
    scores = normal_scores(np.ascontiguousarray(batches.means), score_table(batches.count), TIE)
    return series_ess(replace(batches, means=scores))


def _level_counts(counts: Ints) -> Ints:
    """The number of means in each (level, chain), from those of the finest level."""
    levels = [counts]
    while True:
        coarser = np.where(levels[-1] == 1, 1, levels[-1] // 2)  # A chain keeps its last mean.
        if not _FEWEST_MEANS <= coarser.sum() < levels[-1].sum():
            return np.array(levels)
        levels.append(coarser)


def _levels(batches: Batches, least: float) -> list[_Estimate]:
    """The estimate of Σ_jj from each level of batch means, finest first.

    Each level's batches are twice as long as the last one's. Its estimate is that of
    autoregressions, averaged over their orders. No ln Σ_jj is below `least`.
    """
    counts = _level_counts(batches.counts)
    # Levels with more means than are needed are skipped.
    first = min(int((counts.sum(1) > MOST_MEANS).sum()), len(counts) - 1)
    products = level_products(batches.means, counts, first)
    # The levels are fitted side by side, so each of these is (level, 1).
    totals = counts[first:].sum(1, keepdims=True)
    sizes = batches.size << np.arange(first, len(counts))[:, None]
    typical_chain = (counts[first:] ** 2).sum(1, keepdims=True) // np.maximum(totals, 1)
    orders = np.minimum(totals // _MEANS_PER_LAG, typical_chain // _CHAIN_PER_LAG)
    orders = orders.clip(0, MOST_LAGS)
    autocovariances = products.swapaxes(0, 1)[: orders.max() + 1] / totals
    innovations, spectra = _every_order(autocovariances, orders)
    log_spectrum, noise = _averaged_over_orders(innovations, spectra, totals)
    fitted = spectra[0] > 0
    log_variance = np.where(fitted, np.maximum(np.log(sizes) + log_spectrum, least), least)
    noise = np.where(fitted, noise, 2 / np.maximum(totals, 1))
    log_size = np.broadcast_to(np.log2(sizes), noise.shape)
    return list(map(_Estimate, log_variance, noise, log_size))


def _every_order(gamma: Floats, highest: Ints) -> tuple[Floats, Floats]:
    """The autoregressions of every order, by Levinson's recursion on autocovariances `gamma`.

    `gamma` is (lag, level, parameter), and each level goes up to its `highest` order. It returns
    the innovation variance and the spectral density at 0, each as (order, level, parameter). From
    an order that cannot be fitted, both are 0.
    """
    innovations, spectra = np.zeros(gamma.shape), np.zeros(gamma.shape)
    phi = np.zeros(gamma.shape)
    innovation = gamma[0]
    phi_sum = np.zeros(gamma.shape[1:])
    fitted = np.ones(gamma.shape[1:], bool)
    for order in range(len(gamma)):
        if order:
            earlier = phi[: order - 1]
            predicted = np.einsum("ilj,ilj->lj", earlier, gamma[order - 1 : 0 : -1])
            partial = (gamma[order] - predicted) / innovation
            earlier -= partial * earlier[::-1]
            phi[order - 1] = partial
            phi_sum = phi_sum * (1 - partial) + partial
            innovation = innovation * (1 - partial**2)
        fitted &= (innovation > 1e-200) & (phi_sum < 1) & (order <= highest)
        np.copyto(innovations[order], innovation, where=fitted)
        np.copyto(spectra[order], innovation / (1 - phi_sum) ** 2, where=fitted)
    return innovations, spectra


def _averaged_over_orders(innovations: Floats, spectra: Floats, n: Ints) -> tuple[Floats, Floats]:
    """The log of the spectral density at 0, averaged over the orders, and its variance.

    The first two arguments are from `_every_order`, of `n` means. An order's weight is
    exp(-cost/2), where the cost is n·ln(innovation) + penalty·order.
    """
    order = np.arange(len(spectra), dtype=float)[:, None, None]
    fitted = spectra > 0
    logs, inverses, weights = np.zeros((3, *spectra.shape))
    # `weights` first holds the log innovations, which saves an array.
    np.log(innovations / innovations[0], out=weights, where=fitted)
    half_cost = n / 2 * weights + _PENALTY / 2 * order
    # The floor keeps a negligible weight from being subnormal, which is slow.
    np.exp(np.maximum(half_cost.min(0) - half_cost, -200), out=weights, where=fitted)
    weights /= weights.sum(0)
    unbiased = spectra * (n / np.maximum(n - order - 1, 1))
    np.log(unbiased, out=logs, where=fitted)
    mean = np.einsum("olj,olj->lj", weights, logs)
    between_orders = np.einsum("olj,olj->lj", weights, (logs - mean) ** 2)
    # Given its order k, ln S_k has the variance (2 + 4·S_k·Σ 1/S_i)/n, summed over i < k.
    for k in range(1, len(spectra)):
        inverses[k] = inverses[k - 1] + 1 / np.where(fitted[k], unbiased[k - 1], 1)
    within_orders = (2 + 4 * np.einsum("olj,olj,olj->lj", weights, spectra, inverses)) / n
    return mean, within_orders + between_orders


def _blended(levels: list[_Estimate]) -> tuple[_Estimate, Floats]:
    """Blend the estimates of all `levels`, finest first, into one for each parameter.

    The estimate moves towards each coarser level by a logistic weight in the z-score of their
    difference. It also returns the momentum, from 0 to 1: the recent weight, which lowers the next
    bar.
    """
    estimate = levels[0]
    momentum = np.zeros_like(estimate.noise)
    for level, coarser in zip(levels[1:], [*levels[2:], levels[-1]], strict=False):
        rise = level.log_variance - estimate.log_variance
        # A slow mode shows on coarser scales too, so a step counts as far as the next agrees.
        further = coarser.log_variance - estimate.log_variance
        agreed = np.minimum(np.maximum(further, np.minimum(rise, 0)), np.maximum(rise, 0))
        new_noise = np.maximum(level.noise - estimate.noise, _LEAST_NEW_NOISE * level.noise)
        z = agreed / np.sqrt(new_noise)
        excess = np.where(z > 0, z, -z - _BELOW) - _ABOVE * (1 - momentum)
        weight = expit(_SHARPNESS * excess)
        estimate = estimate.towards(level, weight)
        momentum = np.maximum(weight, momentum / 2)
    return estimate, momentum
