"""What the tests on segments share: the normal scores of their ranks, and the noise in those.

Ranks keep skew and heavy tails from raising an alarm. The noise allows for the correlation of
neighbouring segments, so that a slow chain is called slow, and not something worse.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.score_sums import ScoreSums, score_sums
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
        """The normal scores of the ranks, as (parameter, segment)."""
        return normal_scores(self.values, score_table(self.total), TIE)

    @cached_property
    def time(self) -> Floats:
        """Each segment's distance from the middle of its chain, in segments."""
        middles = self.firsts + (self.counts - 1) / 2
        return np.arange(self.total, dtype=float) - np.repeat(middles, self.counts)

    @cached_property
    def sums(self) -> ScoreSums:
        """The sums of the centred scores, of their squares, and so on."""
        return score_sums(self.scores, self.counts, self.time / np.sqrt(self.time @ self.time))

    @property
    def squares(self) -> Floats:
        """Each parameter's sum of squared scores."""
        return self.sums.squares

    @cached_property
    def chain_squares(self) -> Floats:
        """What the mean of each (parameter, chain) explains of those squares."""
        return np.asarray(self.sums.by_chain.T**2 / self.counts)

    @property
    def slope(self) -> Floats:
        """The scores' trend in time, scaled so that its square is what it explains of theirs."""
        return self.sums.slope

    @cached_property
    def lag_one_correlation(self) -> Floats:
        """The correlation of neighbouring segments' scores, less the trend, for each parameter."""
        return np.asarray(self.sums.neighbours / self._pairs(1))

    def _pairs(self, lag: int) -> Any:
        """The number of pairs of segments that are `lag` apart in one chain."""
        return np.maximum(self.counts - lag, 0).sum()

    @cached_property
    def noise(self) -> Noise:
        """The noise of the scores about their chains' means and the trend, taken as an AR(1).

        Its coefficient ρ comes from steps within chains, which a chain's offset does not touch:
        the mean squared step at lag 2 is 1 + ρ times that at lag 1.
        """
        at_lag_one = self.sums.single_steps / self._pairs(1)
        at_lag_two = self.sums.double_steps / self._pairs(2)
        rho = at_lag_two / at_lag_one - 1 - _CHANCE_CORRELATION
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
