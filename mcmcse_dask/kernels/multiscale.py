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
_NEGLIGIBLE = 1e-50  # a weight that is taken as 0, since subnormal numbers are slow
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
        size = np.minimum(2 ** np.rint(np.fmax(log_size, 0)), length).astype(np.int64)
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
    counts = _counts(batches.edges)
    totals = counts.sum(1).tolist()
    typical = (counts**2).sum(1).tolist()
    first = min(sum(total > MOST_MEANS for total in totals), len(counts) - 1)
    products = _level_products(batches.means, counts, first)
    found = np.empty((len(counts) - first, 3, len(batches.means)))
    for i, out in enumerate(found, first):
        by_chain = typical[i] // max(totals[i], 1) // _CHAIN_PER_LAG
        lags = min(_ORDERS, totals[i] // _MEANS_PER_LAG, by_chain)
        _averaged(
            _every_order(products[i, : lags + 1], totals[i]),
            totals[i],
            batches.size << i,
            floor,
            out,
        )
    return found


def _counts(edges: Ints) -> Ints:
    """The means of each (level, chain)."""
    each = [edges[1:] - edges[:-1]]
    while True:
        coarser = np.maximum(each[-1] // 2, each[-1] > 0)
        if not _FEWEST_MEANS <= coarser.sum() < each[-1].sum():
            return np.array(each)
        each.append(coarser)


@compiled_sum
def _level_products(means: Floats, counts: Ints, first: int) -> Floats:
    """The lag products of each level from the `first`, as (level, lag, parameter).

    One parameter's levels stay in the cache, in one row. Zeros before each chain keep them apart.
    """
    levels, chains = counts.shape
    ends = (counts + _ORDERS).cumsum().reshape(levels, chains)
    starts, row = ends - counts, np.zeros(ends[-1, -1])
    products, sums = np.empty((levels, LAGS_AT_ONCE, len(means))), np.empty(LAGS_AT_ONCE)
    for j in range(len(means)):
        for chain in range(chains):
            taken = means[j, starts[0, chain] - (chain + 1) * _ORDERS :]
            out = row[starts[0, chain] :]
            for t in range(counts[0, chain]):
                out[t] = taken[t]
        for level in range(1, levels):
            for chain in range(chains):
                count, fine = counts[level - 1, chain], row[starts[level - 1, chain] :]
                out = row[starts[level, chain] :]
                for t in range(count // 2):
                    out[t] = (fine[2 * t] + fine[2 * t + 1]) / 2
                # An odd mean joins the last pair, scaled to the variance of independent pairs.
                if count == 1:
                    out[0] = fine[0] / np.sqrt(2)
                elif count % 2:
                    last = count // 2 - 1
                    out[last] = (2 * out[last] + fine[count - 1]) / np.sqrt(6)
        for level in range(first, levels):
            for lag in range(LAGS_AT_ONCE):
                sums[lag] = 0.0
            add_lags(row, starts[level, 0], ends[level, -1], 0, sums)
            for lag in range(LAGS_AT_ONCE):
                products[level, lag, j] = sums[lag]
    return products


@compiled
def _every_order(products: Floats, count: int) -> Floats:
    """Levinson's recursion, for all parameters in step: the innovation and the spectrum at 0, as
    (2, order, parameter). From an order that cannot be fitted, both are 0."""
    orders, width = products.shape
    found, phi, before = (
        np.empty((2, orders, width)),
        np.zeros((orders, width)),
        np.zeros((orders, width)),
    )
    innovation, total, partial = products[0] / count, np.zeros(width), np.empty(width)
    for order in range(orders):
        for j in range(width):
            innovation[j] = innovation[j] if (innovation[j] > 1e-200) & (total[j] < 1) else 0.0
            found[0, order, j] = innovation[j]
            found[1, order, j] = innovation[j] / (1 - total[j]) ** 2 if innovation[j] else 0.0
        if order + 1 == orders:
            break
        for j in range(width):
            partial[j] = products[order + 1, j]
        for i in range(order):
            for j in range(width):
                partial[j] -= phi[i, j] * products[order - i, j]
        phi, before = before, phi
        for j in range(width):
            partial[j] /= innovation[j] * count
            phi[order, j], total[j] = partial[j], total[j] * (1 - partial[j]) + partial[j]
            innovation[j] *= 1 - partial[j] ** 2
        for i in range(order):
            for j in range(width):
                phi[i, j] = before[i, j] - partial[j] * before[order - 1 - i, j]
    return found


@inlined
def _evidence(innovations: Floats, count: int) -> Floats:
    """exp(-cost/2) of each (order, parameter) but for a factor, where the cost is
    count·ln(innovation) and a penalty. Squaring is quicker than a log and an exp."""
    orders, width = innovations.shape
    weights, smallest, base = np.empty((orders, width)), np.ones(width), np.empty(width)
    for order in range(orders):
        for j in range(width):
            smallest[j] = innovations[order, j] if innovations[order, j] else smallest[j]
    for order in range(orders):
        prior, power = np.exp(-_PENALTY * order / 2), count
        for j in range(width):
            base[j] = np.sqrt(smallest[j] / innovations[order, j]) if innovations[order, j] else 0.0
            weights[order, j] = prior
        while power:
            for j in range(width):
                weights[order, j] *= base[j] if power % 2 else 1.0
                base[j] = base[j] ** 2 if base[j] > _NEGLIGIBLE else 0.0
            power //= 2
    return weights


@compiled
def _averaged(fits: Floats, count: int, size: int, floor: float, out: Floats) -> None:
    """One level: the estimates of every order, averaged by their evidence."""
    innovations, spectra = fits[0], fits[1]
    weights, (orders, width) = _evidence(innovations, count), spectra.shape
    total, first, second = np.zeros(width), np.zeros(width), np.zeros(width)
    inverses, gaps = np.zeros(width), np.zeros(width)
    for order in range(orders):
        unbiased = max(count - 1, 1) / max(count - order - 1, 1)
        for j in range(width if order else 0):
            gaps[j] = (
                np.log(spectra[order, j] * unbiased / spectra[0, j]) if weights[order, j] else 0.0
            )
        for j in range(width):
            weight, spectrum = weights[order, j], spectra[order, j]
            noise = (2 + 4 * spectrum * inverses[j]) / count
            total[j], first[j] = total[j] + weight, first[j] + weight * gaps[j]
            second[j] += weight * (noise + gaps[j] ** 2)
            inverses[j] += max(count - order - 1, 1) / (spectrum * count) if spectrum else 0.0
    log_size = np.log2(size)
    for j in range(width):
        out[0, j], out[1, j], out[2, j] = floor, 2 / max(count, 1), log_size
        if spectra[0, j]:
            shift = first[j] / total[j]
            out[0, j] = max(np.log(size * spectra[0, j] * count / max(count - 1, 1)) + shift, floor)
            out[1, j] = second[j] / total[j] - shift**2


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
