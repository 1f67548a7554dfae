"""The automatic batch size: how long each parameter remembers, and the b that follows."""

import numpy as np
from scipy.special import fdtrc

from mcmcse_dask.kernels.autoregression import yule_walker
from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.windows import LagWindow

_FEWEST_MEANS = 128
_LEVEL_RATIO = 4


def grain_for(lengths: Ints, most: int) -> int:
    """The least power of two that leaves at most `most` batches, or about one per chain."""
    total, grain = int(lengths.sum()), 1
    while total > most * grain and 2 * grain <= total // len(lengths):
        grain *= 2
    return grain


def levels(batches: Batches) -> Floats:
    """2·S1/Σ, 2·S2/Σ and the noise of the first, in draws, as (level, 3, parameter).

    One AR fit misses a slow mode under fast noise, so ever coarser means are fitted too.
    """
    found = [_level_memory(batches, lags=16 if batches.size < _LEVEL_RATIO else 8, penalty=2.0)]
    while (np.diff(batches.edges) // _LEVEL_RATIO).sum() >= _FEWEST_MEANS:
        batches = batches.coarsen(_LEVEL_RATIO)
        found.append(_level_memory(batches, lags=6, penalty=np.log(batches.count)))
    return np.stack(found)


def memory(levels: Floats, among: int = 1) -> Floats:
    """The first two rows of each parameter's level. A coarse one wins when its memory is longer,
    and further above its noise than chance would put one `among` so many parameters."""
    best, clear = levels[0, :2], np.sqrt(2 * np.log(100 * among))
    for level in levels[1:]:
        best = np.where(
            (level[0] > clear * level[2]) & (level[0] > np.abs(best[0])), level[:2], best
        )
    return best


def _level_memory(batches: Batches, lags: int, penalty: float) -> Floats:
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


def wanted_size(window: LagWindow, remembered: Floats, total: int) -> Floats:
    """The size that each parameter asks for, from its `memory`."""
    size = optimal_size(window, remembered[window.exponent - 1], total)
    # A lugsail overshoots downwards on an antithetic chain, so its bias must be smaller there.
    return np.where(remembered[0] < 0, 2 * size, size)


def snap(wanted: Floats, n: int, grain: int, r: int, most: int) -> Ints:
    """A size near `wanted` for which b and b/r are whole grains and chains leave little over."""
    unit = grain * r if grain * r <= most else grain
    even = n / np.maximum(np.round(n / np.maximum(wanted, 1)), 1)
    steps = np.where(even > n / 30, np.floor(even / unit), np.round(even / unit))
    least = -(-6 // unit)
    size = np.minimum(np.maximum(steps, least), max(most // unit, 1)) * unit
    # Batches too short for a lugsail need no room for one.
    return np.where(
        (wanted < 3) & (grain < 6), grain * (1 + (grain < 2) * (wanted >= 2)), size
    ).astype(np.int64)


def disagreement(batches: Batches, wanted: Floats, between: Floats) -> Floats:
    """The chance that chain means differ this much (`between`), given the Σ within chains."""
    chains = len(batches.edges) - 1
    most = batches.count // chains // 8
    if chains < 2 or most < 1:
        return np.ones_like(between)
    sizes = np.clip(np.ceil(wanted / batches.size), 1, most).astype(np.int64) * batches.size
    _, within, count = batches.variances(sizes)
    chance = fdtrc(chains - 1, count - chains, between / np.maximum(within, 1e-300))
    return np.asarray(np.nan_to_num(chance, nan=1.0))
