"""How large an effective sample is enough (Vats, Flegal & Jones 2019)."""

from numbers import Real

import numpy as np
from scipy.special import chdtri, gammaln

from mcmcse_dask.base.errors import InputError, check_share

_LOG_LARGEST = 700  # float64 ends at e^709


def _log_constant(p: int, alpha: float) -> float:
    """The log of minESS·ε², for `p` parameters and a confidence level of 1 - `alpha`.

    That is 2^(2/p)·π/(p·Γ(p/2))^(2/p), times the upper `alpha` quantile of χ²(p).
    """
    if not isinstance(p, Real) or not (p >= 1 and p % 1 == 0):
        raise InputError(f"p must be a whole number of parameters, at least 1, not {p!r}.")
    log_ball_factor = 2 / p * (np.log(2 / p) - gammaln(p / 2)) + np.log(np.pi)
    return float(log_ball_factor + np.log(chdtri(p, check_share("alpha", alpha))))


def _check_positive(name: str, value: float) -> float:
    """The `value` of the argument `name`; an error unless it is a finite, positive number."""
    if not isinstance(value, Real) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return value


def needed_ess(p: int, alpha: float, eps: float) -> int:
    """minESS: the ESS at which `p` means have relative precision `eps`, at level 1 - `alpha`."""
    log_ess = _log_constant(p, alpha) - 2 * np.log(_check_positive("eps", eps))
    if log_ess > _LOG_LARGEST:
        raise InputError(f"eps={eps} is too small: no run could ever reach it.")
    return round(float(np.exp(log_ess)))


def precision_reached(p: int, ess: float, alpha: float) -> float:
    """The relative precision ε that this `ess` gives `p` means: the inverse of `needed_ess`."""
    return float(np.exp((_log_constant(p, alpha) - np.log(_check_positive("ess", ess))) / 2))
