"""Initial sequence estimators: where to stop summing autocovariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.evaluating import persisted
from mcmcse_dask.formulas.matrices import raise_eigenvalues, scaled


def lag_pairs(gamma: Floats) -> Floats:
    """The sums Γ(2i) + Γ(2i + 1) of autocovariances `gamma`, whose first axis is the lag."""
    return gamma[0:-1:2] + gamma[1::2]


def initial_positive(gamma: Floats) -> tuple[Floats, Ints, Bools]:
    """Geyer's initial positive sequence, from (lag, parameter) autocovariances.

    For each parameter it returns Σ_jj, the number of lags summed, and whether the sequence ended
    before the lags ran out. It ends before a pair of lags that is not positive, but only once a
    partial sum has been positive.
    """
    pairs = lag_pairs(gamma)
    sums = 2 * np.cumsum(pairs, axis=0) - gamma[0]
    started = np.logical_or.accumulate(sums > 0, axis=0)
    stops = started & np.vstack([pairs[1:] <= 0, np.zeros_like(started[:1])])
    ended = stops.any(0)
    last = np.where(ended, stops.argmax(0), len(pairs) - 1)
    return sums[last, np.arange(len(last))], 2 * last + 2, ended


@dataclass(frozen=True)
class InitialSequence:
    """Dai & Jones's (2017) initial sequence estimate of Σ, after its first `lags` lags.

    `total` is the sum so far, and `log_det` its log-determinant, NaN until it is positive definite.
    `adjustment` is what the adjusted estimate adds, or None if that is not wanted: the negative
    parts of the steps. Those depend on the units, and are taken of a step times each
    parameter's one of `units`.
    """

    total: Floats
    adjustment: Floats | None
    units: Floats
    lags: int = 0
    log_det: float = np.nan
    ended: bool = False

    def extend(self, gamma: Floats, log_det: Callable[[Floats], float]) -> Self:
        """The sequence after the next lags, an even number, in (lag, parameter, parameter) `gamma`.

        Once the sum is positive definite, it ends at the first pair of lags that does not raise
        its `log_det`.
        """
        total, adjustment, lags = self.total, self.adjustment, self.lags
        last_log_det = self.log_det
        for pair in lag_pairs(gamma):
            step = pair + pair.T
            extended = persisted(total + step)
            next_log_det = log_det(extended)
            if not np.isnan(last_log_det):
                if not next_log_det > last_log_det:
                    return type(self)(total, adjustment, self.units, lags, last_log_det, ended=True)
                if adjustment is not None:
                    negative_part = raise_eigenvalues(-scaled(step, self.units), 0.0)
                    adjustment = adjustment + scaled(negative_part, 1 / self.units)
            total = extended
            lags += 2
            last_log_det = next_log_det
        return type(self)(total, adjustment, self.units, lags, last_log_det)
