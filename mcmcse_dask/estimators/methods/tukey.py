"""The Tukey-Hanning window, with the constant of Andrews (1991)."""

import numpy as np

from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.windows import LagWindow, cosine_filter
from mcmcse_dask.reductions.spectral import Filtered


def _weight(u: Floats) -> Floats:
    return (1 + np.cos(np.pi * u)) / 2


class _Tukey(Filtered):
    def filter(self, values: Floats, sizes: Ints) -> Floats:
        return cosine_filter(values, self.halo, sizes)


TUKEY = lag_window(
    "tukey", LagWindow(_weight, exponent=2, constant=1.7462), _Tukey, fallback=BARTLETT
)
