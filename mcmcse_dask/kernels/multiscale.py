"""Σ_jj from autoregressions on several time scales.

One autoregression is steady, but blind to a slow mode under fast noise. So each level of batch
means gets its own, and the estimate moves to a coarser level only as far as the data insist.
docs/methods.md has the formulas, and docs/accuracy.md what the constants achieve.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, expit, ndtri

from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, compiled_sum, inlined
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags

# The levels have from this many means to that many.
_FEWEST_MEANS, MOST_MEANS = 48, 1 << 14
# The highest order, and the means in all and in a chain that each coefficient needs.
_ORDERS, _MEANS_PER_LAG, _CHAIN_PER_LAG = LAGS_AT_ONCE - 1, 24, 3
_PENALTY = 3.0  # for each coefficient, between AIC's and BIC's
# A coarser level takes over from this many errors above; or, since overstating is the lesser
# harm, from that many more below.
_ABOVE, _BELOW, _SHARPNESS = 2.5, 2.0, 4.0
_LEAST_OWN_NOISE = 0.3  # the share of a level's variance that finer ones do not have too
# Whole chains are the last level, from this many. The fewer they are, the higher their bar.
_FEWEST_CHAINS, _FEW_CHAINS_BAR = 8, 2.0
# An ensemble's mean counts from this many means, and takes over from that many errors above.
_FEWEST_POOLED, _POOLED_ABOVE = 8, 1.5


@dataclass(frozen=True)
class Multiscale:
    """Σ_jj in the batch means' units, its degrees of freedom, and the batch size behind it.

    `inflation` is how many times larger it is for an ensemble than for independent chains.
    """

    variance: Floats
    dof: Floats
    size: Ints
    inflation: Floats

    @classmethod
    def of(cls, batches: Batches, between: Floats, length: int) -> Self:
        """`between` is Σ_jj with whole chains as the batches, whose mean `length` is given."""
        chains = len(batches.edges) - 1
        (log, noise, log_size), momentum = _blended(_levels(batches, -np.log(chains * length)))
        if chains >= _FEWEST_CHAINS:
            dof, own = chains - 1, np.log(np.maximum(between, 1e-300))
            z = -ndtri(chdtrc(dof, dof * np.exp(own - log)))
            bar = _ABOVE + _FEW_CHAINS_BAR * max(1 - chains / _FEWEST_MEANS, 0)
            weight = expit(_SHARPNESS * (z - bar * (1 - momentum)))
            log, noise = log + weight * (own - log), noise + weight * (2 / dof - noise)
            log_size = log_size + weight * (np.log2(length) - log_size)
        size = np.minimum(2 ** np.round(np.nan_to_num(log_size)), length).astype(np.int64)
        return cls(np.exp(log), 2 / noise, size, np.ones(len(size)))

    def of_ensemble(self, batches: Batches, length: int) -> Self:
        """For walkers, which may depend on each other: the series of their mean is a last level.

        It is one short series, and blind to walkers that stay apart, so it can only raise Σ.
        """
        pooled = batches.pooled()
        if pooled.count < _FEWEST_POOLED:
            return self
        own = self.of(pooled, self.variance, length)
        rise = np.maximum(np.log(own.variance / self.variance), 0)
        weight = expit(_SHARPNESS * (rise * np.sqrt(own.dof / 2) - _POOLED_ABOVE))
        inflation = np.exp(weight * rise)
        return type(self)(
            self.variance * inflation,
            1 / (weight / own.dof + (1 - weight) / self.dof),
            np.where(weight > 0.5, own.size, self.size),
            inflation,
        )


def _levels(batches: Batches, floor: float) -> Floats:
    """ln Σ_jj, its variance, and log₂ of the batch size, as (level, 3, parameter)."""
    each = [np.diff(batches.edges)]
    while (
        _FEWEST_MEANS <= (coarser := np.maximum(each[-1] // 2, each[-1] > 0)).sum() < each[-1].sum()
    ):
        each.append(coarser)
    counts = np.array(each)
    totals = counts.sum(1)
    typical = (counts**2).sum(1) // np.maximum(totals, 1)
    lags = np.minimum(_ORDERS, np.minimum(totals // _MEANS_PER_LAG, typical // _CHAIN_PER_LAG))
    first = min(int((totals > MOST_MEANS).sum()), len(counts) - 1)
    products = _level_products(batches.means, counts, first)
    return np.stack(
        [
            _level(products[i, : lags[i] + 1] / totals[i], int(totals[i]), batches.size << i, floor)
            for i in range(first, len(counts))
        ]
    )


@compiled_sum
def _level_products(means: Floats, counts: Ints, first: int) -> Floats:
    """The lag products of each level from the `first`, as (level, lag, parameter).

    One parameter's levels stay in the cache. Zeros before each chain keep the chains apart.
    """
    levels, chains = counts.shape
    products, sums = np.zeros((levels, LAGS_AT_ONCE, len(means))), np.empty(LAGS_AT_ONCE)
    rows = np.zeros((levels, means.shape[1] + chains * _ORDERS))
    for j in range(len(means)):
        for level in range(levels):
            source, row, start, end = rows[level - 1] if level else means[j], rows[level], 0, 0
            for chain in range(chains):
                start, end = start + _ORDERS * (level > 0), end + _ORDERS
                taken = source[start : start + counts[max(level - 1, 0), chain]]
                out = row[end : end + counts[level, chain]]
                if level:
                    _halve(taken, out)
                else:
                    for t in range(len(taken)):
                        out[t] = taken[t]
                start, end = start + len(taken), end + len(out)
            if level >= first:
                for lag in range(LAGS_AT_ONCE):
                    sums[lag] = 0.0
                add_lags(row, _ORDERS, end, 0, sums)
                for lag in range(LAGS_AT_ONCE):
                    products[level, lag, j] = sums[lag]
    return products


@inlined
def _halve(fine: Floats, out: Floats) -> None:
    """An odd mean joins the last pair, scaled to the variance that independent pairs have."""
    for t in range(len(fine) // 2):
        out[t] = (fine[2 * t] + fine[2 * t + 1]) / 2
    if len(fine) == 1:
        out[0] = fine[0] / np.sqrt(2)
    elif len(fine) % 2:
        out[-1] = (2 * out[-1] + fine[-1]) / np.sqrt(6)


@compiled
def _level(gamma: Floats, count: int, size: int, floor: float) -> Floats:
    """Levinson's recursion gives every order. Their estimates are averaged by evidence."""
    orders, width = gamma.shape
    found, phi, before = np.empty((3, width)), np.empty(orders), np.empty(orders)
    logs, noises, costs = np.empty(orders), np.empty(orders), np.empty(orders)
    for j in range(width):
        innovation, total, inverses, fitted, best = gamma[0, j], 0.0, 0.0, 0, np.inf
        while fitted < orders and innovation > 1e-200 and total < 1:
            spectrum = innovation / (1 - total) ** 2
            estimate = spectrum * count / max(count - fitted - 1, 1)
            logs[fitted] = np.log(size * estimate)
            noises[fitted] = (2 + 4 * spectrum * inverses) / count
            costs[fitted] = count * np.log(innovation) + _PENALTY * fitted
            inverses, best, fitted = inverses + 1 / estimate, min(best, costs[fitted]), fitted + 1
            if fitted < orders:
                partial = gamma[fitted, j]
                for i in range(fitted - 1):
                    partial, before[i] = partial - phi[i] * gamma[fitted - 1 - i, j], phi[i]
                partial /= innovation
                for i in range(fitted - 1):
                    phi[i] -= partial * before[fitted - 2 - i]
                phi[fitted - 1], total = partial, total * (1 - partial) + partial
                innovation *= 1 - partial * partial
        weights, first, second = 0.0, 0.0, 0.0
        for i in range(fitted):
            weight, gap = np.exp((best - costs[i]) / 2), logs[i] - logs[0]
            weights, first, second = (
                weights + weight,
                first + weight * gap,
                second + weight * (noises[i] + gap * gap),
            )
        found[0, j] = max(logs[0] + first / weights, floor) if fitted else floor
        found[1, j] = second / weights - (first / weights) ** 2 if fitted else 2 / max(count, 1)
        found[2, j] = np.log2(size)
    return found


@compiled
def _blended(levels: Floats) -> tuple[Floats, Floats]:
    """One level that stands for them all, and how far it was still moving at the end."""
    count, _, width = levels.shape
    found, momentum = levels[0].copy(), np.zeros(width)
    for level in range(1, count):
        for j in range(width):
            rise, noise = levels[level, 0, j] - found[0, j], levels[level, 1, j]
            # A slow mode shows on coarser scales too, so a step counts as far as the next agrees.
            further = levels[min(level + 1, count - 1), 0, j] - found[0, j]
            agreed = min(max(further, min(rise, 0.0)), max(rise, 0.0))
            z = agreed / np.sqrt(max(noise - found[1, j], _LEAST_OWN_NOISE * noise))
            excess = (z if z > 0 else -z - _BELOW) - _ABOVE * (1 - momentum[j])
            weight = 1 / (1 + np.exp(-_SHARPNESS * excess))
            for row in range(3):
                found[row, j] += weight * (levels[level, row, j] - found[row, j])
            momentum[j] = max(weight, momentum[j] / 2)
    return found, momentum
