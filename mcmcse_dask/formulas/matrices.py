"""Determinants, rank and repairs of covariance matrices, all on the correlation scale."""

import numpy as np
from scipy.special import digamma

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.formulas.rounding import COARSEST, rounding_variance

lapack = Lazy("scipy.linalg.lapack")
optimize = Lazy("scipy.optimize")

# A pivot of a correlation matrix that is this small is the rounding of float64.
_SINGULAR = 1e-12
# The share of a column's residual variance that rounding must explain for it to be redundant.
# It is about 1 if the column was exactly a function of others before they were rounded.
_ROUNDING_SHARE = 0.2
_WHOLE_PRODUCT = 96  # rows, up to which to halve a product would save nothing


def correlation(matrix: Floats) -> Floats:
    """The correlation matrix of a covariance `matrix`."""
    scale = 1 / np.sqrt(np.diag(matrix))
    return np.asarray(matrix * scale * scale[:, None])


def with_variances(corr: Floats, variances: Floats) -> Floats:
    """The covariance matrix that has the correlations `corr` and these `variances`."""
    scale = np.sqrt(variances)
    return np.asarray(corr * np.outer(scale, scale))


def log_det(matrix: Floats) -> float:
    """The log-determinant of a symmetric matrix, or NaN unless it is positive definite."""
    variances = np.diag(matrix)
    if not (variances > 0).all():
        return np.nan
    factor, failed = lapack.dpotrf(correlation(matrix).T, overwrite_a=True, clean=False)
    pivots = np.diag(factor) ** 2
    if failed or not (pivots > _SINGULAR).all():
        return np.nan
    return float(np.log(pivots).sum() + np.log(variances).sum())


def is_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive definite, by more than rounding."""
    return not np.isnan(log_det(matrix))


def independent_columns(corr: Floats, sample: Floats) -> Bools:
    """Which columns are more than a linear function of earlier ones, up to rounding.

    `sample` is some of the (draw, parameter) values, in sds, to show how they were rounded.
    """
    ridge = _SINGULAR * len(corr)
    factor, failed = lapack.dpotrf(corr + ridge * np.eye(len(corr)), lower=True)
    while failed:
        ridge *= 10
        factor, failed = lapack.dpotrf(corr + ridge * np.eye(len(corr)), lower=True)
    # Row j of the inverse is column j's residual on earlier columns, scaled to unit variance.
    weights = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0] ** 2
    # If even the coarsest rounding could explain no column, the sample need not be looked at.
    if weights.sum(1).max() * COARSEST**2 / 12 < _ROUNDING_SHARE:
        return np.ones(len(corr), bool)
    return np.asarray(weights @ (rounding_variance(sample) + ridge) < _ROUNDING_SHARE)


def wishart_bias(p: int, dof: float) -> float:
    """E log det of a p × p sample covariance of unit variances, with `dof` degrees of freedom."""
    if dof <= p - 1:
        return np.nan
    return float(digamma((dof - np.arange(p)) / 2).sum() - p * np.log(dof / 2))


def weighted_wishart_bias(p: int, weights: Floats, copies: float) -> float:
    """E log det of the p × p matrix Σ w·zzᵀ, with independent standard normal vectors z.

    There are `copies` terms for each of the positive `weights`, which are scaled so that the matrix
    has the mean I. The formula is a limit for large p. It is NaN if the terms are too few.
    """
    weights = weights[weights > 0]
    weights = weights / (weights.sum() * copies)
    if len(weights) * copies <= p + 1:
        return np.nan

    def excess(log_s: float) -> float:
        """Σ w·s/(1 + w·s) over all the terms, less p. The limit needs the s at which it is 0."""
        return float(copies * (1 - 1 / (1 + weights * np.exp(log_s))).sum() - p)

    s = np.exp(optimize.brentq(excess, np.log(p) - 1, 200))
    limit = copies * np.log1p(weights * s).sum() - p * np.log(s / p) - p
    # Real, rather than complex, z add a term that matters at small p.
    return float(limit + np.log1p(-copies * ((1 - 1 / (1 + weights * s)) ** 2).sum() / p) / 2)


def raise_eigenvalues(matrix: Floats, floor: float) -> Floats:
    """A symmetric `matrix` with every eigenvalue that is below `floor` raised to it."""
    values, vectors = np.linalg.eigh(matrix)
    raised = (vectors * np.maximum(values, floor)) @ vectors.T
    return np.asarray((raised + raised.T) / 2)


def clip(matrix: Floats, n: int) -> Floats:
    """A covariance matrix from `n` draws, made positive definite as by Vats, Flegal & Jones.

    The eigenvalues of its correlation matrix are raised to at least √(ln n/p)·n^-0.9.
    """
    floor = np.sqrt(np.log(n) / len(matrix)) * n**-0.9
    return with_variances(raise_eigenvalues(correlation(matrix), floor), np.diag(matrix))


def nearest(matrix: Floats, unit_diagonal: bool) -> Floats:
    """The nearest positive definite matrix to a symmetric one, with a unit diagonal if asked.

    It is Higham's (2002) alternating projections with Dykstra's correction. Those reach a
    semidefinite matrix, whose least eigenvalues are then raised a little.
    """
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(500 if unit_diagonal else 1):
        previous = current
        target = current - correction
        current = raise_eigenvalues(target, 0.0)
        correction = current - target
        if unit_diagonal:
            np.fill_diagonal(current, 1.0)
        if np.abs(current - previous).max() <= 1e-8:
            break
    floor = 1e-8 * (np.linalg.norm(current, 2) or 1.0)
    definite = correlation(raise_eigenvalues(current, floor))
    np.fill_diagonal(definite, 1.0)
    return with_variances(definite, np.maximum(np.diag(current), floor))


def symmetric_product(left: Floats, right: Floats) -> Floats:
    """The upper triangle of left·rightᵀ, mirrored below. It takes little over half the work."""
    width = len(left)
    if width <= _WHOLE_PRODUCT:
        product = left @ right.T
        return np.asarray(np.triu(product) + np.triu(product, 1).T)
    first, second = slice(0, width // 2), slice(width // 2, width)
    product = np.empty((width, width))
    product[first, first] = symmetric_product(left[first], right[first])
    product[second, second] = symmetric_product(left[second], right[second])
    product[first, second] = left[first] @ right[second].T
    product[second, first] = product[first, second].T
    return product
