"""The bandwidth of the kernel density at a quantile."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Floats

_NORMAL_IQR = 1.34  # in sds


def reach_of(q: float, total: float) -> float:
    """The share of the draws on each side of q that measure its density (Bofinger's rule)."""
    z = ndtri(q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    bofinger = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / total) ** 0.2
    return float(min(bofinger, 0.75 * q, 0.75 * (1 - q)))


def bandwidths(sd: Floats, total: float, spacings: Floats, iqr: Floats) -> Floats:
    """The sd of the Gaussian kernel for the density at each (quantile, parameter).

    It is the sd of a uniform kernel whose half-width is `spacings`. Where that is not positive, it
    is Silverman's rule for `total` draws, from each parameter's `sd` and `iqr`.
    """
    spread = np.where(iqr > 0, np.fmin(sd, iqr / _NORMAL_IQR), sd)
    return np.where(spacings > 0, spacings / np.sqrt(3), 0.9 * spread * total**-0.2)
