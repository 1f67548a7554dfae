"""How large an effective sample is enough (Vats, Flegal & Jones 2019)."""

from numbers import Real

import numpy as np
from scipy.special import chdtri, gammaln

from mcmcse_dask.analysis.recipe import check_share
from mcmcse_dask.errors import InputError


def _log_constant(p: int, alpha: float) -> float:
    """The log of minESS·ε²."""
    if not isinstance(p, Real) or not (p >= 1 and p % 1 == 0):
        raise InputError(f"p must be a whole number of parameters, at least 1, not {p!r}.")
    volume = 2 / p * (np.log(2 / p) - gammaln(p / 2)) + np.log(np.pi)
    return float(volume + np.log(chdtri(p, check_share("alpha", alpha))))


def _check_positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return value


def min_ess(p: int, alpha: float = 0.05, eps: float = 0.05) -> int:
    """The multivariate ESS that gives a relative precision of `eps`.

    Parameters
    ----------
    p : int
        The number of parameters.
    alpha : float
        One minus the confidence level.
    eps : float
        The size of the confidence region, relative to the spread of the target distribution.

    Examples
    --------
    >>> min_ess(10)
    8831
    """
    log_ess = _log_constant(p, alpha) - 2 * np.log(_check_positive("eps", eps))
    if log_ess > 700:
        raise InputError(f"eps={eps} is too small: no run could ever reach it.")
    return round(float(np.exp(log_ess)))


def precision(p: int, ess: float, alpha: float = 0.05) -> float:
    """The relative precision that a multivariate ESS of `ess` reaches: `min_ess`, solved for eps.

    Examples
    --------
    >>> round(precision(10, 2000), 3)
    0.105
    """
    return float(np.exp((_log_constant(p, alpha) - np.log(_check_positive("ess", ess))) / 2))
