"""Making a user's own matrix positive definite."""

from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.formulas import matrices

_ASYMMETRY = 1e-6  # of the largest element: what six printed digits can leave


def _symmetric(matrix: Any) -> Floats:
    """A user's matrix as exactly symmetric floats. It must be finite, and nearly symmetric."""
    values = np.asarray(matrix)
    if (
        values.dtype.kind not in "iuf"
        or values.ndim != 2
        or not values.shape[0] == values.shape[1] > 0
    ):
        raise InputError(f"matrix must be square and real, but is {values.dtype} {values.shape}.")
    if not np.isfinite(values).all():
        raise InputError("matrix holds NaN or an infinity.")
    if np.abs(values - values.T).max() > _ASYMMETRY * np.abs(values).max():
        raise InputError("matrix is not symmetric. Pass (matrix + matrix.T) / 2.")
    return np.asarray(values / 2 + values.T / 2, np.float64)


@documented
def adjust_matrix(matrix: Any, n: int) -> Floats:
    """Raise the eigenvalues of the correlation matrix to √(ln n/p)·n^-0.9, and scale back.

    Parameters
    ----------
    matrix : (p, p) array
        Symmetric, with a positive diagonal.
    n : int
        The number of draws behind it.

    Returns
    -------
    (p, p) ndarray
        Positive definite.

    References
    ----------
    $lugsails

    Examples
    --------
    >>> bool(np.linalg.eigvalsh(adjust_matrix([[1, 2], [2, 1]], 1000)).min() > 0)
    True
    """
    values = _symmetric(matrix)
    if not isinstance(n, Real) or not n > 1:
        raise InputError(f"n must be a number of draws above 1, not {n!r}.")
    if not (np.diag(values) > 0).all():
        raise InputError("matrix has a variance that is not positive. Use nearest_pd instead.")
    return matrices.clip(values, n)


@documented
def nearest_pd(matrix: Any, *, corr: bool = False) -> Floats:
    """The nearest positive definite matrix in the Frobenius norm.

    Parameters
    ----------
    matrix : (p, p) array
        Symmetric.
    corr : bool
        Find the nearest correlation matrix.

    Returns
    -------
    (p, p) ndarray
        Positive definite.

    References
    ----------
    $higham

    Examples
    --------
    >>> nearest_pd([[1, 2], [2, 1]]).round(3)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """
    return matrices.nearest(_symmetric(matrix), unit_diagonal=corr)
