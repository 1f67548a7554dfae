"""A Gaussian kernel density at a point that was not yet known when the draws were read.

The draws near it go into bins a third of a bandwidth wide. Each bin sums the first powers of its
draws' offsets, so that the kernel's Taylor series about the bin's middle gives their total height,
to about four digits, or to two if most of that comes from far draws.
"""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels.quantiles import Bins

_PER_BANDWIDTH = 3  # bins
# The bins on each side of a quantile: six bandwidths, where the kernel has fallen to 2e-8. It must
# fall that far, since seen from far out in a heavy tail, nearly all the draws lie at one distance.
_EACH_SIDE = 18
_MOST_UNSURE = 32  # bins in which the point may turn out to lie


def bins_for(low: Floats, high: Floats, centre: Floats, bandwidth: Floats) -> Bins:
    """The bins for a density at a point between each parameter's `low` and `high`.

    Their edges follow from the `centre` and the `bandwidth` alone. Bounds that are far apart get
    only the bins nearest to the centre.
    """
    per_unit = _PER_BANDWIDTH / bandwidth
    lowest, highest = np.floor((low - centre) * per_unit), np.floor((high - centre) * per_unit)
    nearest = np.clip(0, lowest, highest)
    lowest = np.maximum(lowest, nearest - _MOST_UNSURE // 2)
    highest = np.minimum(highest, lowest + _MOST_UNSURE)
    first = np.where(np.abs(lowest) < 2.0**50, lowest - _EACH_SIDE, np.nan)
    return Bins(centre, per_unit, first, highest + _EACH_SIDE + 1)


def bin_count(bins: Bins) -> int:
    """The most bins that any parameter has, and at least enough for one density."""
    return int(np.nanmax(bins.stop - bins.first, initial=2 * _EACH_SIDE + 1))


def kernel_sums(bins: Bins, sums: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Σ exp(-u²/2) and Σ u·exp(-u²/2) over each parameter's draws x, with u = (x - at)/bandwidth.

    `sums` are the `Split.bin_sums`. Both results are NaN where the bins do not reach far enough.
    """
    position = (at - bins.centre) * bins.per_unit
    wanted = np.floor(position)[:, None] + np.arange(-_EACH_SIDE, _EACH_SIDE + 1)
    is_reached = (bins.first <= wanted[:, 0]) & (wanted[:, -1] < bins.stop)
    places = np.where(is_reached[:, None], wanted - bins.first[:, None], 0).astype(np.int64)
    near = sums[np.arange(len(at))[:, None], places]  # (parameter, bin, power)
    u = (wanted + 0.5 - position[:, None]) / _PER_BANDWIDTH
    # The k-th derivative of exp(-u²/2) is that times (-1)^k·He_k(u), with Hermite's polynomial.
    hermite = [np.ones_like(u), u]
    mass, moment, factor = np.zeros_like(u), np.zeros_like(u), 1.0
    for k in range(sums.shape[2]):
        mass += factor * near[..., k] * hermite[k]
        moment += factor * near[..., k] * hermite[k + 1]
        hermite.append(u * hermite[k + 1] - (k + 1) * hermite[k])
        factor *= -1 / (_PER_BANDWIDTH * (k + 1))
    heights = np.where(is_reached[:, None], np.exp(-(u**2) / 2), np.nan)
    return np.vecdot(heights, mass), np.vecdot(heights, moment)
