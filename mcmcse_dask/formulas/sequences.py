"""Initial sequence estimators: where to stop summing autocovariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.formulas.matrices import raise_eigenvalues


def lag_pairs(gamma: Floats) -> Floats:
    """Γ(2i) + Γ(2i + 1)."""
    return gamma[0:-1:2] + gamma[1::2]


def initial_positive(gamma: Floats) -> tuple[Floats, Ints, Bools]:
    """Geyer's estimate from (lag, parameter): the variance, the lags it sums, and whether it
    ended before the lags ran out. It starts at the first positive partial sum."""
    pairs = lag_pairs(gamma)
    sums = 2 * np.cumsum(pairs, axis=0) - gamma[0]
    started = np.logical_or.accumulate(sums > 0, axis=0)
    stops = started & np.vstack([pairs[1:] <= 0, np.zeros_like(started[:1])])
    ended = stops.any(0)
    last = np.where(ended, stops.argmax(0), len(pairs) - 1)
    return sums[last, np.arange(len(last))], 2 * last + 2, ended


@dataclass(frozen=True)
class InitialSequence:
    """Dai & Jones (2017), part of the way along: the sum so far, and what adjusting adds.

    A negative part depends on the units; it is taken of the matrix times `units`.
    """

    total: Floats
    adjustment: Floats | None
    units: Floats
    lags: int = 0
    log_det: float = np.nan
    ended: bool = False

    def extend(self, gamma: Floats, log_det: Callable[[Floats], float]) -> Self:
        """Take in the next (lag, parameter, parameter), an even number of them."""
        total, adjustment, lags, best = self.total, self.adjustment, self.lags, self.log_det
        for pair in lag_pairs(gamma):
            step = pair + pair.T
            candidate = log_det(total + step)
            if not np.isnan(best):
                if not candidate > best:
                    return type(self)(total, adjustment, self.units, lags, best, ended=True)
                if adjustment is not None:
                    adjustment = (
                        adjustment + raise_eigenvalues(-step * self.units, 0.0) / self.units
                    )
            total, lags, best = total + step, lags + 2, candidate
        return type(self)(total, adjustment, self.units, lags, best)
