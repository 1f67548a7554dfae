"""What the tests on segments share: the normal scores of their ranks, and the noise in those.

Ranks keep skew and heavy tails from raising an alarm. The noise allows for the correlation of
neighbouring segments, so that a slow chain is called slow, and not something worse.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.scores import normal_scores, score_table

# The correlation of neighbours is known to about 0.09, so this much of it is put down to chance.
_CHANCE_CORRELATION, _MOST_CORRELATION = 0.05, 0.9
# Where an effect explains this share of the variance of so many segments, it is beyond doubt.
_PLAIN_SHARE, _PLAIN_SEGMENTS = 0.8, 32
# No test could use the p-value of fewer standard errors than this, which is slow to work out.
UNREMARKABLE = 2.5


class Noise(NamedTuple):
    """For each parameter, k times the variance of a mean of k scores, with degrees of freedom."""

    variance: Floats
    dof: Floats


@dataclass(frozen=True, eq=False)
class RankedSegments:
    """One value of every segment, such as its mean, ranked among all the chains' segments.

    `values` is (parameter, segment), with the chains end to end. They have `counts` segments.
    """

    values: Floats
    counts: Ints

    @property
    def total(self) -> int:
        """The number of segments in all chains."""
        return int(self.values.shape[1])

    @property
    def chains(self) -> int:
        return len(self.counts)

    @property
    def too_few(self) -> bool:
        """Whether there are too few segments for any test."""
        return self.total - self.chains < 3

    @cached_property
    def firsts(self) -> Ints:
        """The place of each chain's first segment."""
        return self.counts.cumsum() - self.counts

    @cached_property
    def scores(self) -> Floats:
        """The normal scores of the ranks, centred, as (parameter, segment)."""
        scores = normal_scores(self.values, score_table(self.total), TIE)
        scores -= scores.mean(1, keepdims=True)  # With ties it is not quite 0.
        return scores

    @cached_property
    def squares(self) -> Floats:
        """Each parameter's sum of squared scores."""
        return np.asarray(np.vecdot(self.scores, self.scores))

    @cached_property
    def chain_squares(self) -> Floats:
        """What the mean of each (parameter, chain) explains of those squares."""
        return np.asarray(np.add.reduceat(self.scores, self.firsts, axis=1) ** 2 / self.counts)

    @cached_property
    def time(self) -> Floats:
        """Each segment's distance from the middle of its chain, in segments."""
        middles = self.firsts + (self.counts - 1) / 2
        return np.arange(self.total, dtype=float) - np.repeat(middles, self.counts)

    @cached_property
    def _unit_time(self) -> Floats:
        return np.asarray(self.time / np.sqrt(self.time @ self.time))

    @cached_property
    def slope(self) -> Floats:
        """The scores' trend in time, scaled so that its square is what it explains of theirs."""
        return self.scores @ self._unit_time

    @cached_property
    def _detrended(self) -> Floats:
        trend = self.slope[:, None] * self._unit_time
        return np.asarray(np.subtract(self.scores, trend, out=trend))

    def _across_chains(self, lag: int) -> Ints:
        """The places t for which segment t + `lag` is in another chain."""
        chain = np.repeat(np.arange(self.chains), self.counts)
        return np.flatnonzero(chain[lag:] != chain[:-lag])

    @cached_property
    def lag_one_correlation(self) -> Floats:
        """The correlation of neighbouring segments' scores, less the trend, for each parameter."""
        z, across = self._detrended, self._across_chains(1)
        products = np.vecdot(z[:, :-1], z[:, 1:]) - np.vecdot(z[:, across], z[:, across + 1])
        return np.asarray(products / (self.total - self.chains))

    def _mean_squared_step(self, lag: int) -> Floats:
        """Each parameter's mean squared difference of scores that are `lag` apart in one chain."""
        z, across = self._detrended, self._across_chains(lag)
        steps = z[:, lag:] - z[:, :-lag]
        steps[:, across] = 0
        return np.asarray(np.vecdot(steps, steps) / (steps.shape[1] - len(across)))

    @cached_property
    def noise(self) -> Noise:
        """The noise of the scores about their chains' means and the trend, taken as an AR(1).

        Its coefficient ρ comes from steps within chains, which a chain's offset does not touch:
        the mean squared step at lag 2 is 1 + ρ times that at lag 1.
        """
        rho = self._mean_squared_step(2) / self._mean_squared_step(1) - 1 - _CHANCE_CORRELATION
        rho = np.maximum(np.fmin(rho, _MOST_CORRELATION), 0)
        k, dof = self.total / self.chains, self.total - self.chains - 1
        # The variance of a mean of k terms of an AR(1), over that of independent ones.
        inflation = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**k) / (k * (1 - rho) ** 2)
        residual = np.maximum(self.squares - self.chain_squares.sum(1) - self.slope**2, TIE)
        variance = residual / dof * (k - 1) / (k - inflation)
        # Ties shrink the scores, and make their sums heavy-tailed. Breaking them would add this.
        lost_to_ties = np.where(self.squares < 0.9 * self.total, 1 - self.squares / self.total, 0)
        return Noise(variance * inflation + lost_to_ties, dof / inflation)

    def share_of(self, explained: Floats) -> Floats:
        """A sum of squares that some effect explains, as a share of that of the scores."""
        return explained / np.maximum(self.squares, TIE)

    def log_p_value(self, p_value: Floats, share: Floats) -> Floats:
        """The log of an effect's p-value; or -inf if its `share` of the variance leaves no doubt.

        Such an effect would else pass for slowness, and so excuse itself.
        """
        log_p = np.log(np.maximum(np.fmin(p_value, 1), 1e-300))
        return np.where((share > _PLAIN_SHARE) & (self.total >= _PLAIN_SEGMENTS), -np.inf, log_p)
