"""Batch means, replicated over chains (Gupta & Vats 2020)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.lugsail import Lugsail
from mcmcse_dask.estimators.parts.plain import batches_bias, batches_dof
from mcmcse_dask.estimators.parts.record import Estimator, EstimatorSpec, Plain
from mcmcse_dask.estimators.parts.windowed import windowed_covariance, windowed_variances
from mcmcse_dask.kernels.windows import BATCHES, moving_sums
from mcmcse_dask.reductions.halo import Series
from mcmcse_dask.reductions.spectral import Spectral, batch_count


class _BatchMeans(Spectral):
    """Batch means by a read of the draws, for sizes that the first pass cannot supply."""

    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """This series' part of Σ: the products of the batch sums in it, over b(A - 1).

        `sizes` has each parameter's b, and A is the number of batches in all chains.
        """
        sums = moving_sums(series.values, self.halo, sizes)
        windows = sums.shape[2]
        seen = series.start + self.halo + 1  # the chain's draws by the end of the first window
        # The (parameter, batch) places of the windows that end at a multiple of the batch size.
        first_end = -seen % sizes
        batch = np.arange(ceil_divide(windows, sizes.min()))
        ends = first_end[:, None] + sizes[:, None] * batch
        # A parameter with a larger size has fewer batches, so its other sums are set to 0.
        inside = (ends < windows)[:, None]
        sums = np.take_along_axis(sums, np.where(inside, ends[:, None], 0), axis=2) * inside
        return self.product(sums, sums, sizes * (batch_count(self.lengths, sizes) - 1))


BM = Estimator(
    "bm",
    windowed_variances,
    windowed_covariance,
    BATCHES,
    Plain(_BatchMeans, batches_dof, batches_bias),
    batched=True,
)


def usual_batch_means() -> EstimatorSpec:
    """The choice of batch means with the automatic size and the automatic lugsail."""
    return EstimatorSpec(BM, "auto", Lugsail.parse("auto", BM.window.exponent, Messages()))
