"""Subsampling: a quantile's error from its spread over overlapping windows (Doss et al. 2014)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.methods.bm import BM
from mcmcse_dask.estimators.parts.batch_size import choose_sizes
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Estimator, EstimatorSpec, Variances
from mcmcse_dask.estimators.parts.windowed import windowed_variances
from mcmcse_dask.formulas.batch_sizes import FEWEST_BATCHES
from mcmcse_dask.formulas.order_statistics import moving_order_statistic, rank_of
from mcmcse_dask.kernels.windows import TRIANGLE
from mcmcse_dask.reductions.halo import Series, Windowed

_BEYOND = 10  # the draws of a window that should lie beyond its quantile


@dataclass(frozen=True, eq=False)
class _Subsampling(Windowed):
    """The sum, and sum of squares, of the q-quantiles of all overlapping windows."""

    q: float
    sizes: Ints

    @cached_property
    def halo(self) -> int:
        return int(self.sizes.max())

    def measure(self, series: Series) -> Floats:
        """The (2, parameter) sum and sum of squares of quantiles of windows that end here."""
        sums = np.zeros((2, len(series.values)))
        for j, size in enumerate(self.sizes[series.columns].tolist()):
            # A window must end after the halo, and begin within the chain.
            first = max(self.halo - size + 1, -series.start)
            if series.values.shape[2] - first < size:
                continue
            for chain in series.values[j]:
                quantiles = moving_order_statistic(chain[first:], size, rank_of(self.q, size))
                sums[:, j] += quantiles.sum(), quantiles @ quantiles
        return sums


def _variances(
    indicator: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """The autocorrelation time of a quantile's `indicator`, 1{x ≤ ξ}, by batch means."""
    return windowed_variances(indicator, replace(spec, estimator=BM), messages)


def _error(
    first_pass: FirstPass,
    indicator: FirstPass,
    q: float,
    of_indicator: Variances,
    spec: EstimatorSpec,
    messages: Messages,
) -> Analysis[tuple[Floats, Variances]]:
    """The standard error of each parameter's q-quantile, from its spread over windows of b draws.

    It also returns the indicator's variances, with the size and degrees of freedom of the windows.
    """
    draws = first_pass.draws
    chosen = yield from choose_sizes(indicator, spec, messages, shared=False)
    sizes = chosen.size
    if spec.automatic:
        least = int(np.sqrt(draws.length)) + int(_BEYOND / min(q, 1 - q))
        sizes = np.maximum(sizes, min(least, draws.length // FEWEST_BATCHES))
    sums, squares = yield from ask(draws, _Subsampling(*first_pass.standard, q, sizes))
    windows = np.maximum(draws.lengths[:, None] - sizes + 1, 0).sum(0)
    variance = sizes / (windows * (windows - 1.0)) * np.maximum(squares - sums**2 / windows, 0)
    se = first_pass.sd * np.sqrt(variance)
    return se, replace(of_indicator, size=sizes, dof=1.5 * windows / sizes)


SUB = Estimator("sub", _variances, window=TRIANGLE, quantile_error=_error)
