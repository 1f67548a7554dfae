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
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.plain import corrected_log_det, plain_matrices
from mcmcse_dask.estimators.parts.record import Covariance, Estimator
from mcmcse_dask.estimators.table import ESTIMATORS
from mcmcse_dask.formulas import matrices
from mcmcse_dask.reductions.spectral import batch_count


def _with_plain(joint: Joint, found: Covariance, spare: Estimator) -> Analysis[Covariance]:
    """The estimate, with another method's plain one behind it."""
    [plain] = yield from plain_matrices(joint.first_pass, spare, [found.size])
    return replace(found, plain=plain, log_det=corrected_log_det(joint, plain, spare, found.size))


def _batch_means(joint: Joint, found: Covariance) -> Analysis[Covariance]:
    """Plain batch means at the same size, as R's mcmcse does."""
    if ESTIMATORS[found.method] is not BM:
        found = yield from _with_plain(joint, found, BM)
    dof = int(batch_count(joint.first_pass.draws.lengths, found.size)) - 1
    return replace(found, sigma=found.plain, method=BM.name, c=0.0, dof=dof, plain_dof=dof)


def _keeping_variances(
    correlations: Callable[[Floats, Floats, int], Floats], joint: Joint, found: Covariance
) -> Analysis[Covariance]:
    """`correlations` takes those of the estimate, the plain estimate, and N."""
    plain, spare = found.plain, ESTIMATORS[found.method].fallback
    if spare and np.isnan(joint.log_det(plain)):
        other = yield from _with_plain(joint, found, spare)
        plain = other.plain
        found = replace(found, log_det=other.log_det) if np.isnan(found.log_det) else found
    variances = np.where(np.diag(found.sigma) > 0, np.diag(found.sigma), np.diag(plain))
    if not (variances > 0).all():
        return found
    own = matrices.correlation(found.sigma + np.diag(variances - np.diag(found.sigma)))
    corr = correlations(own, plain, joint.first_pass.draws.total)
    return replace(found, sigma=matrices.with_variances(corr, variances))


REPAIRS: dict[str, Callable[[Joint, Covariance], Analysis[Covariance]]] = {
    "rescale": partial(_keeping_variances, lambda own, plain, n: matrices.correlation(plain)),
    "plain": _batch_means,
    "nearest": partial(_keeping_variances, lambda own, plain, n: matrices.nearest(own, True)),
    "clip": partial(_keeping_variances, lambda own, plain, n: matrices.clip(own, n)),
}


def repaired(
    joint: Joint, found: Covariance, repair: str | None, messages: Messages
) -> Analysis[Covariance]:
    definite = not np.isnan(joint.log_det(found.sigma)) and (np.diag(found.sigma) > 0).all()
    if repair is None or definite:
        return found
    mended = yield from REPAIRS[repair](joint, found)
    if np.isnan(joint.log_det(mended.sigma)):
        messages.add(
            f"Σ is singular: with a batch size of {found.size:,} there are too few batches for "
            f"{joint.rank:,} parameters, or some depend on others. Use a smaller size.",
            DegenerateWarning,
        )
    else:
        messages.add(f"The estimate of Σ was not positive definite, and is repaired ({repair}).")
    return replace(mended, adjusted=True)
