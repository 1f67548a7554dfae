"""What to do with an estimate of Σ that is not positive definite."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import DegenerateWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.methods.bm import BM
from mcmcse_dask.estimators.methods.initseq_adjusted import INITSEQ_ADJUSTED
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.plain import corrected_log_det, plain_matrices
from mcmcse_dask.estimators.parts.record import Covariance, Estimator, EstimatorSpec
from mcmcse_dask.estimators.table import ESTIMATORS
from mcmcse_dask.formulas import matrices
from mcmcse_dask.reductions.spectral import batch_count


def _with_plain(joint: Joint, estimate: Covariance, estimator: Estimator) -> Analysis[Covariance]:
    """The `estimate`, with the plain matrix and log-determinant of another `estimator`."""
    [plain] = yield from plain_matrices(joint.first_pass, estimator, [estimate.size])
    return replace(
        estimate, plain=plain, log_det=corrected_log_det(joint, plain, estimator, estimate.size)
    )


def _batch_means(joint: Joint, estimate: Covariance) -> Analysis[Covariance]:
    """Replace an `estimate` of Σ by plain batch means at the same size, as R's mcmcse does."""
    if ESTIMATORS[estimate.method] is not BM:
        estimate = yield from _with_plain(joint, estimate, BM)
    dof = int(batch_count(joint.first_pass.draws.lengths, estimate.size)) - 1
    return replace(estimate, sigma=estimate.plain, method=BM.name, c=0.0, dof=dof, plain_dof=dof)


def _keeping_variances(
    correlations: Callable[[Floats, Floats, int], Floats], joint: Joint, estimate: Covariance
) -> Analysis[Covariance]:
    """Repair an `estimate` of Σ by giving it new correlations, and keeping its variances.

    `correlations` makes them from the estimate's correlation matrix, the plain estimate, and N. A
    variance that is not positive gives way to the plain one. If that is no better, Σ is left alone.
    """
    plain = estimate.plain
    fallback = ESTIMATORS[estimate.method].fallback
    if fallback and np.isnan(joint.log_det(plain)):
        by_fallback = yield from _with_plain(joint, estimate, fallback)
        plain = by_fallback.plain
        if np.isnan(estimate.log_det):
            estimate = replace(estimate, log_det=by_fallback.log_det)
    variances = matrices.diagonal(estimate.sigma)
    variances = np.where(variances > 0, variances, matrices.diagonal(plain))
    if not (variances > 0).all():
        return estimate
    indefinite = matrices.correlation(matrices.with_diagonal(estimate.sigma, variances))
    corr = correlations(indefinite, plain, joint.first_pass.draws.total)
    return replace(estimate, sigma=matrices.with_variances(corr, variances))


REPAIRS: dict[str, Callable[[Joint, Covariance], Analysis[Covariance]]] = {
    "rescale": partial(_keeping_variances, lambda corr, plain, n: matrices.correlation(plain)),
    "plain": _batch_means,
    "nearest": partial(
        _keeping_variances, lambda corr, plain, n: matrices.nearest(corr, unit_diagonal=True)
    ),
    "clip": partial(_keeping_variances, lambda corr, plain, n: matrices.clip(corr, n)),
}


def takes_eigenvalues(spec: EstimatorSpec) -> bool:
    """Whether a method or its repair may need eigenvalues, which cannot be found in tiles."""
    return spec.estimator is INITSEQ_ADJUSTED or spec.repair in ("nearest", "clip")


def _is_definite(joint: Joint, sigma: Floats) -> bool:
    """Whether Σ is positive definite on the independent parameters, and no variance is below 0."""
    return not np.isnan(joint.log_det(sigma)) and bool((matrices.diagonal(sigma) > 0).all())


def repaired(
    joint: Joint, estimate: Covariance, repair: str | None, messages: Messages
) -> Analysis[Covariance]:
    """The `estimate` of Σ, mended by the named `repair` if it is not positive definite.

    A message says that it was repaired, or a warning that it is singular even so.
    """
    if repair is None or _is_definite(joint, estimate.sigma):
        return estimate
    mended = yield from REPAIRS[repair](joint, estimate)
    if np.isnan(joint.log_det(mended.sigma)):
        messages.add(
            f"Σ is singular: with a batch size of {estimate.size:,} there are too few batches for "
            f"{joint.rank:,} parameters, or some depend on others. Use a smaller size.",
            DegenerateWarning,
        )
    else:
        messages.add(f"The estimate of Σ was not positive definite, and is repaired ({repair}).")
    return replace(mended, adjusted=True)
