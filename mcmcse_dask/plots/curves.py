"""How an estimate and its error depend on the length of the run, and on the size of a batch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, ceil_divide
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import influence_pass_of, variances
from mcmcse_dask.reductions.buckets import Buckets
from mcmcse_dask.reductions.first_pass import DEFAULT_R
from mcmcse_dask.reductions.prefixes import Prefixes
from mcmcse_dask.reductions.spectral import batch_count
from mcmcse_dask.run.draws import Draws

_PREFIXES, _SHORTEST_PREFIX = 60, 30  # points on a running curve, and the draws before the first
_SIZES, _LEAST_BATCHES = 40, 6  # points on the curve against batch size, and the last's batches
_LONG_BATCHES = 30  # in all chains, behind a QQ plot


@dataclass(frozen=True, eq=False)
class History:
    """What `mcse` would have said as the run grew. Each array is (prefix, parameter).

    A prefix is the start of every chain, and `total` its draws in all chains together.
    """

    total: Floats
    mean: Floats
    se: Floats
    ess: Floats

    def of_parameter(self, j: int, unit: float) -> "History":
        """Column `j` of each array, with the mean and its error divided by `unit`."""
        return History(
            self.total[:, j], self.mean[:, j] / unit, self.se[:, j] / unit, self.ess[:, j]
        )


@dataclass(frozen=True, eq=False)
class ErrorsBySize:
    """The standard error by plain and by lugsail batch means, at several batch `sizes`.

    Each array is (size, parameter).
    """

    sizes: Floats
    plain: Floats
    lugsail: Floats

    def of_parameter(self, j: int, unit: float) -> "ErrorsBySize":
        """Column `j` of each array, with the errors divided by `unit`."""
        return ErrorsBySize(self.sizes[:, j], self.plain[:, j] / unit, self.lugsail[:, j] / unit)


def estimate_variances(first_pass: FirstPass, **choices: Any) -> Analysis[Variances]:
    """Each parameter's autocorrelation time, by the estimator that `choices` name, or the default.

    `choices` are those of `choose_estimator`, such as `size`. Any warnings are dropped.
    """
    messages = Messages()
    return variances(first_pass, choose_estimator(messages, **choices), messages)


def history(whole: FirstPass) -> Analysis[History]:
    """The mean, its error and the ESS of ever longer prefixes of the run whose first pass is
    `whole`. With weights or angles, they hold to first order."""
    series = influence_pass_of(whole)
    draws = series.draws
    longest = int(draws.lengths.max())
    first_end = min(max(longest // _PREFIXES, ceil_divide(_SHORTEST_PREFIX, draws.chains)), longest)
    ends = np.unique(np.linspace(first_end, longest, _PREFIXES).astype(np.int64))
    prefixes = Prefixes(draws.lengths, ends, draws.ensemble)
    summaries = yield from ask(draws, prefixes)
    total, mean, se, ess = np.empty((4, len(ends), draws.width))
    for i, (summary, base_size) in enumerate(zip(summaries, prefixes.base_sizes, strict=True)):
        prefix = FirstPass(draws.window(0, ends[i]), series.rescaling, summary, base_size)
        tau = (yield from estimate_variances(prefix)).tau
        total[i] = prefix.draws.total
        mean[i] = prefix.mean
        se[i] = prefix.standard_error(tau)
        ess[i] = prefix.draws.total / tau
    if whole.influence:
        # The series only has the same error as the estimate, so go back to the estimate's units.
        scale = whole.influence.ratio * whole.sd / series.sd
        mean = (mean - series.mean) * scale + whole.mean
        se = se * scale
        ess = ess / whole.influence.ratio**2
    return History(total, mean, se, ess)


def errors_by_size(first_pass: FirstPass) -> Analysis[ErrorsBySize]:
    """The plain and the lugsail standard error, at batch sizes spread evenly on a log scale.

    Each size is a multiple of that of the batches which the first pass kept. A lugsail also needs
    batches `DEFAULT_R` times smaller, so at the two smallest sizes the plain error stands in.
    """
    draws, base_size = first_pass.draws, first_pass.base_size
    kept_batches = draws.lengths // base_size
    largest_multiple = max(min(kept_batches.sum() // _LEAST_BATCHES, kept_batches.max()), DEFAULT_R)
    steps = np.unique(np.geomspace(1, largest_multiple // DEFAULT_R, _SIZES).astype(np.int64))
    sizes, plain_errors, lugsail_errors = [], [], []
    for multiple in [1, 2, *(DEFAULT_R * steps)]:
        size = int(multiple * base_size)
        if batch_count(draws.lengths, size) < 2:
            continue
        lugsail = "auto" if multiple % DEFAULT_R == 0 else None
        plain = yield from estimate_variances(first_pass, size=size, lugsail=None)
        corrected = yield from estimate_variances(first_pass, size=size, lugsail=lugsail)
        sizes.append(np.full(draws.width, float(size)))
        plain_errors.append(first_pass.standard_error(plain.tau))
        lugsail_errors.append(first_pass.standard_error(corrected.tau))
    shape = (len(sizes), draws.width)
    return ErrorsBySize(
        np.reshape(sizes, shape), np.reshape(plain_errors, shape), np.reshape(lugsail_errors, shape)
    )


def batch_scores(draws: Draws) -> Analysis[Floats]:
    """The z-scores of the means of a few long batches about their parameter's overall mean.

    They are pooled over chains and parameters into one vector. They are standard normal if the
    central limit theorem holds at that length of batch.
    """
    series = influence_pass_of((yield from read_first_pass(draws)))
    longest = int(draws.lengths.max())
    size = max(longest // ceil_divide(_LONG_BATCHES, draws.chains), 1)
    estimate, batches = yield from together(
        estimate_variances(series), ask(series.draws, Buckets(draws.chains, longest, size))
    )
    # The overall mean includes the batch, which takes 1/total off the variance of the difference.
    errors = series.moments.sd * np.sqrt(estimate.tau * (1 / size - 1 / draws.total))
    scores = ((batches.means - series.moments.mean) / errors)[batches.counts == size]
    return np.asarray(scores[np.isfinite(scores)])
