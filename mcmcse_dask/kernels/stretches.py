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
_UNREMARKABLE = 2.5  # standard errors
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
        means, sums = _sums(normal_scores(series, TIE), np.append(firsts, total), line)
        slope, squares, start, correlation, near, far = sums
        between = means**2 @ counts
        noise, dof = _noise(far / near, counts, squares - between - slope**2)
        # Ties shrink the scores and make their sums heavy-tailed. Breaking them would add this.
        noise += np.maximum(1 - squares / total, 0) * (squares < 0.9 * total)
        shares = np.stack([between, slope**2]) / np.maximum(squares, TIE)
        plain = np.where((shares > _PLAIN_SHARE) & (total >= _PLAIN_STRETCHES), np.inf, 0)
        return cls(
            _apart(means, counts, noise, dof) + plain[0],
            shares[0],
            _surprise(_two_sided(np.abs(slope) / np.sqrt(noise), dof)) + plain[1],
            shares[1],
            series @ line * (counts.max() / np.linalg.norm(time)),
            *_slowness(correlation, counts),
            -np.log(2) - log_ndtr(-np.abs(start)),
        )


def _two_sided(t: Floats, dof: Floats) -> Floats:
    """Student's chance, which is slow to find. Where no check could use it, it is left at 1."""
    chance, large = np.ones(len(t)), t > _UNREMARKABLE
    chance[large] = 2 * stdtr(dof[large], -t[large])
    return chance


def _surprise(chance: Floats) -> Floats:
    return -np.log(np.clip(np.nan_to_num(chance, nan=1.0), 1e-300, 1))


@compiled_sum
def _sums(scores: Floats, edges: Ints, line: Floats) -> tuple[Floats, Floats]:
    """Of each row, centred: the chains' means; and stacked, its slope along `line`, its squares
    and its first scores. Then, less that line, the mean product of neighbours within a chain, and
    the mean squared difference of those one and two apart."""
    chains, total = len(edges) - 1, len(line)
    means, found = np.empty((len(scores), chains)), np.empty((6, len(scores)))
    z, same = np.zeros(total + 2), np.zeros((2, total))
    for chain in range(chains):
        for lag in range(2):
            for i in range(edges[chain], edges[chain + 1] - lag - 1):
                same[lag, i] = 1.0
    neighbours, seconds = same[0].sum(), same[1].sum()
    for j in range(len(scores)):
        row, centre, slope, squares, start = scores[j], 0.0, 0.0, 0.0, 0.0
        for chain in range(chains):
            own, summed = row[edges[chain] : edges[chain + 1]], 0.0
            for i in range(len(own)):
                summed += own[i]
            means[j, chain], centre, start = (
                summed / len(own),
                centre + summed / total,
                start + own[0],
            )
        for chain in range(chains):
            means[j, chain] -= centre
        for i in range(total):
            slope, squares = slope + (row[i] - centre) * line[i], squares + (row[i] - centre) ** 2
        for i in range(total):
            z[i] = row[i] - centre - slope * line[i]
        product, near, far = 0.0, 0.0, 0.0
        for i in range(total):
            product += same[0, i] * z[i] * z[i + 1]
            near += same[0, i] * (z[i] - z[i + 1]) ** 2
            far += same[1, i] * (z[i] - z[i + 2]) ** 2
        found[0, j], found[1, j], found[2, j] = (
            slope,
            squares,
            (start - chains * centre) / np.sqrt(chains),
        )
        found[3, j], found[4, j], found[5, j] = (
            product / neighbours,
            near / neighbours,
            far / seconds,
        )
    return means, found


def _noise(ratio: Floats, counts: Ints, within: Floats) -> tuple[Floats, Floats]:
    """k times the variance of a mean of k stretches, and its degrees of freedom.

    The stretches are taken as an AR(1). Its coefficient comes from a `ratio` of differences, which
    a chain's offset does not touch.
    """
    k, dof, rho = counts.mean(), counts.sum() - len(counts) - 1, ratio - 1 - _CHANCE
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
    together, large = np.ones(len(dof)), ratio > _LEAST_RATIO
    together[large] = fdtrc(chains - 1, dof[large], ratio[large])
    furthest = chains * _two_sided(np.sqrt(scores.max(1)), dof)
    return _surprise(2 * np.minimum(together, furthest))


def _slowness(correlation: Floats, counts: Ints) -> tuple[Floats, Floats]:
    total = counts.sum()
    allowed = max((total - _ENOUGH_STRETCHES) / (total + _ENOUGH_STRETCHES), _LEAST_CORRELATION)
    slow, alike = (
        -log_ndtr((bar - correlation) * np.sqrt(total - len(counts))) for bar in (allowed, 0)
    )
    return slow, alike
