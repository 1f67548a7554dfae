"""The quantiles of weighted draws, by sorting, with all that their errors rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.held import in_one_read
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.parts.density import Density, Located, Rough, read_density, rough_shares
from mcmcse_dask.estimators.parts.first_pass import (
    FirstPass,
    Influence,
    Rescaling,
    first_pass_reduction,
    read_plain,
)
from mcmcse_dask.estimators.parts.influence import influence_series, read_influence
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.formulas.order_statistics import WeightedOrder
from mcmcse_dask.reductions.columns import PooledColumns
from mcmcse_dask.reductions.first_pass import FirstPassSummary
from mcmcse_dask.reductions.indicators import Indicator
from mcmcse_dask.run.draws import Draws


def locate_weighted(
    draws: Draws, shares: Sequence[float], spec: EstimatorSpec
) -> Analysis[Located]:
    """The quantiles of weighted `draws` at these `shares`.

    One machine takes a read to sort them, and one for the errors. A cluster shuffles the draws into
    whole columns to sort them, so it finds the errors there too.
    """
    search = _Search(tuple(shares), spec.sizing_r, spec.automatic)
    if active_client():
        found = list((yield from in_one_read(draws, search.one_at_a_time)).values())
    else:
        at_each = yield from search.sort(draws)
        found = yield from together(*at_each)
    return [(each.density, each.first_pass(draws, spec.sizing_r)) for each in found]


def _unit_at(est: Floats) -> Floats:
    """The unit of the indicator of each parameter's `est`: 1, or 0 where there is no quantile."""
    return np.where(np.isnan(est), 0.0, 1.0)


@dataclass(frozen=True)
class _Found:
    """What is found at one quantile, as values by parameter, which the engine can join.

    The series 1{x ≤ ξ} has the summary `of_indicator`, and the weighted mean `share`. Its `sd` and
    `ratio` are as in `Influence`. Its influence series, after a `rescaling`, has `of_influence`.
    """

    density: Density
    of_indicator: FirstPassSummary
    share: Floats
    sd: Floats
    ratio: Floats
    rescaling: Rescaling
    of_influence: FirstPassSummary

    def first_pass(self, draws: Draws, r: int | None) -> FirstPass:
        """The first pass over the indicator of these `draws`. `r` is as in `read_plain`."""
        base_size = first_pass_reduction(draws, r).base_size
        indicator = draws.map(Indicator(self.density.est))
        series = influence_series(indicator, self.share, _unit_at(self.density.est))
        if self.rescaling.changes_anything:
            series = series.map(self.rescaling)
        of_series = FirstPass(series, self.rescaling, self.of_influence, base_size)
        influence = Influence(self.share, self.sd, of_series, self.ratio)
        unscaled = Rescaling.none(draws.width)
        return FirstPass(indicator, unscaled, self.of_indicator, base_size, influence=influence)


@dataclass(frozen=True)
class _Search:
    """The search for weighted quantiles. `r` and `automatic` are from the estimator's spec."""

    shares: tuple[float, ...]
    r: int | None
    automatic: bool

    def sort(self, draws: Draws) -> Analysis[list[Analysis[_Found]]]:
        """Sort the `draws`. For each quantile, that leaves an analysis of one read to be run."""
        assert draws.weights is not None
        shares = np.array(self.shares)
        # Weighted draws tell of a density as much as fewer equal ones would.
        equal_draws = draws.total / np.mean(draws.weights.flat**2)
        wanted = np.concatenate([shares, rough_shares(self.shares, shares, equal_draws)])
        sorting = partial(WeightedOrder.of, weights=draws.weights.flat, shares=wanted)
        order: WeightedOrder = yield from ask(draws, PooledColumns(draws.lengths, sorting))
        estimates, rough = np.split(order.quantiles, [len(shares)])
        estimates = np.where(np.isnan(order.sd), np.nan, estimates)
        widths = Rough.of(rough).bandwidths(order.sd, equal_draws, self.automatic)
        return list(map(partial(self._read_at, draws), estimates, widths, order.up_to))

    def one_at_a_time(self, draws: Draws) -> Analysis[dict[int, _Found]]:
        """What is found at each quantile, by its place. It spares memory where reads are free."""
        found = {}
        for place, at_quantile in enumerate((yield from self.sort(draws))):
            found[place] = yield from at_quantile
        return found

    def _read_at(
        self, draws: Draws, est: Floats, bandwidth: Floats, share: Floats
    ) -> Analysis[_Found]:
        """What one read finds at the quantile `est`, with this `share` of the weight up to it."""
        indicator = draws.map(Indicator(est))
        density, plain, influence = yield from together(
            read_density(draws, est, bandwidth),
            read_plain(indicator, self.r),
            read_influence(indicator, share, _unit_at(est), self.r),
        )
        return _Found(
            density,
            of_indicator=plain.summary,
            share=share,
            sd=influence.sd,
            ratio=influence.ratio,
            rescaling=influence.series.rescaling,
            of_influence=influence.series.summary,
        )
