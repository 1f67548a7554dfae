"""Parzen's window, with the constant of Andrews (1991)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.windows import LagWindow


def _weight(u: Floats) -> Floats:
    """Parzen's weight at u = lag/b, for u from 0 to 1."""
    return np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)


PARZEN = lag_window("parzen", LagWindow(_weight, exponent=2, constant=2.6614), fallback=BARTLETT)
