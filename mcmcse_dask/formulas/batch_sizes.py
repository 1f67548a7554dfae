"""The automatic batch size: each parameter's mean lag, and the b that follows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.formulas.autoregression import yule_walker
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.kernels.windows import LagWindow

_FEWEST_MEANS = 128
_LEVEL_RATIO = 4
# One level in this many may pass for a slow mode by chance.
_FALSE_LEVELS = 100
# R's mcmcse turns the lugsail off below this size, where b/3 would be a single draw.
SMALLEST_LUGSAIL = 6
# Fewer batches than this leave an error too noisy to use; mcmcse has the same bound.
FEWEST_BATCHES = 10
# With fewer batches to a chain than this, sizes round down, so that none is lost.
_FEW_PER_CHAIN = 30
# Batches this many to a chain say little of the differences between chains.
_WITHIN_CHAIN_BATCHES = 8


def base_size_for(lengths: Ints, most: int) -> int:
    """The least batch size that is a power of two and leaves at most `most` batches in all.

    It never exceeds the mean of the chains' `lengths`, even if that leaves more batches.
    """
    total = int(lengths.sum())
    base_size = 1
    while total > most * base_size and 2 * base_size <= total // len(lengths):
        base_size *= 2
    return base_size


@dataclass(frozen=True)
class MeanLags:
    """How far each parameter's autocovariances γ(k) reach, which sets its batch size.

    The mean lag, `first`, is 2·Σ k·γ(k)/Σ_jj, in draws. `second` is the same with k² for k. `noise`
    is the standard error of the mean lag.
    """

    first: Floats
    second: Floats
    noise: Floats


def levels(batches: Batches) -> dict[int, MeanLags]:
    """Each parameter's mean lags on several time scales, by batch size, finest first.

    One autoregression misses a slow mode under fast noise, so ever coarser batch means are fitted.
    """
    finest_lags = 16 if batches.size < _LEVEL_RATIO else 8
    by_size = {batches.size: _level_mean_lags(batches, finest_lags, penalty=2.0)}  # AIC
    while (batches.counts // _LEVEL_RATIO).sum() >= _FEWEST_MEANS:
        batches = batches.coarsen(_LEVEL_RATIO)
        by_size[batches.size] = _level_mean_lags(batches, 6, penalty=np.log(batches.count))  # BIC
    return by_size


def mean_lags(levels: dict[int, MeanLags], among: int = 1) -> MeanLags:
    """Choose for each parameter among estimates of its mean lag, 2·Σ k·γ(k)/Σ_jj.

    `levels` has an estimate from the batch means of each of several sizes, finest first. A coarser
    one wins if its mean lag (`first`) is longer, and further above its standard error (`noise`)
    than chance would put one `among` so many parameters.
    """
    best, *coarser = levels.values()
    least_z = np.sqrt(2 * np.log(_FALSE_LEVELS * among))
    for level in coarser:
        wins = (level.first > least_z * level.noise) & (level.first > np.abs(best.first))
        best = MeanLags(
            np.where(wins, level.first, best.first),
            np.where(wins, level.second, best.second),
            np.where(wins, level.noise, best.noise),
        )
    return best


def _level_mean_lags(batches: Batches, lags: int, penalty: float) -> MeanLags:
    """Each parameter's mean lags at the time scale of these `batches`.

    They come from an autoregression of the batch means, of at most `lags` coefficients. Its order
    minimises count·ln σ² + `penalty`·order.
    """
    count, size = batches.count, batches.size
    gamma = batches.autocovariances(min(lags, int(batches.counts.max()) - 1, count // 10))
    fit = yule_walker(gamma, penalty / count)
    variance = fit.innovation / (1 - fit.coefficients.sum(0)) ** 2
    first, second = np.nan_to_num(fit.lag_sums(gamma, variance) / variance, posinf=0, neginf=0)
    # In white noise, coefficient i has variance 1/count and counts 2i times.
    noise = 2 * np.sqrt(fit.order * (fit.order + 1) * (2 * fit.order + 1) / (6 * count))
    return MeanLags(first * size, second * size**2, noise * size)


def optimal_size(window: LagWindow, ratio: Floats, n: int) -> Floats:
    """Andrews' batch size for a `window` and `n` draws, unrounded. `ratio` is 2·S_q/Σ_jj."""
    return np.asarray(window.constant * (ratio**2 * n) ** (1 / (2 * window.exponent + 1)))


def wanted_size(window: LagWindow, lags: MeanLags, total: int) -> Floats:
    """The unrounded batch size that suits each parameter, for a `window` and `total` draws."""
    size = optimal_size(window, lags.first if window.exponent == 1 else lags.second, total)
    # A lugsail overshoots downwards on an antithetic chain, so its bias must be smaller there.
    return np.where(lags.first < 0, 2 * size, size)


def snap(wanted: Floats, n: int, base_size: int, r: int, most: int) -> Ints:
    """Round each `wanted` batch size to one that leaves little over in a chain of `n` draws.

    A size b is a multiple of `base_size`. So is b/`r`, for the lugsail, unless b is too short for
    one or that would exceed the size `most`.
    """
    unit = base_size * r if base_size * r <= most else base_size
    batches_per_chain = np.maximum(np.round(n / np.maximum(wanted, 1)), 1)
    even_size = n / batches_per_chain
    few_batches = even_size > n / _FEW_PER_CHAIN
    units = np.where(few_batches, np.floor(even_size / unit), np.round(even_size / unit))
    fewest_units, most_units = ceil_divide(SMALLEST_LUGSAIL, unit), max(most // unit, 1)
    size = np.minimum(np.maximum(units, fewest_units), most_units) * unit
    # Batches that are too short for a lugsail need not be a multiple of r.
    too_short = (wanted < SMALLEST_LUGSAIL / 2) & (base_size < SMALLEST_LUGSAIL)
    short_size = np.where(wanted >= 2, max(base_size, 2), base_size)
    return np.where(too_short, short_size, size).astype(np.int64)


def batch_means_size(wanted: Floats, lengths: Ints, base_size: int, r: int) -> Ints:
    """Round each `wanted` size for batches that do not overlap, in chains of these `lengths`.

    As far as `base_size` allows, a size leaves `FEWEST_BATCHES` in all and fits in a mean chain.
    `r` is that of the lugsail.
    """
    total = int(lengths.sum())
    n = total // len(lengths)
    return snap(wanted, n, base_size, r, most=max(min(total // FEWEST_BATCHES, n), 1))


def agreement_p_value(batches: Batches, wanted: Floats, between: Floats) -> Floats:
    """For each parameter, the p-value of an F test that the chains have the same mean.

    `between` is Σ_jj from the chain means. It is compared with Σ_jj within chains, from batches of
    about the `wanted` size. With one chain or too few batches, the p-value is 1.
    """
    chains = len(batches.edges) - 1
    largest_factor = batches.count // chains // _WITHIN_CHAIN_BATCHES
    if chains < 2 or largest_factor < 1:
        return np.ones_like(between)
    sizes = (
        np.clip(np.ceil(wanted / batches.size), 1, largest_factor).astype(np.int64) * batches.size
    )
    variances = batches.variances(sizes)
    within, count = variances.within, variances.count
    p_value = fdtrc(chains - 1, count - chains, between / np.maximum(within, 1e-300))
    return np.asarray(np.nan_to_num(p_value, nan=1.0))
