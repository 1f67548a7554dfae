"""Overlapping batch means (Flegal & Jones 2010)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.windows import TRIANGLE, moving_sums
from mcmcse_dask.reductions.halo import Series
from mcmcse_dask.reductions.spectral import Spectral


class _OverlappingBatches(Spectral):
    """Overlapping batch means: every window of b draws within a chain is a batch."""

    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """This series' part of Σ: the products of its sums of b = `sizes` draws, over b·N."""
        sums = moving_sums(series.values, self.halo, sizes)
        seen = series.start + self.halo + 1  # the chain's draws by the end of the first window
        if seen < sizes.max():
            # Windows that would begin before the chain does are set to 0.
            full = seen + np.arange(min(self.halo, sums.shape[2])) >= sizes[:, None]
            sums[..., : self.halo] *= full[:, None]
        return self.product(sums, sums, sizes * self.lengths.sum())


OBM = lag_window("obm", TRIANGLE, _OverlappingBatches, fallback=BARTLETT)
