"""The Tukey-Hanning window, (1 + cos πu)/2."""

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.windows import COSINE, cosine_filter
from mcmcse_dask.reductions.spectral import Filtered


class _Tukey(Filtered):
    """The Tukey-Hanning estimate, by a filter whose cost does not grow with the batch size."""

    def filter(self, values: Floats, sizes: Ints) -> Floats:
        """Σ w(|k|/b)·x_(t-k) of (parameter, chain, draw) `values`, less their ends."""
        return cosine_filter(values, self.reach, sizes)


TUKEY = lag_window("tukey", COSINE, _Tukey, fallback=BARTLETT)
