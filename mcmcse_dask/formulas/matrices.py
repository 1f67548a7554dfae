"""Determinants, rank and repairs of covariance matrices, all on the correlation scale.

A matrix is an array of NumPy's, or if it is large, a Dask array of tiles (see `tiled`).
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.special import digamma

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.evaluating import fetched, persisted
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.formulas import tiled
from mcmcse_dask.formulas.rounding import COARSEST

lapack = Lazy("scipy.linalg.lapack")
optimize = Lazy("scipy.optimize")

# A pivot of a correlation matrix that is this small is the rounding of float64.
_SINGULAR = 1e-12
# The share of a column's residual variance that rounding must explain for it to be redundant.
# It is about 1 if the column was exactly a function of others before they were rounded.
_ROUNDING_SHARE = 0.2
_WHOLE_PRODUCT = 96  # rows, up to which to halve a product would save nothing


def entrywise(function: Callable[..., Floats], matrix: Floats, *vectors: Any) -> Floats:
    """A `function` of each entry of a square `matrix`, and of its row's and its column's values.

    For each of the `vectors`, the function is given two arrays: the values by row, and by column.
    """
    result: Floats
    if is_dask(matrix):
        result = tiled.entrywise(function, matrix, *vectors)
    else:
        result = function(
            matrix, *(each for vector in vectors for each in (vector[:, None], vector))
        )
    return result


def diagonal(matrix: Floats) -> Floats:
    """The diagonal of a square `matrix`."""
    return fetched(np.diag(matrix))


def restricted(matrix: Floats, which: Bools) -> Floats:
    """The rows and columns `which` of a square matrix; the matrix itself if that is all."""
    if which.all():
        return matrix
    return tiled.restricted(matrix, which) if is_dask(matrix) else matrix[np.ix_(which, which)]


def _times(entries: Floats, by_row: Floats, by_column: Floats) -> Floats:
    return entries * (by_row * by_column)


def scaled(matrix: Floats, factors: Floats) -> Floats:
    """A covariance `matrix` as it would be if each parameter were times its one of `factors`."""
    return entrywise(_times, matrix, factors)


def _on_diagonal(entries: Floats, i: Ints, j: Ints, by_row: Floats, by_column: Floats) -> Floats:
    return np.where(i == j, by_row, entries)


def with_diagonal(matrix: Floats, values: Floats) -> Floats:
    """A square `matrix` with these `values` on its diagonal."""
    return entrywise(_on_diagonal, matrix, np.arange(len(values)), values)


def gram(rows: Floats, like: Floats | None) -> Floats:
    """rowsᵀ·rows of some (row, parameter) `rows`, in tiles if the matrix `like` is."""
    if not is_dask(like):
        return rows.T @ rows
    series = tiled.da.from_array(rows.T, chunks=(cast(Any, like).chunks[0], -1))
    return cast(Floats, series @ series.T)


def correlation(matrix: Floats) -> Floats:
    """The correlation matrix of a covariance `matrix`."""
    return _standardised(matrix, diagonal(matrix))


def _over_both(entries: Floats, by_row: Floats, by_column: Floats) -> Floats:
    """The `entries` times each factor in turn, as the product of two could overflow."""
    return entries * by_column * by_row


def _standardised(matrix: Floats, variances: Floats) -> Floats:
    return entrywise(_over_both, matrix, 1 / np.sqrt(variances))


def with_variances(corr: Floats, variances: Floats) -> Floats:
    """The covariance matrix that has the correlations `corr` and these `variances`."""
    return scaled(corr, np.sqrt(variances))


def cholesky(matrix: Floats) -> Floats | None:
    """The lower Cholesky factor of a symmetric `matrix`, or None unless it is positive definite."""
    if is_dask(matrix):
        factor = persisted(tiled.cholesky(matrix))
        return None if np.isnan(diagonal(factor)).any() else factor
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return None if failed else factor


def solved(factor: Floats, right: Floats) -> Floats:
    """factor⁻¹·right, for a lower triangular `factor` and a (parameter, column) array `right`."""
    if not is_dask(factor):
        return np.asarray(tiled.linalg.solve_triangular(factor, right, lower=True))
    chunked = tiled.da.from_array(right, chunks=(cast(Any, factor).chunks[0], -1))
    return fetched(tiled.da.linalg.solve_triangular(factor, chunked, lower=True))


def _inverse(factor: Floats) -> Floats:
    """The inverse of a lower triangular `factor`, which may be overwritten."""
    if not is_dask(factor):
        return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
    identity = with_diagonal(np.zeros_like(factor), np.ones(len(factor)))
    return cast(Floats, tiled.da.linalg.solve_triangular(factor, identity, lower=True))


def log_det(matrix: Floats) -> float:
    """The log-determinant of a symmetric matrix, or NaN unless it is positive definite."""
    variances = diagonal(matrix)
    if not (variances > 0).all():
        return np.nan
    corr = _standardised(matrix, variances)
    if is_dask(corr):
        factor, failed = tiled.cholesky(corr), False  # Its pivots are NaN if it fails.
    else:
        factor, failed = lapack.dpotrf(corr.T, overwrite_a=True, clean=False)
    pivots = diagonal(factor) ** 2
    if failed or not (pivots > _SINGULAR).all():
        return np.nan
    return float(np.log(pivots).sum() + np.log(variances).sum())


def is_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive definite, by more than rounding."""
    return not np.isnan(log_det(matrix))


def independent_columns(corr: Floats, rounding: Callable[[], Floats]) -> Bools:
    """Which columns are more than a linear function of earlier ones, up to rounding.

    `rounding` gives the variance that rounding added to each column, in standard units.
    """
    ridge = _SINGULAR * len(corr)
    while (factor := cholesky(with_diagonal(corr, np.full(len(corr), 1 + ridge)))) is None:
        ridge *= 10
        if ridge > len(corr):  # No matrix of correlations needs as much, so this one has NaN.
            return np.zeros(len(corr), bool)
    # Row j of the inverse is column j's residual on earlier columns, scaled to unit variance.
    weights = persisted(_inverse(factor) ** 2)
    # If even the coarsest rounding could explain no column, the sample need not be looked at.
    if fetched(weights.sum(1)).max() * COARSEST**2 / 12 < _ROUNDING_SHARE:
        return np.ones(len(corr), bool)
    return fetched((weights * (rounding() + ridge)).sum(1)) < _ROUNDING_SHARE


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
    """A symmetric `matrix` with every eigenvalue that is below `floor` raised to it.

    It takes the matrix whole, in this process.
    """
    values, vectors = np.linalg.eigh(fetched(matrix))
    raised = (vectors * np.maximum(values, floor)) @ vectors.T
    return np.asarray((raised + raised.T) / 2)


def clip(matrix: Floats, n: int) -> Floats:
    """A covariance matrix from `n` draws, made positive definite as by Vats, Flegal & Jones.

    The eigenvalues of its correlation matrix are raised to at least √(ln n/p)·n^-0.9.
    """
    floor = np.sqrt(np.log(n) / len(matrix)) * n**-0.9
    return with_variances(raise_eigenvalues(correlation(matrix), floor), diagonal(matrix))


def nearest(matrix: Floats, unit_diagonal: bool) -> Floats:
    """The nearest positive definite matrix to a symmetric one, with a unit diagonal if asked.

    It is Higham's (2002) alternating projections with Dykstra's correction. Those reach a
    semidefinite matrix, whose least eigenvalues are then raised a little.
    """
    current, correction = fetched(matrix), np.zeros(matrix.shape)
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
    if right is left:
        return left @ left.T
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
