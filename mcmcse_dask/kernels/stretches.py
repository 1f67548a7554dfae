"""Do stretches of the chains look alike? Tests on the normal scores of their ranks.

Ranks keep skew and heavy tails from raising an alarm. Each test allows for the correlation of
neighbouring stretches, so that a slow chain is called slow, and not something worse.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import fdtrc, log_ndtr, stdtr

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, compiled_sum, inlined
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
    trend: Floats
    apart_share: Floats
    trend_share: Floats
    change: Floats
    slow: Floats
    alike: Floats
    start: Floats

    @classmethod
    def of(cls, series: Floats, counts: Ints) -> Self:
        """`series` is (series, stretch), with the `counts` stretches of each chain in turn."""
        counts, total = counts[counts > 0], series.shape[1]
        if total - len(counts) < 3:
            return cls(*np.zeros((8, len(series))))
        sums, means = _sums(series, normal_scores(series, TIE), counts)
        found, scores = _scores(sums, means, counts)
        # Student's and Fisher's chances are slow to find. Where no check could use one, it is 1.
        remarkable = (scores[:2].max(0) > _UNREMARKABLE) | (
            scores[2] > max(_LEAST_RATIO, _UNREMARKABLE**2 / max(len(counts) - 1, 1) + 1)
        )
        if len(large := np.flatnonzero(remarkable)):
            found[:2, large] += _surprises(scores[:, large], len(counts))
        found[5:] = -log_ndtr(found[5:])
        found[7] -= np.log(2)
        return cls(*found)


def _surprises(scores: Floats, chains: int) -> Floats:
    """At the chains, by an F test and by the furthest one, which that would miss among many; and
    at the slope."""
    t, ratio, dof = scores[:2], scores[2], scores[3]
    chances = np.where(t > _UNREMARKABLE, 2 * stdtr(dof, -t), 1)
    together = np.where(ratio > _LEAST_RATIO, fdtrc(chains - 1, dof, ratio), 1)
    chances[0] = 2 * np.minimum(together, chains * chances[0])
    return -np.log(np.maximum(np.fmin(chances, 1), 1e-300))


@inlined
def _line(counts: Ints) -> tuple[Floats, float, Floats]:
    """Time from each chain's middle, as a unit vector, and its length before that; and 1 where
    the stretches one and two on are of the same chain."""
    time, same, first = np.empty(counts.sum()), np.zeros((2, counts.sum())), 0
    for count in counts:
        for i in range(count):
            time[first + i] = i - (count - 1) / 2
            same[0, first + i], same[1, first + i] = i + 1 < count, i + 2 < count
        first += count
    length = np.sqrt((time * time).sum())
    return time / length, length, same


@compiled_sum
def _sums(series: Floats, scores: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Of each row of scores, centred: its slope along the line, its squares and its first scores;
    less that line, the mean product of neighbours within a chain, and the ratio of the mean squared
    differences of those two and one apart; and the series' own change. Then the chains' means."""
    (line, length, same), chains, total = _line(counts), len(counts), scores.shape[1]
    means, found, z = (
        np.empty((len(scores), chains)),
        np.empty((len(scores), 6)),
        np.zeros(total + 2),
    )
    neighbours, seconds, longest = same[0].sum(), same[1].sum(), counts.max()
    for j in range(len(scores)):
        first, centre, start = 0, 0.0, 0.0
        for chain in range(chains):
            own, summed = scores[j, first : first + counts[chain]], 0.0
            for i in range(len(own)):
                summed += own[i]
            means[j, chain], first = summed / len(own), first + len(own)
            centre, start = centre + summed / total, start + own[0]
        for chain in range(chains):
            means[j, chain] -= centre
        slope, squares, rise = 0.0, 0.0, 0.0
        for i in range(total):
            gap = scores[j, i] - centre
            slope, squares, rise = (
                slope + gap * line[i],
                squares + gap * gap,
                rise + series[j, i] * line[i],
            )
        for i in range(total):
            z[i] = scores[j, i] - centre - slope * line[i]
        product, near, far = 0.0, 0.0, 0.0
        for i in range(total):
            product += same[0, i] * z[i] * z[i + 1]
            near += same[0, i] * (z[i] - z[i + 1]) ** 2
            far += same[1, i] * (z[i] - z[i + 2]) ** 2
        found[j, 0], found[j, 1] = slope, squares
        found[j, 2], found[j, 3] = (start - chains * centre) / np.sqrt(chains), product / neighbours
        found[j, 4], found[j, 5] = far / seconds / (near / neighbours), rise * longest / length
    return found, means


@inlined
def _noise(ratio: float, chains: int, total: int, within: float) -> tuple[float, float]:
    """k times the variance of a mean of k stretches, and its degrees of freedom.

    The stretches are taken as an AR(1). Its coefficient comes from a `ratio` of differences, which
    a chain's offset does not touch.
    """
    k, dof, rho = total / chains, total - chains - 1, ratio - 1 - _CHANCE
    rho, inflation = max(rho, 0.0) if rho < _MOST_CORRELATION else _MOST_CORRELATION, 1.0
    if rho:
        inflation = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**k) / (k * (1 - rho) ** 2)
    variance = max(within, TIE) / dof * (k - 1) / (k - inflation)
    return variance * inflation, dof / inflation


@compiled
def _scores(sums: Floats, means: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The fields of `StretchTests`, with the last three as normal scores, and the first two still
    without their `_surprises`; and the arguments of that."""
    (width, chains), total = means.shape, counts.sum()
    found, scores = np.empty((8, width)), np.empty((4, width))
    allowed = max((total - _ENOUGH_STRETCHES) / (total + _ENOUGH_STRETCHES), _LEAST_CORRELATION)
    plain, worth = np.inf if total >= _PLAIN_STRETCHES else 0.0, np.sqrt(total - chains)
    for j in range(width):
        slope, squares, start, correlation, ratio, change = sums[j]
        between, furthest = 0.0, 0.0
        for chain in range(chains):
            own = means[j, chain] ** 2 * counts[chain]
            between, furthest = between + own, max(furthest, own)
        noise, scores[3, j] = _noise(ratio, chains, total, squares - between - slope**2)
        # Ties shrink the scores and make their sums heavy-tailed. Breaking them would add this.
        noise += 1 - squares / total if squares < 0.9 * total else 0.0
        scores[2, j] = between / noise / max(chains - 1, 1)
        scores[0, j] = np.sqrt(furthest / noise)
        scores[1, j] = abs(slope) / np.sqrt(noise)
        for row, share in enumerate((between, slope**2)):
            found[2 + row, j] = share / max(squares, TIE)
            found[row, j] = plain if found[2 + row, j] > _PLAIN_SHARE else 0.0
        found[4, j], found[5, j] = change, (allowed - correlation) * worth
        found[6, j], found[7, j] = -correlation * worth, -abs(start)
    return found, scores
