"""The quadratic spectral window (Andrews 1991)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.parts.windowed import lag_window
from mcmcse_dask.kernels.windows import LagWindow
from mcmcse_dask.reductions.gridded import Gridded


def _weight(u: Floats) -> Floats:
    """The quadratic spectral weight at u = lag/b: 3(sin y/y - cos y)/y², with y = 6πu/5."""
    y = np.maximum(6 * np.pi * u / 5, 1e-300)
    # The closed form cancels near 0, where the series is exact to rounding.
    safe_y = np.maximum(y, 1e-2)
    closed_form = 3 * (np.sin(safe_y) / safe_y - np.cos(safe_y)) / safe_y**2
    return np.where(y < 1e-2, 1 - y**2 / 10 + y**4 / 280, closed_form)


# The window has no end. Cut at u = 100, Σ changes by less than 1e-4.
QS = lag_window(
    "qs", LagWindow(_weight, exponent=2, constant=1.3221, support=100), Gridded, fallback=BARTLETT
)
