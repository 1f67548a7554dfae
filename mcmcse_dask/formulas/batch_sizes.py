"""The automatic batch size: each parameter's mean lag, and the b that follows."""

import numpy as np
from scipy.special import fdtrc

from mcmcse_dask.base.arrays import Floats, Ints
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
    """The least power of two that leaves at most `most` batches, or about one per chain."""
    total, base_size = int(lengths.sum()), 1
    while total > most * base_size and 2 * base_size <= total // len(lengths):
        base_size *= 2
    return base_size


def levels(batches: Batches) -> Floats:
    """2·S1/Σ, 2·S2/Σ and the noise of the first, in draws, as (level, 3, parameter).

    One AR fit misses a slow mode under fast noise, so ever coarser means are fitted too.
    """
    found = [_level_mean_lags(batches, lags=16 if batches.size < _LEVEL_RATIO else 8, penalty=2.0)]
    while (np.diff(batches.edges) // _LEVEL_RATIO).sum() >= _FEWEST_MEANS:
        batches = batches.coarsen(_LEVEL_RATIO)
        found.append(_level_mean_lags(batches, lags=6, penalty=np.log(batches.count)))
    return np.stack(found)


def mean_lags(levels: Floats, among: int = 1) -> Floats:
    """The first two rows of each parameter's level. A coarse one wins when its lag is longer,
    and further above its noise than chance would put one `among` so many parameters."""
    best, clear = levels[0, :2], np.sqrt(2 * np.log(_FALSE_LEVELS * among))
    for level in levels[1:]:
        best = np.where(
            (level[0] > clear * level[2]) & (level[0] > np.abs(best[0])), level[:2], best
        )
    return best


def _level_mean_lags(batches: Batches, lags: int, penalty: float) -> Floats:
    count, size = batches.count, batches.size
    gamma = batches.autocovariances(min(lags, int(np.diff(batches.edges).max()) - 1, count // 10))
    fit = yule_walker(gamma, penalty / count)
    variance = fit.innovation / (1 - fit.coefficients.sum(0)) ** 2
    sums = np.nan_to_num(fit.lag_sums(gamma, variance) / variance, posinf=0, neginf=0)
    # In white noise, coefficient i has variance 1/count and counts 2i times.
    noise = 2 * np.sqrt(fit.order * (fit.order + 1) * (2 * fit.order + 1) / (6 * count))
    return np.stack([sums[0] * size, sums[1] * size**2, noise * size])


def optimal_size(window: LagWindow, ratio: Floats, n: int) -> Floats:
    """Andrews' size, unrounded, where `ratio` is √α(q)."""
    return np.asarray(window.constant * (ratio**2 * n) ** (1 / (2 * window.exponent + 1)))


def wanted_size(window: LagWindow, lags: Floats, total: int) -> Floats:
    """The size that each parameter asks for, from its `mean_lags`."""
    size = optimal_size(window, lags[window.exponent - 1], total)
    # A lugsail overshoots downwards on an antithetic chain, so its bias must be smaller there.
    return np.where(lags[0] < 0, 2 * size, size)


def snap(wanted: Floats, n: int, base_size: int, r: int, most: int) -> Ints:
    """A size near `wanted` that leaves little over, with b and b/r multiples of `base_size`."""
    unit = base_size * r if base_size * r <= most else base_size
    even = n / np.maximum(np.round(n / np.maximum(wanted, 1)), 1)
    steps = np.where(even > n / _FEW_PER_CHAIN, np.floor(even / unit), np.round(even / unit))
    least = -(-SMALLEST_LUGSAIL // unit)
    size = np.minimum(np.maximum(steps, least), max(most // unit, 1)) * unit
    # Batches too short for a lugsail need no room for one.
    return np.where(
        (wanted < SMALLEST_LUGSAIL / 2) & (base_size < SMALLEST_LUGSAIL),
        base_size * (1 + (base_size < 2) * (wanted >= 2)),
        size,
    ).astype(np.int64)


def batch_means_size(wanted: Floats, lengths: Ints, base_size: int, r: int) -> Ints:
    """The automatic size of batches that do not overlap."""
    total = int(lengths.sum())
    n = total // len(lengths)
    return snap(wanted, n, base_size, r, most=max(min(total // FEWEST_BATCHES, n), 1))


def disagreement(batches: Batches, wanted: Floats, between: Floats) -> Floats:
    """The chance that chain means differ this much (`between`), given the Σ within chains."""
    chains = len(batches.edges) - 1
    most = batches.count // chains // _WITHIN_CHAIN_BATCHES
    if chains < 2 or most < 1:
        return np.ones_like(between)
    sizes = np.clip(np.ceil(wanted / batches.size), 1, most).astype(np.int64) * batches.size
    variances = batches.variances(sizes)
    within, count = variances.within, variances.count
    chance = fdtrc(chains - 1, count - chains, between / np.maximum(within, 1e-300))
    return np.asarray(np.nan_to_num(chance, nan=1.0))
