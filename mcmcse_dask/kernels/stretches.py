"""Do stretches of the chains look alike? Tests on the normal scores of their ranks.

Ranks keep skew and heavy tails from raising an alarm. Each test allows for the correlation of
neighbouring stretches, so that a slow chain is called slow, and not something worse.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import fdtrc, log_ndtr, stdtr

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled_sum
from mcmcse_dask.kernels.ranks import normal_scores

# In sds. Values this near each other differ only by the order in which they were summed.
TIE = 1e-9
# The correlation of neighbours is known to about 0.09, so this much of it is put down to chance.
_CHANCE, _MOST_CORRELATION = 0.05, 0.9
# Where chains, or a line, explain this share of the variance, no allowance for slowness applies.
_PLAIN_SHARE, _PLAIN_STRETCHES = 0.8, 32
# Among many chains a small excess is significant. It matters from this ratio of variances.
_LEAST_RATIO = 2
# A run is slow if its stretches are worth fewer independent ones than this.
_ENOUGH_STRETCHES, _LEAST_CORRELATION = 105, 0.1


@dataclass(frozen=True)
class StretchTests:
    """For each series, the surprise (-ln of the chance) at each kind of difference.

    `apart` is between chains, `trend` along them, and `start` at the first stretches. `alike` is at
    any correlation of neighbours, and `slow` at one that leaves few independent. The shares are of
    the scores' variance. `change` is the fitted line's rise over the longest chain, in the series'
    own units.
    """

    apart: Floats
    apart_share: Floats
    trend: Floats
    trend_share: Floats
    change: Floats
    slow: Floats
    alike: Floats
    start: Floats

    @classmethod
    def of(cls, series: Floats, counts: Ints) -> Self:
        """`series` is (series, stretch), with the `counts` stretches of each chain in turn."""
        counts, total = counts[counts > 0], int(counts.sum())
        if total - len(counts) < 3:
            return cls(*np.zeros((8, len(series))))
        firsts, chain = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        time = np.arange(total) - (firsts + (counts - 1) / 2)[chain]
        line = time / np.linalg.norm(time)
        z = normal_scores(series, TIE)
        z -= z.mean(1, keepdims=True)
        means, slope, squares = np.add.reduceat(z, firsts, 1) / counts, z @ line, np.vecdot(z, z)
        between, start = means**2 @ counts, z[:, firsts].sum(1) / np.sqrt(len(counts))
        z -= np.outer(slope, line)
        noise, dof = _noise(z, chain, squares - between - slope**2)
        # Ties shrink the scores and make their sums heavy-tailed. Breaking them would add this.
        noise += np.maximum(1 - squares / total, 0) * (squares < 0.9 * total)
        shares = np.stack([between, slope**2]) / np.maximum(squares, TIE)
        plain = np.where((shares > _PLAIN_SHARE) & (total >= _PLAIN_STRETCHES), np.inf, 0)
        return cls(
            _apart(means, counts, noise, dof) + plain[0],
            shares[0],
            _surprise(2 * stdtr(dof, -np.abs(slope) / np.sqrt(noise))) + plain[1],
            shares[1],
            series @ line * (counts.max() / np.linalg.norm(time)),
            *_slowness(z, chain),
            -np.log(2) - log_ndtr(-np.abs(start)),
        )


def _surprise(chance: Floats) -> Floats:
    return -np.log(np.clip(np.nan_to_num(chance, nan=1.0), 1e-300, 1))


@compiled_sum
def _pairs(z: Floats, chain: Ints, lag: int) -> tuple[Floats, Floats]:
    """The mean product, and half the mean squared difference, of scores `lag` apart in a chain."""
    products, gaps = np.empty(len(z)), np.empty(len(z))
    for j in range(len(z)):
        now, before, later = z[j, lag:], z[j], chain[lag:]
        product, gap, count = 0.0, 0.0, 0.0
        for i in range(len(now)):
            same = 1.0 if later[i] == chain[i] else 0.0
            product += same * now[i] * before[i]
            gap += same * (now[i] - before[i]) ** 2
            count += same
        products[j], gaps[j] = product / count, gap / (2 * count)
    return products, gaps


def _noise(z: Floats, chain: Ints, within: Floats) -> tuple[Floats, Floats]:
    """k times the variance of a mean of k stretches, and its degrees of freedom.

    The stretches are taken as an AR(1). Its coefficient comes from differences, which a chain's
    offset does not touch.
    """
    chains = int(chain[-1]) + 1
    k, dof = len(chain) / chains, len(chain) - chains - 1
    rho = _pairs(z, chain, 2)[1] / _pairs(z, chain, 1)[1] - 1 - _CHANCE
    rho = np.clip(np.nan_to_num(rho, nan=_MOST_CORRELATION), 0, _MOST_CORRELATION)
    inflation = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**k) / (k * (1 - rho) ** 2)
    variance = np.maximum(within, TIE) / dof * (k - 1) / (k - inflation)
    return variance * inflation, dof / inflation


def _apart(means: Floats, counts: Ints, noise: Floats, dof: Floats) -> Floats:
    """All the chains by an F test, and the furthest one, which that would miss among many."""
    chains = len(counts)
    if chains < 2:
        return np.zeros(len(means))
    scores = means**2 * counts / noise[:, None]
    ratio = scores.sum(1) / (chains - 1)
    together = np.where(ratio > _LEAST_RATIO, fdtrc(chains - 1, dof, ratio), 1)
    furthest = 2 * chains * stdtr(dof, -np.sqrt(scores.max(1)))
    return _surprise(2 * np.minimum(together, furthest))


def _slowness(z: Floats, chain: Ints) -> tuple[Floats, Floats]:
    total, correlation = len(chain), _pairs(z, chain, 1)[0]
    allowed = max((total - _ENOUGH_STRETCHES) / (total + _ENOUGH_STRETCHES), _LEAST_CORRELATION)
    slow, alike = (
        -log_ndtr((bar - correlation) * np.sqrt(total - chain[-1] - 1)) for bar in (allowed, 0)
    )
    return slow, alike
