"""The default: autoregressions on several time scales, with the correlations of batch means."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, known
from mcmcse_dask.estimators.methods.bm import usual_batch_means
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import (
    Covariance,
    Estimator,
    EstimatorSpec,
    Variances,
    least_tau,
)
from mcmcse_dask.estimators.parts.windowed import windowed_covariance
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.multiscale import Multiscale


def _multiscale(first_pass: FirstPass) -> Multiscale:
    """The multiscale estimate that the first pass made."""
    assert first_pass.summary.multiscale, "the first pass was asked only for batch sizes"
    return first_pass.summary.multiscale


def multiscale_variances(first_pass: FirstPass) -> Variances:
    """Each parameter's autocorrelation time by the default method, as the first pass found it."""
    estimate = _multiscale(first_pass)
    return Variances(
        estimate.variance, estimate.dof, estimate.size, np.zeros_like(estimate.variance)
    )


def _variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """`multiscale_variances` in the form that an `Estimator` needs. It asks for no read."""
    return known(multiscale_variances(first_pass))


def _finite_or_zero(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _covariance(joint: Joint, spec: EstimatorSpec, messages: Messages) -> Analysis[Covariance]:
    """The default Σ: multiscale variances, with the correlations of plain batch means.

    The log-determinant stays that of batch means, whose bias is known. If the rank is 1, or batch
    means have none, it is that of Σ itself.
    """
    usable = joint.first_pass.usable
    per_parameter = multiscale_variances(joint.first_pass)
    batch_means = usual_batch_means()
    if joint.first_pass.draws.nested:  # The order of such points means nothing.
        batch_means = replace(batch_means, size=1)
    batched = yield from windowed_covariance(joint, batch_means, messages)
    tau = np.maximum(per_parameter.tau[usable], least_tau(joint.first_pass.draws.total))
    # Batch means that are all equal, as those of 0, 1, 0, 1, ..., are correlated with nothing.
    corr = matrices.entrywise(_finite_or_zero, matrices.correlation(batched.plain))
    sigma = matrices.with_variances(matrices.with_diagonal(corr, np.ones(len(tau))), tau)
    # Batch means take an ensemble's walkers for independent chains.
    inflation = _multiscale(joint.first_pass).inflation[usable]
    log_det = batched.log_det + np.log(inflation[joint.independent]).sum()
    if joint.rank == 1 or np.isnan(log_det):
        log_det = joint.log_det(sigma)
    return replace(
        batched,
        sigma=sigma,
        plain=matrices.with_variances(batched.plain, inflation),
        log_det=log_det,
        dof=per_parameter.dof[usable],
        method=spec.estimator.name,
        c=0.0,
    )


AUTO = Estimator("auto", _variances, _covariance, has_size=False, multiscale=True)
