"""Finding quantiles exactly, with the series 1{x ≤ ξ} and the density that their errors rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, ceil_divide
from mcmcse_dask.base.settings import setting
from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.held import can_hold, in_one_read
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.locating_weighted import locate_weighted
from mcmcse_dask.estimators.parts.density import Density, Located, Rough, read_density, rough_shares
from mcmcse_dask.estimators.parts.first_pass import (
    FirstPass,
    Rescaling,
    first_pass_reduction,
    safe_rescaling,
)
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.formulas.order_statistics import rank_of
from mcmcse_dask.reductions.columns import SortedSample
from mcmcse_dask.reductions.first_pass import FirstPassSummary
from mcmcse_dask.reductions.indicators import Indicator
from mcmcse_dask.reductions.moments import MomentsReduction
from mcmcse_dask.reductions.quantiles import Bracket, Narrowing, bracket_shares
from mcmcse_dask.run.draws import Draws

# The sample that brackets a quantile has about 2·N^(2/3) draws, which balances it with the bracket.
_SAMPLE_RANGE = (2048, 16384)
# On a cluster, the brackets are spread over the workers, and may take up to so many tasks' memory.
_MOST_SHARING = 8
_FEWEST_COLLECTED = 4096  # draws of a parameter, so that each read narrows a bracket by much


def locate(
    draws: Draws, shares: Sequence[float], spec: EstimatorSpec, first: Analysis[FirstPass]
) -> Analysis[tuple[FirstPass, Located]]:
    """The result of the `first` pass, which is not yet run, and the quantiles at these `shares`.

    Any number of quantiles usually take one more read than that; or none, if whole columns fit in
    memory.
    """
    if draws.weights is not None:
        first_pass, by_sorting = yield from together(first, locate_weighted(draws, shares, spec))
        return first_pass, by_sorting
    tasks_sharing = min(budget(active_client()).cores, _MOST_SHARING) or 1
    memory = tasks_sharing * setting("task-memory")
    search = _Search(tuple(shares), spec.sizing_r, spec.automatic, memory)
    if draws.circle is None and can_hold(draws):  # An angle's sd is not that of its draws.
        first_pass, found = yield from together(first, in_one_read(draws, search.unaided))
    else:
        first_pass, sample = yield from together(first, search.sample(draws))
        found = yield from search.from_sample(
            draws, sample, first_pass.sd, first_pass.moments.finite
        )
    base_size = first_pass_reduction(draws, spec.sizing_r).base_size
    located = []
    for each in found.values():
        series = draws.map(Indicator(each.density.est))
        indicator = FirstPass(series, Rescaling.none(draws.width), each.indicator, base_size)
        located.append((each.density, indicator))
    return first_pass, located


def _read_at(
    draws: Draws, r: int | None, est: Floats, bandwidth: Floats
) -> Analysis[tuple[Density, FirstPass]]:
    """The density at a quantile `est` that is known, and the first pass of its indicator."""
    density, indicator = yield from together(
        read_density(draws, est, bandwidth), read_first_pass(draws.map(Indicator(est)), r)
    )
    return density, indicator


@dataclass(frozen=True)
class _Found:
    """The density at one quantile, and the first pass's summary of its indicator."""

    density: Density
    indicator: FirstPassSummary


@dataclass(frozen=True)
class _Search:
    """The search for quantiles of unweighted draws: bracket each from a sample, and narrow that.

    `r` and `automatic` are the `sizing_r` and the `automatic` of the estimator's spec. `memory`
    is the bytes for the draws that are collected inside the brackets.
    """

    shares: tuple[float, ...]
    r: int | None
    automatic: bool
    memory: int

    def _stride(self, total: int) -> int:
        return max(total // int(np.clip(2 * total ** (2 / 3), *_SAMPLE_RANGE)), 1)

    def _bracketing_shares(self, draws: Draws) -> Floats:
        """As (3, quantile): the shares of the sample below each quantile, at it, and above it."""
        total, stride = draws.total, self._stride(draws.total)
        exact = np.array([(rank_of(q, total) + 0.5) / total for q in self.shares])
        if stride == 1:  # A sample of every draw needs no margin.
            return np.stack([exact, exact, exact])
        lower, upper = bracket_shares(exact, int(ceil_divide(draws.lengths, stride).sum()))
        return np.stack([lower, exact, upper])

    def sample(self, draws: Draws) -> Analysis[Floats]:
        """A sample's (share, parameter) quantiles: those that bracket, and then the rough ones."""
        bracketing = self._bracketing_shares(draws)
        wanted = np.concatenate(
            [*bracketing, rough_shares(self.shares, bracketing[1], draws.total)]
        )
        return ask(draws, SortedSample(draws.total, self._stride(draws.total), wanted))

    def unaided(self, draws: Draws) -> Analysis[dict[int, _Found]]:
        """The whole search, with no first pass to tell it the moments."""
        of_moments = MomentsReduction(draws.lengths)
        sample, moments = yield from together(self.sample(draws), ask(draws, of_moments))
        rescaling = safe_rescaling(moments)
        if rescaling.changes_anything:
            moments = yield from ask(draws.map(rescaling), of_moments)
        sd = moments.sd / rescaling.scale
        return (yield from self.from_sample(draws, sample, sd, moments.finite))

    def from_sample(
        self, draws: Draws, sample: Floats, sd: Floats, finite: Bools
    ) -> Analysis[dict[int, _Found]]:
        """What is found at each quantile, by its place, given the `sample`'s quantiles.

        That is a dict, since the engine can join those of several groups of parameters.
        The brackets share their memory in proportion to the draws inside them.
        """
        # A parameter that is not finite has no quantile to look for.
        bracketing, rough = np.split(np.where(finite, sample, np.nan), [3 * len(self.shares)])
        low, expected, high = np.split(bracketing, 3)
        widths = Rough.of(rough).bandwidths(sd, draws.total, self.automatic)
        if self._stride(draws.total) == 1:
            at_each = yield from together(*map(partial(_read_at, draws, self.r), expected, widths))
            return {
                i: _Found(density, series.summary) for i, (density, series) in enumerate(at_each)
            }
        inside = np.ptp(self._bracketing_shares(draws), axis=0) * draws.total
        allowances = self.memory / (16 * draws.width) * inside / inside.sum()
        searches = [
            self._narrowed(
                draws,
                rank_of(q, draws.total),
                Bracket(low[i], high[i], np.where(finite, inside[i], 0)),
                max(int(allowances[i]), _FEWEST_COLLECTED),
                expected[i],
                widths[i],
            )
            for i, q in enumerate(self.shares)
        ]
        return dict(enumerate((yield from together(*searches))))

    def _narrowed(
        self,
        draws: Draws,
        rank: int,
        bracket: Bracket,
        capacity: int,
        expected: Floats,
        bandwidth: Floats,
    ) -> Analysis[_Found]:
        """What is found at one quantile, after as many reads as its bracket needs to close."""
        first_pass = first_pass_reduction(draws, self.r)
        while True:
            narrowing = Narrowing(bracket, rank, capacity, first_pass, expected, bandwidth)
            narrowed = yield from ask(draws, narrowing)
            bracket = narrowed.bracket
            if bracket.is_exact:
                density = Density(
                    bracket.low, bandwidth, narrowed.mass, narrowed.moment, narrowed.ties
                )
                return _Found(density, narrowed.indicator)
