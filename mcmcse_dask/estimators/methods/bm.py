"""Batch means, replicated over chains (Gupta & Vats 2020)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.lugsail import Lugsail
from mcmcse_dask.estimators.parts.plain import batches_bias, batches_dof
from mcmcse_dask.estimators.parts.record import Estimator, EstimatorSpec, Plain
from mcmcse_dask.estimators.parts.windowed import windowed_covariance, windowed_variances
from mcmcse_dask.kernels.windows import BATCHES, moving_sums
from mcmcse_dask.reductions.halo import Series
from mcmcse_dask.reductions.spectral import Spectral, batch_count


class _BatchMeans(Spectral):
    def estimate(self, series: Series, sizes: Ints) -> Floats:
        sums = moving_sums(series.values, self.halo, sizes)
        seen = series.start + self.halo + 1  # the chain's draws by the end of the first window
        steps = np.arange(-(-sums.shape[2] // sizes.min()))
        ends = (-seen % sizes)[:, None] + sizes[:, None] * steps
        inside = (ends < sums.shape[2])[:, None]
        sums = np.take_along_axis(sums, ends[:, None] * inside, axis=2) * inside
        return self.product(sums, sums) / (sizes * (batch_count(self.lengths, sizes) - 1))


BM = Estimator(
    "bm",
    windowed_variances,
    windowed_covariance,
    BATCHES,
    Plain(_BatchMeans, batches_dof, batches_bias),
    batched=True,
)


def usual_batch_means() -> EstimatorSpec:
    """With the automatic size and lugsail."""
    return EstimatorSpec(BM, "auto", Lugsail.parse("auto", BM.window.exponent, Messages()))
