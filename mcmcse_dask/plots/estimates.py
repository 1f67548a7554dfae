"""The estimates that the plots show of a few parameters, and the curves behind their errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.diagnostics.mixing import autocorrelations
from mcmcse_dask.engine.held import can_hold_few, in_one_read
from mcmcse_dask.engine.nested import cut_columns
from mcmcse_dask.engine.statistic import Analysis, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.plots.curves import (
    ErrorsBySize,
    History,
    errors_by_size,
    estimate_variances,
    history,
)
from mcmcse_dask.run.draws import Draws

_PERIODS_DRAWN = 3.5
_MOST_LAGS = 5000


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves that show how the errors came about. Each array's last axis is the parameter.

    `rho` are the autocorrelations, from lag 0. `automatic_size` is the batch size that batch means
    would choose, and `automatic_se` the standard error at that size.
    """

    rho: Floats
    history: History
    by_size: ErrorsBySize
    automatic_size: Floats
    automatic_se: Floats

    def of_parameter(self, j: int, unit: float, max_lag: int) -> "Curves":
        """The curves of parameter `j` alone, up to `max_lag`, with values divided by `unit`."""
        return Curves(
            rho=self.rho[: max_lag + 1, j],
            history=self.history.of_parameter(j, unit),
            by_size=self.by_size.of_parameter(j, unit),
            automatic_size=self.automatic_size[j],
            automatic_se=self.automatic_se[j] / unit,
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """One parameter's mean and error, and its chains' moments in standard units.

    Its `curves` have one column, and the autocorrelations are drawn up to `last_lag`.
    """

    mean: float
    se: float
    ess: float
    flaw: str  # why there is no standard error, or else ""
    chain_means: Floats
    chain_variances: Floats
    curves: Curves
    last_lag: int


def _flaw(first_pass: FirstPass, j: int) -> str:
    """Why parameter `j` has no standard error, in a few words; or "" if it has one."""
    if first_pass.usable[j]:
        return ""
    if not first_pass.moments.finite[j]:
        return "not finite"
    return "too few draws" if first_pass.moments.usable[j] else "constant"


def _curves(first_pass: FirstPass, max_lag: int) -> Analysis[Curves]:
    """Every parameter's curves. If none has an error, they are zeros, which no plot draws."""
    if not first_pass.usable.any():
        row = np.zeros((1, first_pass.draws.width))
        return Curves(row, History(row, row, row, row), ErrorsBySize(row, row, row), row[0], row[0])
    automatic, rho, running, by_size = yield from together(
        estimate_variances(first_pass, size="auto"),
        autocorrelations(first_pass, max_lag),
        history(first_pass),
        errors_by_size(first_pass),
    )
    se = first_pass.standard_error(automatic.tau)
    return Curves(rho, running, by_size, automatic.size.astype(float), se)


def _last_lags(first_pass: FirstPass, max_lag: int | None, period: int) -> list[int]:
    """Each parameter's last lag to plot: `max_lag`, or about where its autocorrelations die out."""
    draws = first_pass.draws
    if max_lag is not None:
        return [max_lag] * draws.width
    limit = min(int(draws.lengths.max()) // 2, _MOST_LAGS)
    if period:
        return [min(int(_PERIODS_DRAWN * period), limit)] * draws.width
    return [int(lag) for lag in np.minimum(first_pass.likely_lags, limit)]


def _in_two_reads(max_lag: int | None, period: int, draws: Draws) -> Analysis[list[Estimate]]:
    first_pass = yield from read_first_pass(draws, joint=True)
    last_lags = _last_lags(first_pass, max_lag, period)
    variances, curves = yield from together(
        estimate_variances(first_pass), _curves(first_pass, max(last_lags))
    )
    moments, se = first_pass.moments, first_pass.standard_error(variances.tau)
    own_curves = cut_columns(curves, [slice(j, j + 1) for j in range(draws.width)])
    return [
        Estimate(
            mean=first_pass.mean[j],
            se=se[j],
            ess=draws.total / variances.tau[j],
            flaw=_flaw(first_pass, j),
            chain_means=moments.chain_means[:, j],
            chain_variances=moments.chain_variances[:, j],
            curves=own_curves[j],
            last_lag=last_lags[j],
        )
        for j in range(draws.width)
    ]


def read_estimates(draws: Draws, max_lag: int | None, period: int) -> Analysis[list[Estimate]]:
    """The `Estimate` of each of a few parameters, from one read if their columns can be held.

    Autocorrelations go up to `max_lag`; or else beyond any `period`, or until they die out.
    """
    question = partial(_in_two_reads, max_lag, period)
    return in_one_read(draws, question) if can_hold_few(draws) else question(draws)
