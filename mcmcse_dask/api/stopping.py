"""How much is enough."""

import numpy as np

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.estimators.stopping import needed_ess, precision_reached


@documented
def min_ess(p: int, alpha: float = 0.05, eps: float = 0.05) -> int:
    """The multivariate ESS that gives a relative precision of `eps`.

    Parameters
    ----------
    $p
    $alpha
    $eps

    Returns
    -------
    int
        To compare with `multi_ess`, or with `ess` where p is 1.

    References
    ----------
    $vats

    Examples
    --------
    >>> min_ess(10)
    8831
    """
    return needed_ess(p, alpha, eps)


@documented
def precision(p: int, ess: float, alpha: float = 0.05) -> float:
    """The relative precision that a run has reached: `min_ess`, solved for eps.

    Parameters
    ----------
    $p
    ess : float
        The multivariate effective sample size.
    $alpha

    Returns
    -------
    float
        The size of the confidence region, relative to the spread of the target distribution.

    References
    ----------
    $vats

    Examples
    --------
    >>> round(precision(10, 2000), 3)
    0.105
    """
    return precision_reached(p, ess, alpha)


@documented
def rhat_target(p: int, chains: int, alpha: float = 0.05, eps: float = 0.05) -> float:
    """The stable R-hat below which the precision `eps` of `min_ess` is reached.

    Parameters
    ----------
    $p
    chains : int
        The number of chains.
    $alpha
    $eps

    Returns
    -------
    float
        To compare with `multi_rhat`.

    References
    ----------
    $knudson

    Examples
    --------
    >>> round(rhat_target(p=1, chains=4), 6)
    1.000325
    """
    if not isinstance(chains, int | np.integer) or chains < 1:
        raise InputError(f"chains must be a whole number, at least 1, not {chains!r}.")
    return float(np.sqrt(1 + chains / min_ess(p, alpha, eps)))
