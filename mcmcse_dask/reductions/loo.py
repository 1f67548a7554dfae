"""PSIS-LOO of every observation, from whole columns of the pointwise log-likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, dot_products
from mcmcse_dask.engine.nested import join_columns
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.psis import leave_one_out
from mcmcse_dask.formulas.rounding import differ_by_rounding
from mcmcse_dask.kernels.exponentials import exponentials
from mcmcse_dask.reductions.batch_sums import base_size_of, batch_edges
from mcmcse_dask.reductions.columns import OfColumns, Piece
from mcmcse_dask.reductions.first_pass import default_estimate
from mcmcse_dask.reductions.moments import FEWEST_DRAWS

_VALUES_AT_ONCE = 1 << 18  # so that the arrays of each step stay in the processor's cache
_FROM_EACH_PIECE = 1 << 10  # values at least, where the draws come in thousands of pieces
_EXACT = 1e-14  # a range of log-likelihoods, within which the likelihood varies only by rounding
_ALL_BUT_EQUAL = 1e-4  # and one within which the weights cannot move an elpd enough to matter


@dataclass(frozen=True)
class Pointwise:
    """Each observation's LOO. All of it is NaN for one whose log-likelihood is not finite.

    One that is `constant`, to rounding, has NaN for only `pareto_k` and `r_eff`. The two lists
    have series that add up, each for some of the observations, as the means of batches of draws:
    the `influence`, which carries the error of the total elpd, and the total `log_likelihood`.
    """

    elpd: Floats
    p: Floats
    pareto_k: Floats
    mcse: Floats
    r_eff: Floats
    constant: Bools
    influence: list[Floats]
    log_likelihood: list[Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class LeaveOneOut(OfColumns[Pointwise]):
    """PSIS-LOO, where each column is the log-likelihood of one observation.

    `r_eff` is that of each observation, or None to estimate it. `ensemble` and `independent` say
    that the chains are walkers, or that the draws are no Markov chain.
    """

    r_eff: Floats | None = None
    ensemble: bool = False
    independent: bool = False

    @property
    def needs(self) -> Needs:
        return replace(super().needs, lean=True)

    def finish(self, partial: list[Piece], part: slice, columns: slice) -> Pointwise:
        values_at_once = max(_VALUES_AT_ONCE, _FROM_EACH_PIECE * len(partial))
        at_once = max(values_at_once // int(self.lengths.sum()), 1)
        results = []
        for first in range(0, part.stop - part.start, at_once):
            some = slice(part.start + first, min(part.start + first + at_once, part.stop))
            given = None if self.r_eff is None else self.r_eff[columns][first : first + at_once]
            results.append(self._pointwise(self.pooled(partial, some), given))
        joined: Pointwise = join_columns(results)
        return replace(
            joined,
            influence=[np.sum(joined.influence, axis=0)],
            log_likelihood=[np.sum(joined.log_likelihood, axis=0)],
        )

    def _pointwise(self, log_likelihood: Floats, r_eff: Floats | None) -> Pointwise:
        """The result for an (observation, draw) `log_likelihood`, with any `r_eff` given."""
        lowest, highest = log_likelihood.min(1), log_likelihood.max(1)
        is_finite = np.isfinite(lowest) & np.isfinite(highest)
        # A likelihood that is all but 1 can have logs that differ, and still be constant.
        is_exact = is_finite & (highest - lowest < _EXACT)
        varies = is_finite & ~is_exact
        if not varies.all():  # Zeros go through the formulas, and add nothing to the influence.
            log_likelihood = np.where(varies[:, None], log_likelihood, 0)

        likelihood, weights = exponentials(
            log_likelihood, np.where(varies, lowest, 0), np.where(varies, highest, 0)
        )
        log_mean_likelihood = highest + np.log(likelihood.mean(1))
        if r_eff is None:
            r_eff = self._relative_efficiency(likelihood)
        left_out = leave_one_out(log_likelihood, weights, r_eff)
        influence = left_out.influence.sum(0) * log_likelihood.shape[1]
        # Where weights are all but equal, a tail that rounding has made into ties is harmless.
        ties_are_harmless = np.isinf(left_out.pareto_k) & (highest - lowest < _ALL_BUT_EQUAL)
        constant = is_exact | (varies & (ties_are_harmless | differ_by_rounding(lowest, highest)))

        def where_it_varies(values: Floats, if_exact: Floats | float) -> Floats:
            return np.select([varies, is_exact], [values, if_exact], np.nan)

        return Pointwise(
            elpd=where_it_varies(left_out.elpd, highest),
            p=where_it_varies(log_mean_likelihood - left_out.elpd, 0),
            pareto_k=np.where(is_finite & ~constant, left_out.pareto_k, np.nan),
            mcse=where_it_varies(left_out.mcse, 0),
            r_eff=np.where(is_finite & ~constant, r_eff, np.nan),
            constant=constant,
            influence=[self._batch_means(influence)],
            log_likelihood=[self._batch_means(log_likelihood.sum(0))],
        )

    def _batch_means(self, series: Floats) -> Floats:
        return np.asarray(self._draws(series[None]).coarsen(self._batch_size).means[0])

    def total_by_chain(self, pointwise: Pointwise) -> Floats:
        """The (chain, batch) means of the total log-likelihood, padded with NaN."""
        counts = self.lengths // self._batch_size
        means = np.full((len(counts), counts.max()), np.nan)
        means[np.arange(counts.max()) < counts[:, None]] = np.sum(pointwise.log_likelihood, axis=0)
        return means

    @property
    def _batch_size(self) -> int:
        return base_size_of(self.lengths, ensemble=self.ensemble)

    def _draws(self, series: Floats) -> Batches:
        """Some (series, draw) values, as batches of one draw."""
        return Batches(series, batch_edges(self.lengths, 1), 1)

    def _relative_efficiency(self, likelihood: Floats) -> Floats:
        """The ESS of the mean of each row of `likelihood`, over its draws. It is overwritten."""
        tau, _ = self._long_run(self._draws(likelihood))
        return np.asarray(1 / tau)

    def error_of_total(self, pointwise: Pointwise) -> float:
        """The Monte Carlo error of the sum of the elpds, whose errors the draws correlate."""
        means = np.sum(pointwise.influence, axis=0)[None]
        size = self._batch_size
        tau, sd = self._long_run(Batches(means, batch_edges(self.lengths, size), size))
        return float(sd[0] * np.sqrt(tau[0] / self.lengths.sum()))

    def _long_run(self, batches: Batches) -> tuple[Floats, Floats]:
        """Each series' Σ over the variance of its batch means, by the default method; and their sd.

        The means are overwritten.
        """
        means, total = batches.means, int(self.lengths.sum())
        means -= means.mean(1, keepdims=True)
        sd = np.sqrt(dot_products(means, means) / max(batches.count - 1, 1))
        if self.independent or total < FEWEST_DRAWS:
            return np.full(len(sd), float(batches.size)), sd
        means *= 1 / np.where(sd > 0, sd, 1)[:, None]
        between = batches.between_chains()
        estimate = default_estimate(batches, between, self.lengths, self.ensemble)
        return np.where(sd > 0, estimate.variance, 1), sd
