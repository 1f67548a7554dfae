"""Bartlett's window, 1 - u. Its estimate is never negative."""

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.windows import TRIANGLE, moving_sums
from mcmcse_dask.reductions.halo import Series
from mcmcse_dask.reductions.spectral import Spectral


class _Bartlett(Spectral):
    """Bartlett's estimate, as the squares of moving sums, with the partial sums at chains' ends."""

    @property
    def trailing(self) -> int:
        """The zeros that follow each chain, so that the moving sums run off its end."""
        return self.halo

    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """This series' part of Σ: the products of its moving sums of b = `sizes`, over b·N."""
        sums = moving_sums(series.values, self.halo, sizes)
        return self.product(sums, sums, sizes * self.lengths.sum())


BARTLETT = lag_window("bartlett", TRIANGLE, _Bartlett)
